// SPDX-License-Identifier: GPL-2.0

//! Which next hops are the peer itself, and so need no tunnel label (RFC 5036 section 2.7).
//!
//! Any other would take the PW label for one of its own. The module judges each hop by a short
//! list, so that no frame leaves while we catch up with a route. This chooses that list.

use super::hold::Hold;
use super::interface::Interface;
use pw_core::uapi::*;
use std::net::IpAddr;

/// Whose an address is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Owner {
    Peer,
    /// Something suggests that it is the peer's, and nothing says otherwise.
    LikelyPeer,
    Other,
    Unknown,
}

impl Owner {
    fn may_be_peer(self) -> bool {
        matches!(self, Self::Peer | Self::LikelyPeer)
    }
}

/// What a protocol knows of one peer's addresses.
pub trait Directory {
    /// The address by which the protocol knows the peer.
    fn peer(&self) -> IpAddr;

    /// Whose a next hop is.
    fn owner(&self, hop: IpAddr) -> Owner;

    /// Where a tunnel to `address` ends.
    fn owner_of_destination(&self, address: IpAddr) -> Owner {
        self.owner(address)
    }

    /// Those that a route of ours may have as its gateway.
    fn gateways(&self) -> impl Iterator<Item = IpAddr>;
}

/// What `interface` should have as `learnt-addresses`: none if it must take its next hop on trust.
///
/// A change costs a request for every pseudowire to the peer, so what is listed stays while true.
pub fn learnt_addresses(interface: &Interface, directory: &impl Directory) -> Vec<IpAddr> {
    let route = &interface.route;
    let bare_hop = match route.next_hop {
        Some(hop) => (!route.labelled).then_some(hop),
        None => route.refused_hop,
    };
    let unvouched = bare_hop.filter(|&hop| !interface.names_as_peer(hop));
    if unvouched.is_some_and(|hop| directory.owner(hop) == Owner::Unknown) {
        return Vec::new();
    }
    // Only the want of any hop to use may push another address out of a full list.
    let urgent = unvouched.filter(|hop| !interface.learnt_addresses.contains(hop));
    let candidates = (urgent.into_iter())
        .chain(interface.learnt_addresses.iter().copied())
        .chain(route.refused_hop)
        .chain(directory.gateways())
        .filter(|&address| directory.owner(address).may_be_peer());
    let mut list = vec![directory.peer()];
    for address in candidates {
        if list.len() == PW_MAX_LEARNT_ADDRESSES as usize {
            break;
        } else if !list.contains(&address) {
            list.push(address);
        }
    }
    list
}

/// Whose the address is to which `interface` sends.
pub fn destination(interface: &Interface, directory: &impl Directory) -> Owner {
    let vouched = |&address: &IpAddr| directory.owner(address) == Owner::Peer;
    // With `tunnel-labels` it is they that lead to the far PE.
    let settled = interface.has_tunnel_labels || interface.peer_addresses.iter().any(vouched);
    let Some(peer) = interface.peer.filter(|_| !settled) else {
        return Owner::Peer;
    };
    // Without a label, frames get no further than the next hop.
    let last_hop = interface
        .route
        .next_hop
        .filter(|_| !interface.route.labelled);
    match directory.owner_of_destination(peer) {
        Owner::Unknown | Owner::Other
            if last_hop.is_some_and(|hop| directory.owner(hop).may_be_peer()) =>
        {
            Owner::LikelyPeer
        }
        owner => owner,
    }
}

/// The labels are those of the router at `signalled`, and `interface` sends to another.
pub fn peer_mismatch(interface: &Interface, signalled: IpAddr) -> Hold {
    let peer = interface.peer.unwrap_or(signalled);
    let detail = format!(
        "the labels are from {signalled}, but peer is {peer}; \
         if the two are one router, add the first to peer-addresses"
    );
    Hold::new(PW_DOWN_PEER_MISMATCH, detail)
}
