// SPDX-License-Identifier: GPL-2.0

//! MAC withdrawal (RFC 4762 section 6.2), applied to the kernel's bridge.

use netlink_packet_core::{NLM_F_ACK, NLM_F_DUMP};
use pseudowired::model::binding::Macs;
use pw_link::message::Request;
use pw_link::{nla, Client};
use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};
use std::{io, mem};
use tracing::{debug, warn};

/// Withdrawals within this time share one walk of the table, however many a peer sends.
const INTERVAL: Duration = Duration::from_millis(250);
/// With more addresses waiting than this, the bridge forgets all that it has learnt.
const MAX_LISTED: usize = 4096;
/// The size of `struct ndmsg`, and where its fields are.
const NDMSG: usize = 12;
const NDM_IFINDEX: usize = 4;
const NDM_STATE: usize = 8;
const NDM_FLAGS: usize = 10;
/// Not in the libc crate for every target.
const NDA_MASTER: u16 = 9;
const NTF_EXT_LEARNED: u8 = 0x10;

/// What one bridge is to forget.
#[derive(Default)]
struct Withdrawn {
    macs: BTreeSet<[u8; 6]>,
    /// The ports whose peers have withdrawn all addresses but their own.
    all_but: BTreeSet<u32>,
    /// Those whose peers have withdrawn all their own.
    all_of: BTreeSet<u32>,
}

#[derive(Default)]
pub struct Bridges {
    waiting: BTreeMap<u32, Withdrawn>,
    next_walk: Option<Instant>,
}

impl Bridges {
    pub fn unlearn(&mut self, bridge: u32, port: u32, macs: Macs) {
        let withdrawn = self.waiting.entry(bridge).or_default();
        match macs {
            Macs::Listed(_) if withdrawn.macs.len() > MAX_LISTED => {}
            Macs::Listed(macs) => withdrawn.macs.extend(macs),
            Macs::Senders => _ = withdrawn.all_of.insert(port),
            Macs::AllButSenders => _ = withdrawn.all_but.insert(port),
        }
    }

    /// Applies what waits, or returns when it may.
    pub fn flush(&mut self, client: &mut Client, now: Instant) -> Option<Instant> {
        if self.waiting.is_empty() {
            return None;
        } else if self.next_walk.is_some_and(|time| now < time) {
            return self.next_walk;
        }
        if let Err(error) = delete(client, &mem::take(&mut self.waiting)) {
            warn!("cannot withdraw MAC addresses: {error}");
        }
        self.next_walk = Some(Instant::now() + INTERVAL);
        None
    }
}

fn delete(client: &mut Client, waiting: &BTreeMap<u32, Withdrawn>) -> io::Result<()> {
    let mut payload = vec![0; NDMSG];
    payload[0] = libc::AF_BRIDGE as u8;
    let dump = Request {
        kind: libc::RTM_GETNEIGH,
        flags: NLM_F_DUMP,
        payload,
    };
    for request in client.collect(&dump, |_, entry| deletion(entry, waiting))? {
        // The entry may have aged out meanwhile.
        if let Err(error) = client.request(&request) {
            debug!("cannot delete a bridge's entry: {error}");
        }
    }
    Ok(())
}

/// The request that deletes `entry`, if the bridge learnt it and it is withdrawn.
fn deletion(entry: &[u8], waiting: &BTreeMap<u32, Withdrawn>) -> Option<Request> {
    let (header, attributes) = entry.split_first_chunk::<NDMSG>()?;
    let withdrawn = waiting.get(&nla::u32_at(nla::find(attributes, NDA_MASTER)?, 0)?)?;
    let port = nla::u32_at(header, NDM_IFINDEX)?;
    let mac: [u8; 6] = nla::find(attributes, libc::NDA_LLADDR)?.try_into().ok()?;
    let state = u16::from_ne_bytes(*header[NDM_STATE..].first_chunk()?);
    let learnt = state & (libc::NUD_PERMANENT | libc::NUD_NOARP) == 0
        && header[NDM_FLAGS] & NTF_EXT_LEARNED == 0;
    let covered = withdrawn.macs.contains(&mac)
        || withdrawn.macs.len() > MAX_LISTED
        || withdrawn.all_of.contains(&port)
        || withdrawn.all_but.iter().any(|&spared| spared != port);
    (learnt && covered).then(|| {
        let mut payload = header.to_vec();
        payload[NDM_FLAGS] = libc::NTF_MASTER;
        nla::put(&mut payload, libc::NDA_LLADDR, &mac);
        if let Some(vlan) = nla::find(attributes, libc::NDA_VLAN) {
            nla::put(&mut payload, libc::NDA_VLAN, vlan);
        }
        Request {
            kind: libc::RTM_DELNEIGH,
            flags: NLM_F_ACK,
            payload,
        }
    })
}
