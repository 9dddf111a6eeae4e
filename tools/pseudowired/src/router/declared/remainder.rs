// SPDX-License-Identifier: GPL-2.0

//! `vlans default` takes whatever no other pseudowire of its port does. So while another entry of
//! that port is not attached, it would take that customer's frames, and must be held down.
//!
//! One that forwards is not disturbed by an entry that is merely added: until then, those frames
//! were its own.

use crate::config::Config;
use crate::model::hold::Hold;
use crate::model::interface::Interface;
use crate::model::vpls::vlan_of;
use pw_core::uapi::*;
use std::collections::{BTreeMap, BTreeSet};

/// The entry that has the remainder of a port.
struct Remainder {
    owner: String,
    /// The port's other entries and VPLS circuits, and those of them that are not known to be attached.
    others: BTreeSet<String>,
    awaited: BTreeSet<String>,
    /// Whether frames may be about to fall to it that are not its own.
    is_threatened: bool,
    is_held: bool,
}

#[derive(Default)]
pub(super) struct Remainders {
    /// By the name of the port.
    ports: BTreeMap<String, Remainder>,
    /// The interfaces that are about to leave their port, perhaps after the others have.
    leaving: BTreeSet<String>,
}

impl Remainders {
    pub fn configure(&mut self, old: &Config, new: &Config) {
        let on_ports = || {
            let all = new.declarations.iter();
            all.filter_map(|(name, entry)| Some((name, entry, entry.device(IFLA_PW_AC)?)))
        };
        let before = std::mem::take(&mut self.ports);
        for (name, _, port) in on_ports().filter(|(_, entry, _)| entry.takes_default()) {
            let remainder = Remainder {
                owner: name.clone(),
                others: BTreeSet::new(),
                awaited: BTreeSet::new(),
                is_threatened: false,
                is_held: before.get(port).is_some_and(|before| before.is_held),
            };
            self.ports.insert(port.into(), remainder);
        }
        for (port, Remainder { owner, .. }) in &before {
            if self.ports.get(port).is_none_or(|now| now.owner != *owner) {
                self.leaving.insert(owner.clone());
            }
        }
        let pseudowires = on_ports().filter(|(_, entry, _)| !entry.takes_default());
        let pseudowires = pseudowires.map(|(name, entry, port)| {
            let is_same = (old.declarations.get(name)).is_some_and(|old| old.has_circuit_of(entry));
            (name, port, is_same)
        });
        let circuits = new.vpls.values().flat_map(|vpls| &vpls.circuits);
        let vlans = circuits.filter_map(|name| {
            let port = vlan_of(name)?.0;
            let is_same = before
                .get(port)
                .is_some_and(|before| before.others.contains(name));
            Some((name, port, is_same))
        });
        for (name, port, is_same) in pseudowires.chain(vlans) {
            if let Some(remainder) = self.ports.get_mut(port) {
                let is_attached = is_same
                    && (before.get(port)).is_some_and(|before| !before.awaited.contains(name));
                remainder.others.insert(name.clone());
                remainder
                    .awaited
                    .extend((!is_attached).then(|| name.clone()));
            }
        }
    }

    /// A device has taken the name of a port.
    pub fn plugged(&mut self, port: &str) {
        if let Some(remainder) = self.ports.get_mut(port) {
            remainder.awaited.clone_from(&remainder.others);
        }
    }

    /// A device has lost it, and so its entries will let go one by one.
    pub fn renamed(&mut self, port: &str) {
        (self.leaving).extend(self.ports.get(port).map(|found| found.owner.clone()));
    }

    /// A device that may be a VPLS circuit is about to go or to lose this name, or has.
    pub fn vlan_gone(&mut self, name: &str) {
        if let Some((port, _)) = vlan_of(name) {
            self.detached(port, name);
        }
    }

    /// An interface is about to be deleted.
    pub fn doomed(&mut self, interface: &Interface) {
        if interface.takes_default() {
            self.leaving.insert(interface.name.clone());
        } else if let Some(port) = interface.port() {
            self.detached(port, &interface.name);
        }
    }

    /// An entry has its frames. Returns the entry that need be held no longer.
    pub fn attached(&mut self, port: &str, name: &str) -> Option<String> {
        let remainder = self.ports.get_mut(port)?;
        let was_last = remainder.awaited.remove(name) && remainder.awaited.is_empty();
        (was_last && remainder.is_held).then(|| remainder.owner.clone())
    }

    /// An interface is about to change the frames that it takes. Some may be for another entry.
    pub fn changing(&mut self, interface: &Interface) {
        if let Some(remainder) = interface.port().and_then(|port| self.ports.get_mut(port)) {
            remainder.is_threatened |=
                (remainder.awaited.iter()).any(|name| *name != interface.name);
        }
    }

    /// An interface is about to let go of its frames, or has.
    pub fn detached(&mut self, port: &str, name: &str) {
        if let Some(remainder) = self.ports.get_mut(port) {
            remainder.is_threatened = true;
            remainder
                .awaited
                .extend(remainder.others.get(name).cloned());
        }
    }

    /// Why the entry `name` must be held, if so. `is_closed` says that it does not forward now.
    pub fn hold(&mut self, port: &str, name: &str, is_closed: bool) -> Option<Hold> {
        let remainder = self
            .ports
            .get_mut(port)
            .filter(|found| found.owner == name)?;
        remainder.is_held = (remainder.is_held || is_closed) && !remainder.awaited.is_empty();
        remainder.hold()
    }

    /// The entries that must be held before any order that has been given since the last call.
    pub fn take_threatened(&mut self) -> Vec<(String, Hold)> {
        let newly_held = |remainder: &mut Remainder| {
            let is_threatened = std::mem::take(&mut remainder.is_threatened);
            if !is_threatened || remainder.is_held || remainder.awaited.is_empty() {
                return None;
            }
            remainder.is_held = true;
            Some((remainder.owner.clone(), remainder.hold()?))
        };
        let left = Hold::new(PW_DOWN_AC_CONFLICT, "it is leaving its port");
        let leaving = std::mem::take(&mut self.leaving).into_iter();
        (leaving.map(|name| (name, left.clone())))
            .chain(self.ports.values_mut().filter_map(newly_held))
            .collect()
    }
}

impl Remainder {
    fn hold(&self) -> Option<Hold> {
        let awaited = self.awaited.last().filter(|_| self.is_held)?;
        let detail =
            format!("vlans default would take the frames of {awaited}, which is not attached");
        Some(Hold::new(PW_DOWN_AC_CONFLICT, detail))
    }
}
