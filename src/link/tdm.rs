// SPDX-License-Identifier: GPL-2.0

//! Where an emulated circuit's packets and frames go. It makes them on its timer, so it calls us.

use super::{Pass, Pseudowire, Pw, TIMETABLE};
use crate::common::counters::{Counter, Local};
use crate::engine::tdm::Frame;
use crate::service::tdm::{Emulator, Ends, Owner, Timetable};
use crate::sys::context::Softirq;
use crate::sys::skb::Skb;
use crate::uapi::PW_DOWN_AC;
use kernel::sync::Arc;

impl Owner for Pseudowire {
    type Ends<'a> = Pass<'a>;

    fn timetable() -> &'static Timetable<Self> {
        &TIMETABLE
    }

    fn is_unprivileged(&self) -> bool {
        self.namespace().is_unprivileged()
    }

    #[inline(always)]
    fn ends<'a>(
        pw: &'a Pw,
        emulator: &Arc<Emulator<Self>>,
        softirq: &'a Softirq,
    ) -> Option<Pass<'a>> {
        Pass::new(pw, softirq).filter(|pass| {
            let current = pass.active.tdm.as_ref();
            current.is_some_and(|current| Arc::ptr_eq(current, emulator))
        })
    }
}

impl Ends<Pseudowire> for Pass<'_> {
    fn link(&self) -> &Pw {
        self.pw
    }

    fn counters(&self) -> &Local {
        self.local
    }

    fn softirq(&self) -> &Softirq {
        self.softirq
    }

    #[inline(always)]
    fn send(&self, packet: Skb) -> Result<(), Counter> {
        self.transmit_emulated(packet)
    }

    #[inline(always)]
    fn play(&self, octets: Skb, frame: Frame) -> Result<(), Counter> {
        self.deliver_emulated(octets, frame)
    }
}

impl Pass<'_> {
    /// Whether a circuit's packets may pass. With only the circuit down they do, and L tells the peer.
    pub(super) fn emulation_reaches_peer(&self) -> bool {
        let status = &self.pw.status;
        status.is_forwarding()
            || (status.get().down_reason == Some(PW_DOWN_AC) && self.pw.device().is_running())
    }
}
