// SPDX-License-Identifier: GPL-2.0

//! Where in the stream's structure a packet begins. Both ends keep this by the same rules, so the
//! receiver knows how much of the stream a lost packet held.

use super::{Layout, Parameters, Structure, MAX_TIMESLOTS};
use crate::wire::control_word::Part;
use crate::wire::writer::Writer;
use crate::wire::{aal1, aal2, cas};
use core::ops::Range;

/// A signalling substructure of any size.
pub(super) type Signalling = [u8; MAX_TIMESLOTS / 2];

/// A place in the stream.
#[derive(Clone, Copy, Default)]
pub(super) struct Cursor {
    /// Octets since the structure began.
    pub(super) position: usize,
    /// The count of the next AAL1 PDU.
    pub(super) count: u8,
    /// Whether this AAL1 cycle has had its pointer.
    pointed: bool,
    /// Whether cycles have one. For a single timeslot, a receiver goes by what it last saw.
    points: bool,
}

/// Consecutive octets of one kind.
pub(super) enum Run {
    /// This many octets of data.
    Data(usize),
    /// This part of the signalling substructure.
    Signalling(Range<usize>),
}

impl Cursor {
    /// The start of the stream.
    pub(super) fn new(parameters: &Parameters) -> Self {
        Self {
            points: matches!(parameters.layout, Layout::Aal1 { points: true, .. }),
            ..Self::default()
        }
    }

    /// Passes over one packet, and returns how many stream octets it holds.
    #[inline]
    pub(super) fn pass_packet(&mut self, parameters: &Parameters) -> usize {
        let structure = &parameters.structure;
        let data = match parameters.layout {
            Layout::Satop { size } => return size,
            Layout::Signalling => return structure.signalling,
            Layout::Aal1 { cells, .. } => {
                return (0..cells)
                    .map(|_| self.pass_cell(structure).body())
                    .fold(0, usize::saturating_add)
            }
            Layout::Cesopsn { size } | Layout::CesopsnCas { size } => size,
            Layout::Aal2(aal2) => aal2.samples.saturating_mul(structure.timeslots),
        };
        if structure.signalling == 0 {
            return data;
        }
        // A substructure goes with the packet that ends its multiframe.
        let end = self.position.saturating_add(data);
        self.position = end.checked_rem(structure.data).unwrap_or(0);
        let multiframes = end.checked_div(structure.data).unwrap_or(0);
        data.saturating_add(multiframes.saturating_mul(structure.signalling))
    }

    /// How many stream octets the next packet holds.
    #[inline]
    pub(super) fn span(mut self, parameters: &Parameters) -> usize {
        self.pass_packet(parameters)
    }

    /// Passes over one AAL1 PDU, and returns the header that it should have.
    pub(super) fn pass_cell(&mut self, structure: &Structure) -> aal1::Header {
        let may_point = self.points && !self.pointed && self.count % 2 == 0;
        let pointer = match u8::try_from(structure.distance(self.position, 0)) {
            _ if !may_point => None,
            Ok(offset @ 0..=aal1::MAX_OFFSET) => Some(offset),
            _ => (self.count == 6).then_some(aal1::NO_START),
        };
        let header = aal1::Header {
            count: self.count,
            pointer,
        };
        self.follow(structure, header);
        header
    }

    /// Passes over an AAL1 PDU that has `header`.
    pub(super) fn follow(&mut self, structure: &Structure, header: aal1::Header) {
        if structure.is_one_octet() && header.count == 0 {
            self.points = header.pointer.is_some();
        }
        self.position = self.position.saturating_add(header.body()) % structure.size();
        self.count = header.count.wrapping_add(1) % 8;
        self.pointed = self.count != 0 && (self.pointed || header.pointer.is_some());
    }

    /// The FRG bits of the next packet (RFC 5086 section 5.4).
    pub(super) fn part(&self, parameters: &Parameters) -> Part {
        match parameters.layout {
            Layout::CesopsnCas { size } => Part::new(
                self.position == 0,
                self.position.saturating_add(size) == parameters.structure.data,
            ),
            _ => Part::Whole,
        }
    }
}

impl Structure {
    /// How many octets lie from one position up to the next occurrence of another.
    pub fn distance(&self, from: usize, to: usize) -> usize {
        let size = self.size();
        to.saturating_add(size.get()).saturating_sub(from) % size
    }

    /// What the `length` octets from `position` on consist of.
    pub(super) fn runs(self, mut position: usize, mut length: usize) -> impl Iterator<Item = Run> {
        core::iter::from_fn(move || {
            let (run, count) = match position.checked_sub(self.data) {
                _ if self.signalling == 0 => (Run::Data(length), length),
                None => {
                    let count = self.data.saturating_sub(position).min(length);
                    (Run::Data(count), count)
                }
                Some(start) => {
                    let end = start.saturating_add(length).min(self.signalling);
                    (Run::Signalling(start..end), end.saturating_sub(start))
                }
            };
            position = position.saturating_add(count) % self.size();
            length = length.saturating_sub(count);
            (count != 0).then_some(run)
        })
    }

    /// Where each frame begins among the `length` octets from `position` on.
    pub(super) fn frames(&self, mut position: usize, length: usize) -> Frames {
        let mut frames = [0; 64];
        let mut offset = 0usize;
        for frame in &mut frames {
            *frame = offset.min(length) as u16;
            offset = offset.saturating_add(self.timeslots);
            position = position.saturating_add(self.timeslots);
            if position >= self.data {
                position = 0;
                offset = offset.saturating_add(self.signalling);
            }
        }
        frames
    }

    /// Writes `length` octets from `position` on, with `octet` for all data.
    pub(super) fn fill(
        &self,
        (position, length): (usize, usize),
        octet: u8,
        signalling: &Signalling,
        out: &mut Writer<'_>,
    ) {
        for run in self.runs(position, length) {
            match run {
                Run::Data(count) => out.fill(octet, count),
                Run::Signalling(range) => out.put(signalling.get(range).unwrap_or_default()),
            }
        }
    }

    /// The substructure in which every ABCD bit is set, as on a failed trunk.
    pub(super) fn blocked(&self) -> Signalling {
        let mut signalling = [0xff; MAX_TIMESLOTS / 2];
        cas::set_abcd(&mut signalling, self.timeslots, 0);
        signalling
    }
}

/// The offsets of the frames of an AAL2 packet, which has fewer than 64.
pub(super) type Frames = [u16; 64];

impl Parameters {
    /// The most stream octets that a packet holds.
    pub fn max_span(&self) -> usize {
        let structure = &self.structure;
        match self.layout {
            Layout::Aal1 { cells, .. } => cells.saturating_mul(aal1::BODY),
            _ => Cursor {
                position: structure.data.saturating_sub(structure.timeslots),
                ..Cursor::default()
            }
            .span(self),
        }
    }

    /// The largest payload that we send.
    pub(super) fn max_payload(&self) -> usize {
        let structure = &self.structure;
        let relays = structure.signalling != 0;
        let entries = structure.timeslots.saturating_mul(cas::ENTRY);
        match self.layout {
            Layout::Cesopsn { size } if relays => size.max(entries),
            Layout::Satop { size } | Layout::Cesopsn { size } => size,
            Layout::CesopsnCas { size } => size.saturating_add(structure.signalling),
            Layout::Signalling => entries,
            Layout::Aal1 { cells, .. } => cells.saturating_mul(aal1::SIZE),
            Layout::Aal2(layout) => layout
                .samples
                .saturating_add(aal2::HEADER)
                .saturating_add(if relays { aal2::CAS_PDU } else { 0 })
                .saturating_mul(structure.timeslots),
        }
    }

    /// The largest payload that we accept. An AAL2 peer may use more, smaller PDUs.
    pub(super) fn max_accepted(&self) -> usize {
        match self.layout {
            Layout::Aal2(_) => self.max_payload().saturating_mul(2),
            _ => self.max_payload(),
        }
    }
}
