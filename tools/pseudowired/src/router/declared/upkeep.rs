// SPDX-License-Identifier: GPL-2.0

//! The tasks that bring one declared interface to its target, and what to do when they fail.

use super::backoff::Backoff;
use super::order::Task;
use super::target::{Indexes, Target};
use crate::model::declaration::{Declaration, Preparation, DEVICES};
use crate::model::hold::Hold;
use crate::model::interface::Interface;
use pw_core::uapi::*;
use std::time::Instant;

/// The arguments that a peer may decide.
const PEER_MAY_DECIDE: [u32; 4] = [
    IFLA_PW_REQUESTED_VLAN,
    IFLA_PW_RTP_PT,
    IFLA_PW_RTP_SSRC,
    IFLA_PW_RTP_TIMESTAMPS,
];

/// What is remembered of one entry from review to review.
#[derive(Default)]
pub(super) struct Upkeep {
    /// Whether an order of its own is under way.
    pub busy: bool,
    /// Why it has no interface, if it cannot have one.
    pub absence: Option<String>,
    /// The arguments that the peer has decided, once that is known.
    pub borrowed: Option<Vec<u32>>,
    /// The devices that it was given. A namesake that comes later is another device.
    devices: Option<Indexes>,
    prepared: Option<(u32, Preparation)>,
    /// Whether it has attached a port, and has yet to set it up.
    must_raise: bool,
    /// The argument that the last order was to correct.
    corrected: Option<u32>,
    trouble: Option<Trouble>,
}

/// A refusal, which lasts until a retry succeeds.
struct Trouble {
    hold: Hold,
    backoff: Backoff,
    stage: Stage,
}

#[derive(PartialEq)]
enum Stage {
    Refused,
    /// A stand-in has been ordered.
    Parked,
    Retrying,
}

impl Upkeep {
    /// The declaration has changed, so a refusal may no longer hold.
    pub fn reconsider(&mut self) {
        (self.trouble, self.corrected) = (None, None);
    }

    pub fn has_been_made(&self) -> bool {
        self.devices.is_some()
    }

    pub fn refusal(&self) -> Option<&Hold> {
        self.trouble.as_ref().map(|trouble| &trouble.hold)
    }

    /// Whether the tasks that come next would give its interface other frames than it has.
    pub fn will_change(
        &self,
        declaration: &Declaration,
        target: &Target<'_>,
        interface: &Interface,
    ) -> bool {
        self.devices.is_some_and(|old| old != target.indexes())
            || (target.difference(interface, self.borrowed(declaration, interface))).is_some()
    }

    /// When to review it again, if nothing happens before.
    pub fn retry(&self) -> Option<Instant> {
        self.trouble.as_ref().map(|trouble| trouble.backoff.until)
    }

    /// `allocate` gives the label of a new interface, if it needs one.
    pub fn tasks(
        &mut self,
        name: &str,
        declaration: &Declaration,
        target: &Target<'_>,
        interface: Option<&Interface>,
        allocate: impl FnOnce() -> Option<u32>,
        now: Instant,
    ) -> Vec<Task> {
        match &mut self.trouble {
            Some(trouble) if trouble.stage == Stage::Refused => {
                return self.park(name, target, interface)
            }
            Some(trouble) if now < trouble.backoff.until => return Vec::new(),
            Some(trouble) => trouble.stage = Stage::Retrying,
            None => {}
        }

        let old_devices = self.devices.replace(target.indexes());
        let is_replugged = old_devices.is_some_and(|old| old != target.indexes());
        let old_port = old_devices.map(|[_, port, _]| port);
        let mut tasks = Vec::new();
        if let Some(interface) = interface {
            let borrowed = self.borrowed(declaration, interface);
            let difference = target.difference(interface, borrowed);
            if difference.is_some() || is_replugged || target.new_mtu(interface).is_some() {
                tasks.push(target.amendment(interface, borrowed));
            }
            // A device may have changed again meanwhile, but nothing else should have.
            let difference = difference.filter(|attribute| !DEVICES.contains(&attribute.id));
            let last = std::mem::replace(&mut self.corrected, difference.map(|a| a.id));
            if let Some(ignored) = difference.filter(|attribute| Some(attribute.id) == last) {
                let cause = format!("the loaded module ignores {}: reload it", ignored.name);
                self.refused(&cause, now);
                return self.park(name, target, Some(interface));
            }
        } else {
            tasks.push(target.creation(name, allocate()));
        }

        if let Some(port) = target.ac {
            let had_port = interface.and_then(|interface| interface.argument(IFLA_PW_AC));
            let attaches = had_port != Some(port.name.as_str().into())
                || old_port.is_some_and(|old| old != Some(port.index));
            let needs = (port.index, declaration.preparation);
            let was_prepared = self.prepared.replace(needs) == Some(needs);
            if !was_prepared || attaches || target.lacks_own_pvc() {
                tasks.extend(target.preparation());
            }
            // Only then: later, it is down because the operator or link-loss forwarding wants it so.
            self.must_raise |= attaches;
            tasks.extend((self.must_raise && !port.is_up).then_some(Task::Raise(port.index)));
        }
        if tasks.is_empty() {
            (self.trouble, self.must_raise) = (None, false);
        }
        tasks
    }

    /// Takes the outcome of the last tasks.
    pub fn done(&mut self, outcome: Result<(), String>, now: Instant) {
        self.busy = false;
        let is_parked =
            (self.trouble.as_ref()).is_some_and(|trouble| trouble.stage == Stage::Parked);
        match outcome {
            _ if is_parked => {}
            Ok(()) => self.must_raise = false,
            Err(cause) => self.refused(&cause, now),
        }
    }

    fn park(
        &mut self,
        name: &str,
        target: &Target<'_>,
        interface: Option<&Interface>,
    ) -> Vec<Task> {
        let stand_in = |trouble: &mut Trouble| {
            trouble.stage = Stage::Parked;
            target.stand_in(name, interface, &trouble.hold)
        };
        self.trouble.iter_mut().map(stand_in).collect()
    }

    fn refused(&mut self, cause: &str, now: Instant) {
        let last = self.trouble.as_ref().map(|old| old.backoff);
        let detail = format!("it cannot be set up as declared: {cause}");
        (self.prepared, self.corrected) = (None, None);
        self.trouble = Some(Trouble {
            hold: Hold::new(PW_DOWN_PARAMETER_MISMATCH, detail),
            backoff: Backoff::after(last, now),
            stage: Stage::Refused,
        });
    }

    /// The arguments that are not ours to correct now.
    fn borrowed(&self, declaration: &Declaration, interface: &Interface) -> &[u32] {
        let agreed = declaration
            .fingerprint
            .and(interface.get(IFLA_PW_REMOTE_LABEL));
        agreed.map_or(&[], |_| {
            self.borrowed.as_deref().unwrap_or(&PEER_MAY_DECIDE)
        })
    }
}
