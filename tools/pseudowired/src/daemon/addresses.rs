// SPDX-License-Identifier: GPL-2.0

//! Watches this router's addresses, for LDP to advertise.

use super::Event;
use netlink_packet_core::NLM_F_DUMP;
use pseudowired::ldp::PORT;
use pseudowired::model::address::{Own, Prefix};
use pseudowired::sys::Doorbell;
use pw_link::message::Request;
use pw_link::{nla, Client, Monitor};
use std::fs;
use std::io::{self, ErrorKind};
use std::net::IpAddr;
use std::time::{Duration, Instant};
use tokio::sync::mpsc;
use tokio::time::{sleep, timeout};
use tracing::warn;

/// Changes within this time, or ten times that of the last reading, share the next.
const PACE: Duration = Duration::from_millis(100);
/// Nothing announces another speaker, so it is looked for this often.
const INTERVAL: Duration = Duration::from_secs(2);
/// The size of `struct ifaddrmsg`, and where its fields are.
const IFADDRMSG: usize = 8;
const IFA_PREFIXLEN: usize = 1;
const IFA_FLAGS: usize = 2;

pub struct Watcher {
    family: libc::c_int,
    client: Client,
    monitor: Monitor,
    doorbell: Doorbell,
}

impl Watcher {
    /// For the family of our transport address.
    pub fn open(transport: IpAddr) -> io::Result<Self> {
        let (family, group) = match transport {
            IpAddr::V4(_) => (libc::AF_INET, libc::RTNLGRP_IPV4_IFADDR),
            IpAddr::V6(_) => (libc::AF_INET6, libc::RTNLGRP_IPV6_IFADDR),
        };
        let monitor = Monitor::for_group(group)?;
        monitor.set_nonblocking()?;
        Ok(Self {
            family,
            client: Client::new()?,
            doorbell: Doorbell::new(&monitor)?,
            monitor,
        })
    }

    /// Reports the addresses now, and whenever they change.
    pub(super) async fn run(mut self, events: mpsc::Sender<Event>) {
        let (mut stale, mut was_shared) = (true, false);
        loop {
            let start = Instant::now();
            stale |= self.has_news();
            let shared = self.has_other_speaker();
            if stale || shared != was_shared {
                was_shared = shared;
                let listed = self
                    .list()
                    .inspect_err(|error| warn!("cannot read the addresses: {error}"));
                stale = listed.is_err();
                if let Ok(own) = listed {
                    events
                        .send(Event::Addresses(Own { shared, ..own }))
                        .await
                        .ok();
                }
            }
            sleep(PACE.max(start.elapsed() * 10)).await;
            timeout(INTERVAL, self.doorbell.rung()).await.ok();
        }
    }

    fn has_news(&mut self) -> bool {
        let mut news = false;
        loop {
            match self.monitor.wait() {
                Ok(_) => news = true,
                Err(error) => return news || error.kind() != ErrorKind::WouldBlock,
            }
        }
    }

    fn list(&mut self) -> io::Result<Own> {
        let mut payload = vec![0; IFADDRMSG];
        payload[0] = self.family as u8;
        let dump = Request {
            kind: libc::RTM_GETADDR,
            flags: NLM_F_DUMP,
            payload,
        };
        let mut own = Own::default();
        for (address, subnet) in self.client.collect(&dump, |_, entry| parse(entry))? {
            own.insert(address, subnet);
        }
        Ok(own)
    }

    /// Whether the namespace has a socket for hellos beside ours.
    fn has_other_speaker(&self) -> bool {
        let table = if self.family == libc::AF_INET {
            "udp"
        } else {
            "udp6"
        };
        let sockets = fs::read_to_string(format!("/proc/self/net/{table}")).unwrap_or_default();
        let port = format!(":{PORT:04X}");
        let local_addresses = sockets
            .lines()
            .filter_map(|line| line.split_whitespace().nth(1));
        local_addresses
            .filter(|address| address.ends_with(&port))
            .count()
            > 1
    }
}

/// The address in an `RTM_NEWADDR` and its subnet, unless it has turned out to be another's.
fn parse(entry: &[u8]) -> Option<(IpAddr, Prefix)> {
    let (header, attributes) = entry.split_first_chunk::<IFADDRMSG>()?;
    let read = |id| {
        let octets = nla::find(attributes, id)?;
        let ipv4 = <[u8; 4]>::try_from(octets).map(IpAddr::from);
        ipv4.or_else(|_| <[u8; 16]>::try_from(octets).map(IpAddr::from))
            .ok()
    };
    // On a point-to-point link, this is the far end's.
    let network = read(libc::IFA_ADDRESS)?;
    let subnet = Prefix::new(network, header[IFA_PREFIXLEN]);
    (u32::from(header[IFA_FLAGS]) & libc::IFA_F_DADFAILED == 0)
        .then(|| (read(libc::IFA_LOCAL).unwrap_or(network), subnet))
}
