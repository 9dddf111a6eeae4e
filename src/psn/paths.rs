// SPDX-License-Identifier: GPL-2.0

//! The paths of one namespace, and which of them must be looked up again.

use super::path::{Path, PathKey};
use crate::config::Destination;
use crate::link::{supervisor, watched::Watched};
use crate::sys::context::Rtnl;
use crate::sys::namespace::Namespace;
use crate::sys::notifier::{RouteListener, RouteNotifier};
use crate::sys::rtnl::{RtnlCell, RtnlMap};
use crate::sys::time;
use core::sync::atomic::{AtomicU32, Ordering};
use kernel::alloc::flags::GFP_KERNEL_ACCOUNT;
use kernel::prelude::*;
use kernel::sync::Arc;

/// How many of the next rounds must look every path up.
#[derive(Default)]
struct Lookups(AtomicU32);

impl Lookups {
    fn take_one(&self) -> bool {
        self.0
            .fetch_update(Ordering::AcqRel, Ordering::Acquire, |due| {
                due.checked_sub(1)
            })
            .is_ok()
    }
}

impl RouteListener for Lookups {
    /// Two, since IPv6 tells of a route before it is in the table, and not under RTNL.
    fn routes_changed(&self) {
        self.0.store(2, Ordering::Release);
        supervisor::hasten();
    }
}

/// Every path that a pseudowire of the namespace uses.
pub(crate) struct Paths {
    known: RtnlMap<PathKey, Arc<Path>>,
    lookups: Arc<Lookups>,
    notifier: RtnlCell<Option<RouteNotifier<Lookups>>>,
    generation: RtnlCell<u64>,
    /// Whether the last round left some for want of time.
    ran_late: RtnlCell<bool>,
}

impl Paths {
    pub(super) fn new() -> Result<Self> {
        Ok(Self {
            known: RtnlMap::new(),
            lookups: Arc::new(Lookups::default(), GFP_KERNEL_ACCOUNT)?,
            notifier: Default::default(),
            generation: Default::default(),
            ran_late: Default::default(),
        })
    }

    /// Follows the routes of `namespace`, until [`Self::stop`].
    pub(super) fn start(&self, namespace: &Namespace, rtnl: &Rtnl) -> Result {
        let notifier = RouteNotifier::new(namespace, self.lookups.clone())?;
        self.notifier.replace(Some(notifier), rtnl);
        Ok(())
    }

    pub(super) fn stop(&self, rtnl: &Rtnl) {
        self.notifier.replace(None, rtnl);
    }

    /// Has all of them looked up again soon.
    pub(crate) fn invalidate(&self) {
        self.lookups.routes_changed();
    }

    /// The path to `destination`, just looked up. Balance it with [`Self::release`].
    pub(crate) fn acquire(
        &self,
        namespace: &Namespace,
        destination: Destination,
        through: Option<Arc<Watched>>,
        rtnl: &Rtnl,
    ) -> Result<Arc<Path>> {
        let wanted = Path::new(destination, through);
        let path = match self.known.get(wanted.key(), rtnl) {
            Some(shared) => shared,
            None => {
                let path = Arc::new(wanted, GFP_KERNEL_ACCOUNT)?;
                self.known.insert(path.key(), path.clone(), rtnl)?;
                path
            }
        };
        let was_shared = path.add_user(rtnl);
        if path.refresh(namespace, rtnl) && was_shared {
            supervisor::review();
        }
        Ok(path)
    }

    /// Stops following `path` if this was its last user.
    pub(crate) fn release(&self, path: &Path, rtnl: &Rtnl) {
        if !path.remove_user(rtnl) {
            self.known.remove(path.key(), rtnl);
        }
    }

    /// Looks up those that may be stale: at least one, and after `deadline` no more.
    ///
    /// Returns whether some peer has become reachable or unreachable.
    pub(super) fn refresh(&self, namespace: &Namespace, deadline: u64, rtnl: &Rtnl) -> bool {
        // One sweep ends before the next begins, or a storm would starve the last paths.
        let all = !self.ran_late.get(rtnl) && self.take_news(namespace, rtnl);
        let (mut changed, mut out_of_time, mut ran_late) = (false, false, false);
        for path in self.known.values(rtnl) {
            if !(all || path.is_put_off(rtnl) || path.is_broken()) {
                continue;
            }
            if out_of_time {
                changed |= path.put_off(rtnl);
                ran_late = true;
            } else {
                changed |= path.refresh(namespace, rtnl);
                out_of_time = time::now() > deadline;
            }
        }
        // Also once after catching up, for the news that has waited.
        if self.ran_late.replace(ran_late, rtnl) || ran_late {
            supervisor::hasten();
        }
        changed
    }

    /// Whether any route may have changed since the last call.
    fn take_news(&self, namespace: &Namespace, rtnl: &Rtnl) -> bool {
        let generation = namespace.route_generation();
        let is_new = self.generation.replace(generation, rtnl) != generation;
        self.lookups.take_one() || is_new
    }
}
