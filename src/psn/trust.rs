// SPDX-License-Identifier: GPL-2.0

//! Which next hops may be given a customer's frames.
//!
//! A PW label means something only to the peer. Any other router that finds it on top takes it for
//! one of its own labels, and may deliver the frame to another customer.

use super::route::Candidate;
use crate::config::settings::{mapped, Mapped};
use crate::config::{Config, Settings};
use crate::sys::context::Reader;
use crate::sys::device::{Device, Name};
use crate::sys::neighbour::Neighbour;
use crate::sys::route::{NextHop, Route};
use crate::uapi::{PW_DOWN_NO_MPLS, PW_DOWN_NO_TUNNEL};
use crate::wire::label::{Label, Stack};
use core::net::IpAddr;
use kernel::sync::Arc;

/// What a pseudowire's arguments say of next hops that have no tunnel.
pub(crate) struct Trust {
    /// Whether `tunnel-labels` makes a tunnel of every hop.
    has_own_tunnel: bool,
    tunnel_required: bool,
    /// For the peer's addresses.
    settings: Arc<Settings>,
}

/// A next hop that is up, and that cannot be used.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Obstacle {
    /// Why, as a `PW_DOWN_*`.
    pub(crate) reason: u32,
    /// Its device.
    pub(crate) device: Name,
    /// Its address.
    pub(crate) address: Option<IpAddr>,
}

/// The next hop pops an explicit null, and so finds the PW label on top all the same.
fn is_tunnel(mut labels: impl Iterator<Item = Option<Label>>) -> bool {
    labels.any(|label| label.is_some_and(|label| !label.is_explicit_null()))
}

fn has_tunnel(hop: &NextHop<'_>) -> bool {
    is_tunnel(
        hop.labels
            .unwrap_or_default()
            .iter()
            .copied()
            .map(Label::new),
    )
}

impl Trust {
    /// That of a pseudowire with these arguments.
    pub(crate) fn new(config: &Config, settings: Arc<Settings>) -> Self {
        Self {
            has_own_tunnel: is_tunnel(config.tunnel_labels.iter().copied().map(Some)),
            tunnel_required: config.tunnel_required,
            settings,
        }
    }

    fn addresses(&self) -> impl Iterator<Item = &Mapped> {
        let settings = &self.settings;
        Iterator::chain(
            settings.peer_addresses().iter(),
            settings.learnt_addresses(),
        )
    }

    fn switches(&self) -> [bool; 3] {
        let replaces_labels = !self.settings.tunnel_labels().is_empty();
        [self.has_own_tunnel, self.tunnel_required, replaces_labels]
    }

    /// A hash that equal values share.
    pub(super) fn fingerprint(&self, seed: u64) -> u64 {
        let addresses = self.addresses().flatten().copied();
        Iterator::chain(addresses, self.switches().map(u8::from)).fold(seed, |hash, octet| {
            (hash ^ u64::from(octet))
                .wrapping_mul(0x9e37_79b9_7f4a_7c15)
                .rotate_left(29)
        })
    }

    /// Prepares to judge the next hops of `route`, which leads to `peer`.
    pub(super) fn judge<'a>(
        &'a self,
        route: &'a Route<'a>,
        peer: Option<IpAddr>,
        had_host_route: bool,
    ) -> Judge<'a> {
        let has_fallen_back = had_host_route && !route.is_host_route;
        Judge {
            trust: self,
            route,
            peer,
            has_fallen_back,
            gives_benefit_of_doubt: !self.tunnel_required
                && !has_fallen_back
                && !route.hops().any(|hop| has_tunnel(&hop)),
        }
    }
}

impl PartialEq for Trust {
    fn eq(&self, other: &Self) -> bool {
        self.switches() == other.switches() && self.addresses().eq(other.addresses())
    }
}

/// A [`Trust`], applied to one route.
pub(super) struct Judge<'a> {
    trust: &'a Trust,
    route: &'a Route<'a>,
    peer: Option<IpAddr>,
    /// Whether the route stands in for a host route that has gone.
    has_fallen_back: bool,
    /// Whether a stranger may be the peer under an address that we have not been told.
    gives_benefit_of_doubt: bool,
}

impl<'a> Judge<'a> {
    /// A verdict on each next hop that is up, and that goes through `device` if one is given.
    pub(super) fn verdicts(
        &'a self,
        only: Option<&'a Device>,
        reader: &'a Reader,
    ) -> impl Iterator<Item = Result<Candidate<'a>, Obstacle>> {
        self.route.hops().filter_map(move |hop| {
            let device = hop.device.filter(|device| {
                device.is_usable() && only.is_none_or(|only| only.id() == device.id())
            })?;
            Some(
                self.verdict(&hop, device, reader)
                    .map_err(|reason| Obstacle {
                        reason,
                        device: device.name(),
                        address: hop.neighbour.address(),
                    }),
            )
        })
    }

    fn verdict(
        &self,
        hop: &NextHop<'_>,
        device: &'a Device,
        reader: &Reader,
    ) -> Result<Candidate<'a>, u32> {
        let labels = (hop.labels)
            .and_then(|labels| Stack::try_collect(labels.iter().copied().map(Label::new)))
            .filter(|_| device.carries_mpls(reader))
            .ok_or(PW_DOWN_NO_MPLS)?;
        let is_tunnel = if self.trust.settings.tunnel_labels().is_empty() {
            has_tunnel(hop)
        } else {
            self.trust.has_own_tunnel
        };
        let is_peer = self.is_peer(hop.neighbour);
        let is_safe = is_tunnel || is_peer;
        if !is_safe && !self.gives_benefit_of_doubt {
            return Err(PW_DOWN_NO_TUNNEL);
        }
        // A wider route's tunnel may end short of the peer, and so may a link that has no addresses.
        let may_end_elsewhere = self.has_fallen_back && !(is_peer && device.resolves_addresses());
        Ok(Candidate {
            device,
            neighbour: hop.neighbour,
            labels,
            weight: hop.weight,
            route_mtu: match self.route.mtu {
                0 => usize::MAX,
                mtu => mtu as usize,
            },
            is_unverified: may_end_elsewhere || !(is_safe || self.route.is_host_route),
        })
    }

    /// One that is known by its Ethernet address is the operator's own choice, or this host.
    fn is_peer(&self, neighbour: Neighbour) -> bool {
        neighbour.address().map(mapped).is_none_or(|address| {
            self.peer.map(mapped) == Some(address)
                || self.trust.addresses().any(|known| *known == address)
        })
    }
}
