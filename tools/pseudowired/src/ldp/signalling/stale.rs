// SPDX-License-Identifier: GPL-2.0

//! One pseudowire's labels, kept beyond the session that agreed them (RFC 3478 section 3).

use super::exchange::Local;
use super::offer::offer;
use crate::ldp::session::Session;
use crate::ldp::wire::fec::PwFec;
use crate::model::binding::{Agreement, Binding, Presence, STALE};
use crate::model::hold::Hold;
use crate::model::identity::Identity;
use crate::model::interface::Interface;
use crate::model::settings;
use pw_core::uapi::*;
use std::net::IpAddr;
use std::time::Instant;

/// What our end was like. The peer cannot be told of a change, so any ends the terms.
#[derive(PartialEq)]
pub(super) struct Ours {
    pub fec: PwFec,
    pub label: Option<u32>,
    peer: Option<IpAddr>,
}

/// What a pseudowire forwards by.
pub(super) struct Terms {
    pub ours: Ours,
    pub label: u32,
    pub agreement: Agreement,
    pub status: u32,
}

pub(super) struct Stale {
    pub terms: Box<Terms>,
    pub until: Instant,
    /// Whether a new session has given it more time, which only one may.
    prolonged: bool,
    /// Whether the terms are read from the interface, which does not show the peer's VCCV.
    inherited: bool,
}

impl Ours {
    pub fn new(
        identity: &Identity,
        interface: &Interface,
        settings: &settings::Pseudowire,
    ) -> Self {
        let preferred = interface.is_on(IFLA_PW_CONTROL_WORD);
        Self {
            fec: offer(identity, interface, settings, preferred),
            label: interface.get(IFLA_PW_LOCAL_LABEL),
            peer: interface.peer,
        }
    }
}

impl Stale {
    pub fn new(terms: Box<Terms>, until: Instant) -> Self {
        Self {
            terms,
            until,
            prolonged: false,
            inherited: false,
        }
    }

    /// What an earlier daemon has left on `interface`, if it had come to terms with the peer.
    pub fn inherit(ours: Ours, interface: &Interface, until: Instant) -> Option<Self> {
        let mismatches = PW_DOWN_MTU_MISMATCH..=PW_DOWN_PEER_MISMATCH;
        if ours.label.is_none() || mismatches.contains(&interface.number(IFLA_PW_HOLD)) {
            return None;
        }
        let terms = Terms {
            ours,
            label: interface.get(IFLA_PW_REMOTE_LABEL)?,
            agreement: Agreement {
                declined: interface.number(IFLA_PW_DECLINED),
                control_word: interface.uses_control_word(),
                ..Agreement::default()
            },
            status: interface.number(IFLA_PW_REMOTE_STATUS),
        };
        Some(Self {
            inherited: true,
            ..Self::new(Box::new(terms), until)
        })
    }

    /// A new session's recovery time ends then.
    pub fn await_recovery(&mut self, end: Instant) {
        self.until = if self.prolonged {
            self.until.min(end)
        } else {
            end
        };
        self.prolonged = true;
    }

    pub fn still_holds(&self, identity: &Identity, local: &Local<'_>, now: Instant) -> bool {
        now < self.until
            && !local.withheld
            && local.interface.get(IFLA_PW_REMOTE_LABEL) == Some(self.terms.label)
            && Ours::new(identity, local.interface, local.settings) == self.terms.ours
    }

    /// The binding that leaves the interface as it is, but for its detail.
    pub fn binding(&self, local: &Local<'_>, session: &Session) -> Binding {
        let (peer, silent) = (session.address(), session.is_host_silent());
        // A restart excuses no fault that BFD had found already.
        let doubtful = silent || local.interface.get(IFLA_PW_HOLD) == Some(PW_DOWN_BFD);
        let note = if silent {
            format!("{STALE}: {peer} has no session, and its host does not answer")
        } else {
            format!("{STALE}: waiting for {peer} to confirm them after a restart")
        };
        // BFD would say this itself, but cannot start before the peer has advertised it.
        let unchecked = doubtful && self.inherited && local.settings.bfd.is_some();
        let remote_status = if local.settings.pw_status {
            self.terms.status
        } else {
            0
        };
        Binding {
            agreed: Some((self.terms.label, self.terms.agreement.clone())),
            learnt_addresses: local.interface.learnt_addresses.clone(),
            hold: (unchecked.then(|| Hold::new(PW_DOWN_BFD, &note)))
                .or(Hold::for_status(remote_status)),
            note,
            remote_status,
            presence: if doubtful {
                Presence::Doubtful
            } else {
                Presence::Restarting
            },
            wake: Some(self.until),
            ..Binding::default()
        }
    }
}
