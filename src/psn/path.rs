// SPDX-License-Identifier: GPL-2.0

//! The way to a peer, looked up when routes change and shared by all its pseudowires.

use crate::config::Destination;
use crate::link::watched::Watched;
use crate::sys::context::{Reader, Rtnl};
use crate::sys::device::DeviceRef;
use crate::sys::namespace::Namespace;
use crate::sys::neighbour::{Neighbour, Silence};
use crate::sys::rcu::{Rcu, RcuBox};
use crate::sys::route::{NextHop, Query};
use crate::sys::rtnl::RtnlCell;
use crate::wire::label::{Label, Stack};
use kernel::alloc::flags::GFP_KERNEL_ACCOUNT;
use kernel::prelude::*;
use kernel::sync::Arc;

/// A multipath route is sampled at this many evenly spaced hashes, which keeps its weights.
const SHARES: usize = 1 << SHARE_BITS;
const SHARE_BITS: u32 = 5;

/// One next hop.
pub(crate) struct Hop {
    /// The device to send through.
    pub(crate) device: DeviceRef,
    /// Whom to send to.
    pub(crate) neighbour: Neighbour,
    /// Whether it has stopped answering.
    pub(crate) silence: Silence,
    /// The route's labels. None means that the peer is adjacent, and wants none.
    pub(crate) labels: Stack,
    route_mtu: usize,
}

impl Hop {
    /// The hop, if it can carry packets.
    fn new(next: &NextHop<'_>) -> Option<Self> {
        let labels = Stack::try_collect(next.labels?.iter().map(|&label| Label::new(label)))?;
        next.device.is_usable().then(|| Self {
            device: next.device.hold(),
            neighbour: next.neighbour,
            silence: Silence::default(),
            labels,
            route_mtu: next.mtu.map_or(usize::MAX, |mtu| mtu as usize),
        })
    }

    /// The longest packet that it takes, labels included.
    pub(crate) fn mtu(&self) -> usize {
        self.device.mtu().min(self.route_mtu)
    }
}

impl PartialEq for Hop {
    fn eq(&self, other: &Self) -> bool {
        (
            self.device.id(),
            self.neighbour,
            &self.labels,
            self.route_mtu,
        ) == (
            other.device.id(),
            other.neighbour,
            &other.labels,
            other.route_mtu,
        )
    }
}

/// A usable next hop for each share of the hashes.
#[derive(PartialEq)]
pub(crate) struct Route([Option<SharedHop>; SHARES]);

#[derive(Clone)]
struct SharedHop(Arc<Hop>);

impl PartialEq for SharedHop {
    fn eq(&self, other: &Self) -> bool {
        *self.0 == *other.0
    }
}

impl Route {
    /// The next hop for a flow, chosen by the top bits of its hash.
    pub(crate) fn hop(&self, hash: u32) -> Option<&Hop> {
        Some(
            &self
                .0
                .get((hash >> (u32::BITS - SHARE_BITS)) as usize)?
                .as_ref()?
                .0,
        )
    }

    fn hops(&self) -> impl Iterator<Item = &SharedHop> + Clone {
        self.0.iter().flatten()
    }

    /// Asks `look_up` for each share's hop, and whether the next share's might differ.
    fn sample(mut look_up: impl FnMut(u32) -> (Option<Hop>, bool)) -> Result<Option<Self>> {
        let mut found = Self([const { None }; SHARES]);
        for number in 0..SHARES as u32 {
            // A 31-bit hash near the middle of the share. A resilient group goes by its low bits.
            let middle = ((number << 1) | 1) << (30 - SHARE_BITS);
            let (hop, multipath) = look_up(middle | (number.wrapping_mul(0x9e37_79b9) >> 17));
            let shared = hop.map(|hop| found.share(hop)).transpose()?;
            if let Some(share) = found.0.get_mut(number as usize) {
                *share = shared;
            }
            if !multipath {
                break;
            }
        }
        Ok(found.filled())
    }

    /// Deals the flows of a hop that is down out to the others, if there are any.
    fn filled(&self) -> Option<Self> {
        let mut spare = self.hops().cycle();
        let shares = self
            .0
            .each_ref()
            .map(|share| share.as_ref().or_else(|| spare.next()).cloned());
        self.hops().next().map(|_| Self(shares))
    }

    fn share(&self, hop: Hop) -> Result<SharedHop> {
        match self.hops().find(|known| *known.0 == hop) {
            Some(known) => Ok(known.clone()),
            None => Ok(SharedHop(Arc::new(hop, GFP_KERNEL_ACCOUNT)?)),
        }
    }
}

/// A destination, and the address of the `dev` that it is reached through.
pub(crate) type PathKey = (Destination, usize);

/// A destination and its current route.
pub(crate) struct Path {
    route: Rcu<Route>,
    destination: Destination,
    /// The `dev` argument.
    pub(crate) through: Option<Arc<Watched>>,
    users: RtnlCell<usize>,
    /// Set while a lookup waits for time or memory.
    put_off: RtnlCell<bool>,
}

impl Path {
    pub(super) fn new(destination: Destination, through: Option<Arc<Watched>>) -> Self {
        Self {
            route: Rcu::empty(),
            destination,
            through,
            users: Default::default(),
            put_off: Default::default(),
        }
    }

    pub(super) fn key(&self) -> PathKey {
        (
            self.destination,
            self.through
                .as_ref()
                .map_or(0, |device| Arc::as_ptr(device).addr()),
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

    /// Whether its route goes through a device that can no longer carry packets.
    pub(super) fn is_broken(&self) -> bool {
        let is_broken = |route: &Route| route.hops().any(|hop| !hop.0.device.is_usable());
        Reader::run(|reader| self.route(reader).is_some_and(is_broken))
    }

    /// Looks the route up again. Returns whether it has appeared or disappeared.
    pub(super) fn refresh(&self, namespace: &Namespace, rtnl: &Rtnl) -> bool {
        self.put_off.replace(false, rtnl);
        self.try_refresh(namespace)
            .unwrap_or_else(|_| self.put_off(rtnl))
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

    fn try_refresh(&self, namespace: &Namespace) -> Result<bool> {
        let Some(new) =
            Route::sample(|hash| Reader::run(|reader| self.look_up(namespace, hash, reader)))?
        else {
            return Ok(self.route.replace(None).is_some());
        };
        if Reader::run(|reader| self.route(reader) == Some(&new)) {
            return Ok(false);
        }
        Ok(self.route.replace(Some(RcuBox::new(new)?)).is_none())
    }

    fn look_up(&self, namespace: &Namespace, hash: u32, reader: &Reader) -> (Option<Hop>, bool) {
        let through = self.through.as_ref().and_then(|device| device.get(reader));
        let next = match self.destination {
            _ if self.through.is_some() && through.is_none() => None,
            Destination::Routed(peer) => Query {
                namespace,
                peer,
                through,
            }
            .next_hop(hash, reader),
            Destination::Fixed(address) => through.map(|device| NextHop::fixed(device, address)),
        };
        next.map_or((None, false), |next| (Hop::new(&next), next.multipath))
    }
}
