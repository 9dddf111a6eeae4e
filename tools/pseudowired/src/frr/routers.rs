// SPDX-License-Identifier: GPL-2.0

//! The addresses of ldpd's neighbours, as far as it shows them.
//!
//! It shows no Address message, but hellos give away some addresses. And a router advertises a
//! null label for its own subnets and loopback addresses, though also for whatever it reaches over
//! a link without LDP. So such a label is a hint, and the lack of one is proof.

use crate::model::address::{Class, Prefix, Subnets};
use crate::model::next_hops::{Directory, Owner};
use serde::Deserialize;
use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

/// The commands whose output [`Routers::parse`] takes, in that order.
pub const COMMANDS: [&str; 4] = [
    "show mpls ldp discovery detail json",
    "show mpls ldp binding remote-label 3 json",
    "show mpls ldp binding remote-label 0 json",
    "show mpls ldp binding remote-label 2 json",
];

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct Discovery {
    interfaces: BTreeMap<String, Source>,
    targeted_hellos: BTreeMap<String, Source>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Source {
    adjacencies: Vec<Adjacency>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Adjacency {
    lsr_id: IpAddr,
    source_address: IpAddr,
    transport_address: IpAddr,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct NullLabels {
    bindings: Vec<NullLabel>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct NullLabel {
    prefix: String,
    neighbor_id: IpAddr,
    /// A prefix that no neighbour has mapped passes any filter, and has "-" here.
    remote_label: String,
    /// "-" if we have no route to exactly this prefix.
    local_label: String,
    /// 1 if that route's next hop is among the addresses that the neighbour has advertised.
    in_use: u8,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
struct Lsr {
    /// Those that its hellos come from or name.
    addresses: BTreeSet<IpAddr>,
    /// Those of them that are on a link of ours.
    link_addresses: BTreeSet<IpAddr>,
    /// What it has a null label for.
    hosts: BTreeSet<IpAddr>,
    subnets: Subnets,
    classes: BTreeSet<Class>,
    /// Whether our route to its LSR ID is known to go through another router.
    is_remote: bool,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Routers {
    by_lsr_id: BTreeMap<IpAddr, Lsr>,
    /// Whether ldpd looks for neighbours on links, and so makes the tunnels.
    discovers_links: bool,
}

impl Lsr {
    /// Whether `address` is in one of its subnets, where it is not known to have another.
    fn may_have(&self, address: IpAddr) -> bool {
        self.subnets.find(address).is_some_and(|subnet| {
            let mut on_links = self.addresses.difference(&self.hosts);
            !on_links.any(|&known| subnet.contains(known))
        })
    }

    /// Whether we would know of it, if `address` were a next hop of its.
    fn would_show(&self, address: IpAddr) -> bool {
        let class = Class::of(address);
        let says_more_than_hosts = self.is_remote || !self.subnets.is_empty();
        self.classes.contains(&class) && says_more_than_hosts
            || self
                .link_addresses
                .iter()
                .any(|&heard| Class::of(heard) == class)
    }
}

impl Routers {
    pub fn parse(outputs: &[Vec<u8>]) -> serde_json::Result<Self> {
        let Some((discovery, null_labels)) = outputs.split_first() else {
            return Ok(Self::default());
        };
        let discovery: Discovery = serde_json::from_slice(discovery)?;
        let mut by_lsr_id = BTreeMap::<_, Lsr>::new();
        for (sources, on_link) in [
            (&discovery.interfaces, true),
            (&discovery.targeted_hellos, false),
        ] {
            for heard in sources.values().flat_map(|source| &source.adjacencies) {
                let lsr = by_lsr_id.entry(heard.lsr_id).or_default();
                lsr.addresses
                    .extend([heard.source_address, heard.transport_address]);
                lsr.link_addresses
                    .extend(on_link.then_some(heard.source_address));
            }
        }
        for output in null_labels {
            for binding in serde_json::from_slice::<NullLabels>(output)?.bindings {
                let is_null = binding.remote_label.ends_with("null");
                let Some(prefix) = Prefix::parse(&binding.prefix).filter(|_| is_null) else {
                    continue;
                };
                let lsr = by_lsr_id.entry(binding.neighbor_id).or_default();
                lsr.classes.insert(Class::of(prefix.network));
                if prefix.is_host() {
                    lsr.hosts.insert(prefix.network);
                    if prefix.network == binding.neighbor_id {
                        lsr.is_remote = binding.local_label != "-" && binding.in_use == 0;
                    }
                } else if !prefix.network.is_unspecified() {
                    lsr.subnets.insert(prefix);
                }
            }
        }
        Ok(Self {
            by_lsr_id,
            discovers_links: !discovery.interfaces.is_empty(),
        })
    }

    /// What is known of the neighbour with this LSR ID.
    pub fn directory(&self, peer: IpAddr) -> impl Directory + '_ {
        Neighbour {
            peer,
            routers: self,
        }
    }
}

struct Neighbour<'a> {
    peer: IpAddr,
    routers: &'a Routers,
}

impl Neighbour<'_> {
    fn lsr(&self) -> Option<&Lsr> {
        self.routers.by_lsr_id.get(&self.peer)
    }

    /// What hellos say of `address`, if anything.
    fn heard_owner(&self, address: IpAddr) -> Option<Owner> {
        let has = |lsr: &&Lsr| lsr.addresses.contains(&address);
        if address == self.peer || self.lsr().filter(has).is_some() {
            return Some(Owner::Peer);
        }
        let other = self.routers.by_lsr_id.values().find(has)?;
        // One router may be two LSRs, as when pseudowired runs beside FRR.
        let has_no_prefixes = self.lsr().is_none_or(|lsr| lsr.classes.is_empty());
        let may_be_one = has_no_prefixes && other.hosts.contains(&self.peer);
        Some(if may_be_one {
            Owner::Unknown
        } else {
            Owner::Other
        })
    }
}

impl Directory for Neighbour<'_> {
    fn peer(&self) -> IpAddr {
        self.peer
    }

    fn owner(&self, hop: IpAddr) -> Owner {
        self.heard_owner(hop).unwrap_or(match self.lsr() {
            Some(lsr) if !lsr.is_remote && lsr.may_have(hop) => Owner::LikelyPeer,
            Some(lsr) if !lsr.is_remote && lsr.hosts.contains(&hop) => Owner::Unknown,
            Some(lsr) if lsr.would_show(hop) => Owner::Other,
            _ => Owner::Unknown,
        })
    }

    /// A tunnel that LDP has made ends where the null label comes from, whoever has the address.
    fn owner_of_destination(&self, address: IpAddr) -> Owner {
        let is_egress = |lsr: &Lsr| lsr.hosts.contains(&address) || lsr.may_have(address);
        let ends_there = self.routers.discovers_links && self.lsr().is_some_and(is_egress);
        let guess = if ends_there {
            Owner::LikelyPeer
        } else {
            Owner::Unknown
        };
        self.heard_owner(address).unwrap_or(guess)
    }

    fn gateways(&self) -> impl Iterator<Item = IpAddr> {
        self.lsr()
            .into_iter()
            .flat_map(|lsr| lsr.link_addresses.iter().copied())
    }
}
