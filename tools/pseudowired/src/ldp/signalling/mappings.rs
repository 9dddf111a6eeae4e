// SPDX-License-Identifier: GPL-2.0

//! The mappings that one peer has sent. All are kept, configured here or not (RFC 8077 section 4).

use crate::ldp::session::Session;
use crate::ldp::wire::fec::{Fec, PwFec, Scope};
use crate::ldp::wire::message::{Kind, Tlvs};
use crate::ldp::wire::status::{Code, Status};
use crate::model::identity::Identity;
use std::collections::BTreeMap;

/// How many mappings a peer may have beyond the number of pseudowires configured toward it.
pub const MAX_UNCLAIMED: usize = 4096;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum State {
    Held,
    /// We have refused it, and remember only what it said.
    Released,
    /// And have since asked for it again, in the message with this ID.
    Requested(u32),
}

pub(super) struct Mapping {
    pub fec: PwFec,
    pub label: u32,
    /// Absent if the peer signals faults by withdrawing its label.
    pub status: Option<u32>,
    pub message_id: u32,
    pub state: State,
    /// Whether the pseudowire has yet to act on it.
    pub fresh: bool,
}

impl Mapping {
    pub fn release(&mut self, code: Option<Code>, session: &mut Session) {
        let status = code.map(|code| Status::about(code, Kind::Mapping as u16, self.message_id));
        session.send(
            Kind::Release,
            Tlvs {
                status,
                ..Tlvs::binding(self.fec.bare(), Some(self.label))
            },
        );
        self.state = State::Released;
    }

    pub fn request(&mut self, session: &mut Session) {
        self.state =
            State::Requested(session.send(Kind::Request, Tlvs::binding(self.fec.bare(), None)));
    }
}

/// By the pseudowire as we name it, and the PW type.
#[derive(Default)]
pub(super) struct Mappings(pub BTreeMap<(Identity, u16), Box<Mapping>>);

impl Mappings {
    /// The mapping of this type, or else of any.
    pub fn best(&mut self, identity: &Identity, pw_type: u16) -> Option<&mut Mapping> {
        let all = self
            .0
            .range_mut((identity.clone(), 0)..=(identity.clone(), u16::MAX));
        let best = all.max_by_key(|(key, _)| key.1 == pw_type);
        best.map(|(_, mapping)| &mut **mapping)
    }

    pub fn has(&self, identity: &Identity) -> bool {
        let mut all = self
            .0
            .range((identity.clone(), 0)..=(identity.clone(), u16::MAX));
        all.next().is_some()
    }

    /// Forgets refused mappings, which the peer need not withdraw before it sends better ones.
    pub fn forget_refused(&mut self, identity: &Identity) {
        let all = self
            .0
            .range((identity.clone(), 0)..=(identity.clone(), u16::MAX));
        let refused = all.filter(|(_, mapping)| mapping.state != State::Held);
        for key in refused.map(|(key, _)| key.clone()).collect::<Vec<_>>() {
            self.0.remove(&key);
        }
    }

    /// The keys of those that a FEC in one of the peer's messages covers.
    pub fn covered_by(&self, fec: &Fec) -> Vec<(Identity, u16)> {
        if let Fec::Pw(PwFec {
            scope: Scope::One(identity),
            pw_type,
            ..
        }) = fec
        {
            return vec![(identity.reversed(), *pw_type)];
        }
        let covered = self
            .0
            .iter()
            .filter(|(_, mapping)| is_wildcard_for(fec, &mapping.fec));
        covered.map(|(key, _)| key.clone()).collect()
    }
}

/// Whether `fec` is a wildcard that includes `member` (RFC 8077 section 6.5).
pub(super) fn is_wildcard_for(fec: &Fec, member: &PwFec) -> bool {
    match fec {
        Fec::Wildcard => true,
        Fec::Pw(PwFec {
            scope: Scope::Group { generalized },
            group,
            ..
        }) => *generalized == member.is_generalized() && *group == member.group,
        _ => false,
    }
}
