// SPDX-License-Identifier: GPL-2.0

//! Telling the fragments of an Ethernet peer that was not asked for any from reserved bits.
//!
//! RFC 4448 section 4.6 has a receiver ignore the two bits that RFC 4623 marks fragments with. A
//! fragment must have a sequence number (RFC 4623 section 1), so that decides unless there is
//! better evidence: the length of the packet in the frame, or what the peer has just been doing.

use super::sequence;
use super::SECOND;
use crate::wire::control_word::{ControlWord, Part};
use crate::wire::extent::Fit;

/// How long evidence counts, and the alarm stands. Full-size frames may be few and far between.
const MEMORY: u64 = 60 * SECOND;

/// What the peer means by the bits.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Habit {
    #[default]
    Unknown,
    Nothing,
    NumberedFragments,
    UnnumberedFragments,
}

/// Watches the packets that have either bit set.
#[derive(Default)]
pub struct Detector {
    habit: Habit,
    habit_until: u64,
    previous: ControlWord,
    raised_until: u64,
}

impl Detector {
    /// Whether a packet with either bit set is a fragment. `fit` is its payload's, taken as a frame.
    pub fn is_fragment(&mut self, word: ControlWord, fit: Option<Fit>, now: u64) -> bool {
        let previous = core::mem::replace(&mut self.previous, word);
        if now >= self.habit_until {
            self.habit = Habit::Unknown;
        }
        let is_first = word.part == Part::First;
        // A peer that does not skip 0 gives it to one fragment in 65536.
        let is_numbered = word.sequence != 0 || previous.sequence == u16::MAX;
        let follows_first = previous.part == Part::First
            && !is_first
            && is_numbered
            && sequence::is_next(previous.sequence, word.sequence);
        let fragments = if is_numbered {
            Habit::NumberedFragments
        } else {
            Habit::UnnumberedFragments
        };
        let is_expected =
            self.habit == fragments || (follows_first && self.habit != Habit::Nothing);

        let is_fragment = match fit {
            Some(Fit::Cut) if is_first => true,
            // The end of a frame may look like a whole one, if the customer tunnels Ethernet.
            Some(Fit::Exact) if is_first || !is_expected => {
                self.learn(Habit::Nothing, now);
                false
            }
            _ if self.habit == Habit::Nothing => follows_first,
            _ => is_numbered || is_expected,
        };
        if is_fragment && (is_first || follows_first) {
            self.learn(fragments, now);
        }
        is_fragment
    }

    fn learn(&mut self, habit: Habit, now: u64) {
        self.habit = habit;
        self.habit_until = now.saturating_add(MEMORY);
    }

    /// Notes that a fragment was dropped. Returns whether that raises the alarm.
    pub fn record(&mut self, now: u64) -> bool {
        let was_raised = self.is_raised(now);
        self.raised_until = now.saturating_add(MEMORY);
        !was_raised
    }

    /// Whether the alarm stands.
    pub fn is_raised(&self, now: u64) -> bool {
        now < self.raised_until
    }
}
