// SPDX-License-Identifier: GPL-2.0

//! The way to a peer, looked up apart from the packets and shared by all its pseudowires.

use super::route::Route;
use super::trust::{Obstacle, Trust};
use crate::common::watched::Watched;
use crate::config::Destination;
use crate::sys::context::{Reader, Rtnl, Softirq};
use crate::sys::namespace::Namespace;
use crate::sys::rcu::{Rcu, RcuBox};
use crate::sys::relaxed::Relaxed;
use crate::sys::route;
use crate::sys::rtnl::RtnlCell;
use crate::uapi::PW_DOWN_NO_ROUTE;
use core::net::IpAddr;
use kernel::prelude::*;
use kernel::sync::Arc;

/// What is looked up: a destination, and the address of the `dev` that it is reached through.
pub(super) type Target = (Destination, usize);

/// What a pseudowire's status needs to know of its path.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Health {
    /// Why there is no route, as a `PW_DOWN_*`.
    pub(crate) down_reason: Option<u32>,
    /// Whether no next hop answers.
    pub(crate) is_silent: bool,
}

#[allow(
    clippy::large_enum_variant,
    reason = "it is made where nothing may sleep"
)]
enum Finding {
    Unchanged,
    Route(Route),
    Nothing(Option<Obstacle>),
}

/// A destination and its current route.
pub(crate) struct Path {
    route: Rcu<Route>,
    /// Why there is no route, unless there simply is none.
    obstacle: Rcu<Obstacle>,
    is_silent: Relaxed<bool>,
    destination: Destination,
    /// The `dev` argument.
    pub(crate) through: Option<Arc<Watched>>,
    pub(super) trust: Trust,
    /// Tells it from the other paths to its [`Target`].
    pub(super) number: u64,
    /// Whether there has ever been a host route to that target.
    pub(super) had_host_route: RtnlCell<bool>,
    users: RtnlCell<usize>,
    /// Set while a lookup waits for time or memory.
    put_off: RtnlCell<bool>,
}

impl Path {
    pub(super) fn new(
        destination: Destination,
        through: Option<Arc<Watched>>,
        trust: Trust,
    ) -> Self {
        Self {
            route: Rcu::empty(),
            obstacle: Rcu::empty(),
            is_silent: Relaxed::new(false),
            destination,
            through,
            trust,
            number: 0,
            had_host_route: Default::default(),
            users: Default::default(),
            put_off: Default::default(),
        }
    }

    pub(super) fn target(&self) -> Target {
        let through = self.through.as_ref();
        (
            self.destination,
            through.map_or(0, |device| Arc::as_ptr(device).addr()),
        )
    }

    /// Returns whether there were others.
    pub(super) fn add_user(&self, rtnl: &Rtnl) -> bool {
        self.users
            .replace(self.users.get(rtnl).saturating_add(1), rtnl)
            > 0
    }

    /// Returns whether there are others.
    pub(super) fn remove_user(&self, rtnl: &Rtnl) -> bool {
        self.users
            .replace(self.users.get(rtnl).saturating_sub(1), rtnl)
            > 1
    }

    /// The route, if there is one.
    pub(crate) fn route<'a>(&'a self, reader: &'a Reader) -> Option<&'a Route> {
        self.route.get(reader)
    }

    /// The next hop that would be used, if it were fit.
    pub(crate) fn obstacle<'a>(&'a self, reader: &'a Reader) -> Option<&'a Obstacle> {
        self.obstacle.get(reader)
    }

    /// How it fared at the last lookup.
    pub(crate) fn health(&self, reader: &Reader) -> Health {
        let reason = (self.obstacle(reader)).map_or(PW_DOWN_NO_ROUTE, |obstacle| obstacle.reason);
        Health {
            down_reason: self.route(reader).is_none().then_some(reason),
            is_silent: self.is_silent.get(),
        }
    }

    /// Whether its route goes through a device that can no longer carry packets.
    pub(super) fn is_broken(&self) -> bool {
        Reader::run(|reader| {
            self.route(reader)
                .is_some_and(|route| route.is_broken(reader))
        })
    }

    /// Looks the route up again. Returns whether its health has changed.
    pub(super) fn refresh(&self, namespace: &Namespace, rtnl: &Rtnl) -> bool {
        let before = Reader::run(|reader| self.health(reader));
        let failed = self.try_refresh(namespace, rtnl).is_err();
        self.put_off.replace(failed, rtnl);
        if failed {
            // The route has changed, and the old one may lead anywhere.
            self.route.replace(None);
        }
        Softirq::run(|softirq| {
            let route = self.route(softirq);
            self.is_silent
                .set(route.is_some_and(|route| route.is_silent(softirq)));
            self.health(softirq) != before
        })
    }

    /// Leaves the lookup to a later round. Returns whether the route has disappeared.
    pub(super) fn put_off(&self, rtnl: &Rtnl) -> bool {
        self.put_off.replace(true, rtnl);
        // Until then the old route serves, unless it holds a device that must go.
        self.is_broken() && self.route.replace(None).is_some()
    }

    pub(super) fn is_put_off(&self, rtnl: &Rtnl) -> bool {
        self.put_off.get(rtnl)
    }

    fn try_refresh(&self, namespace: &Namespace, rtnl: &Rtnl) -> Result {
        match Softirq::run(|softirq| self.look_up(namespace, softirq, rtnl))? {
            Finding::Unchanged => {}
            Finding::Route(route) => {
                self.route.replace(Some(RcuBox::new(route)?));
                self.obstacle.replace(None);
            }
            Finding::Nothing(obstacle) => {
                self.route.replace(None);
                if self.obstacle.cloned() != obstacle {
                    self.obstacle
                        .replace(obstacle.map(RcuBox::new).transpose()?);
                }
            }
        }
        Ok(())
    }

    fn look_up(&self, namespace: &Namespace, softirq: &Softirq, rtnl: &Rtnl) -> Result<Finding> {
        let through = self.through.as_ref().and_then(|device| device.get(softirq));
        let (found, peer) = match self.destination {
            _ if self.through.is_some() && through.is_none() => (None, None),
            Destination::Routed(peer) => (
                route::Route::to(peer, through, namespace, softirq),
                Some(peer),
            ),
            Destination::Fixed(address) => (
                through.map(|device| route::Route::fixed(device, address, softirq)),
                None,
            ),
        };
        let Some(found) = found else {
            return Ok(Finding::Nothing(None));
        };
        let had_host_route = self.had_host_route.get(rtnl) || found.is_host_route;
        self.had_host_route.replace(had_host_route, rtnl);

        // A VRF only chooses the table, and this host is reached through loopback whatever `dev` is.
        let only = through.filter(|device| !device.is_vrf() && !found.is_fixed());
        let judge = self.trust.judge(&found, peer, had_host_route);
        let verdicts = || judge.verdicts(only, softirq);
        let old = self.route(softirq);
        if old.is_some_and(|old| old.is(verdicts().flatten())) {
            return Ok(Finding::Unchanged);
        }
        Ok(match Route::new(verdicts().flatten(), old, softirq)? {
            Some(route) => Finding::Route(route),
            None => Finding::Nothing(most_telling(verdicts().filter_map(Result::err), peer)),
        })
    }
}

/// Signalling can judge only a next hop of the peer's own family, and stands back from any other.
fn most_telling(
    obstacles: impl Iterator<Item = Obstacle>,
    peer: Option<IpAddr>,
) -> Option<Obstacle> {
    let family = |address: Option<IpAddr>| address.map(|address| address.is_ipv4());
    obstacles.min_by_key(|obstacle| family(obstacle.address) != family(peer))
}
