// SPDX-License-Identifier: GPL-2.0

//! Runs each pseudowire's OAM on the path that its binding gives.

use super::{Output, Pseudowire, Router};
use crate::model::binding::Binding;
use crate::model::interface::Interface;
use crate::oam::{ping::Target, Oam, Path};
use std::mem;
use std::net::{IpAddr, Ipv4Addr};
use std::time::Instant;

impl Router {
    /// A packet has come over the associated channel of the pseudowire with this local label.
    pub fn oam_received(&mut self, label: u32, packet: &[u8], now: Instant) {
        let Some(name) = self
            .interfaces
            .labelled(label)
            .map(|interface| interface.name.clone())
        else {
            return;
        };
        let time = self.wall_clock(now);
        if let Some(Some(reply)) = self.with_oam(&name, |oam| oam.receive(packet, now, time)) {
            self.ping_replied(&name, &reply, now);
        }
    }

    pub(super) fn path(
        &self,
        pseudowire: &Pseudowire,
        interface: &Interface,
        binding: &Binding,
        status: u32,
    ) -> Option<Path> {
        let (remote_label, agreement) = binding.agreed.as_ref()?;
        let settings = &pseudowire.settings;
        let own = self.config.speaker.map(|speaker| speaker.transport_address);
        let usable = |own: &IpAddr| {
            binding
                .signalled
                .as_ref()
                .is_none_or(|(peer, _)| peer.is_ipv4() == own.is_ipv4())
        };
        Some(Path {
            target: Target {
                local_label: binding.local_label?,
                remote_label: *remote_label,
                pw_type: interface.pw_type(),
                source: own.filter(usable).unwrap_or(Ipv4Addr::LOCALHOST.into()),
                signalled: binding.signalled.clone(),
            },
            control_word: agreement.control_word,
            vccv: agreement.vccv,
            bfd: settings.bfd,
            presence: binding.presence,
            status: (binding.is_static && settings.pw_status)
                .then_some((status, settings.status_refresh_seconds)),
        })
    }

    /// Gives an input to a pseudowire's OAM, and follows it up.
    pub(super) fn with_oam<T>(
        &mut self,
        name: &str,
        input: impl FnOnce(&mut Oam) -> T,
    ) -> Option<T> {
        let pseudowire = self.pseudowires.get_mut(name)?;
        let before = pseudowire.oam.findings();
        let result = input(&mut pseudowire.oam);
        if pseudowire.oam.findings() != before {
            self.stale.insert(name.to_owned());
        }
        self.outputs
            .extend(pseudowire.oam.outbox.drain(..).map(Output::Oam));
        let timer = pseudowire
            .wake
            .into_iter()
            .chain(pseudowire.oam.deadline())
            .min();
        if let Some(old) = mem::replace(&mut pseudowire.timer, timer) {
            self.timers.remove(&(old, name.to_owned()));
        }
        self.timers
            .extend(timer.map(|time| (time, name.to_owned())));
        Some(result)
    }
}
