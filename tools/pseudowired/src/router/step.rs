// SPDX-License-Identifier: GPL-2.0

//! From all that is known about one pseudowire to what its interface should be.

use super::{Pseudowire, Router};
use crate::model::binding::Binding;
use crate::model::interface::bits;
use crate::model::settings;
use pw_core::uapi::*;
use std::time::{Duration, Instant};

/// How long to wait before trying again what depends on other interfaces or on the module.
pub(super) const RETRY: Duration = Duration::from_secs(2);

impl Router {
    pub(super) fn step(&mut self, name: &str, now: Instant) {
        let Some(interface) = self.interfaces.named(name).cloned() else {
            return;
        };
        let known = self.pseudowires.remove(name);
        let unlisted = || Pseudowire::new(settings::Pseudowire::UNLISTED, None);
        let Some(mut pseudowire) = known.or_else(|| self.frr_has(name).then(unlisted)) else {
            return;
        };
        let reserve = pseudowire.settings.standby || self.interfaces.is_reserve(&interface);
        let status = interface.reported_faults() | bits([(PW_STATUS_STANDBY, reserve)]);
        let binding = match pseudowire.settings.identity.clone() {
            _ if self.config.follow_frr => self.follow_frr(&pseudowire, &interface),
            Some(identity) => Some(self.signal(&mut pseudowire, &interface, identity, status, now)),
            None => Some(Binding::of_static(&interface, pseudowire.settings.bfd)),
        };
        if let Some(binding) = binding {
            let path = self.path(&pseudowire, &interface, &binding, status);
            self.carry_out(&mut pseudowire, &interface, binding, path, now);
        }
        self.pseudowires.insert(name.to_owned(), pseudowire);
        self.with_oam(name, |_| ());
    }
}
