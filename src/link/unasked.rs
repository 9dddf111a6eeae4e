// SPDX-License-Identifier: GPL-2.0

//! The fragments of an Ethernet peer that was not asked for any: dropping them, or joining them.

use super::Pass;
use crate::common::{counters::Counter, rounds};
use crate::config::{ControlWordUse, Fcs};
use crate::engine::sequence;
use crate::sys::{skb::Skb, time};
use crate::wire::control_word::{ControlWord, LengthField, Part};
use crate::wire::ethernet::MIN_FRAME;
use crate::wire::extent::{Extent, Fit, TO_LENGTH};

/// The fragments that have come in a row since the last first one.
#[derive(Default)]
pub(super) struct Run {
    number: u16,
    fragments: u64,
}

fn extent(frame: &Skb) -> Option<Extent> {
    Extent::of(frame.start(&mut [0; TO_LENGTH]))
}

impl Pass<'_> {
    /// Returns a packet that has fragment bits only if they are reserved bits (RFC 4448 section 4.6).
    pub(super) fn refuse_fragment(
        &self,
        packet: Skb,
        word: ControlWord,
        usage: &ControlWordUse,
    ) -> Result<Skb, Counter> {
        let mut state = self.pw.receiver.lock(self.softirq);
        self.check_number(&mut state, word, usage)?;
        let now = time::now();
        if usage.fragment.rx || state.detector.is_fragment(word, self.fit(&packet), now) {
            if state.detector.record(now) {
                rounds::review();
            }
            return Err(Counter::RxMalformedFragment);
        }
        self.local.add(Counter::RxReservedUsed, 1);
        if !usage.sequencing.rx && word.sequence != 0 {
            self.local.add(Counter::RxUnexpectedSequence, 1);
        }
        Ok(packet)
    }

    /// Returns the frame that a fragment completes.
    ///
    /// Only the numbers within a frame matter, so whole frames may have any, and take no lock.
    pub(super) fn join_fragment(
        &self,
        mut packet: Skb,
        word: ControlWord,
        usage: &ControlWordUse,
    ) -> Result<Option<Skb>, Counter> {
        let mut state = self.pw.receiver.lock(self.softirq);
        self.check_number(&mut state, word, usage)?;
        let previous = core::mem::replace(&mut state.run.number, word.sequence);
        let is_unnumbered = previous == 0 && word.sequence == 0;
        if word.part == Part::First
            || !(is_unnumbered || sequence::is_next(previous, word.sequence))
        {
            state.reassembler.abandon();
            state.run.fragments = 0;
        }
        state.run.fragments = state.run.fragments.saturating_add(1);

        // The core pads a short packet, and Ethernet peers need not say so (RFC 4448 section 4.6).
        let received = packet.len();
        let unpadded = (LengthField::Packet.decode(word.length, received))
            .filter(|_| word.length != 0 && received < MIN_FRAME);
        if let Some(length) = unpadded.filter(|_| word.part != Part::Last) {
            packet.truncate(length).map_err(Counter::rx)?;
        }
        let Some((mut frame, _)) = self.reassemble(&mut state, packet, word, MIN_FRAME)? else {
            return Ok(None);
        };
        if received < MIN_FRAME {
            self.remove_padding(&mut frame, received, unpadded)?;
        }
        // Without numbers, nothing else shows that a fragment was lost.
        if is_unnumbered && matches!(self.fit(&frame), Some(Fit::Cut | Fit::Over)) {
            self.local.add(Counter::RxFragmentLost, state.run.fragments);
            return Ok(None);
        }
        Ok(Some(frame))
    }

    /// Keeps as much of the `last` fragment as its Length or the frame's own packet calls for.
    fn remove_padding(
        &self,
        frame: &mut Skb,
        last: usize,
        unpadded: Option<usize>,
    ) -> Result<(), Counter> {
        let before = frame.len().saturating_sub(last);
        let by_length = unpadded.map(|length| before.saturating_add(length));
        let by_packet = extent(frame)
            .map(|extent| extent.end.saturating_add(self.fcs_size()))
            .filter(|&end| before < end && end <= frame.len());
        (by_length.max(by_packet)).map_or(Ok(()), |end| frame.truncate(end).map_err(Counter::rx))
    }

    fn fit(&self, payload: &Skb) -> Option<Fit> {
        extent(payload).map(|extent| extent.fit(payload.len().saturating_sub(self.fcs_size())))
    }

    fn fcs_size(&self) -> usize {
        self.active.config.fcs.map_or(0, Fcs::size)
    }
}
