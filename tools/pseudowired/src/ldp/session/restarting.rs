// SPDX-License-Identifier: GPL-2.0

//! What a session does because either end's daemon restarts.

use super::{Action, Event, Session};
use crate::ldp::discovery::Adjacency;
use std::time::Instant;

impl Session {
    /// Connects without waiting for a hello, if it is for us to connect. A peer that knew our
    /// predecessor still has its adjacency, so our hello would not hasten its own.
    pub fn presume_adjacency(&mut self, now: Instant) {
        if self.adjacency().is_none() && self.speaker.transport_address > self.address {
            self.discovery.adjacency = Adjacency::presumed(self.address, &self.speaker, now);
        }
    }

    /// We keep stale labels of the peer's `until` then, or none.
    pub fn keep_labels(&mut self, until: Option<Instant>, now: Instant) {
        self.restart.watch(until, now);
    }

    /// The peer's host has shown that it is there, if only by refusing an [`Action::Knock`].
    pub fn host_answered(&mut self, now: Instant) {
        if self.restart.hear(now) {
            self.events.push(Event::Changed);
        }
    }

    /// Whether it has long failed to, while we keep its labels without a session.
    pub fn is_host_silent(&self) -> bool {
        self.restart.is_host_silent()
    }

    /// Whether labels would outlast [`Self::leave`].
    pub fn can_leave(&self) -> bool {
        let agreed = self.is_operational() && self.restart.is_agreed();
        self.speaker.restart_seconds != 0 && (agreed || self.restart.is_watching())
    }

    /// Ends the session for a restart of ours, so that the peer keeps our labels if it can.
    pub fn leave(&mut self, now: Instant) {
        if self.can_leave() {
            self.closed("we are stopping, and leave the labels in place", now);
        }
        self.shut_down(now);
    }

    pub(super) fn watch_host(&mut self, now: Instant) {
        if self.restart.expire(now) {
            self.events.push(Event::Changed);
        }
        if self.restart.take_knock(now) {
            let hello = self.hello_datagram();
            self.actions.push(Action::Knock(hello));
        }
    }
}
