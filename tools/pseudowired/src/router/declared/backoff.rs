// SPDX-License-Identifier: GPL-2.0

//! When to try again what has failed.

use std::time::{Duration, Instant};

/// The first retry comes soon, since two entries that swap a port or a label each refuse the
/// other. The pause then doubles.
const FIRST_PAUSE: Duration = Duration::from_millis(100);
const LAST_PAUSE: Duration = Duration::from_secs(10);

#[derive(Clone, Copy)]
pub(super) struct Backoff {
    pause: Duration,
    pub until: Instant,
}

impl Backoff {
    pub fn after(last: Option<Self>, now: Instant) -> Self {
        let pause = last.map_or(FIRST_PAUSE, |last| LAST_PAUSE.min(last.pause * 2));
        let until = now + pause;
        Self { pause, until }
    }
}
