// SPDX-License-Identifier: GPL-2.0

//! From the circuit toward the core: when packets leave, and with which flags.
//!
//! An input that has a clock of its own sets the packet rate: a packet leaves when it is full.
//! Only input that is well ahead of the line rate waits. Input that is marked as having no clock
//! is sent at exactly the nominal rate, and so are the packets that report a failed input.

use super::clock::{ticks, Pace};
use super::encoder::Encoder;
use super::header::{self, Family, L, M_RDI, M_SIGNALLING, R};
use super::input::Input;
use super::{Event, Layout, Parameters, Storage, Tally, MILLISECOND, NEVER};
use crate::uapi::{PW_TDM_HEAD_START_MS, PW_TDM_PACED, PW_TDM_RDI, PW_TDM_START};
use crate::wire::aal1;
use crate::wire::control_word::ControlWord;
use crate::wire::writer::Writer;

/// How much faster than nominal a clocked input may be, in parts per billion.
const TOLERANCE: i64 = 250_000;

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    /// There has been no input yet.
    Waiting,
    Running,
    /// The input stopped at this position in its structure.
    Failed(usize),
}

/// Cuts the stream into packets.
pub(super) struct Packetizer<S> {
    input: Input<S>,
    pub(super) encoder: Encoder,
    /// The stream octets in the next packet.
    span: usize,
    /// Filler to send before the input, to bring the two back into step.
    padding: usize,
    state: State,
    /// The `PW_TDM_*` flags of the latest input.
    flags: u32,
    pace: Pace,
    timeout: u64,
    fails_at: u64,
    /// A failed input is not resumed before this.
    resumes_at: u64,
    sequence: u16,
    /// The absolute timestamp, and its part of a tick.
    timestamp: (u32, u64),
    signalling_sequence: u16,
    signalling_timestamp: u32,
}

impl Parameters {
    /// How long the input may pause before it has failed, in nanoseconds.
    pub fn input_timeout(&self) -> u64 {
        let period = self.period.nanoseconds().get();
        self.delay.max(period.saturating_mul(2))
    }
}

/// When an input may begin to be sent. One without a clock is first given time to get ahead.
fn start_time(flags: u32, now: u64) -> u64 {
    match !flags & (PW_TDM_PACED | PW_TDM_START) {
        0 => now.saturating_add(MILLISECOND.saturating_mul(PW_TDM_HEAD_START_MS.into())),
        _ => now,
    }
}

impl<S: Storage> Packetizer<S> {
    pub(super) fn new(parameters: &Parameters, storage: S, random: u64) -> Self {
        let encoder = Encoder::new(parameters);
        Self {
            input: Input::new(parameters, storage),
            span: encoder.cursor.span(parameters),
            encoder,
            padding: 0,
            state: State::Waiting,
            flags: 0,
            pace: Pace::new(&parameters.period, 0),
            timeout: parameters.input_timeout(),
            fails_at: NEVER,
            resumes_at: 0,
            sequence: random as u16,
            timestamp: ((random >> 32) as u32, 0),
            signalling_sequence: (random >> 16) as u16,
            signalling_timestamp: 0,
        }
    }

    /// Forgets the input. The numbering goes on, so that the peer sees only a pause.
    pub(super) fn stop(&mut self, parameters: &Parameters) {
        self.input.clear();
        self.encoder = Encoder::new(parameters);
        self.span = self.encoder.cursor.span(parameters);
        self.padding = 0;
        self.state = State::Waiting;
        self.fails_at = NEVER;
    }

    /// Declares the input failed at `time`, unless some comes before.
    pub(super) fn expect_input_by(&mut self, time: u64) {
        if self.state == State::Waiting && time < self.fails_at {
            self.fails_at = time;
            self.pace.due = time;
        }
    }

    pub(super) fn has_failed(&self) -> bool {
        matches!(self.state, State::Failed(_))
    }

    /// Takes all of `octets`, or none if there is no room. Returns which.
    #[inline]
    pub(super) fn write(&mut self, octets: &[u8], flags: u32, now: u64) -> bool {
        match self.state {
            State::Waiting => {
                self.state = State::Running;
                self.pace.due = start_time(flags, now);
                self.flags = flags;
                self.set_rate();
            }
            // What was lost in a pause may be made up for, but no more.
            State::Running if !self.has_packet() => {
                self.pace.due = self.pace.due.max(now.saturating_sub(self.timeout));
            }
            State::Failed(_) if flags & PW_TDM_START != 0 => {
                self.input.clear();
                self.state = State::Failed(0);
                self.resumes_at = start_time(flags, now);
            }
            _ => {}
        }
        if flags != self.flags {
            self.flags = flags;
            self.set_rate();
        }
        self.fails_at = now.saturating_add(self.timeout);
        self.input.push(octets)
    }

    fn has_packet(&self) -> bool {
        self.input.length().saturating_add(self.padding) >= self.span
    }

    /// Whether the input's own clock sets the rate.
    fn is_clocked(&self) -> bool {
        self.state == State::Running && self.flags & PW_TDM_PACED == 0
    }

    fn set_rate(&mut self) {
        let offset = if self.is_clocked() { TOLERANCE } else { 0 };
        self.pace.set_offset(offset);
    }

    /// When [`Self::next`] has something to do.
    #[inline]
    pub(super) fn deadline(&self, parameters: &Parameters) -> u64 {
        let due = self.pace.due;
        let data = match (self.has_packet(), self.has_failed()) {
            (true, _) if self.is_clocked() => due.saturating_sub(self.timeout / 2),
            (false, false) => due.max(self.fails_at),
            (false, true) if parameters.layout == Layout::Signalling => NEVER,
            (true, true) if parameters.layout == Layout::Signalling => self.resumes_at,
            _ => due,
        };
        data.min(self.encoder.signalling_due(parameters))
    }

    /// Writes the packet that is due, and returns its length: 0 if there turns out to be none.
    #[inline]
    pub(super) fn next(
        &mut self,
        parameters: &Parameters,
        packet_loss: bool,
        now: u64,
        packet: &mut [u8],
        tally: &mut impl Tally,
    ) -> usize {
        let mut out = Writer::new(packet);
        out.fill(0, parameters.header_size());
        if now >= self.encoder.signalling_due(parameters) {
            tally.count(Event::SignallingSent);
            return self.signalling(parameters, now, out);
        }
        match (self.has_packet(), self.state) {
            (true, State::Failed(position)) if now >= self.resumes_at => {
                self.resume(parameters, position, now)
            }
            (false, State::Waiting | State::Running) => self.fail(),
            _ => {}
        }
        let word = ControlWord {
            flags: self.control_flags(parameters, packet_loss),
            part: self.encoder.cursor.part(parameters),
            length: 0,
            sequence: self.sequence,
        };
        let timestamp = self.stamp(parameters, now);
        match (self.has_failed(), parameters.layout) {
            (false, _) => {
                let padding = self.padding.min(self.span);
                self.padding = self.padding.saturating_sub(padding);
                self.encode(parameters, (parameters.idle_code, padding), &mut out);
            }
            (true, Layout::Aal2(_)) => drop(self.encoder.cursor.pass_packet(parameters)),
            // The payload may be left out, but a constant size keeps the delay, and so the peer's
            // clock, steady.
            (true, _) => self.encode(parameters, (parameters.failure_code(), self.span), &mut out),
        }
        self.span = self.encoder.cursor.span(parameters);
        self.sequence = self.sequence.wrapping_add(1);
        self.pace.advance();
        if parameters.layout == Layout::Signalling {
            return 0;
        }
        if self.has_failed() {
            tally.count(Event::LocalFault);
        }
        header::emit(parameters, word, timestamp, out.written());
        out.length()
    }

    /// Writes a payload that begins with `padding` times `octet`, and goes on with the input.
    #[inline(always)]
    fn encode(
        &mut self,
        parameters: &Parameters,
        (octet, padding): (u8, usize),
        out: &mut Writer<'_>,
    ) {
        let encoder = &self.encoder;
        let stream = self.input.take(self.span.saturating_sub(padding), |out| {
            if padding != 0 {
                let place = (encoder.cursor.position, padding);
                (parameters.structure).fill(place, octet, &encoder.signalling, out);
            }
        });
        self.encoder.encode(parameters, stream, out);
    }

    fn signalling(&mut self, parameters: &Parameters, now: u64, mut out: Writer<'_>) -> usize {
        let repeated = self.encoder.encode_signalling(parameters, now, &mut out);
        if let (false, Some(rtp)) = (repeated, &parameters.rtp) {
            self.signalling_timestamp = ticks(now, rtp.local.ticks_per_frame);
        }
        let word = ControlWord {
            flags: M_SIGNALLING,
            sequence: self.signalling_sequence,
            ..ControlWord::default()
        };
        self.signalling_sequence = word.sequence.wrapping_add(1);
        header::emit(parameters, word, self.signalling_timestamp, out.written());
        out.length()
    }

    /// The packets that fell due in the pause are sent too, so that the peer does not slip.
    fn fail(&mut self) {
        self.state = State::Failed(self.encoder.cursor.position);
        self.set_rate();
        let last_input = self.fails_at.saturating_sub(self.timeout);
        let first_missed = last_input.saturating_add(self.pace.duration(1));
        self.pace.due = self.pace.due.max(first_missed);
    }

    /// The packets' structure has moved on since the input stopped at `position`.
    fn resume(&mut self, parameters: &Parameters, position: usize, now: u64) {
        let structure = &parameters.structure;
        self.padding = structure.distance(self.encoder.cursor.position, position);
        if matches!(parameters.layout, Layout::Aal1 { points: true, .. }) {
            // A pointer must come first, in case the peer has lost its place.
            let cycle = aal1::CYCLE.saturating_mul(2);
            let whole = cycle.saturating_add(structure.distance(cycle % structure.size(), 0));
            self.padding = self.padding.saturating_add(whole);
        }
        if parameters.layout == Layout::Signalling {
            self.pace.due = now;
        }
        self.encoder.repeat_signalling();
        self.state = State::Running;
        self.set_rate();
    }

    fn control_flags(&self, parameters: &Parameters, packet_loss: bool) -> u8 {
        let remote = if packet_loss { R } else { 0 };
        match parameters.family() {
            _ if self.has_failed() => remote | L,
            Family::Cesopsn if self.flags & PW_TDM_RDI != 0 => remote | M_RDI,
            Family::Tdmoip if self.flags & PW_TDM_RDI != 0 => R,
            _ => remote,
        }
    }

    #[inline]
    fn stamp(&mut self, parameters: &Parameters, now: u64) -> u32 {
        let Some(rtp) = &parameters.rtp else { return 0 };
        let rate = rtp.local.ticks_per_frame;
        if rtp.differential {
            let sampled = if self.is_clocked() {
                now
            } else {
                self.pace.due
            };
            return ticks(sampled, rate);
        }
        let period = &parameters.period;
        let (timestamp, part) = self.timestamp;
        let parts = part.saturating_add(period.frames.saturating_mul(rate.into()));
        let next = timestamp.wrapping_add((parts / period.packets) as u32);
        self.timestamp = (next, parts % period.packets);
        timestamp
    }
}
