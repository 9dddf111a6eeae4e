// SPDX-License-Identifier: GPL-2.0

//! Keeping routes and carriers up to date, with no traffic.
//!
//! Notifiers only let go of what is leaving, and ask for a round. A round looks each peer up once,
//! and visits the pseudowires only if something that they depend on has changed.

use super::watched::Watched;
use crate::ac;
use crate::engine::{tdm::MILLISECOND, SECOND};
use crate::psn::Core;
use crate::sys::context::Rtnl;
use crate::sys::device::Device;
use crate::sys::driver::Removals;
use crate::sys::namespace::Namespace;
use crate::sys::notifier::{DeviceEvent, DeviceNotifier, NamespaceExit, NamespaceNotifier};
use crate::sys::relaxed::Relaxed;
use crate::sys::time;
use crate::sys::work::{Enabled, Work};
use core::sync::atomic::{AtomicU32, Ordering};
use kernel::prelude::*;

/// How often a round runs unasked, for the changes that no notifier tells of, and for lost
/// carriers, which the kernel may take a second to announce.
pub(crate) const PERIOD: u64 = SECOND / 4;
/// How many times its own length a round rests, so that a storm of events cannot hog RTNL.
const REST: u64 = 9;
/// The longest that a change waits for that.
const LONGEST_REST: u64 = SECOND / 2;
/// How long a round looks up the routes of user namespaces, which can make lookups slow.
const UNPRIVILEGED_TIME: u64 = 2 * MILLISECOND;

/// Work out every pseudowire's status again.
const REVIEW: u32 = 1;
/// The round has been brought forward.
const HASTENED: u32 = 2;
/// Some device's offloads have changed, or what is stacked on it.
const RESTACKED: u32 = 4;

static WORK: Work = Work::new(round);
static WANTED: AtomicU32 = AtomicU32::new(0);
static RESTING_UNTIL: Relaxed<u64> = Relaxed::new(0);

/// Keeps the supervisor running. Fields are dropped in this order.
pub(crate) struct Supervisor {
    _namespaces: NamespaceNotifier,
    _devices: DeviceNotifier,
    _work: Enabled,
}

impl Supervisor {
    /// Starts it.
    pub(crate) fn new() -> Result<Self> {
        Ok(Self {
            _work: WORK.enable()?,
            _devices: DeviceNotifier::new(device_event)?,
            _namespaces: NamespaceNotifier::new::<Self>()?,
        })
    }
}

impl NamespaceExit for Supervisor {
    /// A pseudowire goes with its core, even from another namespace.
    fn exit(namespace: &Namespace, removals: &mut Removals<'_>, rtnl: &Rtnl) {
        if let Some(core) = Core::of(namespace) {
            core.members(rtnl).for_each(|pw| removals.add(&pw));
        }
    }
}

/// Has a round run within a period. Each asks for the next, while there is a core. Any context.
pub(crate) fn keep_running() {
    WORK.schedule(PERIOD);
}

/// Has a round run as soon as the last one has rested. Any context.
pub(crate) fn hasten() {
    if WANTED.fetch_or(HASTENED, Ordering::AcqRel) & HASTENED == 0 {
        WORK.reschedule(RESTING_UNTIL.get().saturating_sub(time::now()));
    }
}

/// Has every status worked out again soon, and announced if it has changed. Any context.
pub(crate) fn review() {
    review_later();
    hasten();
}

/// Like [`review`], in the next periodic round.
pub(crate) fn review_later() {
    WANTED.fetch_or(REVIEW, Ordering::AcqRel);
}

fn device_event(device: &Device, event: DeviceEvent, rtnl: &Rtnl) {
    if Watched::covers(device, rtnl) {
        review();
    }
    if event == DeviceEvent::Leaving {
        ac::forget_port(device, rtnl);
        Watched::forget(device, rtnl);
    }
    if event == DeviceEvent::Restacked {
        // What is stacked on it may be in any namespace.
        WANTED.fetch_or(RESTACKED, Ordering::AcqRel);
        hasten();
    }
    if let Some(core) = device.namespace(rtnl).and_then(Core::of) {
        match event {
            DeviceEvent::Arrived => return,
            DeviceEvent::Leaving => core.unhook(device, rtnl),
            DeviceEvent::Changed | DeviceEvent::Restacked => core.review_hook(device, rtnl),
        }
        core.paths.invalidate();
    }
}

fn round() {
    Rtnl::run(|rtnl| {
        let start = time::now();
        let wanted = WANTED.swap(0, Ordering::AcqRel);
        let review = Watched::poll(rtnl) || wanted & REVIEW != 0;
        if wanted & RESTACKED != 0 {
            ac::review_ports(rtnl);
            Core::all(rtnl).for_each(|core| core.review_hooks_later());
        }
        for core in Core::all(rtnl) {
            let health_changed = core.refresh(start.saturating_add(UNPRIVILEGED_TIME), rtnl);
            if health_changed || review {
                core.members(rtnl)
                    .filter(|pw| pw.update_status(rtnl))
                    .for_each(|pw| pw.announce(rtnl));
            }
        }
        let end = time::now();
        let rest = end.saturating_sub(start).saturating_mul(REST);
        RESTING_UNTIL.set(end.saturating_add(rest.min(LONGEST_REST)));
        if Core::all(rtnl).next().is_some() {
            WORK.schedule(rest.clamp(PERIOD, LONGEST_REST));
        }
        // Whoever hastened the next round during this one did not know of its rest.
        if WANTED.fetch_and(!HASTENED, Ordering::AcqRel) & HASTENED != 0 {
            hasten();
        }
    });
}
