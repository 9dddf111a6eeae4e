// SPDX-License-Identifier: GPL-2.0

//! A circuit's packet paths: input and packets as they come, and the timer's visits.

use super::ticker::{Chain, Entry};
use super::{Emulator, Ends, Owner, State};
use crate::common::{counters::Counter, rounds};
use crate::engine::tdm::{Frame, Report, MILLISECOND};
use crate::sys::context::Softirq;
use crate::sys::skb::Skb;
use crate::sys::time;
use crate::uapi::{PW_TDM_FLAGS, PW_TDM_PACED, PW_TDM_PROTOCOL, PW_TDM_REPORT};
use crate::wire::control_word::ControlWord;
use core::mem::{replace, take};
use kernel::sync::lock::spinlock::SpinLockGuard;
use kernel::sync::Arc;

/// The most packets, and frames, that a circuit makes at a time: four visits' worth of the fastest.
const BURST: usize = 32;
/// Play-out that is further behind than this shows that the timer has been held up.
const LATE: u64 = 2 * MILLISECOND;

type Locked<'a, O> = SpinLockGuard<'a, State<O>>;

/// What has come of a visit.
pub(super) struct Visit<O: Owner> {
    /// The rest of the chain that the circuit was in.
    pub(super) next: Chain<O>,
    /// Whether it has been linked to the chain that it is to wait in.
    pub(super) awake: bool,
    /// How many packets and frames it has made.
    pub(super) work: usize,
}

impl<O: Owner> Emulator<O> {
    /// Takes the next octets of the circuit, and sends the packets that they make due.
    ///
    /// Only a frame that is written `by_program`, and not by a port, can have flags.
    #[inline(never)]
    pub(crate) fn write(
        self: &Arc<Self>,
        ends: &impl Ends<O>,
        mut frame: Skb,
        by_program: bool,
    ) -> Result<(), Counter> {
        let protocol = u32::from(frame.protocol());
        let is_flagged = protocol & !PW_TDM_FLAGS == PW_TDM_PROTOCOL && by_program;
        let flags = if is_flagged {
            protocol & PW_TDM_FLAGS
        } else {
            0
        };
        if flags & PW_TDM_REPORT != 0 {
            return self.report(ends, frame);
        }
        let octets = frame.contiguous().map_err(Counter::tx)?;
        let now = time::now();

        let mut state = self.state.lock(ends.softirq());
        let accepted = state.circuit.write(octets, flags, now);
        self.schedule(&mut state, ends, now);
        if !accepted {
            return Err(Counter::TxOverflow);
        }
        ends.counters().sent.count(frame.len());
        // Paced packets are the timer's alone, so that they leave from one CPU.
        if flags & PW_TDM_PACED != 0 {
            drop(state);
            frame.consume();
            return Ok(());
        }
        // A frame that is one payload, as from a line, becomes its packet.
        let is_payload = frame.len().wrapping_add(self.parameters.header_size()) == self.max_packet;
        let mut spare = Some(frame);
        drop(self.send_due(state, ends, now, &mut 0, || spare.take_if(|_| is_payload)));
        if let Some(frame) = spare {
            frame.consume();
        }
        Ok(())
    }

    #[cold]
    fn report(self: &Arc<Self>, ends: &impl Ends<O>, mut frame: Skb) -> Result<(), Counter> {
        let report = Report::parse(frame.contiguous().map_err(Counter::tx)?);
        let (report, now) = (report.ok_or(Counter::TxMalformed)?, time::now());
        frame.consume();
        let mut state = self.state.lock(ends.softirq());
        state.circuit.report(report, now, &mut ends.counters());
        self.schedule(&mut state, ends, now);
        Ok(())
    }

    /// Takes a packet that begins with `word`.
    #[inline(never)]
    pub(crate) fn receive(
        self: &Arc<Self>,
        ends: &impl Ends<O>,
        word: ControlWord,
        resync: u16,
        mut packet: Skb,
    ) -> Result<(), Counter> {
        let octets = packet.contiguous().map_err(Counter::rx)?;
        let rest = octets.get(ControlWord::SIZE..).unwrap_or_default();
        let now = time::now();

        let mut state = self.state.lock(ends.softirq());
        state
            .circuit
            .receive((word, rest), resync, now, &mut ends.counters());
        state.fed = true;
        self.schedule(&mut state, ends, now);
        drop(state);
        packet.consume();
        Ok(())
    }

    #[inline(always)]
    fn send_due<'a>(
        &'a self,
        mut state: Locked<'a, O>,
        ends: &'a impl Ends<O>,
        now: u64,
        work: &mut usize,
        mut spare: impl FnMut() -> Option<Skb>,
    ) -> Locked<'a, O> {
        for _ in 0..BURST {
            if state.sending || state.circuit.packet_due() > now {
                break;
            }
            let packet = Skb::build(spare(), self.max_packet, |room| {
                state.circuit.next_packet(now, room, &mut ends.counters())
            });
            state.sending = true;
            drop(state);
            let sent = packet
                .map_err(Counter::tx)
                .and_then(|packet| unless_empty(packet, |packet| ends.send(packet)));
            sent.unwrap_or_else(|cause| ends.counters().count(cause));
            *work = work.saturating_add(1);
            state = self.state.lock(ends.softirq());
            state.sending = false;
        }
        state
    }

    /// Only the timer plays, which keeps the frames in order.
    #[inline(always)]
    fn play_due<'a>(
        &'a self,
        mut state: Locked<'a, O>,
        ends: &'a impl Ends<O>,
        now: u64,
        work: &mut usize,
    ) -> Locked<'a, O> {
        let held_up = now.saturating_sub(state.circuit.frame_due()) > LATE;
        for _ in 0..BURST {
            if state.circuit.frame_due() > now {
                break;
            }
            // What has held up the timer may have held up the packets too.
            if held_up && state.circuit.depth() == 0 && take(&mut state.fed) {
                break;
            }
            let mut frame = Frame::default();
            let octets = Skb::build(None, self.max_frame, |room| {
                frame = state.circuit.next_frame(room, &mut ends.counters());
                frame.length
            });
            drop(state);
            let played = octets
                .map_err(Counter::rx)
                .and_then(|octets| unless_empty(octets, |octets| ends.play(octets, frame)));
            played.unwrap_or_else(|cause| ends.counters().count(cause));
            *work = work.saturating_add(1);
            state = self.state.lock(ends.softirq());
        }
        state
    }
}

impl<O: Owner> Entry<O> {
    /// Does what is due. A circuit that stays awake takes `waiting` for the rest of its chain.
    pub(super) fn visit(&self, waiting: &mut Chain<O>, now: u64, softirq: &Softirq) -> Visit<O> {
        let emulator = &self.emulator;
        let ends = O::ends(&self.pw, emulator, softirq);
        let mut state = emulator.state.lock(softirq);
        let (mut awake, mut work) = (false, 0);
        if let Some(ends) = &ends {
            if !self.pw.device().is_running() {
                state.circuit.stop(&mut ends.counters());
            }
            state = emulator.send_due(state, ends, now, &mut work, || None);
            state = emulator.play_due(state, ends, now, &mut work);
            state.circuit.supervise(now, &mut ends.counters());
            let alarms = state.circuit.alarms();
            if replace(&mut state.alarms, alarms) != alarms {
                rounds::review();
            }
            awake = state.circuit.is_awake();
        }
        state.scheduled = awake;
        let next = replace(&mut state.next, if awake { waiting.take() } else { None });
        Visit { next, awake, work }
    }
}

/// Passes on what the engine has made, unless that is nothing.
#[inline(always)]
fn unless_empty(
    made: Skb,
    pass_on: impl FnOnce(Skb) -> Result<(), Counter>,
) -> Result<(), Counter> {
    if made.len() == 0 {
        made.consume();
        return Ok(());
    }
    pass_on(made)
}
