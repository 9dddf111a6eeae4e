// SPDX-License-Identifier: GPL-2.0

//! From a frame to packets: offloads, the service, the control word, numbering and fragmentation.

use super::counters::Counter;
use super::Pass;
use crate::config::ControlWordUse;
use crate::engine::fragment::Fragments;
use crate::engine::sequence::Sender;
use crate::psn::transmit::Exit;
use crate::service;
use crate::sys::skb::Skb;
use crate::wire::control_word::{ControlWord, Part};
use crate::wire::ethernet::MIN_FRAME;

impl Pass<'_> {
    /// Sends a frame, which starts with its link header, toward the core.
    #[inline(always)]
    pub(crate) fn transmit(&self, frame: Skb) -> Result<(), Counter> {
        if !self.pw.status.is_forwarding() {
            return Err(Counter::TxDown);
        }
        if let Some(emulator) = &self.active.tdm {
            return emulator.write(self, frame);
        }
        if frame.is_gso() {
            self.transmit_segments(frame)
        } else {
            self.transmit_one(frame, false)
        }
    }

    /// MPLS cannot segment an Ethernet frame beneath its labels, so this is the last chance.
    #[inline(never)]
    fn transmit_segments(&self, frames: Skb) -> Result<(), Counter> {
        for frame in frames.segment().map_err(Counter::tx)? {
            self.transmit_one(frame, true)
                .unwrap_or_else(|cause| self.local.count(cause));
        }
        Ok(())
    }

    #[inline(always)]
    fn transmit_one(&self, mut frame: Skb, bulk: bool) -> Result<(), Counter> {
        let length = frame.len();
        let marks = service::to_payload(self, &mut frame)?;
        let exit = Exit::new(self, marks.class, marks.flow)?;
        // Only bulk traffic gains by leaving its checksum to the core device.
        if bulk && exit.takes_checksums() {
            frame.defer_checksum()
        } else {
            frame.finish_checksum()
        }
        .map_err(Counter::tx)?;
        let spare = exit.room().checked_sub(frame.len());
        match &self.active.config.framing.control_word {
            None if spare.is_some() => exit.send(frame),
            Some(usage) if spare >= Some(ControlWord::SIZE) => {
                let word = word_for(usage, &frame, marks.flags, Part::Whole);
                if usage.sequencing.tx {
                    self.in_order(|numbers| self.send_numbered(&exit, frame, word, numbers))
                } else {
                    frame.prepend(&word.emit()).map_err(Counter::tx)?;
                    exit.send(frame)
                }
            }
            Some(usage) if usage.fragment.tx => {
                self.send_fragments(&exit, frame, usage, marks.flags)
            }
            _ => Err(Counter::TxTooBig),
        }?;
        self.local.sent.count(length);
        Ok(())
    }

    /// Numbers must reach the wire in order, so they are taken and sent under one lock.
    #[inline(always)]
    fn in_order(
        &self,
        send: impl FnOnce(&mut Sender) -> Result<(), Counter>,
    ) -> Result<(), Counter> {
        self.pw
            .sender
            .while_sending(self.softirq, send)
            .unwrap_or(Err(Counter::TxLoop))
    }

    #[inline(always)]
    fn send_numbered(
        &self,
        exit: &Exit<'_>,
        mut packet: Skb,
        word: ControlWord,
        numbers: &mut Sender,
    ) -> Result<(), Counter> {
        packet
            .prepend(
                &ControlWord {
                    sequence: numbers.take(),
                    ..word
                }
                .emit(),
            )
            .map_err(Counter::tx)?;
        packet.pin_queue(self.active.lane);
        exit.send(packet)
    }

    #[inline(never)]
    fn send_fragments(
        &self,
        exit: &Exit<'_>,
        mut frame: Skb,
        usage: &ControlWordUse,
        flags: u8,
    ) -> Result<(), Counter> {
        frame.finish_checksum().map_err(Counter::tx)?;
        let room = exit.room().saturating_sub(ControlWord::SIZE);
        // Without a Length field, a link's padding would end up inside the frame.
        let shortest = if usage.length.is_some() { 0 } else { MIN_FRAME };
        let mut fragments = Fragments::new(frame.len(), room, shortest).ok_or(Counter::TxTooBig)?;
        self.in_order(|numbers| {
            fragments.try_for_each(|fragment| {
                let mut packet = Skb::new(fragment.length).map_err(Counter::tx)?;
                packet
                    .append_from(&frame, fragment.offset, fragment.length)
                    .map_err(Counter::tx)?;
                packet.inherit_priority(&frame);
                let word = word_for(usage, &packet, flags, fragment.part);
                self.send_numbered(exit, packet, word, numbers)?;
                self.local.add(Counter::TxFragments, 1);
                Ok(())
            })
        })?;
        frame.consume();
        Ok(())
    }
}

fn word_for(usage: &ControlWordUse, payload: &Skb, flags: u8, part: Part) -> ControlWord {
    let length = usage.length.map_or(0, |field| field.encode(payload.len()));
    ControlWord {
        flags,
        part,
        length,
        sequence: 0,
    }
}
