// SPDX-License-Identifier: GPL-2.0

//! The next hops in use, and which flows each of them takes.

use crate::sys::context::{Reader, Softirq};
use crate::sys::device::{Device, DeviceRef};
use crate::sys::neighbour::{Neighbour, Silence};
use crate::wire::label::Stack;
use core::iter::zip;
use kernel::alloc::flags::{GFP_KERNEL, GFP_KERNEL_ACCOUNT, GFP_NOWAIT};
use kernel::prelude::*;
use kernel::sync::Arc;

/// Flows are dealt out in this many shares, which is also the most next hops that are used.
const SHARES: usize = 1 << SHARE_BITS;
const SHARE_BITS: u32 = 5;

/// A next hop that a lookup has found fit for use.
pub(super) struct Candidate<'a> {
    pub(super) device: &'a Device,
    pub(super) neighbour: Neighbour,
    pub(super) labels: Stack,
    pub(super) weight: u32,
    pub(super) route_mtu: usize,
    pub(super) is_unverified: bool,
}

/// One next hop.
pub(crate) struct Hop {
    /// The device to send through.
    pub(crate) device: DeviceRef,
    /// Whom to send to.
    pub(crate) neighbour: Neighbour,
    /// Whether it has stopped answering.
    pub(crate) silence: Silence,
    /// The route's labels.
    pub(crate) labels: Stack,
    /// Whether only the operator can know that it leads to the peer.
    pub(crate) is_unverified: bool,
    /// Whether checksums may be left to the device. Cards that offer to do them under MPLS are
    /// not all to be trusted with an Ethernet frame there, and any other device may lead to one.
    pub(crate) takes_checksums: bool,
    route_mtu: usize,
}

impl Hop {
    fn new(candidate: &Candidate<'_>, softirq: &Softirq) -> Result<Arc<Self>> {
        let hop = Self {
            device: candidate.device.hold(),
            neighbour: candidate.neighbour,
            silence: Silence::default(),
            labels: candidate.labels,
            is_unverified: candidate.is_unverified,
            takes_checksums: candidate.device.kind(softirq) == b"veth",
            route_mtu: candidate.route_mtu,
        };
        let hop = Arc::new(hop, (GFP_KERNEL_ACCOUNT & !GFP_KERNEL) | GFP_NOWAIT)?;
        // So that one that does not answer is known before the customer's frames depend on it
        hop.neighbour.resolve(&hop.device, &hop.silence, softirq);
        Ok(hop)
    }

    fn is(&self, candidate: &Candidate<'_>) -> bool {
        self.device.id() == candidate.device.id()
            && self.neighbour == candidate.neighbour
            && *self.labels == *candidate.labels
            && self.route_mtu == candidate.route_mtu
            && self.is_unverified == candidate.is_unverified
    }

    /// The longest packet that it takes, labels included.
    pub(crate) fn mtu(&self) -> usize {
        self.device.mtu().min(self.route_mtu)
    }

    fn is_alive(&self, softirq: &Softirq) -> bool {
        self.device.is_usable() && !self.neighbour.is_unresolved(&self.device, softirq)
    }
}

/// At least one next hop.
pub(crate) struct Route {
    is_multipath: bool,
    shares: [Option<Arc<Hop>>; SHARES],
    /// Each with its weight.
    hops: [Option<(Arc<Hop>, u32)>; SHARES],
}

impl Route {
    /// The route through `candidates`, if there are any. As few flows as can be leave their hop of
    /// the `old` route, so a change to one hop reorders nothing on the others.
    #[inline(never)]
    pub(super) fn new<'a>(
        candidates: impl Iterator<Item = Candidate<'a>>,
        old: Option<&Self>,
        softirq: &Softirq,
    ) -> Result<Option<Self>> {
        let mut route = Self {
            is_multipath: false,
            shares: [const { None }; SHARES],
            hops: [const { None }; SHARES],
        };
        for (place, candidate) in zip(&mut route.hops, candidates) {
            let hop = match old.and_then(|old| old.hops().find(|hop| hop.is(&candidate))) {
                Some(known) => known.clone(),
                None => Hop::new(&candidate, softirq)?,
            };
            *place = Some((hop, candidate.weight));
        }
        route.is_multipath = matches!(route.hops, [_, Some(_), ..]);
        route.deal(old);
        Ok(Some(route).filter(|route| route.hops().next().is_some()))
    }

    fn deal(&mut self, old: Option<&Self>) {
        let mut quotas = self.quotas();
        let mut take = |wanted: Option<&Arc<Hop>>| {
            let ((hop, _), quota) =
                zip(self.hops.iter().flatten(), &mut quotas).find(|((hop, _), quota)| {
                    **quota > 0 && wanted.is_none_or(|wanted| Arc::ptr_eq(wanted, hop))
                })?;
            *quota = quota.saturating_sub(1);
            Some(hop.clone())
        };
        let before = old.iter().flat_map(|old| old.shares.iter().flatten());
        for (share, hop) in zip(&mut self.shares, before) {
            *share = take(Some(hop));
        }
        for share in self.shares.iter_mut().filter(|share| share.is_none()) {
            *share = take(None);
        }
    }

    /// How many shares each hop is due. Rounding the running sum makes them add up.
    fn quotas(&self) -> [u8; SHARES] {
        let weights = || self.hops.iter().flatten().map(|hop| u64::from(hop.1));
        let total = weights().fold(0, u64::saturating_add);
        let (mut quotas, mut sum, mut dealt) = ([0; SHARES], 0u64, 0);
        for (quota, weight) in zip(&mut quotas, weights()) {
            sum = sum.saturating_add(weight);
            let scaled = sum.saturating_mul(SHARES as u64).saturating_add(total / 2);
            let due = scaled.checked_div(total).unwrap_or(0) as u8;
            *quota = due.saturating_sub(dealt);
            dealt = due;
        }
        quotas
    }

    /// Whether [`Self::new`] would make the same again.
    pub(super) fn is<'a>(&self, candidates: impl Iterator<Item = Candidate<'a>>) -> bool {
        let mut candidates = candidates.take(SHARES);
        self.hops.iter().flatten().all(|(hop, weight)| {
            candidates
                .next()
                .is_some_and(|candidate| hop.is(&candidate) && *weight == candidate.weight)
        }) && candidates.next().is_none()
    }

    /// Its next hops.
    pub(crate) fn hops(&self) -> impl Iterator<Item = &Arc<Hop>> + Clone {
        self.hops.iter().map_while(|hop| Some(&hop.as_ref()?.0))
    }

    /// The next hop for a flow, chosen by the top bits of its hash.
    #[inline(always)]
    pub(crate) fn hop(&self, hash: u32, softirq: &Softirq) -> Option<&Hop> {
        let share = (hash >> (u32::BITS - SHARE_BITS)) as usize;
        let hop = self.shares.get(share)?.as_deref()?;
        Some(if self.is_multipath {
            self.alive_in_place_of(hop, share, softirq)
        } else {
            hop
        })
    }

    /// Like the kernel, this looks at the neighbour for each packet, so a dead one costs none.
    #[inline(never)]
    fn alive_in_place_of<'a>(&'a self, hop: &'a Hop, share: usize, softirq: &Softirq) -> &'a Hop {
        if hop.is_alive(softirq) {
            return hop;
        }
        let mut alive = self.hops().filter(|other| other.is_alive(softirq));
        let count = alive
            .clone()
            .fold(0, |count: usize, _| count.wrapping_add(1));
        let other = share.checked_rem(count).and_then(|index| alive.nth(index));
        other.map_or(hop, |other| other)
    }

    /// Asks the next hops that have not answered again. Returns whether they are all there is.
    pub(super) fn is_silent(&self, softirq: &Softirq) -> bool {
        self.hops().fold(true, |silent, hop| {
            hop.neighbour.poll(&hop.device, &hop.silence, softirq) && silent
        })
    }

    /// Whether it goes through a device that can no longer carry packets.
    pub(super) fn is_broken(&self, _: &Reader) -> bool {
        self.hops().any(|hop| !hop.device.is_usable())
    }
}
