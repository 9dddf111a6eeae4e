// SPDX-License-Identifier: GPL-2.0

//! The kernel's bridge: its settings, its ports and the addresses that it has learnt.

use crate::link::ifinfomsg;
use crate::message::Request;
use crate::nla;
use netlink_packet_core::{NLM_F_ACK, NLM_F_DUMP};
use std::time::Duration;

const IFLA_BR_AGEING_TIME: u16 = 4;
const IFLA_BR_STP_STATE: u16 = 5;
const IFLA_BR_VLAN_FILTERING: u16 = 7;
const IFLA_BR_MCAST_SNOOPING: u16 = 23;
const IFLA_BR_FDB_N_LEARNED: u16 = 48;
const IFLA_BR_FDB_MAX_LEARNED: u16 = 49;
const IFLA_BRPORT_MODE: u16 = 4;
const IFLA_BRPORT_GROUP_FWD_MASK: u16 = 31;
const IFLA_BRPORT_ISOLATED: u16 = 33;
/// The unit of the kernel's times, in a second.
const USER_HZ: u32 = 100;

/// The size of `struct ndmsg`, and where its fields are.
const NDMSG: usize = 12;
const NDM_IFINDEX: usize = 4;
const NDM_STATE: usize = 8;
const NDM_FLAGS: usize = 10;
/// Where `ndm_updated` is in `struct nda_cacheinfo`.
const NDM_UPDATED: usize = 8;
/// Not in the libc crate for every target.
const NDA_MASTER: u16 = 9;
const NTF_EXT_LEARNED: u8 = 0x10;

/// The link kind of a bridge.
pub const KIND: &str = "bridge";

/// What decides where a bridge sends a frame.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Settings {
    /// How long it keeps an address that it does not hear from.
    pub ageing_seconds: u32,
    /// How many addresses it may learn; 0 for any number.
    pub mac_limit: u32,
    /// Whether it sends multicast only where that has been asked for.
    pub snoops_multicast: bool,
    /// Whether it takes part in the spanning tree.
    pub runs_stp: bool,
    /// Whether it drops the tags that it has not been told of.
    pub filters_vlans: bool,
}

/// The settings of one of its ports.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Port {
    /// Whether its frames are kept from the other isolated ports.
    pub isolated: bool,
    /// Whether its frames may go back out of it.
    pub hairpin: bool,
    /// Bit N lets 01:80:c2:00:00:0N through.
    pub group_fwd_mask: u16,
}

/// An address in a bridge's table.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Entry {
    /// The address.
    pub mac: [u8; 6],
    /// The index of the port that leads to it.
    pub port: u32,
    /// How long ago a frame came from it.
    pub age: Duration,
    vlan: Option<[u8; 2]>,
}

fn number(attributes: &[u8], id: u16) -> u32 {
    (nla::find(attributes, id).and_then(|value| nla::u32_at(value, 0))).unwrap_or(0)
}

fn is_on(attributes: &[u8], id: u16) -> bool {
    nla::find(attributes, id) == Some(&[1])
}

/// How many addresses the bridge with this `IFLA_INFO_DATA` has learnt.
pub(crate) fn learnt_macs(data: &[u8]) -> u32 {
    number(data, IFLA_BR_FDB_N_LEARNED)
}

impl Settings {
    pub(crate) fn parse(data: &[u8]) -> Self {
        Self {
            // It has been through jiffies.
            ageing_seconds: number(data, IFLA_BR_AGEING_TIME).saturating_add(USER_HZ / 2) / USER_HZ,
            mac_limit: number(data, IFLA_BR_FDB_MAX_LEARNED),
            snoops_multicast: is_on(data, IFLA_BR_MCAST_SNOOPING),
            runs_stp: number(data, IFLA_BR_STP_STATE) != 0,
            filters_vlans: is_on(data, IFLA_BR_VLAN_FILTERING),
        }
    }

    /// The `IFLA_INFO_DATA` that gives them to a bridge which has `old`.
    pub fn encode(&self, old: &Self) -> Vec<u8> {
        let mut data = Vec::new();
        for (id, value) in [
            (IFLA_BR_AGEING_TIME, self.ageing_seconds * USER_HZ),
            (IFLA_BR_FDB_MAX_LEARNED, self.mac_limit),
            (IFLA_BR_STP_STATE, self.runs_stp.into()),
        ] {
            nla::put(&mut data, id, &value.to_ne_bytes());
        }
        nla::put(
            &mut data,
            IFLA_BR_MCAST_SNOOPING,
            &[self.snoops_multicast.into()],
        );
        // A kernel that cannot filter refuses even a 0.
        if self.filters_vlans != old.filters_vlans {
            nla::put(
                &mut data,
                IFLA_BR_VLAN_FILTERING,
                &[self.filters_vlans.into()],
            );
        }
        data
    }
}

impl Port {
    pub(crate) fn parse(data: &[u8]) -> Option<Self> {
        let mask = nla::find(data, IFLA_BRPORT_GROUP_FWD_MASK)?;
        Some(Self {
            isolated: is_on(data, IFLA_BRPORT_ISOLATED),
            hairpin: is_on(data, IFLA_BRPORT_MODE),
            group_fwd_mask: u16::from_ne_bytes(*mask.first_chunk()?),
        })
    }

    /// Reads a bridge's own message about a port, which is all that `bridge link set` causes.
    pub(crate) fn parse_news(payload: &[u8]) -> Option<(u32, Self)> {
        let (header, attributes) = payload.split_first_chunk::<{ ifinfomsg::SIZE }>()?;
        let data = nla::find(attributes, libc::IFLA_PROTINFO)
            .filter(|_| i32::from(header[0]) == libc::AF_BRIDGE)?;
        nla::u32_at(header, ifinfomsg::INDEX).zip(Self::parse(data))
    }

    /// Gives them to the port with this index.
    pub fn request(&self, index: u32) -> Request {
        let mut data = Vec::new();
        nla::put(&mut data, IFLA_BRPORT_ISOLATED, &[self.isolated.into()]);
        nla::put(&mut data, IFLA_BRPORT_MODE, &[self.hairpin.into()]);
        nla::put(
            &mut data,
            IFLA_BRPORT_GROUP_FWD_MASK,
            &self.group_fwd_mask.to_ne_bytes(),
        );
        let mut info = Vec::new();
        nla::put_nested(&mut info, libc::IFLA_INFO_SLAVE_DATA, &data);
        let mut request = Request::amend(index);
        nla::put_nested(&mut request.payload, libc::IFLA_LINKINFO, &info);
        request
    }
}

impl Entry {
    /// Reads the payload of `RTM_NEWNEIGH` or `RTM_DELNEIGH`, if a bridge has learnt the address.
    pub fn parse(payload: &[u8]) -> Option<Self> {
        let (header, attributes) = payload.split_first_chunk::<NDMSG>()?;
        let state = u16::from_ne_bytes(*header[NDM_STATE..].first_chunk()?);
        let is_learnt = nla::find(attributes, NDA_MASTER).is_some()
            && state & (libc::NUD_PERMANENT | libc::NUD_NOARP) == 0
            && header[NDM_FLAGS] & NTF_EXT_LEARNED == 0;
        let ticks = nla::u32_at(nla::find(attributes, libc::NDA_CACHEINFO)?, NDM_UPDATED)?;
        is_learnt.then_some(Self {
            mac: nla::find(attributes, libc::NDA_LLADDR)?.try_into().ok()?,
            port: nla::u32_at(header, NDM_IFINDEX)?,
            age: Duration::from_secs(ticks.into()) / USER_HZ,
            vlan: nla::find(attributes, libc::NDA_VLAN).and_then(|id| id.try_into().ok()),
        })
    }

    /// Asks for the table of the bridge with this index.
    pub(crate) fn dump(bridge: u32) -> Request {
        let mut request = Request::link(libc::RTM_GETNEIGH, NLM_F_DUMP, 0);
        request.payload[0] = libc::AF_BRIDGE as u8;
        request.with(libc::IFLA_MASTER, Some(bridge))
    }

    /// Has its bridge forget it.
    pub fn deletion(&self) -> Request {
        let mut payload = vec![0; NDMSG];
        payload[0] = libc::AF_BRIDGE as u8;
        payload[NDM_IFINDEX..NDM_STATE].copy_from_slice(&self.port.to_ne_bytes());
        payload[NDM_FLAGS] = libc::NTF_MASTER;
        nla::put(&mut payload, libc::NDA_LLADDR, &self.mac);
        if let Some(vlan) = self.vlan {
            nla::put(&mut payload, libc::NDA_VLAN, &vlan);
        }
        Request {
            kind: libc::RTM_DELNEIGH,
            flags: NLM_F_ACK,
            payload,
        }
    }
}
