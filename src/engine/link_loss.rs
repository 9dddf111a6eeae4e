// SPDX-License-Identifier: GPL-2.0

//! Link-loss forwarding: when to close a customer's port, and when to open it again.
//!
//! A link that is down by our own doing is no fault of the circuit. If the peer were told of it, it
//! would close its port too, and each end would wait for the other.

use super::SECOND;

/// How long a link may take to come up. Cards negotiate for seconds.
pub const GRACE: u64 = 10 * SECOND;
/// The grace doubles up to this, or two slow links would take each other down in turn for ever.
pub const LONGEST_GRACE: u64 = 8 * GRACE;
/// How long a link must last to undo that. It exceeds any grace that the peer may be waiting out.
pub const STEADY: u64 = 12 * GRACE;

/// What a port is seen to be.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Seen {
    /// Administratively down.
    Closed,
    /// Open, without a link.
    NoLink,
    /// Open, with a link.
    Link,
}

/// What is to be done to a port.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Action {
    /// Set it down.
    Close,
    /// Set it up.
    Open,
}

/// Our part in the state of a port.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Hold {
    /// None.
    #[default]
    Free,
    /// We have closed it.
    Held,
    /// It has been opened since, and its link has until this time.
    Negotiating(u64),
    /// That link has come, but may yet bounce and need the rest of that time.
    Linked(u64),
    /// It would not open, and is tried again at this time.
    Stuck(u64),
}

/// What is remembered of a port.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Forwarder {
    hold: Hold,
    grace: u64,
    link_since: Option<u64>,
}

impl Default for Forwarder {
    fn default() -> Self {
        Self {
            hold: Hold::Free,
            grace: GRACE,
            link_since: None,
        }
    }
}

impl Forwarder {
    /// Our part in the state of the port.
    pub fn hold(self) -> Hold {
        self.hold
    }

    /// Catches up with the port, and with the time.
    pub fn observe(self, port: Seen, now: u64) -> Self {
        let lasted = self.link_since.map_or(0, |since| now.saturating_sub(since));
        let mut grace = self.grace;
        let hold = match (self.hold, port) {
            _ if lasted >= STEADY => {
                grace = GRACE;
                Hold::Free
            }
            (Hold::Held | Hold::Stuck(_), Seen::Closed) => self.hold,
            (Hold::Free, _) | (_, Seen::Closed) => Hold::Free,
            (Hold::Held | Hold::Stuck(_), Seen::NoLink) => {
                Hold::Negotiating(now.saturating_add(grace))
            }
            (Hold::Held | Hold::Stuck(_), Seen::Link) => Hold::Linked(now.saturating_add(grace)),
            (Hold::Negotiating(end) | Hold::Linked(end), Seen::Link) => Hold::Linked(end),
            // A link that lasted longer than this was cut, and did not bounce.
            (Hold::Negotiating(end) | Hold::Linked(end), Seen::NoLink)
                if now < end && lasted < grace / 4 =>
            {
                Hold::Negotiating(end)
            }
            (Hold::Negotiating(_) | Hold::Linked(_), Seen::NoLink) => {
                grace = grace.saturating_mul(2).min(LONGEST_GRACE);
                Hold::Free
            }
        };
        Self {
            hold,
            grace,
            link_since: (port == Seen::Link).then(|| self.link_since.unwrap_or(now)),
        }
    }

    /// What is due, once the port has been observed. `is_cut` if the pseudowire is down for a
    /// cause that the customer should see.
    pub fn action(self, port: Seen, is_cut: bool, now: u64) -> Option<Action> {
        match self.hold {
            Hold::Free if is_cut && port == Seen::Link => Some(Action::Close),
            Hold::Negotiating(_) | Hold::Linked(_) if is_cut => Some(Action::Close),
            Hold::Held if !is_cut => Some(Action::Open),
            Hold::Stuck(retry) if now >= retry => Some(Action::Open),
            _ => None,
        }
    }

    /// The state in which `action` has left the port.
    pub fn after(self, action: Action, port: Seen, now: u64) -> Self {
        let hold = match (action, port) {
            (Action::Close, Seen::NoLink | Seen::Link) => Hold::Free,
            (Action::Open, Seen::Closed) => Hold::Stuck(now.saturating_add(GRACE)),
            _ => Hold::Held,
        };
        Self {
            hold,
            link_since: None,
            ..self
        }
        .observe(port, now)
    }
}

impl Hold {
    /// Whether the port is closed because we closed it.
    pub fn has_closed(self) -> bool {
        matches!(self, Self::Held | Self::Stuck(_))
    }

    /// Whether the want of a link is our doing, and so no fault to report.
    pub fn excuses_link(self) -> bool {
        matches!(self, Self::Held | Self::Negotiating(_))
    }

    /// Whether time alone will change it.
    pub fn is_waiting(self) -> bool {
        matches!(self, Self::Negotiating(_) | Self::Stuck(_))
    }
}
