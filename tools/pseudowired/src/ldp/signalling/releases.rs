// SPDX-License-Identifier: GPL-2.0

//! Which of our messages a Label Release refers to.
//!
//! It names only a FEC and a label, and we advertise a label again after withdrawing it. So it may
//! answer that withdrawal, or be of an earlier mapping and have crossed it, or be of the mapping
//! in force. Where that cannot be told, the label is offered again, which is right in each case.

use std::time::{Duration, Instant};

/// How long a peer may take over a withdrawal before it is taken for one that may never answer.
const ANSWER_TIME: Duration = Duration::from_secs(5);
/// The most that is counted of anything here, and so the most times that a label is offered again.
const MAX_COUNT: usize = 64;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Meaning {
    /// It may be about an earlier message.
    Doubtful,
    /// The peer has let go of the mapping in force.
    Certain,
}

/// A withdrawal that has had its answer, and the label that it named.
#[derive(Clone, Copy)]
pub(super) struct Answered(pub Option<u32>);

/// The Releases that our earlier messages about one pseudowire may still draw.
#[derive(Default)]
pub(super) struct Expected {
    /// The label, if any, of each withdrawal that must be answered (RFC 5036 section 3.5.10.1).
    owed: Vec<Option<u32>>,
    /// The withdrawals that need not be, and the mappings whose Release may have been on its way
    /// when we replaced them.
    possible: usize,
    /// When we began to wait for the next.
    since: Option<Instant>,
}

impl Expected {
    pub fn withdrawn(&mut self, label: Option<u32>, must_be_answered: bool) {
        if must_be_answered && self.owed.len() < MAX_COUNT {
            self.owed.push(label);
        } else {
            self.allow(1);
        }
        self.since = None;
    }

    /// A mapping that the peer had not released has been withdrawn, or sent again.
    pub fn replaced(&mut self) {
        self.allow(1);
    }

    /// Starts the wait for what has been sent since the last call.
    pub fn start_waiting(&mut self, now: Instant) {
        self.since.get_or_insert(now);
    }

    /// Counts a Release off, if it is `plain` enough to be the answer that a withdrawal is owed.
    pub fn answers(&mut self, label: Option<u32>, plain: bool, now: Instant) -> Option<Answered> {
        let late = self
            .since
            .replace(now)
            .is_some_and(|since| now >= since + ANSWER_TIME);
        // After a Release of another kind, the peer may not have had what we withdrew.
        if late || !plain {
            self.allow(self.owed.len());
            self.owed.clear();
        }
        let found = self
            .owed
            .iter()
            .position(|&owed| label.is_none() || owed.is_none() || label == owed);
        found.map(|place| Answered(self.owed.remove(place)))
    }

    /// Counts off any other Release of the label in force.
    pub fn judge(&mut self) -> Meaning {
        if self.possible == 0 {
            return Meaning::Certain;
        }
        self.possible -= 1;
        Meaning::Doubtful
    }

    fn allow(&mut self, count: usize) {
        self.possible = MAX_COUNT.min(self.possible + count);
    }
}
