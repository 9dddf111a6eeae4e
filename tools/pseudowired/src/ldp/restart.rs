// SPDX-License-Identifier: GPL-2.0

//! Graceful restart with one peer (RFC 3478): the times that the two ends have offered, and the
//! watch on a peer whose labels we keep without a session.
//!
//! A connection that just closes leaves the labels stale, since a kernel does that for a daemon
//! that has gone. A fatal Notification ends them, whoever sends it: that is a deliberate end, or
//! follows a silence which may be that of a dead host.

use super::wire::fault_tolerance::FaultTolerance;
use std::time::{Duration, Instant};

/// Linux sends one host an ICMP error this often.
const KNOCK_INTERVAL: Duration = Duration::from_secs(1);
/// How long the host may leave our knocks unanswered.
const PATIENCE: Duration = Duration::from_secs(4);

/// Each `limit` below is our own restart time, which a reload may have changed.
#[derive(Default)]
pub(super) struct Restart {
    ours: Option<FaultTolerance>,
    theirs: Option<FaultTolerance>,
    vigil: Option<Vigil>,
}

/// While there are stale labels and no session.
struct Vigil {
    until: Instant,
    next_knock: Instant,
    /// When the host will count as silent, unless it does already.
    patience: Option<Instant>,
}

impl Restart {
    /// What to put in our Initialization.
    pub fn offer(&mut self, limit: Duration) -> Option<FaultTolerance> {
        self.ours = (!limit.is_zero()).then(|| FaultTolerance {
            reconnect: limit,
            recovery: self.vigil.as_ref().map_or(Duration::ZERO, |_| limit),
        });
        self.ours
    }

    /// Takes what was in the peer's.
    pub fn accept(&mut self, theirs: Option<FaultTolerance>) {
        self.theirs = theirs;
    }

    /// The session is to end with nothing kept.
    pub fn renounce(&mut self) {
        self.theirs = None;
    }

    /// Whether the peer keeps our labels if the connection closes.
    pub fn is_agreed(&self) -> bool {
        self.ours.is_some() && self.theirs.is_some()
    }

    /// How long labels outlast the session that has just failed (section 3.3).
    pub fn reconnect_time(&self, limit: Duration) -> Duration {
        let theirs = self.theirs.filter(|_| self.is_agreed());
        theirs.map_or(Duration::ZERO, |theirs| theirs.reconnect.min(limit))
    }

    /// How long stale labels last in the session that has just come up: not at all unless both
    /// ends have kept some.
    pub fn recovery_time(&self, limit: Duration) -> Duration {
        let recovery = |end: Option<FaultTolerance>| end.map_or(Duration::ZERO, |end| end.recovery);
        recovery(self.ours).min(recovery(self.theirs)).min(limit)
    }

    /// There are stale labels `until` then, or none.
    pub fn watch(&mut self, until: Option<Instant>, now: Instant) {
        self.vigil = until.map(|until| Vigil {
            until,
            next_knock: now + KNOCK_INTERVAL,
            patience: Some(now + PATIENCE),
        });
    }

    pub fn is_watching(&self) -> bool {
        self.vigil.is_some()
    }

    pub fn is_host_silent(&self) -> bool {
        (self.vigil.as_ref()).is_some_and(|vigil| vigil.patience.is_none())
    }

    /// Something has come from the peer's host. Returns whether that ends a silence.
    pub fn hear(&mut self, now: Instant) -> bool {
        (self.vigil.as_mut()).is_some_and(|vigil| vigil.patience.replace(now + PATIENCE).is_none())
    }

    /// Returns whether the host has just fallen silent.
    pub fn expire(&mut self, now: Instant) -> bool {
        self.vigil.take_if(|vigil| now >= vigil.until);
        (self.vigil.as_mut())
            .is_some_and(|vigil| vigil.patience.take_if(|end| now >= *end).is_some())
    }

    /// Returns whether it is time to knock.
    pub fn take_knock(&mut self, now: Instant) -> bool {
        let due = self.vigil.as_mut().filter(|vigil| now >= vigil.next_knock);
        due.map(|vigil| vigil.next_knock = now + KNOCK_INTERVAL)
            .is_some()
    }

    pub fn deadline(&self) -> Option<Instant> {
        let vigil = self.vigil.as_ref()?;
        [vigil.until, vigil.next_knock]
            .into_iter()
            .chain(vigil.patience)
            .min()
    }
}
