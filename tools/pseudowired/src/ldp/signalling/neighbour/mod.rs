// SPDX-License-Identifier: GPL-2.0

//! One LDP peer: its session, its mappings and the pseudowires that lead to it.

mod macs;
mod recovery;
mod report;

use super::addresses::{Advertised, Learnt};
use super::exchange::{is_plain, Exchange, Local};
use super::mappings::{is_wildcard_for, Mapping, Mappings, State, MAX_UNCLAIMED};
use super::releases::{Answered, Expected, Meaning};
use crate::ldp::session::{Event, Session};
use crate::ldp::wire::fec::{Fec, PwFec, Scope};
use crate::ldp::wire::message::{Kind, Message, Tlvs};
use crate::ldp::wire::status::{Code, Status};
use crate::model::address::Own;
use crate::model::binding::{Binding, Macs};
use crate::model::identity::Identity;
use crate::model::interface::bits;
use crate::model::next_hops::{self, Owner};
use pw_core::uapi::PW_STATUS_NOT_FORWARDING;
use recovery::Recovery;
use std::collections::btree_map::{BTreeMap, Entry};
use std::collections::BTreeSet;
use std::mem;
use std::rc::Rc;
use std::time::Instant;

/// How many unclaimed mappings a pseudowire that has none mentions.
const MENTIONED: usize = 3;

/// What the peer's messages mean for the pseudowire with this interface, or for a label.
pub enum News {
    /// It must be stepped.
    Changed(String),
    /// Its bridge is to forget these addresses.
    MacsWithdrawn(String, Macs),
    /// The peer has answered our withdrawal of it.
    Released(u32),
}

pub struct Neighbour {
    pub session: Session,
    own: Rc<Own>,
    advertised: Advertised,
    learnt: Learnt,
    mappings: Mappings,
    exchanges: BTreeMap<Identity, Exchange>,
    /// What the exchanges that have ended in this session may still draw, should they come back.
    closed: BTreeMap<Identity, Expected>,
    recovery: Recovery,
    /// The pseudowires that only the peer has, and what ours have been told of them.
    unclaimed: BTreeSet<Identity>,
    mention: String,
    /// Whether every pseudowire must be stepped.
    all_changed: bool,
    news: Vec<News>,
}

impl Neighbour {
    pub fn new(session: Session, own: Rc<Own>) -> Self {
        Self {
            own,
            advertised: Advertised::default(),
            learnt: Learnt::new(&session),
            session,
            mappings: Mappings::default(),
            exchanges: BTreeMap::new(),
            closed: BTreeMap::new(),
            recovery: Recovery::default(),
            unclaimed: BTreeSet::new(),
            mention: String::new(),
            all_changed: false,
            news: Vec::new(),
        }
    }

    /// The interface that has `identity`.
    pub fn member(&self, identity: &Identity) -> Option<&str> {
        self.exchanges.get(identity).map(|exchange| &*exchange.name)
    }

    pub fn is_unused(&self) -> bool {
        self.exchanges.is_empty()
    }

    /// Gives `identity` to an interface, or fails with the one that has it.
    pub fn attach(&mut self, identity: &Identity, name: &str) -> Result<(), String> {
        self.unclaimed.remove(identity);
        let exchange = self.exchanges.entry(identity.clone()).or_insert_with(|| {
            Exchange::new(
                name.into(),
                self.closed.remove(identity).unwrap_or_default(),
            )
        });
        (exchange.name == name)
            .then_some(())
            .ok_or_else(|| exchange.name.clone())
    }

    pub fn detach(&mut self, identity: &Identity) {
        let stale = self.recovery.stale.remove(identity);
        if let Some(exchange) = self.exchanges.remove(identity) {
            if let Some(stale) = stale.filter(|_| !exchange.has_begun) {
                self.disown_unclaimed(identity, stale.terms.ours.fec.pw_type);
            }
            let expected = exchange.close(&mut self.session);
            if self.session.is_operational() {
                self.closed.entry(identity.clone()).or_insert(expected);
            }
            self.review_claim(identity);
        }
    }

    /// Takes this router's addresses.
    pub fn readdress(&mut self, own: Rc<Own>) {
        self.own = own;
        self.advertise_addresses();
        self.all_changed |= self.learnt.relocate(&self.own);
    }

    /// A step, by what this session alone has said.
    fn negotiate(&mut self, identity: &Identity, local: &Local<'_>, now: Instant) -> Binding {
        let Some(exchange) = self
            .exchanges
            .get_mut(identity)
            .filter(|_| self.session.is_operational())
        else {
            return Binding {
                note: self.session.trouble(),
                ..Binding::default()
            };
        };
        let interface = local.interface;
        let misdirected = next_hops::destination(interface, &self.learnt) == Owner::Other;
        let status = local.status | bits([(PW_STATUS_NOT_FORWARDING, misdirected)]);
        let local = Local { status, ..*local };
        let theirs = self.mappings.best(identity, interface.pw_type());
        let mut binding = exchange.step(identity, &local, theirs, &mut self.session, now);
        if exchange.unmatched {
            binding.note += &self.mention;
        }
        // The list comes with the label, and outlasts it: it may be the cause of the fault for
        // which the labels have been withdrawn.
        let in_use = binding.agreed.is_some() || !interface.learnt_addresses.is_empty();
        if misdirected {
            binding.hold = Some(next_hops::peer_mismatch(interface, self.session.address()));
            binding.agreed = None;
        } else if in_use && self.learnt.is_complete() {
            binding.learnt_addresses = next_hops::learnt_addresses(interface, &self.learnt);
        }
        self.learnt.watch(interface, &binding.learnt_addresses);
        binding
    }

    /// Acts on what the session has received. Call it after each input to the session.
    pub fn digest(&mut self, now: Instant) -> Vec<News> {
        self.recovery.until.take_if(|until| now >= *until);
        for event in self.session.take_events() {
            match event {
                Event::Message(message) => self.receive(*message, now),
                Event::Changed => self.start_afresh(),
                Event::Lost(time) => self.session_lost(time, now),
                Event::Gained(time) => self.session_gained(time, now),
            }
        }
        if mem::take(&mut self.all_changed) {
            let names = self
                .exchanges
                .values()
                .map(|exchange| exchange.name.clone());
            self.news.extend(names.map(News::Changed));
        }
        mem::take(&mut self.news)
    }

    /// Has the pseudowires that lack a mapping tell of those that lack a pseudowire, since one is
    /// often a slip for the other. Returns the interfaces that must be stepped.
    pub fn mention_unclaimed(&mut self) -> Vec<String> {
        let mut first: Vec<_> = self
            .unclaimed
            .iter()
            .take(MENTIONED)
            .map(Identity::to_string)
            .collect();
        first.extend((self.unclaimed.len() > MENTIONED).then(|| "more".into()));
        let mention = match &first[..] {
            [] => String::new(),
            _ => format!(
                "; it has mapped what is not configured here: {}",
                first.join(", ")
            ),
        };
        if mem::replace(&mut self.mention, mention) == self.mention {
            return Vec::new();
        }
        let unmatched = self
            .exchanges
            .values()
            .filter(|exchange| exchange.unmatched);
        unmatched.map(|exchange| exchange.name.clone()).collect()
    }

    fn review_claim(&mut self, identity: &Identity) {
        if self.mappings.has(identity) && !self.exchanges.contains_key(identity) {
            self.unclaimed.insert(identity.clone());
        } else {
            self.unclaimed.remove(identity);
        }
    }

    /// Nothing that one session has said holds for the next, but as stale labels.
    fn start_afresh(&mut self) {
        self.mappings.0.clear();
        self.closed.clear();
        self.unclaimed.clear();
        for exchange in self.exchanges.values_mut() {
            *exchange = Exchange::new(mem::take(&mut exchange.name), Expected::default());
        }
        (self.advertised, self.learnt) = (Advertised::default(), Learnt::new(&self.session));
        self.advertise_addresses();
        self.all_changed = true;
    }

    fn advertise_addresses(&mut self) {
        if self.session.is_operational() {
            self.advertised.update(&self.own, &mut self.session);
        }
    }

    /// The exchange for a note, which its next step will read.
    fn touch(&mut self, identity: &Identity) -> Option<&mut Exchange> {
        let exchange = self.exchanges.get_mut(identity)?;
        self.news.push(News::Changed(exchange.name.clone()));
        Some(exchange)
    }

    fn receive(&mut self, mut message: Message, now: Instant) {
        match (message.kind, message.tlvs.fec.take()) {
            (Kind::Mapping, Some(Fec::Pw(fec))) => self.mapped(fec, &message),
            (Kind::Request, Some(fec)) => self.requested(&fec, &message),
            (Kind::Withdraw, Some(fec)) => self.withdrawn(fec, &message.tlvs, now),
            (Kind::Release, Some(fec)) => self.released(&fec, &message.tlvs, now),
            (Kind::Notification, fec) => self.notified(fec, &message.tlvs),
            (Kind::Mapping, Some(Fec::Prefixes(_))) if !self.advertised.to_tunnel_router => {
                self.advertised.to_tunnel_router = true;
                self.advertise_addresses();
            }
            (Kind::AddressWithdraw, Some(Fec::Pw(fec))) => self.macs_withdrawn(&fec, message.tlvs),
            (Kind::AddressWithdraw, _) => {
                let addresses = message.tlvs.addresses.unwrap_or_default();
                self.all_changed |= self.learnt.remove(&addresses);
            }
            (Kind::Address, _) => {
                let addresses = message.tlvs.addresses.unwrap_or_default();
                self.all_changed |= self.learnt.add(&addresses, &self.own);
            }
            // Prefixes serve tunnels, and no request waits long enough to be aborted.
            _ => {}
        }
    }

    fn mapped(&mut self, fec: PwFec, message: &Message) {
        let (Scope::One(identity), Some(label)) = (&fec.scope, message.tlvs.label) else {
            return self.mapped_without_identity(message);
        };
        let identity = identity.reversed();
        let configured = self
            .touch(&identity)
            .map(|exchange| exchange.late_release = None)
            .is_some();
        if !configured {
            self.disown_unclaimed(&identity, fec.pw_type);
        }
        self.mappings.forget_refused(&identity);
        self.review_claim(&identity);
        let key = (identity, fec.pw_type);
        // A configured pseudowire gets room for its mapping, but not for one of every type.
        let full = self.mappings.0.len() >= self.exchanges.len() + MAX_UNCLAIMED
            && !(configured && self.mappings.best(&key.0, key.1).is_none());
        let (status, message_id) = (message.tlvs.pw_status, message.id);
        let mut new = Mapping {
            fec,
            label,
            status,
            message_id,
            state: State::Held,
            fresh: true,
        };
        match self.mappings.0.entry(key) {
            Entry::Occupied(entry) => {
                let old = &mut **entry.into_mut();
                if old.label == label {
                    // RFC 8077 section 6.3.3: the first mapping settles the status method.
                    new.status = old.status.map(|known| status.unwrap_or(known));
                    new.fresh = old.fresh || old.fec != new.fec;
                } else {
                    // RFC 5036 appendix A.1.2, step LMp.10a.
                    old.release(None, &mut self.session);
                }
                *old = new;
            }
            Entry::Vacant(_) if full => {
                new.release(Some(Code::NO_LABEL_RESOURCES), &mut self.session)
            }
            Entry::Vacant(entry) => {
                // RFC 8077 section 6.2.3.
                if !configured && new.fec.is_generalized() {
                    new.release(Some(Code::UNKNOWN_TAI), &mut self.session);
                }
                if !configured {
                    self.unclaimed.insert(entry.key().0.clone());
                }
                entry.insert(Box::new(new));
            }
        }
    }

    /// FRR answers a request with a mapping that has lost all but its label and the request's ID.
    /// What it said before still holds.
    fn mapped_without_identity(&mut self, message: &Message) {
        let awaited = message.tlvs.request_id.map(State::Requested);
        let found = self
            .mappings
            .0
            .iter_mut()
            .find(|(_, mapping)| Some(mapping.state) == awaited);
        let (Some(((identity, _), mapping)), Some(label)) = (found, message.tlvs.label) else {
            return self
                .session
                .notify(message.status(Code::MISSING_PARAMETERS));
        };
        (mapping.label, mapping.state, mapping.fresh) = (label, State::Held, true);
        let identity = identity.clone();
        self.touch(&identity);
    }

    fn requested(&mut self, fec: &Fec, message: &Message) {
        if let Fec::Pw(PwFec {
            scope: Scope::One(identity),
            pw_type,
            ..
        }) = fec
        {
            // RFC 8077 section 6.2.3 has our SAII first in every message about our label, but a
            // peer may as well name the pseudowire from its own side.
            let known = self.exchanges.contains_key(identity);
            let identity = if known {
                identity.clone()
            } else {
                identity.reversed()
            };
            let mapped = self.mappings.0.contains_key(&(identity.clone(), *pw_type));
            if let Some(exchange) = self.touch(&identity) {
                exchange.request = Some(message.id);
                // RFC 8077 section 7.3.
                exchange.control_word_declined &= mapped;
                return;
            }
        }
        self.session.notify(message.status(Code::NO_ROUTE));
    }

    fn withdrawn(&mut self, fec: Fec, tlvs: &Tlvs, now: Instant) {
        let wrong_c_bit = tlvs
            .status
            .is_some_and(|status| status.code == Code::WRONG_C_BIT);
        self.stale_withdrawn(&fec, tlvs.label, now);
        let keys = self.mappings.covered_by(&fec);
        let fec = match fec {
            Fec::Pw(fec) => Fec::Pw(fec.bare()),
            other => other,
        };
        let mut release = Some(Tlvs {
            fec: Some(fec),
            label: tlvs.label,
            ..Tlvs::default()
        });
        for key in keys {
            let label = self.mappings.0.get(&key).map(|mapping| mapping.label);
            if tlvs.label.is_some() && label.is_some() && tlvs.label != label {
                continue;
            }
            self.mappings.0.remove(&key);
            self.review_claim(&key.0);
            let Some(exchange) = self.touch(&key.0) else {
                continue;
            };
            if let Some(release) = release.take_if(|_| wrong_c_bit) {
                exchange.defer_release(release, now);
            } else if !exchange.withdraw_method {
                // This is no fault report, so the peer's next mapping may have a new preference.
                exchange.control_word_declined = false;
            }
        }
        if let Some(release) = release {
            self.session.send(Kind::Release, release);
        }
    }

    fn released(&mut self, fec: &Fec, tlvs: &Tlvs, now: Instant) {
        let code = tlvs.status.map_or(Code::SUCCESS, |status| status.code);
        let (identities, named) = match fec {
            Fec::Pw(PwFec {
                scope: Scope::One(identity),
                pw_type,
                ..
            }) => (vec![identity.clone()], Some(*pw_type)),
            Fec::Prefixes(_) => return,
            _ => (self.exchanges.keys().cloned().collect(), None),
        };
        // We withdraw no wildcard, so none is an answer.
        let may_answer = named.is_some() && is_plain(code);
        for identity in identities {
            let open = self.exchanges.get_mut(&identity);
            let expected = (open.map(|open| &mut open.releases)).or(self.closed.get_mut(&identity));
            let answered = expected.and_then(|owed| owed.answers(tlvs.label, may_answer, now));
            if let Some(Answered(Some(label))) = answered {
                self.news.push(News::Released(label));
            }
            let Some(exchange) = self.exchanges.get_mut(&identity) else {
                continue;
            };
            let Some(ours) = exchange.sent.as_ref().map(|sent| &sent.advert) else {
                continue;
            };
            let covered = named == Some(ours.fec.pw_type) || is_wildcard_for(fec, &ours.fec);
            if !covered || tlvs.label.is_some_and(|label| label != ours.label) {
                continue;
            }
            let meaning = match answered.is_some() {
                true if self.mappings.has(&identity) => continue,
                // A peer that has taken its own label back may be taking the pseudowire down.
                true => Meaning::Doubtful,
                false => exchange.releases.judge(),
            };
            self.mark_released(&identity, code, meaning);
        }
    }

    fn mark_released(&mut self, identity: &Identity, code: Code, meaning: Meaning) {
        if let Some(exchange) = self.exchanges.get_mut(identity) {
            exchange.released(code, meaning, &mut self.session);
            self.touch(identity);
        }
    }

    fn notified(&mut self, fec: Option<Fec>, tlvs: &Tlvs) {
        match (tlvs.status, fec, tlvs.pw_status) {
            (
                Some(Status {
                    code: Code::PW_STATUS,
                    ..
                }),
                Some(fec),
                Some(bits),
            ) => {
                for key in self.mappings.covered_by(&fec) {
                    if let Some(status) = self
                        .mappings
                        .0
                        .get_mut(&key)
                        .and_then(|m| m.status.as_mut())
                    {
                        *status = bits;
                        self.touch(&key.0);
                    }
                }
            }
            // Such as the Unknown FEC of a peer that has no FEC 129.
            (Some(status), ..) if status.message_type == Kind::Mapping as u16 => {
                let refers = |exchange: &Exchange| {
                    exchange
                        .sent
                        .as_ref()
                        .is_some_and(|sent| sent.message_id == status.message_id)
                };
                if let Some((identity, _)) =
                    self.exchanges.iter().find(|(_, exchange)| refers(exchange))
                {
                    self.mark_released(&identity.clone(), status.code, Meaning::Certain);
                }
            }
            _ => {}
        }
    }
}
