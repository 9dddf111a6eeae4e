// SPDX-License-Identifier: GPL-2.0

//! The associated channel (RFC 4385 section 5, RFC 5085). The module only passes it on.

use super::{Pass, CORES};
use crate::common::counters::Counter;
use crate::engine::policer::Rate;
use crate::sys::context::Softirq;
use crate::sys::namespace::Namespace;
use crate::sys::skb::{Packet, Skb};
use crate::sys::time;
use crate::uapi::{PW_OAM_MAX_PACKET, PW_OAM_MAX_RATE};
use crate::wire::label::Label;
use kernel::error::{code::ENOMEM, Result};

/// The length of the longest packet.
pub(crate) const MAX_PACKET: usize = PW_OAM_MAX_PACKET as usize;

const ALLOWANCE: Rate = Rate {
    per_second: PW_OAM_MAX_RATE as u64,
    burst: PW_OAM_MAX_RATE,
};

/// A packet that has come on the associated channel.
pub(crate) struct Heard<'a> {
    /// The core's namespace.
    pub(crate) namespace: &'a Namespace,
    /// The pseudowire's local label.
    pub(crate) label: Label,
    /// `PW_OAM_*`
    pub(crate) marks: u32,
    /// What follows the labels.
    pub(crate) packet: &'a Packet,
}

/// Takes what is heard, and fails if nobody is listening.
pub(crate) type Sink = fn(&Heard<'_>, &Softirq) -> Result;

/// Why a packet was not sent.
pub(crate) enum Unsent {
    /// No pseudowire has that local label.
    NoPseudowire,
    /// The peer would take it for data.
    Unmarked,
    /// It was dropped, and counted.
    Dropped(Counter),
}

/// Sends `octets`, with these `PW_OAM_*` marks, on the pseudowire that receives on `label`.
pub(crate) fn send(
    namespace: &Namespace,
    label: Label,
    marks: u32,
    octets: &[u8],
) -> Result<(), Unsent> {
    let core = CORES.of(namespace).ok_or(Unsent::NoPseudowire)?;
    Softirq::run(|softirq| {
        let pw = core.receiver_of(label, softirq);
        let pass = (pw.and_then(|pw| Pass::new(pw, softirq))).ok_or(Unsent::NoPseudowire)?;
        let has_header = pass.active.config.framing.control_word.is_some()
            && octets.first().is_some_and(|first| first >> 4 == 1);
        if marks == 0 && !has_header {
            return Err(Unsent::Unmarked);
        }
        let outcome = pass.transmit_oam(octets, marks);
        pass.local.count(outcome.err().unwrap_or(Counter::TxOam));
        outcome.map_err(Unsent::Dropped)
    })
}

impl Pass<'_> {
    /// Gives up what follows the labels of an OAM packet. It never reaches the customer.
    #[cold]
    pub(super) fn hand_over(&self, packet: Skb, marks: u32) -> Result<(), Counter> {
        let label = self.active.config.local_label.ok_or(Counter::RxDown)?;
        match packet.len() {
            0..4 => return Err(Counter::RxMalformed),
            4..=MAX_PACKET => {}
            _ => return Err(Counter::RxTooBig),
        }
        if !(self.pw.oam_allowance.lock(self.softirq)).take(ALLOWANCE, 1, time::now()) {
            return Err(Counter::RxOamLimited);
        }
        let heard = Heard {
            namespace: self.pw.namespace(),
            label,
            marks,
            packet: &packet,
        };
        (self.pw.oam_sink)(&heard, self.softirq).map_err(|error| {
            if error == ENOMEM {
                Counter::RxNoMemory
            } else {
                Counter::RxOamUnheard
            }
        })?;
        self.local.count(Counter::RxOam);
        packet.consume();
        Ok(())
    }
}
