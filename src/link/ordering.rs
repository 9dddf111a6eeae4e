// SPDX-License-Identifier: GPL-2.0

//! Sequenced reception: dropping what is out of order, and reassembling fragments.

use super::{coalescing::Flow, unasked::Run, Pass, Pw};
use crate::common::{counters::Counter, rounds};
use crate::config::{ControlWordUse, Service};
use crate::engine::misordering::Misordering;
use crate::engine::reassembly::{Buffer, Discard, Reassembler};
use crate::engine::sequence::{Order, Window};
use crate::engine::unasked::Detector;
use crate::engine::SECOND;
use crate::sys::context::Softirq;
use crate::sys::skb::Skb;
use crate::sys::time;
use crate::wire::control_word::{ControlWord, Part};

/// How long the rest of a frame is awaited (RFC 4623 appendix A).
const REASSEMBLY_TIME: u64 = SECOND;

/// What reception remembers of numbers and fragments.
#[derive(Default)]
pub(super) struct Ordering {
    pub(super) window: Window,
    pub(super) misordering: Misordering,
    pub(super) reassembler: Reassembler<Skb>,
    pub(super) run: Run,
    pub(super) detector: Detector,
    /// That of the last frame, if more of it may be coalesced.
    pub(super) flow: Option<Flow>,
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
        self.counters
            .local(softirq)
            .add(cause, reassembler.take_abandoned().into());
    }
}

impl Pass<'_> {
    /// Returns the frame that `packet` is or completes, with its flags.
    #[inline(always)]
    pub(super) fn put_in_order(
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
        self.check_number(&mut state, word, usage)?;
        if usage.fragment.rx {
            self.reassemble(&mut state, packet, word, 0)
        } else {
            Ok(Some((packet, word.flags)))
        }
    }

    /// Moves the window, if there is one.
    #[inline(always)]
    pub(super) fn check_number(
        &self,
        state: &mut Ordering,
        word: ControlWord,
        usage: &ControlWordUse,
    ) -> Result<(), Counter> {
        if !usage.sequencing.rx {
            return Ok(());
        }
        match state.window.accept(word.sequence, usage.resync) {
            Order::Unnumbered | Order::InOrder { lost: 0 } => Ok(()),
            order => self.note_disorder(state, order),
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
            self.service().note_congestion();
            return Ok(());
        }
        if order == Order::Restarted {
            self.local.count(Counter::RxResync);
        }
        if state.misordering.record(time::now()) {
            rounds::review();
        }
        Err(Counter::RxOutOfOrder)
    }

    /// Takes the next packet of a frame that may end in as much as `padding`.
    #[inline(never)]
    pub(super) fn reassemble(
        &self,
        state: &mut Ordering,
        packet: Skb,
        word: ControlWord,
        padding: usize,
    ) -> Result<Option<(Skb, u8)>, Counter> {
        if word.part != Part::Whole {
            self.local.add(Counter::RxFragments, 1);
        }
        if word.part == Part::First {
            self.pw.set_timer(REASSEMBLY_TIME);
        }
        let limit = self
            .service()
            .longest_payload(self.pw.namespace().is_unprivileged())
            .saturating_add(padding);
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
}
