// SPDX-License-Identifier: GPL-2.0

//! Defects, alarms and performance seconds (RFC 4553 sections 6.2.2 to 6.4, G.826).

use super::{Event, Parameters, Tally};
use crate::engine::SECOND;
use crate::uapi::{PW_ALARM_EXCESSIVE_LOSS, PW_ALARM_LINE_RDI, PW_ALARM_PACKET_LOSS};

/// Defects are sampled this often. It is longer than any packet time.
pub(super) const INTERVAL: u64 = SECOND / 2;
/// A defect in this many consecutive intervals has lasted 2.5 s.
const RAISE: u8 = 6;
/// 10 s.
const CLEAR: u8 = 20;
/// Consecutive seconds that begin or end unavailable time (G.826 annex A).
const AVAILABILITY: u64 = 10;

/// The turns in some time, and how many of them had no packet.
#[derive(Clone, Copy, Default)]
struct Turns {
    all: u32,
    missing: u32,
}

impl Turns {
    fn reaches(self, percent: u32) -> bool {
        self.missing != 0 && self.missing.saturating_mul(100) >= self.all.saturating_mul(percent)
    }
}

/// Watches play-out.
#[derive(Default)]
pub(super) struct Monitor {
    packet_loss: bool,
    /// Consecutive turns that speak for leaving the present state.
    run: u16,
    /// The `PW_ALARM_*` bits whose defect has been seen in this interval.
    defects: u32,
    alarms: u32,
    /// For each alarm, the consecutive intervals in which its defect has disagreed with it.
    disagreements: [u8; PW_ALARM_LINE_RDI.ilog2() as usize + 1],
    interval: Turns,
    /// The first half of this second, once it is over, and whether it had the packet loss state.
    first_half: Option<(Turns, bool)>,
    seconds: Seconds,
}

impl Monitor {
    pub(super) fn in_packet_loss(&self) -> bool {
        self.packet_loss
    }

    pub(super) fn enter_packet_loss(&mut self) {
        self.packet_loss = true;
    }

    pub(super) fn alarms(&self) -> u32 {
        self.alarms
    }

    /// Takes note of the defects behind some `PW_ALARM_*` bits.
    #[inline]
    pub(super) fn detect(&mut self, defects: u32) {
        self.defects |= defects;
    }

    /// Takes note of a turn.
    #[inline]
    pub(super) fn turn(&mut self, parameters: &Parameters, missing: bool) {
        self.interval.all = self.interval.all.wrapping_add(1);
        self.interval.missing = self.interval.missing.wrapping_add(missing.into());
        let needed = if self.packet_loss {
            self.defects |= PW_ALARM_PACKET_LOSS;
            parameters.loss_exit
        } else {
            parameters.loss_enter
        };
        self.run = if missing == self.packet_loss {
            0
        } else {
            self.run.saturating_add(1)
        };
        if self.run >= needed {
            self.packet_loss = missing;
            self.run = 0;
        }
    }

    /// Ends an interval. Returns whether that ends a second.
    pub(super) fn end_interval(&mut self, tally: &mut impl Tally) -> bool {
        let turns = core::mem::take(&mut self.interval);
        let mut defects = core::mem::take(&mut self.defects);
        let packet_loss = self.packet_loss || defects & PW_ALARM_PACKET_LOSS != 0;
        if turns.reaches(5) && !packet_loss {
            defects |= PW_ALARM_EXCESSIVE_LOSS;
        }
        self.integrate(defects);

        let Some((first, first_loss)) = self.first_half.take() else {
            self.first_half = Some((turns, packet_loss));
            return false;
        };
        let second = Turns {
            all: first.all.saturating_add(turns.all),
            missing: first.missing.saturating_add(turns.missing),
        };
        let severe = first_loss || packet_loss || second.reaches(30);
        self.seconds.add(second.missing != 0, severe, tally);
        true
    }

    fn integrate(&mut self, defects: u32) {
        let mut bit = 1u32;
        for intervals in &mut self.disagreements {
            *intervals = match (defects ^ self.alarms) & bit {
                0 => 0,
                _ => intervals.saturating_add(1),
            };
            if *intervals >= if self.alarms & bit == 0 { RAISE } else { CLEAR } {
                self.alarms ^= bit;
                *intervals = 0;
            }
            bit <<= 1;
        }
    }
}

/// Sorts seconds. One that may turn out to begin or end unavailable time is counted when that is
/// known, so that no counter ever goes back.
#[derive(Default)]
struct Seconds {
    unavailable: bool,
    undecided: u64,
    undecided_errored: u64,
}

impl Seconds {
    fn add(&mut self, errored: bool, severe: bool, tally: &mut impl Tally) {
        self.undecided = self.undecided.saturating_add(1);
        self.undecided_errored =
            (self.undecided_errored).saturating_add((errored || severe).into());
        let mut severe_seconds = self.undecided.saturating_sub(1);
        if severe != self.unavailable {
            if self.undecided < AVAILABILITY {
                return;
            }
            self.unavailable = severe;
            severe_seconds = 0;
        }
        if self.unavailable {
            tally.add(Event::UnavailableSecond, self.undecided);
        } else {
            tally.add(Event::ErroredSecond, self.undecided_errored);
            tally.add(Event::SeverelyErroredSecond, severe_seconds);
        }
        self.undecided = 0;
        self.undecided_errored = 0;
    }
}
