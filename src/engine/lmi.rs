// SPDX-License-Identifier: GPL-2.0

//! When the network's side of a Frame Relay line gives up on the customer (Q.933 annex A).

/// The most PVCs that a full status report of 1600 octets has room for.
pub const fn most_pvcs(is_cisco: bool) -> usize {
    if is_cisco {
        198
    } else {
        317
    }
}

/// How much silence a line survives.
#[derive(Clone, Copy)]
pub struct Tolerance {
    /// T392: how long a poll is awaited.
    pub patience: u64,
    /// N392: so many errors are a failure...
    pub errors: u32,
    /// N393: ...among so many events.
    pub events: u32,
}

/// Watches the polls of a line that works. Each is an event, and so is each wait in vain.
#[derive(Clone, Copy)]
pub struct Polls {
    last: u64,
    waiting_since: u64,
    /// A bit for each event, the newest lowest, which is set for an error.
    history: u32,
}

impl Polls {
    /// Starts with no errors. `last` is anything that tells the latest poll from the next.
    pub fn new(last: u64, now: u64) -> Self {
        Self {
            last,
            waiting_since: now,
            history: 0,
        }
    }

    /// Catches up, and is `None` once the line has failed. It must be called for each poll.
    pub fn observe(self, last: u64, tolerance: Tolerance, now: u64) -> Option<Self> {
        let is_error = last == self.last;
        if is_error && now.saturating_sub(self.waiting_since) < tolerance.patience {
            return Some(self);
        }
        let history = (self.history << 1) | u32::from(is_error);
        let recent = history.wrapping_shl(u32::BITS.saturating_sub(tolerance.events));
        (!is_error || recent.count_ones() < tolerance.errors).then_some(Self {
            last,
            waiting_since: now,
            history,
        })
    }
}
