// SPDX-License-Identifier: GPL-2.0

//! MAC withdrawal (RFC 4762 section 6.2): having the kernel's bridge forget, and hearing it forget.

use pseudowired::model::binding::Macs;
use pseudowired::router::Router;
use pseudowired::sys::Doorbell;
use pw_link::bridge::Entry;
use pw_link::message::{Body, Message};
use pw_link::{Client, Monitor};
use socket2::{SockFilter, SockRef};
use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, ErrorKind};
use std::mem;
use std::time::{Duration, Instant};
use tracing::{debug, warn};

/// Withdrawals within this time share one walk of the table, however many a peer sends.
const INTERVAL: Duration = Duration::from_millis(250);
/// With more addresses waiting than this, the bridge forgets all that it has learnt.
const MAX_LISTED: usize = 4096;
/// How many addresses are heard of in one turn, so that a great many cannot delay BFD.
const BATCH: usize = 1024;

/// What one bridge is to forget.
#[derive(Default)]
struct Withdrawn {
    macs: BTreeSet<[u8; 6]>,
    /// The ports whose peers have withdrawn all addresses but their own.
    all_but: BTreeSet<u32>,
    /// Those whose peers have withdrawn all their own.
    all_of: BTreeSet<u32>,
}

pub struct Bridges {
    waiting: BTreeMap<u32, Withdrawn>,
    /// Those of the walk that is under way.
    walking: BTreeMap<u32, Withdrawn>,
    next_walk: Option<Instant>,
    monitor: Monitor,
    doorbell: Doorbell,
}

impl Bridges {
    pub fn open() -> io::Result<Self> {
        let monitor = Monitor::for_group(libc::RTNLGRP_NEIGH)?;
        monitor.set_nonblocking()?;
        SockRef::from(&monitor).attach_filter(&deletions_only())?;
        Ok(Self {
            waiting: BTreeMap::new(),
            walking: BTreeMap::new(),
            next_walk: None,
            doorbell: Doorbell::new(&monitor)?,
            monitor,
        })
    }

    /// Waits until [`Self::update`] has something to read.
    pub async fn changed(&self) -> io::Result<()> {
        self.doorbell.rung().await
    }

    /// Passes on what the bridges have forgotten. Returns whether more may be waiting.
    pub fn update(&mut self, router: &mut Router) -> io::Result<bool> {
        let read = |message: Message<'_>| match message.body {
            Body::Data(libc::RTM_DELNEIGH, payload) => {
                Entry::parse(payload).map(|entry| (entry.port, entry.mac))
            }
            _ => None,
        };
        for _ in 0..BATCH {
            match self.monitor.collect(read) {
                Err(error) if error.kind() == ErrorKind::WouldBlock => return Ok(false),
                macs => router.macs_forgotten(macs?, Instant::now()),
            }
        }
        Ok(true)
    }

    pub fn unlearn(&mut self, bridge: u32, port: u32, macs: Macs) {
        let withdrawn = self.waiting.entry(bridge).or_default();
        match macs {
            Macs::Listed(_) if withdrawn.macs.len() > MAX_LISTED => {}
            Macs::Listed(macs) => withdrawn.macs.extend(macs),
            Macs::Senders => _ = withdrawn.all_of.insert(port),
            Macs::AllButSenders => _ = withdrawn.all_but.insert(port),
        }
    }

    /// Applies what waits for one bridge, so that many cannot delay BFD. Returns when to go on.
    pub fn flush(&mut self, client: &mut Client, now: Instant) -> Option<Instant> {
        if self.walking.is_empty() && self.next_walk.is_none_or(|time| now >= time) {
            self.walking = mem::take(&mut self.waiting);
        }
        if let Some((bridge, withdrawn)) = self.walking.pop_first() {
            if let Err(error) = withdrawn.apply(bridge, client) {
                warn!("cannot withdraw MAC addresses: {error}");
            }
            self.next_walk = Some(Instant::now() + INTERVAL);
        }
        match self.walking.is_empty() {
            true => self.next_walk.filter(|_| !self.waiting.is_empty()),
            false => Some(now),
        }
    }
}

impl Withdrawn {
    fn apply(&self, bridge: u32, client: &mut Client) -> io::Result<()> {
        for entry in client
            .learnt_by(bridge)?
            .iter()
            .filter(|entry| self.covers(entry))
        {
            // The entry may have aged out meanwhile.
            if let Err(error) = client.request(&entry.deletion()) {
                debug!("cannot delete a bridge's entry: {error}");
            }
        }
        Ok(())
    }

    fn covers(&self, entry: &Entry) -> bool {
        self.macs.contains(&entry.mac)
            || self.macs.len() > MAX_LISTED
            || self.all_of.contains(&entry.port)
            || self.all_but.iter().any(|&spared| spared != entry.port)
    }
}

/// Passes a bridge's `RTM_DELNEIGH` alone. A customer can cause other news with every frame.
fn deletions_only() -> [SockFilter; 6] {
    use libc::{BPF_ABS, BPF_B, BPF_H, BPF_JEQ, BPF_JMP, BPF_LD, BPF_RET};
    let load = |size, offset: usize| {
        SockFilter::new((BPF_LD | size | BPF_ABS) as u16, 0, 0, offset as u32)
    };
    let expect = |value, skip| SockFilter::new((BPF_JMP | BPF_JEQ) as u16, 0, skip, value);
    let keep = |length| SockFilter::new(BPF_RET as u16, 0, 0, length);
    [
        load(BPF_H, mem::offset_of!(libc::nlmsghdr, nlmsg_type)),
        expect(libc::RTM_DELNEIGH.to_be().into(), 3),
        load(BPF_B, size_of::<libc::nlmsghdr>()),
        expect(libc::AF_BRIDGE as u32, 1),
        keep(u32::MAX),
        keep(0),
    ]
}
