// SPDX-License-Identifier: GPL-2.0

//! The stream, from each service's payload. Whatever arrives, the stream keeps its structure.

use super::cursor::{Cursor, Run, Signalling};
use super::{Aal2, Event, Layout, Parameters, Structure, MAX_TIMESLOTS};
use crate::wire::aal2::{self, Content};
use crate::wire::control_word::Part;
use crate::wire::writer::{copy, take, Writer};
use crate::wire::{aal1, cas};

/// Checks a data packet's payload before it is stored.
#[inline]
pub(super) fn check(parameters: &Parameters, part: Part, payload: &[u8]) -> Result<(), Event> {
    let structure = &parameters.structure;
    let (size, split) = match parameters.layout {
        Layout::Satop { size } => return require(payload.len() == size, Event::BadLength),
        Layout::Signalling => return Err(Event::BadType),
        Layout::Cesopsn { size } => (size, false),
        Layout::CesopsnCas { size } if matches!(part, Part::First | Part::Middle) => {
            (size, size < structure.data)
        }
        Layout::CesopsnCas { size } => (parameters.max_payload(), size < structure.data),
        Layout::Aal1 { .. } => (parameters.max_payload(), false),
        Layout::Aal2(_) => (payload.len().min(parameters.max_accepted()), false),
    };
    require(split == (part != Part::Whole), Event::BadFragment)?;
    require(payload.len() == size, Event::BadLength)?;
    let sound = match parameters.layout {
        Layout::Aal1 { .. } => cells(structure, payload).all(|cell| cell.is_some()),
        Layout::Aal2(layout) => check_aal2(structure, &layout, payload).is_some(),
        _ => true,
    };
    require(sound, Event::BadPayload)
}

/// Checks a signalling packet's payload.
pub(super) fn check_signalling(parameters: &Parameters, payload: &[u8]) -> Result<(), Event> {
    let size = parameters.structure.timeslots.saturating_mul(cas::ENTRY);
    require(payload.len() == size, Event::BadLength)?;
    require(
        events(payload).all(|abcd| abcd.is_some()),
        Event::BadPayload,
    )
}

/// Fails with `otherwise` unless `holds`.
pub(super) fn require(holds: bool, otherwise: Event) -> Result<(), Event> {
    holds.then_some(()).ok_or(otherwise)
}

fn check_aal2(structure: &Structure, layout: &Aal2, payload: &[u8]) -> Option<()> {
    let mut filled = [0u8; MAX_TIMESLOTS];
    let filled = filled.get_mut(..structure.timeslots)?;
    for pdu in aal2::pdus(payload) {
        let pdu = pdu?;
        let filled = filled.get_mut(layout.place(pdu.cid)?)?;
        if let Content::Voice(samples) = pdu.content {
            *filled = filled
                .checked_add(samples.len() as u8)
                .filter(|&total| usize::from(total) <= layout.samples)?;
        }
    }
    Some(())
}

fn cells<'a>(
    structure: &Structure,
    mut payload: &'a [u8],
) -> impl Iterator<Item = Option<(aal1::Header, &'a [u8])>> {
    let structured = structure.timeslots != 0;
    core::iter::from_fn(move || {
        let pdu = take(&mut payload, aal1::SIZE);
        (!pdu.is_empty()).then(|| aal1::Header::parse(pdu, structured))
    })
}

fn events(mut payload: &[u8]) -> impl Iterator<Item = Option<u8>> + '_ {
    core::iter::from_fn(move || {
        let entry = take(&mut payload, cas::ENTRY);
        entry.first().copied().map(cas::parse_event)
    })
}

/// Turns payloads, and gaps between them, into the stream.
pub(super) struct Decoder {
    cursor: Cursor,
    /// Whether data is known to begin where the cursor is.
    aligned: bool,
    /// The latest signalling. It stands in a gap, so that a lost packet drops no call.
    signalling: Signalling,
}

impl Decoder {
    pub(super) fn new(parameters: &Parameters) -> Self {
        Self {
            cursor: Cursor::new(parameters),
            aligned: false,
            signalling: parameters.structure.blocked(),
        }
    }

    /// Where in the structure the next octet is.
    pub(super) fn position(&self) -> usize {
        self.cursor.position
    }

    /// Takes note that packets have been skipped or filler added.
    pub(super) fn slip(&mut self) {
        self.aligned = false;
    }

    /// Takes the payload of a checked signalling packet.
    pub(super) fn signal(&mut self, payload: &[u8]) {
        for (timeslot, abcd) in (0..MAX_TIMESLOTS).zip(events(payload).flatten()) {
            cas::set_abcd(&mut self.signalling, timeslot, abcd);
        }
    }

    /// Writes one packet's worth of `octet`. In a `failure` every timeslot signals all ones.
    pub(super) fn fill(
        &mut self,
        parameters: &Parameters,
        octet: u8,
        failure: bool,
        out: &mut Writer<'_>,
    ) {
        let structure = &parameters.structure;
        let place = (self.cursor.position, self.cursor.pass_packet(parameters));
        if failure && structure.signalling != 0 {
            structure.fill(place, octet, &structure.blocked(), out);
        } else {
            structure.fill(place, octet, &self.signalling, out);
        }
    }

    /// Writes the stream octets of a checked payload.
    #[inline]
    pub(super) fn decode(
        &mut self,
        parameters: &Parameters,
        part: Part,
        payload: &[u8],
        out: &mut Writer<'_>,
    ) {
        match parameters.layout {
            Layout::Satop { .. } => out.put(payload),
            Layout::Cesopsn { .. } | Layout::Signalling => self.merge(parameters, payload, out),
            Layout::CesopsnCas { .. } => self.multiframe(parameters, part, payload, out),
            Layout::Aal1 { .. } => self.aal1(parameters, payload, out),
            Layout::Aal2(layout) => self.aal2(parameters, &layout, payload, out),
        }
    }

    /// Writes `data` with the signalling, if any, put back in.
    fn merge(&mut self, parameters: &Parameters, mut data: &[u8], out: &mut Writer<'_>) {
        let position = self.cursor.position;
        let span = self.cursor.pass_packet(parameters);
        for run in parameters.structure.runs(position, span) {
            out.put(match run {
                Run::Data(count) => take(&mut data, count),
                Run::Signalling(range) => self.signalling.get(range).unwrap_or_default(),
            });
        }
    }

    /// Writes `stream` as it is, and takes note of the signalling in it.
    fn relay(&mut self, structure: &Structure, mut stream: &[u8], out: &mut Writer<'_>) {
        out.put(stream);
        for run in structure.runs(self.cursor.position, stream.len()) {
            match run {
                Run::Data(count) => drop(take(&mut stream, count)),
                Run::Signalling(range) => {
                    let new = take(&mut stream, range.end.saturating_sub(range.start));
                    copy(self.signalling.get_mut(range).unwrap_or_default(), new);
                }
            }
        }
    }

    /// Writes filler up to `position`.
    fn align(&mut self, parameters: &Parameters, position: usize, out: &mut Writer<'_>) {
        let structure = &parameters.structure;
        let from = core::mem::replace(&mut self.cursor.position, position);
        let place = (from, structure.distance(from, position));
        structure.fill(place, parameters.idle_code, &self.signalling, out);
        self.aligned = true;
    }

    fn multiframe(
        &mut self,
        parameters: &Parameters,
        part: Part,
        payload: &[u8],
        out: &mut Writer<'_>,
    ) {
        if matches!(part, Part::Whole | Part::First) {
            self.align(parameters, 0, out);
        }
        self.aligned &= part == self.cursor.part(parameters);
        if !self.aligned {
            return self.fill(parameters, parameters.idle_code, false, out);
        }
        self.relay(&parameters.structure, payload, out);
        self.cursor.pass_packet(parameters);
    }

    fn aal1(&mut self, parameters: &Parameters, payload: &[u8], out: &mut Writer<'_>) {
        let structure = &parameters.structure;
        // There is room to realign once in a packet.
        let mut may_align = true;
        for (header, body) in cells(structure, payload).flatten() {
            self.aligned &= header.count == self.cursor.count;
            if let Some(offset @ 0..=aal1::MAX_OFFSET) = header.pointer {
                let position = structure.distance(usize::from(offset) % structure.size(), 0);
                let moves = position != self.cursor.position;
                self.aligned = false;
                if may_align || !moves {
                    may_align &= !moves;
                    self.align(parameters, position, out);
                }
            }
            if self.aligned || structure.timeslots == 0 || structure.is_one_octet() {
                self.relay(structure, body, out);
            } else {
                let place = (self.cursor.position, body.len());
                structure.fill(place, parameters.idle_code, &self.signalling, out);
            }
            self.cursor.follow(structure, header);
        }
    }

    fn aal2(
        &mut self,
        parameters: &Parameters,
        layout: &Aal2,
        payload: &[u8],
        out: &mut Writer<'_>,
    ) {
        let pdus = || {
            (aal2::pdus(payload).flatten())
                .filter_map(|pdu| Some((layout.place(pdu.cid)?, pdu.content)))
        };
        if parameters.structure.signalling != 0 {
            for (channel, content) in pdus() {
                if let Content::Cas(abcd) = content {
                    cas::set_abcd(&mut self.signalling, channel, abcd);
                }
            }
        }
        let span = self.cursor.span(parameters);
        let frames = parameters.structure.frames(self.cursor.position, span);
        self.fill(parameters, parameters.idle_code, false, out);

        let stream = out.written();
        let mut filled = [0u8; MAX_TIMESLOTS];
        for (channel, content) in pdus() {
            let (Content::Voice(samples), Some(filled)) = (content, filled.get_mut(channel)) else {
                continue;
            };
            let frames = frames.get(usize::from(*filled)..).unwrap_or_default();
            for (&frame, &sample) in frames.iter().zip(samples) {
                if let Some(octet) = stream.get_mut(usize::from(frame).saturating_add(channel)) {
                    *octet = sample;
                }
            }
            *filled = filled.saturating_add(samples.len() as u8);
        }
    }
}
