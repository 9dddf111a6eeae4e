// SPDX-License-Identifier: GPL-2.0

//! Both directions of an emulated circuit, and what each tells the other.

use super::monitor::INTERVAL;
use super::packetizer::Packetizer;
use super::playout::{Frame, Playout};
use super::{Clock, Event, Parameters, Report, Storage, Tally, NEVER};
use crate::engine::SECOND;
use crate::uapi::PW_ALARM_INPUT_LOSS;
use crate::wire::control_word::ControlWord;

/// How long a circuit that has woken waits for its first input.
const INPUT_PATIENCE: u64 = SECOND;
/// How long it waits for its first packet: long enough for the peer to report that it has no input.
const PACKET_PATIENCE: u64 = 5 * SECOND / 2;

/// An emulated circuit. It sleeps until it has input, a packet or a fault, and then keeps time in
/// both directions until it is stopped.
pub struct Circuit<S> {
    parameters: Parameters,
    packetizer: Packetizer<S>,
    playout: Playout<S>,
    /// When the monitor's interval ends.
    supervision_due: u64,
    first_packet_due: u64,
}

impl<S: Storage> Circuit<S> {
    /// A sleeping circuit. `input` and `jitter` have [`Parameters::input_size`] and
    /// [`Parameters::jitter_size`] octets; `random` gives the first numbers and timestamp.
    pub fn new(parameters: &Parameters, input: S, jitter: S, random: u64) -> Self {
        Self {
            parameters: *parameters,
            packetizer: Packetizer::new(parameters, input, random),
            playout: Playout::new(parameters, jitter),
            supervision_due: NEVER,
            first_packet_due: NEVER,
        }
    }

    /// Whether it is keeping time.
    #[inline]
    pub fn is_awake(&self) -> bool {
        self.supervision_due != NEVER
    }

    #[inline]
    fn wake(&mut self, now: u64) {
        if !self.is_awake() {
            self.supervision_due = now.saturating_add(INTERVAL);
            self.first_packet_due = now.saturating_add(PACKET_PATIENCE);
            (self.packetizer).expect_input_by(now.saturating_add(INPUT_PATIENCE));
        }
    }

    /// Puts the circuit to sleep, with empty buffers and no alarms.
    pub fn stop(&mut self, tally: &mut impl Tally) {
        self.packetizer.stop(&self.parameters);
        self.playout.stop(&self.parameters, tally);
        self.supervision_due = NEVER;
    }

    /// Takes note that the attachment circuit is down, so that no first input is waited for.
    pub fn expect_no_input(&mut self, now: u64) {
        self.wake(now);
        self.packetizer.expect_input_by(now);
    }

    /// Takes the next octets of the circuit with their `PW_TDM_*` flags: all of them, or none if
    /// there is no room. Returns which.
    #[inline]
    pub fn write(&mut self, octets: &[u8], flags: u32, now: u64) -> bool {
        self.wake(now);
        self.packetizer.write(octets, flags, now)
    }

    /// Takes what has been seen on the line.
    pub fn report(&mut self, report: Report, now: u64, tally: &mut impl Tally) {
        self.wake(now);
        self.playout.monitor.detect(report.defects);
        tally.add(Event::LineInputSlip, report.input_slips.into());
        tally.add(Event::LineOutputSlip, report.output_slips.into());
        tally.add(Event::LineError, report.errors.into());
    }

    /// Takes a packet: its control word, and all that follows. A run of `resync` out-of-window
    /// packets moves the window, unless that is 0.
    #[inline]
    pub fn receive(
        &mut self,
        packet: (ControlWord, &[u8]),
        resync: u16,
        now: u64,
        tally: &mut impl Tally,
    ) {
        if (self.playout).receive(&self.parameters, packet, resync, now, tally) {
            self.wake(now);
        }
    }

    /// From when [`Self::next_packet`] may be called.
    #[inline]
    pub fn packet_due(&self) -> u64 {
        self.packetizer.deadline(&self.parameters)
    }

    /// Writes the packet that is due, from its control word on, into [`Parameters::max_packet`]
    /// octets. Returns its length: 0 if there turns out to be none.
    #[inline]
    pub fn next_packet(&mut self, now: u64, packet: &mut [u8], tally: &mut impl Tally) -> usize {
        let packet_loss = self.playout.monitor.in_packet_loss();
        (self.packetizer).next(&self.parameters, packet_loss, now, packet, tally)
    }

    /// From when [`Self::next_frame`] may be called.
    #[inline]
    pub fn frame_due(&self) -> u64 {
        self.playout.pace.due
    }

    /// Writes the frame of play-out that is due, into [`Parameters::max_frame`] octets.
    #[inline]
    pub fn next_frame(&mut self, frame: &mut [u8], tally: &mut impl Tally) -> Frame {
        let was_impaired = self.playout.is_impaired();
        let frame = self.playout.next(&self.parameters, frame, tally);
        if was_impaired && !self.playout.is_impaired() {
            // RFC 5086 appendix A.
            self.packetizer.encoder.repeat_signalling();
        }
        frame
    }

    /// Updates the alarms, the performance seconds and the clock, if that is due.
    #[inline]
    pub fn supervise(&mut self, now: u64, tally: &mut impl Tally) {
        // A late timer first catches up with the turns that belong to the interval.
        if now.min(self.frame_due()) < self.supervision_due {
            return;
        }
        self.supervision_due = self.supervision_due.saturating_add(INTERVAL);
        let playout = &mut self.playout;
        if now >= self.first_packet_due {
            playout.time_out(&self.parameters, now);
        }
        if self.packetizer.has_failed() {
            playout.monitor.detect(PW_ALARM_INPUT_LOSS);
        }
        if playout.monitor.end_interval(tally) {
            let offset = (playout.recovery).update(self.parameters.clock != Clock::Local);
            playout.pace.set_offset(offset);
        }
    }

    /// When there is next something to do; [`NEVER`] while the circuit sleeps.
    #[inline]
    pub fn deadline(&self) -> u64 {
        (self.packet_due().min(self.frame_due())).min(self.supervision_due)
    }

    /// The `PW_ALARM_*` bits that are raised.
    pub fn alarms(&self) -> u32 {
        self.playout.monitor.alarms()
    }

    /// How much is in the jitter buffer, in nanoseconds.
    pub fn depth(&self) -> u64 {
        self.playout.depth()
    }

    /// How much faster than the system's the far circuit's clock is, in parts per billion.
    pub fn clock_offset(&self) -> i64 {
        self.playout.recovery.offset()
    }
}
