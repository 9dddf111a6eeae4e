// SPDX-License-Identifier: GPL-2.0

//! Sequenced delivery: TCP is coalesced, but only in unbroken runs of one connection's frames.
//!
//! The first frame of each run is not given to GRO, and so ends the run before it. Many flows that
//! take turns therefore cost no more than other frames do.

use super::Pass;
use crate::common::counters::Counter;
use crate::sys::skb::{Refused, Skb};
use crate::wire::connection::Connection;

/// What the frames of a run have in common: their connection, and any tag that is offloaded.
pub(super) type Flow = (Connection, Option<(u16, u16)>);

impl Pass<'_> {
    /// Whether a frame that went straight to the circuit would overtake none.
    #[inline(always)]
    pub(super) fn can_go_straight(&self) -> bool {
        self.is_wired_straight() && self.pw.has_caught_up()
    }

    /// Passes on a frame, whose network header is marked, behind all earlier ones.
    #[inline(never)]
    pub(super) fn hand_on_in_order(&self, mut frame: Skb, is_tcp: bool) -> Result<(), Counter> {
        let (length, mut flow) = (frame.len(), None);
        if is_tcp {
            (frame.gather(length.min(Connection::EXTENT))).map_err(Counter::rx)?;
            flow = Connection::of(frame.linear()).map(|found| (found, frame.offloaded_tag()));
        }
        let mut state = self.pw.receiver.lock(self.softirq);
        if flow.is_some() && state.flow == flow {
            self.enqueue(frame, true)?;
        } else {
            // A frame that is dropped starts no run, so the next will end the last in its place.
            frame.finish_checksum().map_err(Counter::rx)?;
            if self.can_go_straight() {
                state.flow = flow;
                drop(state);
                frame.pin_queue(self.active.tunnel.lane);
                self.send_to_circuit(frame)?;
            } else {
                self.enqueue(frame, false)?;
                state.flow = flow;
            }
        }
        self.local.received.count(length);
        Ok(())
    }

    #[inline(always)]
    fn enqueue(&self, mut frame: Skb, coalesce: bool) -> Result<(), Counter> {
        // So that RPS keeps them on one CPU.
        frame.set_flow_hash(self.active.tunnel.lane.hash());
        (self.pw.receive_in_order(frame, coalesce, self.softirq))
            .map_err(|Refused| Counter::RxBacklogFull)
    }
}
