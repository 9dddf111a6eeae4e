// SPDX-License-Identifier: GPL-2.0

//! A circuit's packet paths: input and packets as they come, and the timer's visits.

use super::ticker::{Chain, Entry};
use super::{Emulator, State};
use crate::engine::tdm::{Frame, MILLISECOND};
use crate::link::{counters::Counter, supervisor, Pass};
use crate::psn::transmit::Exit;
use crate::sys::context::Softirq;
use crate::sys::skb::Skb;
use crate::sys::time;
use crate::uapi::{PW_DOWN_AC, PW_TDM_FLAGS, PW_TDM_PACED, PW_TDM_PROTOCOL};
use crate::wire::control_word::ControlWord;
use core::mem::{replace, take};
use kernel::sync::lock::spinlock::SpinLockGuard;
use kernel::sync::Arc;

/// The most packets, and frames, that a circuit makes at a time: four visits' worth of the fastest.
const BURST: usize = 32;
/// Play-out that is further behind than this shows that the timer has been held up.
const LATE: u64 = 2 * MILLISECOND;

type Locked<'a> = SpinLockGuard<'a, State>;

/// What has come of a visit.
pub(super) struct Visit {
    /// The rest of the chain that the circuit was in.
    pub(super) next: Chain,
    /// Whether it has been linked to the chain that it is to wait in.
    pub(super) awake: bool,
    /// How many packets and frames it has made.
    pub(super) work: usize,
}

/// Whether packets may pass. With only the circuit down they do, and L tells the peer.
fn reaches_peer(pass: &Pass<'_>) -> bool {
    let status = &pass.pw.status;
    status.is_forwarding()
        || (status.get().down_reason == Some(PW_DOWN_AC) && pass.pw.device().is_running())
}

impl Emulator {
    /// Takes the next octets of the circuit, and sends the packets that they make due.
    #[inline(never)]
    pub(crate) fn write(self: &Arc<Self>, pass: &Pass<'_>, mut frame: Skb) -> Result<(), Counter> {
        let protocol = u32::from(frame.protocol());
        let is_flagged = protocol & !PW_TDM_FLAGS == PW_TDM_PROTOCOL && pass.active.ac.is_none();
        let flags = if is_flagged {
            protocol & PW_TDM_FLAGS
        } else {
            0
        };
        let octets = frame.contiguous().map_err(Counter::tx)?;
        let now = time::now();

        let mut state = self.state.lock(pass.softirq);
        let accepted = state.circuit.write(octets, flags, now);
        self.schedule(&mut state, pass, now);
        if !accepted {
            return Err(Counter::TxOverflow);
        }
        pass.local.sent.count(frame.len());
        // Paced packets are the timer's alone, so that they leave from one CPU.
        if flags & PW_TDM_PACED != 0 {
            drop(state);
            frame.consume();
            return Ok(());
        }
        // A frame that is one payload, as from a line, becomes its packet.
        let is_payload = frame.len().wrapping_add(self.parameters.header_size()) == self.max_packet;
        let mut spare = Some(frame);
        drop(self.send_due(state, pass, now, &mut 0, || spare.take_if(|_| is_payload)));
        if let Some(frame) = spare {
            frame.consume();
        }
        Ok(())
    }

    /// Takes a packet that begins with `word`.
    #[inline(never)]
    pub(crate) fn receive(
        self: &Arc<Self>,
        pass: &Pass<'_>,
        word: ControlWord,
        resync: u16,
        mut packet: Skb,
    ) -> Result<(), Counter> {
        if !reaches_peer(pass) {
            return Err(Counter::RxDown);
        }
        let octets = packet.contiguous().map_err(Counter::rx)?;
        let rest = octets.get(ControlWord::SIZE..).unwrap_or_default();
        let now = time::now();

        let mut state = self.state.lock(pass.softirq);
        state
            .circuit
            .receive((word, rest), resync, now, &mut { pass.local });
        state.fed = true;
        self.schedule(&mut state, pass, now);
        drop(state);
        packet.consume();
        Ok(())
    }

    #[inline(always)]
    fn send_due<'a>(
        &'a self,
        mut state: Locked<'a>,
        pass: &Pass<'a>,
        now: u64,
        work: &mut usize,
        mut spare: impl FnMut() -> Option<Skb>,
    ) -> Locked<'a> {
        for _ in 0..BURST {
            if state.sending || state.circuit.packet_due() > now {
                break;
            }
            let packet = Skb::build(spare(), self.max_packet, |room| {
                state.circuit.next_packet(now, room, &mut { pass.local })
            });
            state.sending = true;
            drop(state);
            let sent = packet
                .map_err(Counter::tx)
                .and_then(|packet| send(pass, packet));
            sent.unwrap_or_else(|cause| pass.local.count(cause));
            *work = work.saturating_add(1);
            state = self.state.lock(pass.softirq);
            state.sending = false;
        }
        state
    }

    /// Only the timer plays, which keeps the frames in order.
    #[inline(always)]
    fn play_due<'a>(
        &'a self,
        mut state: Locked<'a>,
        pass: &Pass<'a>,
        now: u64,
        work: &mut usize,
    ) -> Locked<'a> {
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
                frame = state.circuit.next_frame(room, &mut { pass.local });
                frame.length
            });
            drop(state);
            let played = octets
                .map_err(Counter::rx)
                .and_then(|octets| play(pass, octets, frame));
            played.unwrap_or_else(|cause| pass.local.count(cause));
            *work = work.saturating_add(1);
            state = self.state.lock(pass.softirq);
        }
        state
    }
}

impl Entry {
    /// Does what is due. A circuit that stays awake takes `waiting` for the rest of its chain.
    pub(super) fn visit(&self, waiting: &mut Chain, now: u64, softirq: &Softirq) -> Visit {
        let emulator = &self.emulator;
        let pass = self.pw.begin_pass(softirq).filter(|pass| {
            let current = pass.active.tdm.as_ref();
            current.is_some_and(|current| Arc::ptr_eq(current, emulator))
        });
        let mut state = emulator.state.lock(softirq);
        let (mut awake, mut work) = (false, 0);
        if let Some(pass) = &pass {
            if !self.pw.device().is_running() {
                state.circuit.stop(&mut { pass.local });
            }
            state = emulator.send_due(state, pass, now, &mut work, || None);
            state = emulator.play_due(state, pass, now, &mut work);
            state.circuit.supervise(now, &mut { pass.local });
            let alarms = state.circuit.alarms();
            if replace(&mut state.alarms, alarms) != alarms {
                supervisor::review();
            }
            awake = state.circuit.is_awake();
        }
        state.scheduled = awake;
        let next = replace(&mut state.next, if awake { waiting.take() } else { None });
        Visit { next, awake, work }
    }
}

fn send(pass: &Pass<'_>, mut packet: Skb) -> Result<(), Counter> {
    if packet.len() == 0 {
        packet.consume();
        return Ok(());
    }
    if !reaches_peer(pass) {
        return Err(Counter::TxDown);
    }
    let [class, ..] = pass.active.config.classes;
    let exit = Exit::new(pass, class, 0)?;
    if packet.len() > exit.room() {
        return Err(Counter::TxTooBig);
    }
    packet.pin_queue(pass.active.lane);
    exit.send(packet)
}

fn play(pass: &Pass<'_>, mut octets: Skb, frame: Frame) -> Result<(), Counter> {
    if frame.length == 0 {
        octets.consume();
        return Ok(());
    }
    if pass.active.ac.is_none() {
        octets.set_mark(frame.position as u32);
    } else if !pass.port().is_some_and(|port| port.is_usable()) {
        return Err(Counter::RxDown);
    }
    octets.mark_network_header((PW_TDM_PROTOCOL | frame.flags) as u16, 0);
    pass.hand_to_customer(octets, false)
}
