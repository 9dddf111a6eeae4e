// SPDX-License-Identifier: GPL-2.0

//! What the sessions with one peer have come to so far.

use std::time::Instant;

#[derive(Clone, Copy)]
pub struct Tally {
    /// When a session last came up or went down, or else when we began to look for the peer.
    pub changed: Instant,
    pub sessions: u64,
    pub sent: u64,
    pub received: u64,
}

impl Tally {
    pub(super) fn new(now: Instant) -> Self {
        Self {
            changed: now,
            sessions: 0,
            sent: 0,
            received: 0,
        }
    }
}
