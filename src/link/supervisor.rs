// SPDX-License-Identifier: GPL-2.0

//! Keeping routes and carriers up to date, with no traffic.
//!
//! Notifiers only let go of what is leaving, and ask for a round. A round looks each peer up once,
//! and visits the pseudowires only if something that they depend on has changed.

use super::{CORES, PORTS};
use crate::common::rounds::{self, Round};
use crate::common::watched::Watched;
use crate::engine::tdm::MILLISECOND;
use crate::sys::context::Rtnl;
use crate::sys::device::Device;
use crate::sys::driver::Removals;
use crate::sys::namespace::Namespace;
use crate::sys::notifier::{DeviceEvent, DeviceNotifier, NamespaceExit, NamespaceNotifier};
use crate::sys::work::{Enabled, Job};
use kernel::prelude::*;

/// How long a round looks up the routes of user namespaces, which can make lookups slow.
const UNPRIVILEGED_TIME: u64 = 2 * MILLISECOND;

/// Keeps the supervisor running. Fields are dropped in this order.
pub(super) struct Supervisor {
    _namespaces: NamespaceNotifier,
    _devices: DeviceNotifier,
    _work: Enabled,
}

impl Supervisor {
    pub(super) fn new() -> Result<Self> {
        Ok(Self {
            _work: rounds::enable::<Self>()?,
            _devices: DeviceNotifier::new(device_event)?,
            _namespaces: NamespaceNotifier::new::<Self>()?,
        })
    }
}

impl NamespaceExit for Supervisor {
    /// A pseudowire goes with its core, even from another namespace.
    fn exit(namespace: &Namespace, removals: &mut Removals<'_>, rtnl: &Rtnl) {
        if let Some(core) = CORES.of(namespace) {
            core.members(rtnl).for_each(|pw| removals.add(&pw));
        }
    }
}

fn device_event(device: &Device, event: DeviceEvent, rtnl: &Rtnl) {
    if Watched::covers(device, rtnl) {
        rounds::review();
    }
    if event == DeviceEvent::Changed {
        PORTS.observe_link(device, rtnl);
    }
    if event == DeviceEvent::Leaving {
        PORTS.forget(device, rtnl);
        Watched::forget(device, rtnl);
    }
    if event == DeviceEvent::Restacked {
        // What is stacked on it may be in any namespace.
        rounds::review_stacking();
    }
    if let Some(core) = device
        .namespace(rtnl)
        .and_then(|namespace| CORES.of(namespace))
    {
        match event {
            DeviceEvent::Arrived => return,
            DeviceEvent::Leaving => core.unhook(device, rtnl),
            DeviceEvent::Changed => core.review_hooks_later(),
            DeviceEvent::Restacked => core.unhook_if_unfit(device, rtnl),
        }
        core.paths.invalidate();
    }
}

impl Job for Supervisor {
    fn run() {
        Rtnl::run(|rtnl| {
            let round = Round::begin();
            let reviews_status =
                Watched::poll(rtnl) | PORTS.follow_lmi(rtnl) | round.reviews_status;
            if round.reviews_stacking {
                PORTS.review(rtnl);
                CORES.all(rtnl).for_each(|core| core.review_hooks_later());
            }
            if reviews_status {
                PORTS.steer_links(rtnl);
            }
            for core in CORES.all(rtnl) {
                let deadline = round.start.saturating_add(UNPRIVILEGED_TIME);
                if core.refresh(deadline, rtnl) || reviews_status {
                    core.members(rtnl)
                        .filter(|pw| pw.update_status(rtnl))
                        .for_each(|pw| pw.announce(rtnl));
                }
            }
            round.end(CORES.all(rtnl).next().is_some());
        });
    }
}
