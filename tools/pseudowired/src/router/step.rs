// SPDX-License-Identifier: GPL-2.0

//! From all that is known about one pseudowire to what its interface should be.

use super::declared::Standing;
use super::{Pseudowire, Router};
use crate::model::binding::Binding;
use crate::model::hold::Hold;
use crate::model::interface::{bits, Change, Interface};
use crate::model::settings;
use pw_core::uapi::*;
use std::time::{Duration, Instant};

/// How long to wait before trying again what depends on other interfaces or on the module.
pub(super) const RETRY: Duration = Duration::from_secs(2);

impl Router {
    pub(super) fn step(&mut self, name: &str, now: Instant) {
        let Standing::Ready(obstacle) = self.keep_as_declared(name, now) else {
            return self.attach_in_advance(name, now);
        };
        let Some(interface) = self.interfaces.named(name).cloned() else {
            return;
        };
        let known = self.pseudowires.remove(name);
        let unlisted = || Pseudowire::new(settings::Pseudowire::UNLISTED, None);
        let Some(mut pseudowire) = known.or_else(|| self.frr_has(name).then(unlisted)) else {
            return self.release_port(&interface);
        };
        let reserve = pseudowire.settings.standby || self.interfaces.is_reserve(&interface);
        let status = interface.reported_faults()
            | bits([(PW_STATUS_STANDBY, reserve)])
            | obstacle.as_ref().map_or(0, Hold::status);
        pseudowire.obstacle = obstacle;
        let binding = match pseudowire.settings.identity.clone() {
            _ if self.config.follow_frr => self.follow_frr(&pseudowire, &interface),
            Some(identity) => Some(self.signal(&mut pseudowire, &interface, identity, status, now)),
            None => Some(Binding::of_static(&interface, pseudowire.settings.bfd)),
        };
        if let Some(mut binding) = binding {
            if let Some(declaration) = self.config.declarations.get(name) {
                binding.fingerprint = declaration.fingerprint;
                self.lend_arguments(name, &binding);
            }
            let path = self.path(&pseudowire, &interface, &binding, status);
            self.carry_out(&mut pseudowire, &interface, binding, path, now);
        }
        self.pseudowires.insert(name.to_owned(), pseudowire);
        self.with_oam(name, |_| ());
    }

    fn keep_as_declared(&mut self, name: &str, now: Instant) -> Standing {
        let (interface, labels) = self.interfaces.named_with_labels(name);
        let Some(declaration) = self.config.declarations.get(name) else {
            // One of ours is about to be deleted.
            return match interface.is_some_and(|interface| interface.is_own) {
                true => Standing::Unready,
                false => Standing::Ready(None),
            };
        };
        let speaker = self.config.ldp().filter(|_| declaration.needs_label());
        let allocate = || {
            let (lsr_id, fingerprint) = (speaker?.lsr_id, declaration.fingerprint?);
            labels.allocate(&self.config.labels, lsr_id, fingerprint)
        };
        (self.declared).review(name, declaration, interface, allocate, now)
    }

    /// Keeps the file from overruling the arguments that the peer decides.
    fn lend_arguments(&mut self, name: &str, binding: &Binding) {
        if let Some((_, agreement)) = binding.agreed.as_ref().filter(|_| !binding.is_static) {
            let decided = agreement.requested.values.keys().copied().collect();
            if self.declared.lend(name, decided) {
                self.stale.insert(name.to_owned());
            }
        }
    }

    /// An entry may have gone while no daemon ran, and its port must not stay held.
    fn release_port(&mut self, interface: &Interface) {
        let mut change = Change::default();
        change.set(IFLA_PW_LINK_LOSS_FORWARDING, None);
        self.program(interface, change);
    }
}
