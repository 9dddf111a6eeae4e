// SPDX-License-Identifier: GPL-2.0

//! From packets to a frame: the control word, ordering, reassembly, the service and delivery.

use super::counters::Counter;
use super::{supervisor, Pass, Pw};
use crate::config::{ControlWordUse, Service};
use crate::engine::misordering::Misordering;
use crate::engine::reassembly::{Buffer, Discard, Reassembler};
use crate::engine::sequence::{Order, Window};
use crate::engine::SECOND;
use crate::netlink::oam;
use crate::service;
use crate::sys::context::Softirq;
use crate::sys::skb::{Refused, Skb};
use crate::sys::time;
use crate::wire::control_word::{ControlWord, NotData, Part};
use crate::wire::ethernet::{self, Header};

/// How long the rest of a frame is awaited (RFC 4623 appendix A).
const REASSEMBLY_TIME: u64 = SECOND;

/// What sequenced reception remembers.
#[derive(Default)]
pub(super) struct Ordering {
    pub(super) window: Window,
    pub(super) misordering: Misordering,
    reassembler: Reassembler<Skb>,
}

impl Buffer for Skb {
    fn length(&self) -> usize {
        self.len()
    }

    fn append(&mut self, fragment: &Self) -> bool {
        self.append_from(fragment, 0, fragment.len()).is_ok()
    }
}

impl Pw {
    /// Frees the unfinished frame, and counts its fragments as `cause`.
    pub(super) fn abandon_reassembly(&self, cause: Counter, softirq: &Softirq) {
        let reassembler = &mut self.receiver.lock(softirq).reassembler;
        reassembler.abandon();
        self.local
            .local(softirq)
            .add(cause, reassembler.take_abandoned().into());
    }
}

impl Pass<'_> {
    /// Takes what follows the labels of a packet that they do not mark as OAM.
    #[inline(always)]
    pub(crate) fn receive(&self, mut packet: Skb) -> Result<(), Counter> {
        let Some(usage) = &self.active.config.framing.control_word else {
            self.check_forwarding()?;
            return self.deliver(packet, 0);
        };
        let mut word = match ControlWord::parse(packet.peek(0).ok_or(Counter::RxMalformed)?) {
            Ok(word) => word,
            Err(NotData::AssociatedChannel) => return oam::hand_over(self, packet, 0),
            Err(NotData::UnknownNibble) => return Err(Counter::RxMalformedNibble),
        };
        if let Some(emulator) = &self.active.tdm {
            return emulator.receive(self, word, usage.resync, packet);
        }
        self.check_forwarding()?;
        packet.pull(ControlWord::SIZE).map_err(Counter::rx)?;

        if let Some(field) = usage.length {
            let length = field
                .decode(word.length, packet.len())
                .ok_or(Counter::RxMalformedLength)?;
            packet.truncate(length).map_err(Counter::rx)?;
        } else if !usage.fragment.rx {
            // Ethernet ignores the bits that it does not use (RFC 4448 section 4.6).
            word.part = Part::Whole;
        }
        if word.part != Part::Whole && (!usage.fragment.rx || word.sequence == 0) {
            return Err(Counter::RxMalformedFragment);
        }

        if usage.sequencing.rx {
            let Some((frame, flags)) = self.put_in_order(packet, word, usage)? else {
                return Ok(());
            };
            (packet, word.flags) = (frame, flags);
            // On the circuit's queues too, no flow may overtake another.
            packet.set_flow_hash(self.active.lane.hash());
        } else if word.sequence != 0 {
            self.local.add(Counter::RxUnexpectedSequence, 1);
        }
        self.deliver(packet, word.flags)
    }

    fn check_forwarding(&self) -> Result<(), Counter> {
        if self.pw.status.is_forwarding() {
            Ok(())
        } else {
            Err(Counter::RxDown)
        }
    }

    /// Returns the frame that `packet` is or completes, with its flags.
    #[inline(always)]
    fn put_in_order(
        &self,
        packet: Skb,
        word: ControlWord,
        usage: &ControlWordUse,
    ) -> Result<Option<(Skb, u8)>, Counter> {
        let mut state = self.pw.receiver.lock(self.softirq);
        // X.84 section 9.4.1 lets the very first fragment have any number.
        if word.part == Part::First && matches!(self.active.config.service, Service::FrameRelay(_))
        {
            state.window.start_at(word.sequence);
        }
        match state.window.accept(word.sequence, usage.resync) {
            Order::Unnumbered | Order::InOrder { lost: 0 } => {}
            order => self.note_disorder(&mut state, order)?,
        }
        if usage.fragment.rx {
            self.reassemble(&mut state, packet, word)
        } else {
            Ok(Some((packet, word.flags)))
        }
    }

    #[cold]
    fn note_disorder(&self, state: &mut Ordering, order: Order) -> Result<(), Counter> {
        if order != Order::OutOfOrder {
            state.reassembler.abandon();
            self.local.add(
                Counter::RxFragmentLost,
                state.reassembler.take_abandoned().into(),
            );
        }
        if let Order::InOrder { lost } = order {
            self.local.add(Counter::RxLost, lost.into());
            self.note_congestion();
            return Ok(());
        }
        if order == Order::Restarted {
            self.local.count(Counter::RxResync);
        }
        if state.misordering.record(time::now()) {
            supervisor::review();
        }
        Err(Counter::RxOutOfOrder)
    }

    #[inline(never)]
    fn reassemble(
        &self,
        state: &mut Ordering,
        packet: Skb,
        word: ControlWord,
    ) -> Result<Option<(Skb, u8)>, Counter> {
        if word.part != Part::Whole {
            self.local.add(Counter::RxFragments, 1);
        }
        if word.part == Part::First {
            self.pw.set_timer(REASSEMBLY_TIME);
        }
        let limit = service::longest_payload(self);
        // The buffer outlasts this packet, so a user namespace pays for it.
        let allocate = || Skb::charged_to(&self.pw.core.account, limit).ok();
        let outcome = state
            .reassembler
            .push(packet, word.part, word.flags, limit, allocate);
        self.local.add(
            Counter::RxFragmentLost,
            state.reassembler.take_abandoned().into(),
        );
        outcome.map_err(|discard| match discard {
            Discard::Orphan => Counter::RxFragmentLost,
            Discard::TooBig => Counter::RxTooBig,
            Discard::NoMemory => Counter::RxNoMemory,
        })
    }

    #[inline(always)]
    fn deliver(&self, payload: Skb, flags: u8) -> Result<(), Counter> {
        if payload.is_gso() {
            self.deliver_segments(payload)
        } else {
            self.deliver_one(payload, flags)
        }
    }

    /// A virtual core link can pass on, whole, what a far end such as tc has not segmented.
    #[cold]
    fn deliver_segments(&self, mut frames: Skb) -> Result<(), Counter> {
        let (Service::Ethernet(_), Some(header)) = (&self.active.config.service, frames.peek(0))
        else {
            return Err(Counter::RxMalformed);
        };
        frames
            .gather(ethernet::HEADER)
            .and_then(|()| frames.distrust_gso())
            .map_err(Counter::rx)?;
        frames.mark_network_header(Header(&header).ethertype(), ethernet::HEADER);
        for frame in frames.segment().map_err(Counter::rx)? {
            self.deliver_one(frame, 0)
                .unwrap_or_else(|cause| self.local.count(cause));
        }
        Ok(())
    }

    #[inline(always)]
    fn deliver_one(&self, mut frame: Skb, flags: u8) -> Result<(), Counter> {
        let is_tcp = service::to_frame(self, &mut frame, flags)?;
        // GRO holds one flow back while others pass, which a sequenced pseudowire must not do.
        let coalesce =
            is_tcp && self.pw.device().coalesces() && !self.active.config.framing.sequencing().rx;
        // A virtual core link may have left the checksum undone, which only GRO has a use for.
        if coalesce {
            frame.check_deferred_checksum()
        } else {
            frame.finish_checksum()
        }
        .map_err(Counter::rx)?;
        self.hand_to_customer(frame, coalesce)
    }

    /// Passes a frame, whose network header is marked, to the circuit or to the stack.
    #[inline(always)]
    pub(crate) fn hand_to_customer(&self, frame: Skb, coalesce: bool) -> Result<(), Counter> {
        let length = frame.len();
        if self.active.ac.is_some()
            && !coalesce
            && !self.pw.device().is_receiving_observed(self.softirq)
        {
            self.send_to_circuit(frame)?;
        } else {
            // With a circuit, it comes back through `diverted`.
            self.pw
                .receive(frame, coalesce, self.softirq)
                .map_err(|Refused| Counter::RxBacklogFull)?;
        }
        self.local.received.count(length);
        Ok(())
    }
}
