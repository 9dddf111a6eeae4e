// SPDX-License-Identifier: GPL-2.0

//! The MAC withdrawals that wait to be sent.
//!
//! A bridge forgets a circuit's addresses as the circuit fails, just before or just after it says
//! so. So we remember for a moment what it forgets, and a withdrawal waits a moment.

use crate::config::Config;
use crate::model::binding::Macs;
use std::collections::btree_map::{BTreeMap, Entry};
use std::collections::{BTreeSet, VecDeque};
use std::mem;
use std::time::{Duration, Instant};

/// This also bounds how often a port that flaps, or a spoke, can make us send one.
const DELAY: Duration = Duration::from_millis(100);
/// A forgotten address is remembered for one to two of these.
const GENERATION: Duration = Duration::from_secs(2);
const MAX_REMEMBERED: usize = 65_536;
/// RFC 4762 section 6.2 prefers an empty list to a long one.
const MAX_LISTED: usize = 4096;

/// What has caused a withdrawal.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub enum Origin {
    /// The circuit with this index has failed.
    Circuit(u32),
    /// The far end of this spoke has sent one.
    Spoke(String),
    /// This spoke of ours has taken over.
    Takeover(String),
}

#[derive(Default)]
pub struct Withdrawals {
    /// By the name of the bridge.
    waiting: BTreeMap<(String, Origin), Batch>,
    /// Their keys, first those that have yet to be given a time.
    untimed: Vec<(String, Origin)>,
    timed: VecDeque<(Instant, (String, Origin))>,
    /// The newer first.
    generations: [Generation; 2],
    generation_ends: Option<Instant>,
    counts: BTreeMap<String, pw_control::Withdrawals>,
}

#[derive(Default)]
struct Batch {
    listed: BTreeSet<[u8; 6]>,
    senders: bool,
    all_but_senders: bool,
}

#[derive(Default)]
struct Generation {
    /// Each with the index of its port.
    macs: BTreeSet<(u32, [u8; 6])>,
    is_incomplete: bool,
}

impl Origin {
    /// Whether the pseudowire `name` is to carry it.
    pub fn reaches(&self, name: &str) -> bool {
        match self {
            Self::Circuit(_) => true,
            Self::Spoke(source) => source != name,
            Self::Takeover(spoke) => spoke == name,
        }
    }
}

impl Batch {
    fn add(&mut self, macs: Macs) {
        match macs {
            Macs::Listed(macs) if self.listed.len() + macs.len() <= MAX_LISTED => {
                self.listed.extend(macs)
            }
            Macs::Listed(_) | Macs::Senders => self.senders = true,
            Macs::AllButSenders => self.all_but_senders = true,
        }
    }

    fn into_messages(self) -> impl Iterator<Item = Macs> {
        let listed = Some(Vec::from_iter(self.listed)).filter(|listed| !listed.is_empty());
        (listed.map(Macs::Listed).into_iter())
            .chain(self.senders.then_some(Macs::Senders))
            .chain(self.all_but_senders.then_some(Macs::AllButSenders))
    }
}

impl Withdrawals {
    pub fn configure(&mut self, config: &Config) {
        (self.counts).retain(|bridge, _| config.vpls.contains_key(bridge));
    }

    pub fn counts(&mut self, bridge: &str) -> &mut pw_control::Withdrawals {
        self.counts.entry(bridge.into()).or_default()
    }

    pub fn counted(&self, bridge: &str) -> pw_control::Withdrawals {
        self.counts.get(bridge).copied().unwrap_or_default()
    }

    pub fn forgotten(&mut self, macs: Option<Vec<(u32, [u8; 6])>>, now: Instant) {
        self.age(now);
        let newer = &mut self.generations[0];
        match macs.filter(|_| newer.macs.len() < MAX_REMEMBERED) {
            Some(macs) => newer.macs.extend(macs),
            None => newer.is_incomplete = true,
        }
    }

    /// Those of a circuit are found when it is due.
    pub fn order(&mut self, bridge: &str, origin: Origin, macs: Option<Macs>) {
        let entry = self.waiting.entry((bridge.into(), origin));
        if let Entry::Vacant(vacant) = &entry {
            self.untimed.push(vacant.key().clone());
        }
        let batch = entry.or_default();
        macs.into_iter().for_each(|macs| batch.add(macs));
    }

    /// `past` stands for now.
    pub fn deadline(&self, past: Instant) -> Option<Instant> {
        ((!self.untimed.is_empty()).then_some(past)).or(self.timed.front().map(|first| first.0))
    }

    /// Each with its bridge.
    pub fn take_due(&mut self, now: Instant) -> Vec<(String, Origin, Macs)> {
        (self.timed).extend(self.untimed.drain(..).map(|key| (now + DELAY, key)));
        let count = self.timed.partition_point(|timed| now >= timed.0);
        let mut due = Vec::new();
        for (_, key) in self.timed.drain(..count).collect::<Vec<_>>() {
            let mut batch = self.waiting.remove(&key).unwrap_or_default();
            if let Origin::Circuit(port) = key.1 {
                batch.add(self.last_seen_on(port, now));
            }
            due.extend((batch.into_messages()).map(|macs| (key.0.clone(), key.1.clone(), macs)));
        }
        due
    }

    /// Where we cannot name them, it is all that the peers have learnt from us (RFC 7361).
    fn last_seen_on(&mut self, port: u32, now: Instant) -> Macs {
        self.age(now);
        let all = self.generations.iter();
        let ranges =
            (all.clone()).flat_map(|one| one.macs.range((port, [0; 6])..=(port, [0xff; 6])));
        let macs: Vec<_> = ranges.map(|found| found.1).collect();
        match macs.is_empty() || all.clone().any(|one| one.is_incomplete) {
            true => Macs::Senders,
            false => Macs::Listed(macs),
        }
    }

    fn age(&mut self, now: Instant) {
        let end = *self.generation_ends.get_or_insert(now + GENERATION);
        if now >= end {
            let newer = mem::take(&mut self.generations[0]);
            self.generations[1] = Some(newer)
                .filter(|_| now < end + GENERATION)
                .unwrap_or_default();
            self.generation_ends = Some(now + GENERATION);
        }
    }
}
