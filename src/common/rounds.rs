// SPDX-License-Identifier: GPL-2.0

//! Asking for a round of supervision, from any context, and pacing the rounds.

use crate::engine::SECOND;
use crate::sys::relaxed::Relaxed;
use crate::sys::time;
use crate::sys::work::{Enabled, Job, Work};
use core::sync::atomic::{AtomicU32, Ordering};
use kernel::prelude::*;

/// How often a round runs unasked, for the changes that no notifier tells of, and for lost
/// carriers, which the kernel may take a second to announce.
pub(crate) const PERIOD: u64 = SECOND / 4;
/// How many times its own length a round rests, so that a storm of events cannot hog RTNL.
const REST: u64 = 9;
/// The longest that a change waits for that.
const LONGEST_REST: u64 = SECOND / 2;

const REVIEW: u32 = 1;
/// The round has been brought forward.
const HASTENED: u32 = 2;
const RESTACKED: u32 = 4;

static WORK: Work = Work::new();
static WANTED: AtomicU32 = AtomicU32::new(0);
static RESTING_UNTIL: Relaxed<u64> = Relaxed::new(0);

/// Has `J` run each round, until the result is dropped.
pub(crate) fn enable<J: Job>() -> Result<Enabled> {
    WORK.enable::<J>()
}

/// Has a round run within a period.
pub(crate) fn keep_running() {
    WORK.schedule(PERIOD);
}

/// Has a round run as soon as the last one has rested.
pub(crate) fn hasten() {
    if WANTED.fetch_or(HASTENED, Ordering::AcqRel) & HASTENED == 0 {
        WORK.reschedule(RESTING_UNTIL.get().saturating_sub(time::now()));
    }
}

/// Has every status worked out again soon, and announced if it has changed.
pub(crate) fn review() {
    review_later();
    hasten();
}

/// Like [`review`], in the next periodic round.
pub(crate) fn review_later() {
    WANTED.fetch_or(REVIEW, Ordering::AcqRel);
}

/// Has all that depends on offloads, or on how devices are stacked, worked out again soon.
pub(crate) fn review_stacking() {
    WANTED.fetch_or(RESTACKED, Ordering::AcqRel);
    hasten();
}

/// A round that is under way, and what has been asked of it.
pub(crate) struct Round {
    /// When it began.
    pub(crate) start: u64,
    /// See [`review`].
    pub(crate) reviews_status: bool,
    /// See [`review_stacking`].
    pub(crate) reviews_stacking: bool,
}

impl Round {
    /// Takes the requests so far. Later ones are for the next round.
    pub(crate) fn begin() -> Self {
        let start = time::now();
        let wanted = WANTED.swap(0, Ordering::AcqRel);
        Self {
            start,
            reviews_status: wanted & REVIEW != 0,
            reviews_stacking: wanted & RESTACKED != 0,
        }
    }

    /// Begins the rest, after which another round runs if one has been asked for or `goes_on`.
    pub(crate) fn end(self, goes_on: bool) {
        let end = time::now();
        let rest = end.saturating_sub(self.start).saturating_mul(REST);
        RESTING_UNTIL.set(end.saturating_add(rest.min(LONGEST_REST)));
        if goes_on {
            WORK.schedule(rest.clamp(PERIOD, LONGEST_REST));
        }
        // Whoever hastened the next round during this one did not know of its rest.
        if WANTED.fetch_and(!HASTENED, Ordering::AcqRel) & HASTENED != 0 {
            hasten();
        }
    }
}
