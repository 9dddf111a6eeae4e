// SPDX-License-Identifier: GPL-2.0

//! Link-loss forwarding: when to close a customer's port, and when to open it again.
//!
//! A link that is down by our own doing is no fault of the circuit. If the peer were told of it, it
//! would close its port too, and each end would wait for the other.

use super::SECOND;

/// How long a link may take to come up. Cards negotiate for seconds.
pub const GRACE: u64 = 10 * SECOND;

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
    /// It would not open, and is tried again at this time.
    Stuck(u64),
}

impl Hold {
    /// Catches up with the port, and with the time.
    pub fn observe(self, port: Seen, now: u64) -> Self {
        match (self, port) {
            (Self::Held | Self::Stuck(_), Seen::Closed) => self,
            (Self::Held | Self::Stuck(_), Seen::NoLink) => {
                Self::Negotiating(now.saturating_add(GRACE))
            }
            (Self::Negotiating(end), Seen::NoLink) if now < end => self,
            _ => Self::Free,
        }
    }

    /// What is due, once the port has been observed. `is_cut` if the pseudowire is down for a
    /// cause that the customer should see.
    pub fn action(self, port: Seen, is_cut: bool, now: u64) -> Option<Action> {
        match self {
            Self::Free if is_cut && port == Seen::Link => Some(Action::Close),
            Self::Negotiating(_) if is_cut => Some(Action::Close),
            Self::Held if !is_cut => Some(Action::Open),
            Self::Stuck(retry) if now >= retry => Some(Action::Open),
            _ => None,
        }
    }

    /// The state in which `action` has left the port.
    pub fn after(action: Action, port: Seen, now: u64) -> Self {
        match (action, port) {
            (Action::Close, Seen::Closed) => Self::Held,
            (Action::Close, _) => Self::Free,
            (Action::Open, Seen::Closed) => Self::Stuck(now.saturating_add(GRACE)),
            (Action::Open, _) => Self::Held.observe(port, now),
        }
    }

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
