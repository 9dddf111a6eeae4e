// SPDX-License-Identifier: GPL-2.0

//! The exchange of addresses with one peer (RFC 5036 sections 2.7, 3.5.5 and 3.5.6).

use crate::ldp::session::Session;
use crate::ldp::wire::message::{Kind, Tlvs};
use crate::model::address::{can_be_next_hop, is_link_local, octets, Class, Own};
use crate::model::interface::Interface;
use crate::model::next_hops::{Directory, Owner};
use std::collections::BTreeSet;
use std::net::IpAddr;
use tracing::warn;

/// How many addresses we advertise to a peer, and how many of its own we keep.
pub const MAX_ADDRESSES: usize = 65_536;
/// Nothing says which link a link-local address is on, so only a few are listed in advance.
const FEW_LINK_LOCAL: usize = 16;
/// The headers of the PDU, the message and the TLV, and the family.
const LIST_OVERHEAD: usize = 10 + 8 + 4 + 2;

/// What one session has been told of our addresses.
#[derive(Default)]
pub(super) struct Advertised {
    addresses: BTreeSet<IpAddr>,
    /// Whether the peer distributes labels for prefixes.
    pub to_tunnel_router: bool,
}

impl Advertised {
    /// Sends the difference, in the session's family only (RFC 7552 section 7.1).
    pub fn update(&mut self, own: &Own, session: &mut Session) {
        let speaker = *session.speaker();
        let transport = speaker.transport_address;
        // Such a peer finds a route's label by the one LSR that has its next hop. That must be
        // the speaker beside us, which has the labels.
        let withheld = own.shared && self.to_tunnel_router;
        let others = (own.addresses.iter().copied())
            .filter(|address| !withheld && address.is_ipv4() == transport.is_ipv4());
        let wanted: BTreeSet<_> = [transport]
            .into_iter()
            .chain(others)
            .take(MAX_ADDRESSES)
            .collect();
        send(
            Kind::AddressWithdraw,
            self.addresses.difference(&wanted),
            session,
        );
        send(Kind::Address, wanted.difference(&self.addresses), session);
        let identifies = |&address: &IpAddr| address == transport || address == speaker.lsr_id;
        if self.addresses.is_empty() && wanted.iter().all(identifies) {
            // See `Learnt::is_complete`.
            send(Kind::Address, wanted.iter(), session);
        }
        self.addresses = wanted;
    }
}

fn send<'a>(kind: Kind, addresses: impl Iterator<Item = &'a IpAddr>, session: &mut Session) {
    let addresses: Vec<_> = addresses.copied().collect();
    let size = octets(session.speaker().transport_address).len();
    for list in addresses.chunks((session.max_pdu_size() - LIST_OVERHEAD) / size) {
        session.send(kind, Tlvs::address_list(list));
    }
}

/// What one session has told us of the peer's addresses.
pub(super) struct Learnt {
    identifiers: [IpAddr; 3],
    addresses: BTreeSet<IpAddr>,
    classes: BTreeSet<Class>,
    complete: bool,
    on_our_links: BTreeSet<IpAddr>,
    link_local: BTreeSet<IpAddr>,
    /// Those that a pseudowire has depended on. No other need wake one.
    watched: BTreeSet<IpAddr>,
    overflowed: bool,
}

impl Learnt {
    pub fn new(session: &Session) -> Self {
        Self {
            identifiers: session.peer_identifiers(),
            addresses: BTreeSet::new(),
            classes: BTreeSet::new(),
            complete: false,
            on_our_links: BTreeSet::new(),
            link_local: BTreeSet::new(),
            watched: BTreeSet::new(),
            overflowed: false,
        }
    }

    /// Whether an address that is not listed is not the peer's.
    ///
    /// Some peers, our first release among them, name their transport address once and no other.
    /// A router whose links are unnumbered has no other, so we then name ours twice, as section
    /// 3.5.5.1 allows.
    pub fn is_complete(&self) -> bool {
        self.complete
    }

    /// Takes an Address message, and returns whether it can concern a pseudowire.
    pub fn add(&mut self, addresses: &[IpAddr], own: &Own) -> bool {
        let before = (self.complete, self.classes.len());
        let mut matters = false;
        for &address in addresses
            .iter()
            .filter(|&&address| can_be_next_hop(address))
        {
            let known = self.addresses.contains(&address);
            self.complete |= known || !self.identifiers.contains(&address);
            if known || !self.has_room() {
                continue;
            }
            self.addresses.insert(address);
            self.classes.insert(Class::of(address));
            matters |= self.watched.contains(&address);
            if is_link_local(address) {
                self.link_local.insert(address);
                matters |= self.link_local.len() <= FEW_LINK_LOCAL;
            } else if own.subnets.find(address).is_some() {
                matters |= self.on_our_links.insert(address);
            }
        }
        matters || before != (self.complete, self.classes.len())
    }

    fn has_room(&mut self) -> bool {
        let full = self.addresses.len() >= MAX_ADDRESSES;
        if full && !std::mem::replace(&mut self.overflowed, true) {
            warn!(
                "{} has over {MAX_ADDRESSES} addresses: the rest are ignored",
                self.peer()
            );
        }
        !full
    }

    /// Takes an Address Withdraw message, and returns whether it can concern a pseudowire.
    pub fn remove(&mut self, addresses: &[IpAddr]) -> bool {
        let mut matters = false;
        for address in addresses {
            matters |= self.addresses.remove(address) && self.watched.contains(address);
            self.on_our_links.remove(address);
            self.link_local.remove(address);
        }
        matters
    }

    /// Takes our new subnets, and returns whether they bring one of its addresses within reach.
    pub fn relocate(&mut self, own: &Own) -> bool {
        let near = |address: &IpAddr| own.subnets.find(*address).is_some();
        let on_our_links: BTreeSet<_> = self.addresses.iter().copied().filter(near).collect();
        let grown = !on_our_links.is_subset(&self.on_our_links);
        self.on_our_links = on_our_links;
        grown
    }

    /// Notes the addresses whose owners matter to an interface that is to have `list`.
    pub fn watch(&mut self, interface: &Interface, list: &[IpAddr]) {
        let route = interface.route;
        let hops = [interface.peer, route.next_hop, route.refused_hop];
        self.watched.extend(
            hops.iter()
                .flatten()
                .chain(&interface.peer_addresses)
                .chain(list),
        );
    }
}

impl Directory for Learnt {
    fn peer(&self) -> IpAddr {
        self.identifiers[0]
    }

    fn owner(&self, address: IpAddr) -> Owner {
        if self.identifiers.contains(&address) || self.addresses.contains(&address) {
            Owner::Peer
        } else if self.complete && self.classes.contains(&Class::of(address)) {
            Owner::Other
        } else {
            Owner::Unknown
        }
    }

    fn gateways(&self) -> impl Iterator<Item = IpAddr> {
        let few = (self.link_local.len() <= FEW_LINK_LOCAL).then_some(&self.link_local);
        self.on_our_links
            .iter()
            .chain(few.into_iter().flatten())
            .copied()
    }
}
