// SPDX-License-Identifier: GPL-2.0

//! IP addresses and prefixes, and those that this router has.

use pw_core::config::settings::is_unicast;
use std::collections::BTreeSet;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

/// Whether a session can run to `address` with no word of which link it is on.
pub fn is_routable(address: IpAddr) -> bool {
    is_unicast(&address) && (address.is_ipv4() || !is_link_local(address))
}

pub fn is_link_local(address: IpAddr) -> bool {
    match address {
        IpAddr::V4(address) => address.is_link_local(),
        IpAddr::V6(address) => address.is_unicast_link_local(),
    }
}

/// Whether another router can have `address` as a next hop (RFC 7552 section 7.1).
pub fn can_be_next_hop(address: IpAddr) -> bool {
    is_unicast(&address) && !address.is_loopback() && address == address.to_canonical()
}

/// An address as the wire has it.
pub fn octets(address: IpAddr) -> Vec<u8> {
    match address {
        IpAddr::V4(address) => address.octets().to_vec(),
        IpAddr::V6(address) => address.octets().to_vec(),
    }
}

/// A kind of address, of which a router may advertise all or none.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Class {
    ipv4: bool,
    link_local: bool,
}

impl Class {
    pub fn of(address: IpAddr) -> Self {
        Self {
            ipv4: address.is_ipv4(),
            link_local: is_link_local(address),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Prefix {
    pub network: IpAddr,
    length: u8,
}

impl Prefix {
    /// The first `length` bits of `address`, or all if it has fewer.
    pub fn new(address: IpAddr, length: u8) -> Self {
        let length = length.min(bits(address));
        let host_bits = u32::from(bits(address) - length);
        let mask = u128::MAX.checked_shl(host_bits).unwrap_or(0);
        let network = match address {
            IpAddr::V4(address) => Ipv4Addr::from(address.to_bits() & mask as u32).into(),
            IpAddr::V6(address) => Ipv6Addr::from(address.to_bits() & mask).into(),
        };
        Self { network, length }
    }

    /// Reads `ADDRESS/LENGTH`.
    pub fn parse(text: &str) -> Option<Self> {
        let (address, length) = text.split_once('/')?;
        Some(Self::new(address.parse().ok()?, length.parse().ok()?))
    }

    pub fn is_host(self) -> bool {
        self.length == bits(self.network)
    }

    pub fn contains(self, address: IpAddr) -> bool {
        Self::new(address, self.length) == self
    }
}

fn bits(address: IpAddr) -> u8 {
    if address.is_ipv4() {
        32
    } else {
        128
    }
}

/// Prefixes, searched in a time that hardly grows with their number.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Subnets {
    prefixes: BTreeSet<Prefix>,
    lengths: BTreeSet<u8>,
}

impl Subnets {
    pub fn insert(&mut self, prefix: Prefix) {
        self.prefixes.insert(prefix);
        self.lengths.insert(prefix.length);
    }

    pub fn is_empty(&self) -> bool {
        self.prefixes.is_empty()
    }

    /// The longest that has `address`.
    pub fn find(&self, address: IpAddr) -> Option<Prefix> {
        let lengths = self.lengths.iter().rev();
        lengths
            .map(|&length| Prefix::new(address, length))
            .find(|prefix| self.prefixes.contains(prefix))
    }
}

/// This router's addresses.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Own {
    pub addresses: BTreeSet<IpAddr>,
    /// Those of its links, less the link-local ones, which every link has.
    pub subnets: Subnets,
    /// Whether another LDP speaker, such as FRR's ldpd, has the same addresses.
    pub shared: bool,
}

impl Own {
    /// Adds an address, and the subnet that it leads to.
    pub fn insert(&mut self, address: IpAddr, subnet: Prefix) {
        if can_be_next_hop(address) {
            self.addresses.insert(address);
            if !is_link_local(address) {
                self.subnets.insert(subnet);
            }
        }
    }
}
