// SPDX-License-Identifier: GPL-2.0

//! Arguments as they were given: each valid alone, but not yet checked against the others.

use super::bundle::Bundle;
use super::schema::{self, Kind, Owner};
use super::{Problem, Refusal};
use crate::heap::{self, Arc};
use crate::uapi::*;
use crate::wire::label::{Label, Stack};
use crate::wire::list::List;
use core::net::{IpAddr, Ipv6Addr};

/// An address in a list: IPv6, or IPv4 mapped into it.
pub type Mapped = [u8; 16];

type Channels = List<u16, { PW_MAX_CHANNELS as usize }>;

/// Where an argument's value came from.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Slot {
    #[default]
    Unset,
    /// Filled in by validation, and worked out again after each change.
    Default(u32),
    Given(u32),
}

/// The arguments of one pseudowire.
///
/// A device argument is only marked as given: the caller looks it up and holds it.
#[derive(Clone)]
pub struct Settings {
    slots: [Slot; __IFLA_PW_MAX as usize],
    peer: Option<IpAddr>,
    lladdr: Option<[u8; 6]>,
    tunnel_labels: Stack,
    peer_addresses: List<Mapped, { PW_MAX_PEER_ADDRESSES as usize }>,
    learnt_addresses: List<Mapped, { PW_MAX_LEARNT_ADDRESSES as usize }>,
    tc_map: List<u8, 8>,
    timeslot_list: Channels,
    dahdi: Channels,
    /// Apart, since it is large and few pseudowires have one.
    vlans: Option<Arc<Bundle>>,
    detail: List<u8, { PW_MAX_DETAIL as usize }>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            slots: [Slot::Unset; __IFLA_PW_MAX as usize],
            peer: None,
            lladdr: None,
            tunnel_labels: List::default(),
            peer_addresses: List::default(),
            learnt_addresses: List::default(),
            tc_map: List::default(),
            timeslot_list: List::default(),
            dahdi: List::default(),
            vlans: None,
            detail: List::default(),
        }
    }
}

impl Settings {
    /// Takes one attribute of a request, given as its netlink payload.
    pub fn set(&mut self, id: u32, payload: &[u8]) -> Result<(), Refusal> {
        let value = match settable(id)? {
            Kind::Vlans => self.store_vlans(payload).map(|()| 0)?,
            kind => self.store(id, kind, payload).ok_or(Refusal::invalid(id))?,
        };
        self.put(id, Slot::Given(value));
        Ok(())
    }

    /// In a frame of its own, since a bundle is large for a kernel stack.
    #[inline(never)]
    fn store_vlans(&mut self, payload: &[u8]) -> Result<(), Refusal> {
        let bundle = Bundle::parse(payload).ok_or(Refusal::invalid(IFLA_PW_VLANS))?;
        self.vlans = Some(heap::share(bundle).ok_or(Refusal {
            attribute: IFLA_PW_VLANS,
            problem: Problem::NoMemory,
        })?);
        Ok(())
    }

    fn store(&mut self, id: u32, kind: Kind, payload: &[u8]) -> Option<u32> {
        match kind {
            Kind::Address => self.peer = Some(unicast_address(payload)?),
            Kind::Addresses(_) if id == IFLA_PW_PEER_ADDRESSES => {
                self.peer_addresses = unicast_addresses(payload)?;
            }
            Kind::Addresses(_) => self.learnt_addresses = unicast_addresses(payload)?,
            Kind::Mac => self.lladdr = Some(payload.try_into().ok()?),
            Kind::Labels => {
                self.tunnel_labels = List::try_collect(words(payload)?.map(Label::for_tunnel))?;
            }
            Kind::ClassMap => {
                let classes = words(payload)?.map(|class| (class < 8).then_some(class as u8));
                self.tc_map =
                    List::try_collect(classes).filter(|map| matches!(map.len(), 2 | 8))?;
            }
            Kind::Channels(last) if id == IFLA_PW_DAHDI => self.dahdi = channels(payload, last)?,
            Kind::Channels(last) => self.timeslot_list = channels(payload, last)?,
            Kind::Text => {
                let text = payload.strip_suffix(&[0]).unwrap_or(payload);
                let printable = |octet: &u8| (b' '..=b'~').contains(octet).then_some(*octet);
                self.detail = List::try_collect(text.iter().map(printable))?;
            }
            Kind::Device => {}
            _ => {
                let value = u32::from_ne_bytes(payload.try_into().ok()?);
                return kind.allows(value).then_some(value);
            }
        }
        Some(0)
    }

    /// Returns an argument to its default.
    pub fn clear(&mut self, id: u32) -> Result<(), Refusal> {
        match settable(id)? {
            Kind::Address => self.peer = None,
            Kind::Addresses(_) if id == IFLA_PW_PEER_ADDRESSES => {
                self.peer_addresses = List::default();
            }
            Kind::Addresses(_) => self.learnt_addresses = List::default(),
            Kind::Mac => self.lladdr = None,
            Kind::Labels => self.tunnel_labels = List::default(),
            Kind::ClassMap => self.tc_map = List::default(),
            Kind::Channels(_) if id == IFLA_PW_DAHDI => self.dahdi = List::default(),
            Kind::Channels(_) => self.timeslot_list = List::default(),
            Kind::Vlans => self.vlans = None,
            Kind::Text => self.detail = List::default(),
            _ => {}
        }
        self.put(id, Slot::Unset);
        Ok(())
    }

    /// Whether the argument was given, rather than defaulted or left out.
    pub fn is_given(&self, id: u32) -> bool {
        matches!(self.slots.get(id as usize), Some(Slot::Given(_)))
    }

    /// A scalar argument: as given, or as validation defaulted it.
    pub fn get(&self, id: u32) -> Option<u32> {
        match self.slots.get(id as usize)? {
            Slot::Unset => None,
            Slot::Default(value) | Slot::Given(value) => Some(*value),
        }
    }

    /// A scalar argument, or else `default`, which is recorded so that a dump shows it.
    pub fn get_or(&mut self, id: u32, default: u32) -> u32 {
        self.get(id).unwrap_or_else(|| {
            self.put(id, Slot::Default(default));
            default
        })
    }

    /// Like [`Self::get_or`], for a switch.
    pub fn is_on(&mut self, id: u32, default: bool) -> bool {
        self.get_or(id, default.into()) != 0
    }

    pub(super) fn forget_defaults(&mut self) {
        for slot in &mut self.slots {
            if let Slot::Default(_) = slot {
                *slot = Slot::Unset;
            }
        }
    }

    fn put(&mut self, id: u32, value: Slot) {
        if let Some(slot) = self.slots.get_mut(id as usize) {
            *slot = value;
        }
    }

    /// `peer`.
    pub fn peer(&self) -> Option<IpAddr> {
        self.peer
    }

    /// `lladdr`.
    pub fn lladdr(&self) -> Option<[u8; 6]> {
        self.lladdr
    }

    /// `tunnel-labels`; empty if not given.
    pub fn tunnel_labels(&self) -> &Stack {
        &self.tunnel_labels
    }

    /// `peer-addresses`; empty if not given.
    pub fn peer_addresses(&self) -> &[Mapped] {
        &self.peer_addresses
    }

    /// The peer's addresses as signalling has them; empty if it cannot tell.
    pub fn learnt_addresses(&self) -> &[Mapped] {
        &self.learnt_addresses
    }

    /// `tc-map`; empty if not given.
    pub fn tc_map(&self) -> &[u8] {
        &self.tc_map
    }

    /// `timeslot-list`; empty if not given.
    pub fn timeslot_list(&self) -> &[u16] {
        &self.timeslot_list
    }

    /// `dahdi`; empty if not given.
    pub fn dahdi(&self) -> &[u16] {
        &self.dahdi
    }

    /// `vlans`.
    pub fn vlans(&self) -> Option<&Bundle> {
        self.vlans.as_deref()
    }

    /// What signalling has to tell the operator; empty if nothing.
    pub fn detail(&self) -> &[u8] {
        &self.detail
    }
}

fn settable(id: u32) -> Result<Kind, Refusal> {
    let attribute = schema::attribute(id).ok_or(Refusal::invalid(id))?;
    Refusal::unless(
        attribute.owner != Owner::Module,
        id,
        "is state, and cannot be set",
    )?;
    Ok(attribute.kind)
}

/// The values of a `u32[]` attribute, which must have at least one.
pub fn words(payload: &[u8]) -> Option<impl Iterator<Item = u32> + '_> {
    let chunks = payload.chunks_exact(4);
    (!payload.is_empty() && chunks.remainder().is_empty())
        .then(|| chunks.filter_map(|word| word.try_into().ok().map(u32::from_ne_bytes)))
}

fn channels(payload: &[u8], last: u32) -> Option<Channels> {
    let mut previous = 0;
    List::try_collect(words(payload)?.map(|number| {
        let ascends = core::mem::replace(&mut previous, number) < number;
        (ascends && number <= last).then_some(number as u16)
    }))
}

/// `address` as a list holds it.
pub fn mapped(address: IpAddr) -> Mapped {
    match address {
        IpAddr::V4(v4) => v4.to_ipv6_mapped().octets(),
        IpAddr::V6(v6) => v6.octets(),
    }
}

/// The values of an `in6_addr[]` attribute, which must have at least one.
pub fn addresses(payload: &[u8]) -> Option<impl Iterator<Item = IpAddr> + '_> {
    let chunks = payload.chunks_exact(size_of::<Mapped>());
    let address = |octets: Mapped| Ipv6Addr::from(octets).to_canonical();
    (!payload.is_empty() && chunks.remainder().is_empty())
        .then(|| chunks.filter_map(move |octets| octets.try_into().ok().map(address)))
}

/// Whether one host can have `address`.
pub fn is_unicast(address: &IpAddr) -> bool {
    let is_broadcast = matches!(address, IpAddr::V4(v4) if v4.is_broadcast());
    !is_broadcast && !address.is_unspecified() && !address.is_multicast()
}

fn unicast_address(payload: &[u8]) -> Option<IpAddr> {
    let address = match <[u8; 4]>::try_from(payload) {
        Ok(v4) => IpAddr::from(v4),
        Err(_) => IpAddr::from(<[u8; 16]>::try_from(payload).ok()?),
    };
    Some(address).filter(is_unicast)
}

fn unicast_addresses<const N: usize>(payload: &[u8]) -> Option<List<Mapped, N>> {
    let unicast = |address| Some(address).filter(is_unicast).map(mapped);
    List::try_collect(addresses(payload)?.map(unicast))
}
