// SPDX-License-Identifier: GPL-2.0

//! Finding the frames in a bit stream, and taking timeslots and signalling from them.

use super::alignment::{Alignment, Bits};
use super::crc::Check;
use super::*;
use pw_core::wire::cas;
use std::time::Duration;

/// What a stretch of the input holds.
#[derive(Debug, PartialEq, Eq)]
pub enum Piece {
    Multiframe(Multiframe),
    /// No frames, for this long.
    Unframed(Duration),
}

/// What the pseudowire carries of a multiframe.
#[derive(Debug, PartialEq, Eq)]
pub struct Multiframe {
    /// The timeslots, frame by frame.
    pub data: Vec<u8>,
    /// The substructure; empty without CAS.
    pub signalling: Vec<u8>,
    pub remote_alarm: bool,
    /// How many blocks have been found to have the wrong CRC.
    pub crc_errors: u32,
}

/// So many blocks in a thousand with the wrong CRC show a false alignment (G.706 section 4.3.2).
const FALSE_ALIGNMENT: u32 = 915;

/// What the CRC has shown in the present second.
#[derive(Default)]
struct Second {
    frames: usize,
    blocks: u32,
    errors: u32,
}

/// Takes a trunk's bits, and gives multiframes.
pub struct Deframer {
    trunk: Trunk,
    candidates: Vec<Alignment>,
    alignment: Option<Alignment>,
    /// An E1 has a CRC only if one has been found.
    check: Option<Check>,
    second: Second,
    /// It begins with enough of the past to search again.
    input: Bits,
    /// The first bit of `input` that has not been used.
    start: usize,
    /// The latest bits of an extended superframe's data link.
    data_link: u32,
}

impl Deframer {
    pub fn new(trunk: Trunk) -> Self {
        Self {
            candidates: Alignment::candidates(&trunk),
            trunk,
            alignment: None,
            check: None,
            second: Second::default(),
            input: Bits::default(),
            start: 0,
            data_link: 0,
        }
    }

    pub fn push(&mut self, octets: &[u8]) {
        let spent = self.start.saturating_sub(self.search_bits()) / 8;
        self.input.0.drain(..spent);
        self.start -= 8 * spent;
        self.input.0.extend(octets);
    }

    /// How much a search looks at.
    fn search_bits(&self) -> usize {
        (self.trunk.framing.confirmations() + 1) * self.trunk.framing.multiframe_bits()
    }

    fn available(&self) -> usize {
        (8 * self.input.0.len()).saturating_sub(self.start)
    }

    /// The next piece, if enough has been pushed.
    pub fn next_piece(&mut self) -> Option<Piece> {
        let framing = self.trunk.framing;
        if self.alignment.is_none() && !self.hunt()? {
            return Some(Piece::Unframed(
                Duration::from_micros(125) * framing.frames() as u32,
            ));
        }
        if self.available() < framing.multiframe_bits() {
            return None;
        }
        let alignment = self.alignment.as_mut()?;
        let odd_frame = alignment.odd_frame;
        if !alignment.holds(&self.input, self.start) {
            self.alignment = None;
            return Some(Piece::Unframed(Duration::ZERO));
        }
        let multiframe = Multiframe {
            data: self.data(framing.frames()),
            signalling: self.signalling(),
            remote_alarm: self.remote_alarm(odd_frame),
            crc_errors: self.check_crc(),
        };
        self.start += framing.multiframe_bits();
        self.review_alignment();
        Some(Piece::Multiframe(multiframe))
    }

    /// The timeslots of the frames that are left at the end of the input.
    pub fn last_frames(&self) -> Vec<u8> {
        let frames = self.available() / self.trunk.framing.frame_bits();
        self.data(self.alignment.as_ref().map_or(0, |_| frames))
    }

    /// Each alignment that fits within a multiframe of the bit `from`, with how far on it begins.
    fn fitting(&self, from: usize) -> impl Iterator<Item = (usize, &Alignment)> {
        let framing = self.trunk.framing;
        (0..framing.multiframe_bits())
            .flat_map(|offset| self.candidates.iter().map(move |found| (offset, found)))
            .filter(move |(offset, found)| found.fits(framing, &self.input, from + offset))
    }

    /// Moves to the first of them that the CRC confirms, if any. Returns whether one is.
    fn take_verified(&mut self, from: usize) -> bool {
        let framing = self.trunk.framing;
        let verified = self.fitting(from).find_map(|(offset, found)| {
            let first = found.verify(framing, &self.input, from + offset)?;
            Some((offset, found.clone(), first))
        });
        let Some((offset, alignment, first)) = verified else {
            return false;
        };
        self.start += offset;
        (self.alignment, self.check) = (Some(alignment), Some(Check::new(framing, first)));
        true
    }

    /// Passes over a multiframe's worth of bits, unless frames begin there. Returns whether they
    /// do, once enough has been pushed to tell.
    fn hunt(&mut self) -> Option<bool> {
        let framing = self.trunk.framing;
        (self.available() >= self.search_bits()).then_some(())?;
        let first = self.fitting(self.start).next();
        let Some((offset, alignment)) = first.map(|(offset, found)| (offset, found.clone())) else {
            self.start += framing.multiframe_bits();
            return Some(false);
        };
        // It may be an imitation, with the true alignment up to a multiframe further on.
        self.start += offset;
        (self.available() >= self.search_bits()).then_some(())?;
        self.second = Second::default();
        if !self.take_verified(self.start) {
            self.alignment = Some(alignment);
            self.check = (framing == Framing::ExtendedSuperframe).then(|| Check::new(framing, 0));
        }
        Some(true)
    }

    /// Returns how many blocks the next multiframe shows to be wrong.
    fn check_crc(&mut self) -> u32 {
        let framing = self.trunk.framing;
        let before = self.second.errors;
        self.second.frames += framing.frames();
        if let Some(check) = &mut self.check {
            let frames = (0..framing.frames()).map(|n| self.input.frame(framing, self.start, n));
            for is_right in frames.filter_map(|frame| check.push(frame)) {
                self.second.blocks += 1;
                self.second.errors += u32::from(!is_right);
            }
        }
        self.second.errors - before
    }

    /// After a second without a sound CRC, looks for one in what has just passed. The present
    /// alignment stands meanwhile, since the input may have no CRC at all.
    fn review_alignment(&mut self) {
        if self.second.frames >= 8000 {
            let Second { blocks, errors, .. } = std::mem::take(&mut self.second);
            // Else a timeslot that imitates an E1 with a CRC would pass sooner or later, by chance.
            let expects_crc =
                self.check.is_some() || self.trunk.framing == Framing::E1 { crc4: true };
            if expects_crc && 1000 * errors >= FALSE_ALIGNMENT * blocks {
                self.take_verified(self.start - self.search_bits());
            }
        }
    }

    fn octet(&self, frame: usize, bit: usize) -> u8 {
        let frame_bits = self.trunk.framing.frame_bits();
        self.input.octet(self.start + frame * frame_bits + bit)
    }

    fn timeslot(&self, frame: usize, timeslot: usize) -> u8 {
        self.octet(frame, self.trunk.framing.timeslot_bit(timeslot))
    }

    fn data(&self, frames: usize) -> Vec<u8> {
        let timeslots = &self.trunk.timeslots;
        let mut data = Vec::with_capacity((frames + 1) * timeslots.len());
        for frame in 0..frames {
            data.extend(timeslots.iter().map(|&n| self.timeslot(frame, n)));
        }
        data
    }

    fn signalling(&self) -> Vec<u8> {
        let Trunk { cas, timeslots, .. } = &self.trunk;
        let mut substructure = vec![0; if *cas { timeslots.len().div_ceil(2) } else { 0 }];
        for (index, &timeslot) in timeslots.iter().enumerate().filter(|_| *cas) {
            let abcd = match timeslot {
                _ if !self.trunk.framing.is_e1() => [5, 11, 17, 23]
                    .map(|frame| self.timeslot(frame, timeslot) & 1)
                    .into_iter()
                    .fold(0, |abcd, bit| (abcd << 1) | bit),
                ..E1_SIGNALLING => self.timeslot(timeslot, E1_SIGNALLING) >> 4,
                _ => self.timeslot(timeslot - 16, E1_SIGNALLING) & 0x0f,
            };
            cas::set_abcd(&mut substructure, index, abcd);
        }
        substructure
    }

    fn remote_alarm(&mut self, odd_frame: usize) -> bool {
        match self.trunk.framing {
            Framing::E1 { .. } => (odd_frame..16)
                .step_by(2)
                .all(|frame| self.timeslot(frame, 0) & E1_REMOTE_ALARM != 0),
            Framing::Superframe => (0..24)
                .all(|frame| (1..=24).all(|n| self.timeslot(frame, n) & SF_REMOTE_ALARM == 0)),
            Framing::ExtendedSuperframe => {
                for frame in (0..24).step_by(2) {
                    self.data_link = (self.data_link << 1) | u32::from(self.octet(frame, 0) >> 7);
                }
                let twice = u32::from(ESF_REMOTE_ALARM) * 0x1_0001;
                (0..16).any(|phase| self.data_link == twice.rotate_left(phase))
            }
        }
    }
}
