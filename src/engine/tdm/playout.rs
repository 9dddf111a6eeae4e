// SPDX-License-Identifier: GPL-2.0

//! From the core toward the circuit: one frame for each packet time, whatever has arrived.

use super::clock::{ticks, Pace, Recovery};
use super::decoder::Decoder;
use super::header::{self, Family, Packet, L, M, M_IDLE, M_RDI, M_SIGNALLING, R};
use super::jitter::{JitterBuffer, Place, Turn};
use super::monitor::Monitor;
use super::{Clock, Event, Layout, Parameters, Storage, Tally, FRAME, NEVER};
use crate::uapi::*;
use crate::wire::control_word::ControlWord;
use crate::wire::writer::Writer;

/// What play-out has written.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Frame {
    /// Octets of the stream; 0 while the buffer fills for the first time.
    pub length: usize,
    /// `PW_TDM_*` flags.
    pub flags: u32,
    /// Where in the structure it begins.
    pub position: usize,
}

/// Plays packets out.
pub(super) struct Playout<S> {
    buffer: JitterBuffer<S>,
    decoder: Decoder,
    pub(super) monitor: Monitor,
    pub(super) recovery: Recovery,
    pub(super) pace: Pace,
    /// Whether a frame has been written.
    playing: bool,
    /// Whether the last packet played had R set.
    remote_loss: bool,
    /// Whether the last packet stored had L set, and so the far PE's clock rather than its circuit's.
    remote_fault: bool,
    /// Our RTP clock less the peer's, at the packet that we last centred on.
    timestamp_base: u32,
    last_signalling: Option<u16>,
}

impl Parameters {
    /// The longest frame of play-out: a packet's worth, and filler to regain the structure.
    pub fn max_frame(&self) -> usize {
        match self.layout {
            Layout::CesopsnCas { .. } | Layout::Aal1 { .. } => {
                self.max_span().saturating_add(self.structure.size().get())
            }
            _ => self.max_span(),
        }
    }
}

impl<S: Storage> Playout<S> {
    pub(super) fn new(parameters: &Parameters, storage: S) -> Self {
        Self {
            buffer: JitterBuffer::new(parameters, storage),
            decoder: Decoder::new(parameters),
            monitor: Monitor::default(),
            recovery: Recovery::default(),
            pace: Pace::new(&parameters.period, NEVER),
            playing: false,
            remote_loss: false,
            remote_fault: false,
            timestamp_base: 0,
            last_signalling: None,
        }
    }

    pub(super) fn stop(&mut self, parameters: &Parameters, tally: &mut impl Tally) {
        self.buffer.clear(tally);
        self.decoder = Decoder::new(parameters);
        self.monitor = Monitor::default();
        self.pace.due = NEVER;
        self.playing = false;
        self.remote_loss = false;
        self.last_signalling = None;
    }

    /// Gives up waiting for the first packet (RFC 4553 section 6.2.2).
    pub(super) fn time_out(&mut self, parameters: &Parameters, now: u64) {
        if self.pace.due == NEVER && parameters.layout != Layout::Signalling {
            self.pace.due = now;
            self.monitor.enter_packet_loss();
        }
    }

    /// How much is waiting to be played, in nanoseconds.
    pub(super) fn depth(&self) -> u64 {
        self.pace.duration(self.buffer.depth())
    }

    /// Whether either end is missing packets.
    pub(super) fn is_impaired(&self) -> bool {
        self.remote_loss || self.monitor.in_packet_loss()
    }

    /// Takes a packet. Returns whether it was well formed.
    #[inline]
    pub(super) fn receive(
        &mut self,
        parameters: &Parameters,
        (word, rest): (ControlWord, &[u8]),
        resync: u16,
        now: u64,
        tally: &mut impl Tally,
    ) -> bool {
        let (packet, timestamp) = match header::parse(parameters, word, rest) {
            Ok(parsed) => parsed,
            Err(why) => {
                tally.count(why);
                self.monitor.detect(match why {
                    Event::Stray => PW_ALARM_STRAY,
                    _ => PW_ALARM_MALFORMED,
                });
                return false;
            }
        };
        if packet.flags & (L | M) == M_SIGNALLING {
            self.signal(word.sequence, packet.payload, tally);
            if parameters.layout == Layout::Signalling && self.pace.due == NEVER {
                self.pace.due = now;
            }
            return true;
        }
        let overdue = || (parameters.period).packets_in(now.saturating_sub(self.pace.due));
        let mut watched = Watched(tally, &mut self.monitor);
        let numbered = (word.sequence, packet);
        if let Some(place) = self.buffer.insert(numbered, resync, overdue, &mut watched) {
            if self.remote_fault != (packet.flags & L != 0) {
                self.remote_fault ^= true;
                self.recovery.reacquire();
            }
            self.time(parameters, place, timestamp, now);
        }
        true
    }

    fn signal(&mut self, number: u16, payload: &[u8], tally: &mut impl Tally) {
        // A packet from further back than this is from a peer that has restarted.
        let stale = |last: u16| last.wrapping_sub(number) < 16;
        if self.last_signalling.is_some_and(stale) {
            return tally.count(Event::Late);
        }
        self.last_signalling = Some(number);
        self.decoder.signal(payload);
        tally.count(Event::SignallingReceived);
    }

    /// Starts the clock at the first packet, and tells clock recovery of each.
    #[inline]
    fn time(&mut self, parameters: &Parameters, place: Place, timestamp: u32, now: u64) {
        let wait = self.pace.duration(place.offset);
        if self.pace.due == NEVER {
            self.pace.due = now.saturating_add(parameters.delay).saturating_sub(wait);
        }
        if place.recentred {
            self.recovery.rebase();
        }
        let turn = self.pace.due.saturating_add(wait);
        let (Clock::Differential, Some(rtp)) = (parameters.clock, &parameters.rtp) else {
            return self.recovery.sample(turn.wrapping_sub(now) as i64);
        };
        let rate = rtp.peer.ticks_per_frame;
        let lead = ticks(turn, rate).wrapping_sub(timestamp);
        if place.recentred {
            self.timestamp_base = lead;
        }
        let lead = i64::from(lead.wrapping_sub(self.timestamp_base) as i32);
        let lead = lead.saturating_mul(FRAME as i64).checked_div(rate.into());
        self.recovery.sample(lead.unwrap_or(0));
    }

    /// Writes the frame that is due.
    #[inline]
    pub(super) fn next(
        &mut self,
        parameters: &Parameters,
        frame: &mut [u8],
        tally: &mut impl Tally,
    ) -> Frame {
        let mut out = Writer::new(frame);
        let position = self.decoder.position();
        self.pace.advance();
        let flags = if parameters.layout == Layout::Signalling {
            self.decoder.fill(parameters, 0, false, &mut out);
            0
        } else {
            match self.buffer.take(tally) {
                Turn::Filling if !self.playing => return Frame::default(),
                Turn::Filling | Turn::Missing => self.fill_gap(parameters, &mut out, tally),
                Turn::Packet(packet, slipped) => {
                    if slipped {
                        self.decoder.slip();
                    }
                    let (flags, defects) =
                        play(parameters, &mut self.decoder, packet, &mut out, tally);
                    self.remote_loss = packet.flags & R != 0;
                    self.monitor.detect(defects);
                    self.monitor.turn(parameters, false);
                    flags
                }
            }
        };
        let is_aal1 = matches!(parameters.layout, Layout::Aal1 { .. });
        // Nothing is played when there is no memory, but the time passes all the same.
        if is_aal1 && parameters.structure.is_one_octet() && out.length() != 0 {
            // The peer's packets come sooner than ours if it alone sends pointers, and vice versa.
            let played = (out.length() as u64).saturating_mul(FRAME);
            self.pace.due = (self.pace.due.saturating_add(played))
                .saturating_sub(parameters.period.nanoseconds().get());
        }
        self.playing = true;
        Frame {
            length: out.length(),
            flags,
            position,
        }
    }

    fn fill_gap(
        &mut self,
        parameters: &Parameters,
        out: &mut Writer<'_>,
        tally: &mut impl Tally,
    ) -> u32 {
        tally.count(Event::Filler);
        self.monitor.turn(parameters, true);
        if self.monitor.in_packet_loss() {
            return play_failure(parameters, &mut self.decoder, out);
        }
        self.decoder
            .fill(parameters, parameters.idle_code, false, out);
        PW_TDM_FILLER
    }
}

/// Writes what a packet stands for. Returns the frame's flags, and the defects that it shows.
#[inline]
fn play(
    parameters: &Parameters,
    decoder: &mut Decoder,
    packet: Packet<'_>,
    out: &mut Writer<'_>,
    tally: &mut impl Tally,
) -> (u32, u32) {
    let (mut flags, mut defects) = (0, 0);
    if packet.flags & R != 0 {
        tally.count(Event::RemoteLoss);
        (flags, defects) = (PW_TDM_RDI, PW_ALARM_REMOTE_LOSS);
    }
    let modifier = packet.flags & M;
    if packet.flags & L == 0 {
        if parameters.family() == Family::Cesopsn && modifier == M_RDI {
            flags |= PW_TDM_RDI;
            defects |= PW_ALARM_REMOTE_RDI;
        }
        decoder.decode(parameters, packet.part, packet.payload, out);
        return (flags, defects);
    }
    tally.count(Event::RemoteFault);
    if modifier != M_IDLE {
        defects |= PW_ALARM_REMOTE_AIS;
    }
    if !packet.payload.is_empty() {
        decoder.decode(parameters, packet.part, packet.payload, out);
    } else if modifier == M_IDLE {
        decoder.fill(parameters, parameters.idle_code, false, out);
        flags |= PW_TDM_FILLER;
    } else {
        flags |= play_failure(parameters, decoder, out);
    }
    (flags, defects)
}

fn play_failure(parameters: &Parameters, decoder: &mut Decoder, out: &mut Writer<'_>) -> u32 {
    decoder.fill(parameters, parameters.failure_code(), true, out);
    PW_TDM_FILLER | PW_TDM_AIS
}

/// A tally that also tells the monitor of overruns.
struct Watched<'a, T>(&'a mut T, &'a mut Monitor);

impl<T: Tally> Tally for Watched<'_, T> {
    fn add(&mut self, event: Event, times: u64) {
        if matches!(event, Event::Overrun | Event::Early) {
            self.1.detect(PW_ALARM_OVERRUN);
        }
        self.0.add(event, times);
    }
}
