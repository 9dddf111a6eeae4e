// SPDX-License-Identifier: GPL-2.0

//! Each service's payload, from the stream.

use super::cursor::{Cursor, Run, Signalling};
use super::repeater::Repeater;
use super::{Aal2, Layout, Parameters, Structure, Suppress, MAX_TIMESLOTS, NEVER};
use crate::wire::writer::{copy, take, Writer};
use crate::wire::{aal2, cas};

/// Lays out payloads.
pub(super) struct Encoder {
    pub(super) cursor: Cursor,
    /// The latest substructure in the stream.
    pub(super) signalling: Signalling,
    repeater: Repeater,
    /// Set bits mark the signalling that is being repeated on AAL2.
    changed: Signalling,
    /// The UUI of each AAL2 channel's next voice PDU.
    voice_counts: [u8; MAX_TIMESLOTS],
    /// How much has been encoded. AAL2 signalling rides with the voice, so it keeps this time.
    stream_time: u64,
}

impl Encoder {
    pub(super) fn new(parameters: &Parameters) -> Self {
        Self {
            cursor: Cursor::new(parameters),
            signalling: parameters.structure.blocked(),
            repeater: Repeater::IDLE,
            changed: [0xff; MAX_TIMESLOTS / 2],
            voice_counts: [0; MAX_TIMESLOTS],
            stream_time: 0,
        }
    }

    /// Writes the payload for `stream`, which is as long as the cursor says.
    #[inline]
    pub(super) fn encode(&mut self, parameters: &Parameters, stream: &[u8], out: &mut Writer<'_>) {
        let structure = &parameters.structure;
        match parameters.layout {
            Layout::Satop { .. } => return out.put(stream),
            Layout::Cesopsn { .. } | Layout::Signalling => {
                self.split(structure, stream, |data| out.put(data));
            }
            Layout::CesopsnCas { .. } => {
                self.split(structure, stream, |_| {});
                out.put(stream);
            }
            Layout::Aal1 { cells, .. } => {
                self.split(structure, stream, |_| {});
                return self.aal1(structure, cells, stream, out);
            }
            Layout::Aal2(layout) => {
                self.split(structure, stream, |_| {});
                self.aal2_signalling(parameters, &layout, out);
                self.aal2_voice(parameters, &layout, stream, out);
            }
        }
        self.cursor.pass_packet(parameters);
    }

    /// Takes note of the signalling in `stream`, and hands on the data.
    fn split(&mut self, structure: &Structure, mut stream: &[u8], mut data: impl FnMut(&[u8])) {
        for run in structure.runs(self.cursor.position, stream.len()) {
            let range = match run {
                Run::Signalling(range) => range,
                Run::Data(count) => {
                    data(take(&mut stream, count));
                    continue;
                }
            };
            let new = take(&mut stream, range.end.saturating_sub(range.start));
            let old = self.signalling.get_mut(range.clone()).unwrap_or_default();
            if old != new || self.repeater.due() == NEVER {
                let changed = self.changed.get_mut(range).unwrap_or_default();
                for ((changed, old), new) in changed.iter_mut().zip(&*old).zip(new) {
                    *changed |= old ^ new;
                }
                copy(old, new);
                self.repeater.restart();
            }
        }
    }

    fn aal1(
        &mut self,
        structure: &Structure,
        cells: usize,
        mut stream: &[u8],
        out: &mut Writer<'_>,
    ) {
        for _ in 0..cells {
            let header = self.cursor.pass_cell(structure);
            let (first, pointer) = header.emit();
            out.put(&[first]);
            out.put(pointer.as_slice());
            out.put(take(&mut stream, header.body()));
        }
    }

    fn aal2_signalling(&mut self, parameters: &Parameters, layout: &Aal2, out: &mut Writer<'_>) {
        let period = parameters.period.nanoseconds().get();
        self.stream_time = self.stream_time.saturating_add(period);
        let Some(copy) = self.repeater.take(self.stream_time) else {
            return;
        };
        for channel in 0..parameters.structure.timeslots {
            if copy == aal2::REFRESH || cas::abcd(&self.changed, channel) != 0 {
                let abcd = cas::abcd(&self.signalling, channel);
                out.put(&aal2::cas(layout.cid(channel), copy, abcd));
            }
        }
        if copy == 2 {
            self.changed.fill(0);
        }
    }

    fn aal2_voice(
        &mut self,
        parameters: &Parameters,
        layout: &Aal2,
        stream: &[u8],
        out: &mut Writer<'_>,
    ) {
        let structure = &parameters.structure;
        let frames = structure.frames(self.cursor.position, stream.len());
        let mut samples = frames.map(|_| 0u8);
        let samples = samples.get_mut(..layout.samples).unwrap_or_default();
        for (channel, count) in (0..structure.timeslots).zip(&mut self.voice_counts) {
            for (sample, &frame) in samples.iter_mut().zip(&frames) {
                let at = usize::from(frame).saturating_add(channel);
                *sample = stream.get(at).copied().unwrap_or(parameters.idle_code);
            }
            let inactive = match layout.suppress {
                Suppress::Never => false,
                Suppress::Silent => samples.iter().all(|&octet| octet == parameters.idle_code),
                Suppress::OnHook(abcd) => cas::abcd(&self.signalling, channel) == abcd,
            };
            if !inactive {
                out.put(&aal2::header(layout.cid(channel), samples.len(), *count));
                out.put(samples);
                *count = count.wrapping_add(1) % 16;
            }
        }
    }

    /// Sends all signalling again, since the peer may have missed some.
    pub(super) fn repeat_signalling(&mut self) {
        if self.repeater.due() != NEVER {
            self.changed.fill(0xff);
            self.repeater.restart();
        }
    }

    /// When the next signalling packet is due.
    #[inline]
    pub(super) fn signalling_due(&self, parameters: &Parameters) -> u64 {
        match parameters.layout {
            Layout::Cesopsn { .. } | Layout::Signalling => self.repeater.due(),
            _ => NEVER,
        }
    }

    /// Writes the payload of the signalling packet that is due. Returns whether it repeats the last.
    pub(super) fn encode_signalling(
        &mut self,
        parameters: &Parameters,
        now: u64,
        out: &mut Writer<'_>,
    ) -> bool {
        for timeslot in 0..parameters.structure.timeslots {
            out.put(&cas::entry(cas::abcd(&self.signalling, timeslot)));
        }
        matches!(self.repeater.take(now), Some(1 | 2))
    }
}
