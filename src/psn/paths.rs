// SPDX-License-Identifier: GPL-2.0

//! The paths of one namespace, and when they are looked up again.
//!
//! No notifier tells of all that moves a route: a member that leaves a nexthop group, a dead
//! gateway, a route that expires and several sysctls are silent. So every path is looked up at
//! each period, and the notifier only brings that forward.

use super::path::{Path, Target};
use super::trust::Trust;
use crate::common::{rounds, watched::Watched};
use crate::config::Destination;
use crate::sys::context::Rtnl;
use crate::sys::namespace::Namespace;
use crate::sys::notifier::{RouteListener, RouteNotifier};
use crate::sys::rtnl::{RtnlCell, RtnlMap};
use crate::sys::{self, time};
use core::sync::atomic::{AtomicBool, Ordering};
use kernel::alloc::flags::GFP_KERNEL_ACCOUNT;
use kernel::prelude::*;
use kernel::sync::Arc;

/// Whether a change has been announced since the last sweep began.
#[derive(Default)]
struct News(AtomicBool);

impl RouteListener for News {
    fn routes_changed(&self) {
        self.0.store(true, Ordering::Release);
        rounds::hasten();
    }
}

/// Every path that a pseudowire of the namespace uses.
pub(crate) struct Paths {
    known: RtnlMap<(Target, u64), Arc<Path>>,
    /// Keeps users from choosing fingerprints that collide.
    seed: u64,
    news: Arc<News>,
    notifier: RtnlCell<Option<RouteNotifier<News>>>,
    /// While there is no notifier, the generation of the routes at the last sweep.
    deaf_at: RtnlCell<Option<u64>>,
    next_sweep: RtnlCell<u64>,
    /// Whether the last round left some for want of time.
    ran_late: RtnlCell<bool>,
}

impl Paths {
    pub(super) fn new() -> Result<Self> {
        Ok(Self {
            known: RtnlMap::new(),
            seed: sys::random(),
            news: Arc::new(News::default(), GFP_KERNEL_ACCOUNT)?,
            notifier: Default::default(),
            deaf_at: Default::default(),
            next_sweep: Default::default(),
            ran_late: Default::default(),
        })
    }

    /// Listens to the routes of `namespace`, until [`Self::stop`].
    ///
    /// The kernel refuses while a table is being loaded. Then it is asked again once that is over.
    pub(super) fn listen(&self, namespace: &Namespace, rtnl: &Rtnl) {
        let notifier = RouteNotifier::new(namespace, self.news.clone()).ok();
        let deaf_at = notifier.is_none().then(|| namespace.route_generation());
        self.deaf_at.replace(deaf_at, rtnl);
        self.notifier.replace(notifier, rtnl);
    }

    pub(super) fn stop(&self, rtnl: &Rtnl) {
        self.notifier.replace(None, rtnl);
        self.deaf_at.replace(None, rtnl);
    }

    /// Has all of them looked up again soon.
    pub(crate) fn invalidate(&self) {
        self.news.routes_changed();
    }

    /// The path to `destination`, just looked up. Balance it with [`Self::release`].
    pub(crate) fn acquire(
        &self,
        namespace: &Namespace,
        destination: Destination,
        through: Option<Arc<Watched>>,
        trust: Trust,
        rtnl: &Rtnl,
    ) -> Result<Arc<Path>> {
        let path = self.share(Path::new(destination, through, trust), rtnl)?;
        let was_shared = path.add_user(rtnl);
        if path.refresh(namespace, rtnl) && was_shared {
            rounds::review();
        }
        Ok(path)
    }

    fn share(&self, mut wanted: Path, rtnl: &Rtnl) -> Result<Arc<Path>> {
        let target = wanted.target();
        // 0 is left free, as the key before all of a target's paths.
        wanted.number = wanted.trust.fingerprint(self.seed) | 1;
        while let Some(known) = self.known.get((target, wanted.number), rtnl) {
            if known.trust == wanted.trust {
                return Ok(known);
            }
            wanted.number = wanted.number.wrapping_add(2);
        }
        // A change of arguments must not make a pseudowire forget that its host route has gone.
        let sibling = (self.known.key_after(Some((target, 0)), rtnl))
            .filter(|key| key.0 == target)
            .and_then(|key| self.known.get(key, rtnl));
        let had_host_route = sibling.is_some_and(|sibling| sibling.had_host_route.get(rtnl));
        wanted.had_host_route.replace(had_host_route, rtnl);

        let path = Arc::new(wanted, GFP_KERNEL_ACCOUNT)?;
        self.known
            .insert((target, path.number), path.clone(), rtnl)?;
        Ok(path)
    }

    /// Stops following `path` if this was its last user.
    pub(crate) fn release(&self, path: &Path, rtnl: &Rtnl) {
        if !path.remove_user(rtnl) {
            self.known.remove((path.target(), path.number), rtnl);
        }
    }

    /// Looks up those that may be stale: at least one, and after `deadline` no more.
    ///
    /// Returns whether the health of any has changed.
    pub(super) fn refresh(&self, namespace: &Namespace, deadline: u64, rtnl: &Rtnl) -> bool {
        // One sweep ends before the next begins, or a storm would starve the last paths.
        let all = !self.ran_late.get(rtnl) && self.begin_sweep(namespace, rtnl);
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
            rounds::hasten();
        }
        changed
    }

    /// Whether it is time to look every path up.
    fn begin_sweep(&self, namespace: &Namespace, rtnl: &Rtnl) -> bool {
        let now = time::now();
        let is_due = now >= self.next_sweep.get(rtnl);
        if is_due {
            // Half, so that a round that another namespace has hastened does not skip a period.
            self.next_sweep
                .replace(now.saturating_add(rounds::PERIOD / 2), rtnl);
            self.listen_if_quiet(namespace, rtnl);
        }
        self.news.0.swap(false, Ordering::AcqRel) || is_due
    }

    /// Each attempt has the kernel walk every table, so none is made that is bound to fail.
    fn listen_if_quiet(&self, namespace: &Namespace, rtnl: &Rtnl) {
        if let Some(before) = self.deaf_at.get(rtnl) {
            let generation = namespace.route_generation();
            self.deaf_at.replace(Some(generation), rtnl);
            if generation == before {
                self.listen(namespace, rtnl);
            }
        }
    }
}
