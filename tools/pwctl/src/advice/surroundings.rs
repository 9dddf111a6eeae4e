// SPDX-License-Identifier: GPL-2.0

//! The rest of the router, as far as it bears on a pseudowire.

use super::horizon;
use pw_link::message::Request;
use pw_link::{nla, Client, Link};
use std::collections::{BTreeMap, BTreeSet};
use std::{fs, io};

const IFADDRMSG_SIZE: usize = 8;
const IFADDRMSG_SCOPE: usize = 3;
const IFADDRMSG_INDEX: usize = 4;
const RTMSG_SIZE: usize = 12;
const LOOPBACK_INDEX: u32 = 1;
const FIRST_UNRESERVED_LABEL: u32 = pw_core::wire::label::Label::FIRST_UNRESERVED;

/// The devices, addresses and MPLS routes of the caller's namespace.
pub struct Surroundings {
    links: BTreeMap<u32, Link>,
    indexes: BTreeMap<String, u32>,
    /// By bridge, its ports that are not pseudowires.
    circuits: BTreeMap<u32, Vec<u32>>,
    /// By bridge, how many of its pseudowires are outside the split horizon.
    open_ports: BTreeMap<u32, usize>,
    /// The devices that have been given an address, beyond IPv6's own link-local one.
    addressed: BTreeSet<u32>,
    /// The labels that have an MPLS route.
    labels: BTreeSet<u32>,
    /// One whose route ends a tunnel on loopback.
    terminated_label: Option<u32>,
    pub(super) has_daemon: bool,
}

impl Surroundings {
    pub fn read(client: &mut Client) -> io::Result<Self> {
        let links = client.links()?;
        let mut circuits = BTreeMap::<_, Vec<_>>::new();
        for link in links.iter().filter(|link| !link.is_pseudowire()) {
            if let Some(master) = link.master {
                circuits.entry(master).or_default().push(link.index);
            }
        }
        let mut open_ports = BTreeMap::new();
        let open = links.iter().filter(|link| horizon::is_open(link));
        for master in open.filter_map(|link| link.master) {
            *open_ports.entry(master).or_default() += 1;
        }
        let routes = label_routes(client)?;
        let ends_here = |&(label, device): &(u32, Option<u32>)| {
            (label >= FIRST_UNRESERVED_LABEL && device == Some(LOOPBACK_INDEX)).then_some(label)
        };
        Ok(Self {
            indexes: (links.iter().map(|link| (link.name.clone(), link.index))).collect(),
            links: links.into_iter().map(|link| (link.index, link)).collect(),
            circuits,
            open_ports,
            addressed: addressed_devices(client)?.into_iter().collect(),
            labels: routes.iter().map(|route| route.0).collect(),
            terminated_label: routes.iter().find_map(ends_here),
            has_daemon: crate::control::is_listening(),
        })
    }

    pub(super) fn named(&self, name: &str) -> Option<&Link> {
        self.links.get(self.indexes.get(name)?)
    }

    pub(super) fn bridge_of(&self, port: &Link) -> Option<&Link> {
        (self.links.get(&port.master?)).filter(|master| master.kind == "bridge")
    }

    pub(super) fn circuits_of(&self, bridge: &Link) -> impl Iterator<Item = &Link> {
        let indexes = self.circuits.get(&bridge.index).into_iter().flatten();
        indexes.filter_map(|index| self.links.get(index))
    }

    pub(super) fn open_ports_of(&self, bridge: &Link) -> usize {
        self.open_ports.get(&bridge.index).copied().unwrap_or(0)
    }

    /// The names of the VLAN devices on `port` that are in this namespace.
    pub(super) fn vlans_on<'a>(&'a self, port: &'a str) -> impl Iterator<Item = &'a str> {
        let index = self.indexes.get(port).copied();
        (self.links.values())
            .filter(move |link| {
                link.kind == "vlan" && !link.linked_elsewhere && link.lower == index
            })
            .map(|link| link.name.as_str())
    }

    pub(super) fn has_address(&self, link: &Link) -> bool {
        self.addressed.contains(&link.index)
    }

    pub(super) fn routes_label(&self, label: u32) -> bool {
        self.labels.contains(&label)
    }

    pub(super) fn terminated_label(&self) -> Option<u32> {
        self.terminated_label
    }
}

/// One of a device's sysctls, if it has that.
pub(super) fn sysctl(family: &str, device: &str, name: &str) -> Option<i32> {
    let text = fs::read_to_string(format!("/proc/sys/net/{family}/conf/{device}/{name}"));
    text.ok()?.trim().parse().ok()
}

fn dump(kind: u16, family: i32, header_size: usize) -> Request {
    let mut payload = vec![0; header_size];
    payload[0] = family as u8;
    Request {
        kind,
        flags: libc::NLM_F_DUMP as u16,
        payload,
    }
}

fn addressed_devices(client: &mut Client) -> io::Result<Vec<u32>> {
    let request = dump(libc::RTM_GETADDR, libc::AF_UNSPEC, IFADDRMSG_SIZE);
    client.collect(&request, |_, payload| {
        let is_automatic = i32::from(*payload.first()?) == libc::AF_INET6
            && (*payload.get(IFADDRMSG_SCOPE)? == libc::RT_SCOPE_LINK || !is_permanent(payload)?);
        nla::u32_at(payload, IFADDRMSG_INDEX).filter(|_| !is_automatic)
    })
}

/// One that a customer's router advertisement has made is not.
fn is_permanent(ifaddrmsg: &[u8]) -> Option<bool> {
    Some(u32::from(*ifaddrmsg.get(2)?) & libc::IFA_F_PERMANENT != 0)
}

/// Each route's label, and its device if it has one next hop.
fn label_routes(client: &mut Client) -> io::Result<Vec<(u32, Option<u32>)>> {
    // Asked for a family that it does not know, the kernel dumps every route of every other.
    if !fs::exists("/proc/sys/net/mpls")? {
        return Ok(Vec::new());
    }
    let request = dump(libc::RTM_GETROUTE, libc::AF_MPLS, RTMSG_SIZE);
    client.collect(&request, |_, payload| {
        let attributes = payload.get(RTMSG_SIZE..)?;
        let entry = nla::find(attributes, libc::RTA_DST)?.first_chunk()?;
        let device = nla::find(attributes, libc::RTA_OIF).and_then(|index| nla::u32_at(index, 0));
        Some((u32::from_be_bytes(*entry) >> 12, device))
    })
}
