// SPDX-License-Identifier: GPL-2.0

//! The frames of an E1 or T1 (ITU-T G.704). Bits fill each octet from the top.

mod alignment;
mod crc;
mod deframer;
mod framer;
#[cfg(test)]
mod tests;

pub use deframer::{Deframer, Multiframe, Piece};
pub use framer::{Alarms, Framer};

use anyhow::{ensure, Result};
use std::str::FromStr;

/// Bits 2 to 8 of timeslot 0 in the even frames of an E1.
const FRAME_ALIGNMENT: u8 = 0x1b;
/// The A bit of timeslot 0 in the odd frames.
const E1_REMOTE_ALARM: u8 = 0x20;
/// The E1 timeslot that carries CAS.
const E1_SIGNALLING: usize = 16;
/// The F bits of a T1 superframe.
const SUPERFRAME: [u8; 12] = [1, 0, 0, 0, 1, 1, 0, 1, 1, 1, 0, 0];
/// Every fourth F bit of an extended superframe. An E1's CRC-4 multiframe has the same signal.
const MULTIFRAME_ALIGNMENT: [u8; 6] = [0, 0, 1, 0, 1, 1];
/// What the data link of an extended superframe repeats to raise the remote alarm.
const ESF_REMOTE_ALARM: u16 = 0xff00;
/// The bit of every timeslot that a superframe clears to raise it.
const SF_REMOTE_ALARM: u8 = 0x40;

/// A kind of trunk.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Framing {
    E1 { crc4: bool },
    Superframe,
    ExtendedSuperframe,
}

impl Framing {
    fn is_e1(self) -> bool {
        matches!(self, Self::E1 { .. })
    }

    fn frame_bits(self) -> usize {
        if self.is_e1() {
            256
        } else {
            193
        }
    }

    /// The frames that one signalling substructure covers: two superframes make one multiframe.
    pub fn frames(self) -> usize {
        if self.is_e1() {
            16
        } else {
            24
        }
    }

    fn multiframe_bits(self) -> usize {
        self.frames() * self.frame_bits()
    }

    /// How many multiframes confirm an alignment. An extended superframe has only six bits to be
    /// known by.
    fn confirmations(self) -> usize {
        if self.is_e1() {
            3
        } else {
            6
        }
    }

    /// Where a timeslot begins in its frame. A T1's are numbered from 1, after the F bit.
    fn timeslot_bit(self, timeslot: usize) -> usize {
        8 * timeslot - if self.is_e1() { 0 } else { 7 }
    }
}

/// Timeslot numbers, from a list such as `1-4,17`.
#[derive(Clone, Debug)]
pub struct Timeslots(pub Vec<u32>);

impl FromStr for Timeslots {
    type Err = String;

    fn from_str(list: &str) -> Result<Self, String> {
        let timeslots = pw_link::channels(list, 31).map(Self);
        timeslots
            .ok_or_else(|| format!("{list:?} is no timeslot, range or list of them within 1-31"))
    }
}

/// A trunk, and the part of it that pseudowires carry.
#[derive(Clone, Debug)]
pub struct Trunk {
    framing: Framing,
    cas: bool,
    timeslots: Vec<usize>,
    /// Those of them without CAS, from which a T1 must rob no bit.
    clear: Vec<usize>,
}

impl Trunk {
    /// A trunk of which `count` timeslots are carried: those `chosen`, or else the first.
    pub fn new(
        framing: Framing,
        cas: bool,
        count: usize,
        chosen: Option<&Timeslots>,
    ) -> Result<Self> {
        let last = if framing.is_e1() { 31 } else { 24 };
        let usable = |&n: &usize| n <= last && !(cas && framing.is_e1() && n == E1_SIGNALLING);
        let timeslots: Vec<_> = match chosen {
            Some(Timeslots(chosen)) => chosen.iter().map(|&n| n as usize).collect(),
            None => (1..=last).filter(usable).take(count).collect(),
        };
        if let Some(unusable) = timeslots.iter().find(|timeslot| !usable(timeslot)) {
            anyhow::bail!("--timeslots: timeslot {unusable} cannot carry data on this trunk");
        }
        ensure!(
            timeslots.len() == count,
            "--timeslots: the pseudowire carries {count}, but the trunk gives {}",
            timeslots.len()
        );
        Ok(Self {
            framing,
            cas,
            clear: if cas { Vec::new() } else { timeslots.clone() },
            timeslots,
        })
    }

    /// The trunk whose timeslots are those of this one, and then those of `other`.
    pub fn and(mut self, other: Self) -> Result<Self> {
        ensure!(
            self.framing == other.framing,
            "the pseudowires of one trunk need the same trunk argument"
        );
        if let Some(shared) = other.timeslots.iter().find(|n| self.timeslots.contains(n)) {
            anyhow::bail!("two pseudowires have timeslot {shared}: name the timeslots of each");
        }
        self.cas |= other.cas;
        self.timeslots.extend(other.timeslots);
        self.clear.extend(other.clear);
        ensure!(
            !(self.cas && self.framing.is_e1() && self.timeslots.contains(&E1_SIGNALLING)),
            "timeslot 16 cannot carry data for one pseudowire and CAS for another"
        );
        Ok(self)
    }
}
