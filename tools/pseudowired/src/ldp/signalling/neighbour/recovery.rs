// SPDX-License-Identifier: GPL-2.0

//! Carrying one peer's pseudowires from one session to the next (RFC 3478 section 3).
//!
//! The restarting end and its helper do the same: each keeps stale labels until the other's mapping
//! confirms or replaces them. Sequence numbers run on only if both have kept the pseudowire, but
//! the recovery time speaks for a whole session. So an end that has not kept one begins by
//! withdrawing whatever label the other may still have for it.

use super::Neighbour;
use crate::ldp::session::Session;
use crate::ldp::signalling::exchange::Local;
use crate::ldp::signalling::mappings::{State, MAX_UNCLAIMED};
use crate::ldp::signalling::releases::Expected;
use crate::ldp::signalling::stale::{Ours, Stale, Terms};
use crate::ldp::wire::fec::{Fec, PwFec, Scope};
use crate::ldp::wire::message::{Kind, Tlvs};
use crate::ldp::wire::parameters::Parameters;
use crate::model::binding::Binding;
use crate::model::identity::Identity;
use crate::model::interface::Interface;
use crate::model::settings;
use pw_core::uapi::PW_FEATURE_CONTROL_WORD;
use std::collections::BTreeMap;
use std::mem;
use std::time::{Duration, Instant};

#[derive(Default)]
pub(super) struct Recovery {
    pub stale: BTreeMap<Identity, Stale>,
    /// Until when the peer may have labels of ours from before this session.
    pub until: Option<Instant>,
    /// Whether stale labels that the peer has lost are still on some interface. It may give them
    /// to other pseudowires, so none of those may come up meanwhile.
    purging: bool,
}

impl Neighbour {
    /// Keeps the labels that an earlier daemon has left on `interface`. Returns whether it has any.
    pub fn inherit(
        &mut self,
        identity: &Identity,
        interface: &Interface,
        settings: &settings::Pseudowire,
        now: Instant,
    ) -> bool {
        let until = now + self.session.speaker().restart_time();
        let ours = Ours::new(identity, interface, settings);
        let Some(stale) = Stale::inherit(ours, interface, until) else {
            return false;
        };
        self.recovery.stale.insert(identity.clone(), stale);
        self.session.keep_labels(Some(until), now);
        true
    }

    /// Whether the pseudowire can go on forwarding after [`Session::leave`].
    pub fn can_leave(&self, identity: &Identity) -> bool {
        let has_labels =
            self.recovery.stale.contains_key(identity) || self.status_in_force(identity).is_some();
        has_labels && self.session.can_leave()
    }

    /// Brings the peer up to date about one pseudowire.
    pub fn step(&mut self, identity: &Identity, local: &Local<'_>, now: Instant) -> Binding {
        let Some(exchange) = self
            .exchanges
            .get_mut(identity)
            .filter(|_| !self.recovery.purging)
        else {
            return Binding::default();
        };
        let (operational, pw_type) = (self.session.is_operational(), local.interface.pw_type());
        let first = operational && !mem::replace(&mut exchange.has_begun, true);
        let mut stale = self.recovery.stale.remove(identity);
        if stale
            .take_if(|stale| !stale.still_holds(identity, local, now))
            .is_some()
        {
            // The peer may have taken our mapping as a confirmation.
            exchange.withdraw(None, &mut self.session);
        }
        match &stale {
            // Negotiating it again would withdraw the label (RFC 8077 section 7.2).
            Some(stale) if first => {
                exchange.control_word_declined =
                    stale.terms.agreement.declined & PW_FEATURE_CONTROL_WORD != 0;
            }
            None if first && self.recovery.until.is_some() => {
                disown(identity, pw_type, &mut exchange.releases, &mut self.session);
            }
            _ => {}
        }

        let mut binding = self.negotiate(identity, local, now);
        let Some(exchange) = self.exchanges.get_mut(identity) else {
            return binding;
        };
        exchange.terms = binding.agreed.clone().map(|(label, agreement)| {
            Box::new(Terms {
                ours: Ours::new(identity, local.interface, local.settings),
                label,
                agreement,
                status: binding.remote_status,
            })
        });
        let Some(stale) = stale else { return binding };
        let undecided = exchange.is_offered() && exchange.unmatched && binding.hold.is_none();
        if !operational || undecided {
            binding = stale.binding(local, &self.session);
            self.recovery.stale.insert(identity.clone(), stale);
        } else if exchange.is_offered() {
            binding.restart = false;
        } else if first {
            disown(identity, pw_type, &mut exchange.releases, &mut self.session);
        }
        binding
    }

    /// Call it once no pseudowire waits to be stepped. Returns the interfaces that then must be.
    pub fn end_purge(&mut self) -> Vec<String> {
        if !mem::take(&mut self.recovery.purging) {
            return Vec::new();
        }
        self.exchanges
            .values()
            .map(|exchange| exchange.name.clone())
            .collect()
    }

    /// The labels that the session has agreed are stale for `time`.
    pub(super) fn session_lost(&mut self, time: Duration, now: Instant) {
        if time.is_zero() {
            self.recovery.stale.clear();
        } else {
            for identity in self.exchanges.keys().cloned().collect::<Vec<_>>() {
                let status = self.status_in_force(&identity);
                let terms =
                    (self.exchanges.get_mut(&identity)).and_then(|exchange| exchange.terms.take());
                if let Some((mut terms, status)) = terms.zip(status) {
                    terms.status = status;
                    self.recovery
                        .stale
                        .insert(identity, Stale::new(terms, now + time));
                }
            }
        }
        self.recovery.until = None;
        let last = self.recovery.stale.values().map(|stale| stale.until).max();
        self.session.keep_labels(last, now);
    }

    /// Stale labels have `time` to be confirmed in.
    pub(super) fn session_gained(&mut self, time: Duration, now: Instant) {
        self.session.keep_labels(None, now);
        if time.is_zero() {
            self.recovery.purging |= !mem::take(&mut self.recovery.stale).is_empty();
            return;
        }
        self.recovery.until = Some(now + time);
        for stale in self.recovery.stale.values_mut() {
            stale.await_recovery(now + time);
        }
    }

    /// A withdrawal covers stale labels as it does any others (section 3.3).
    pub(super) fn stale_withdrawn(&mut self, fec: &Fec, label: Option<u32>, now: Instant) {
        let named = |stale: &Stale| label.is_none_or(|label| label == stale.terms.label);
        match fec {
            Fec::Prefixes(_) => {}
            Fec::Pw(PwFec {
                scope: Scope::One(identity),
                ..
            }) => {
                let identity = identity.reversed();
                if self.recovery.stale.get(&identity).is_some_and(named) {
                    self.recovery.stale.remove(&identity);
                    self.touch(&identity);
                }
            }
            // An interface does not show the peer's group, so any may be meant.
            _ => {
                for stale in self
                    .recovery
                    .stale
                    .values_mut()
                    .filter(|stale| named(stale))
                {
                    (stale.until, self.all_changed) = (now, true);
                }
            }
        }
    }

    /// We no longer have this pseudowire, and the peer should not wait for its mapping.
    pub(super) fn disown_unclaimed(&mut self, identity: &Identity, pw_type: u16) {
        let has_room = self.closed.len() < self.exchanges.len() + MAX_UNCLAIMED;
        if self.recovery.until.is_some() && has_room && !self.closed.contains_key(identity) {
            let expected = self.closed.entry(identity.clone()).or_default();
            disown(identity, pw_type, expected, &mut self.session);
        }
    }

    /// The peer's status, unless a message has undone the terms since the last step.
    fn status_in_force(&self, identity: &Identity) -> Option<u32> {
        let exchange = self
            .exchanges
            .get(identity)
            .filter(|exchange| exchange.is_offered())?;
        let terms = exchange.terms.as_ref()?;
        let theirs = self.mappings.0.get(&(identity.clone(), exchange.pw_type))?;
        (theirs.state == State::Held && !theirs.fresh && theirs.label == terms.label)
            .then(|| theirs.status.unwrap_or(0))
    }
}

/// Without a label, a withdrawal covers any that the FEC has (RFC 5036 section 3.5.10.1).
fn disown(identity: &Identity, pw_type: u16, expected: &mut Expected, session: &mut Session) {
    let fec = PwFec {
        scope: Scope::One(identity.clone()),
        pw_type,
        control_word: false,
        group: 0,
        parameters: Parameters::default(),
    };
    session.send(Kind::Withdraw, Tlvs::binding(fec, None));
    expected.withdrawn(None, true);
}
