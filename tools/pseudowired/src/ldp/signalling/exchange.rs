// SPDX-License-Identifier: GPL-2.0

//! One pseudowire's side of the label exchange (RFC 8077 sections 6.3 and 7).
//!
//! Messages only leave notes here. [`Exchange::step`] then compares what the peer has been told
//! with what it should know, and sends the difference.

use super::mappings::{Mapping, State};
use super::releases::{Expected, Meaning};
use super::stale::Terms;
use super::{offer, reason_for, Mismatch};
use crate::ldp::session::Session;
use crate::ldp::wire::fec::PwFec;
use crate::ldp::wire::message::{Kind, Tlvs};
use crate::ldp::wire::status::{Code, Status};
use crate::model::binding::{Agreement, Binding};
use crate::model::hold::{Hold, FAULTS};
use crate::model::identity::Identity;
use crate::model::interface::Interface;
use crate::model::settings;
use pw_core::config::Services;
use pw_core::uapi::*;
use std::mem;
use std::time::{Duration, Instant};

/// How long we wait for a mapping that the negotiation of the C-bit calls for.
const REMAP_TIME: Duration = Duration::from_secs(1);

/// Our end of a pseudowire.
pub struct Local<'a> {
    pub interface: &'a Interface,
    pub settings: &'a settings::Pseudowire,
    /// The `PW_STATUS_*` bits to advertise.
    pub status: u32,
    /// Whether to keep our label from the peer.
    pub withheld: bool,
}

#[derive(Clone, PartialEq)]
pub(super) struct Advert {
    pub fec: PwFec,
    pub label: u32,
    has_status: bool,
}

pub(super) struct Sent {
    pub advert: Advert,
    pub message_id: u32,
    pub status: u32,
    /// Why the peer has released it, if it has.
    pub released: Option<Code>,
    /// Whether that Release may have been about an earlier message.
    doubted: bool,
    /// Whether it repeats a mapping on the strength of such a Release.
    repeats: bool,
}

#[derive(Default)]
pub(super) struct Exchange {
    pub name: String,
    /// The interface's at the last step.
    pub pw_type: u16,
    pub sent: Option<Sent>,
    /// The ID of a Label Request to answer.
    pub request: Option<u32>,
    /// A Release that the peer may be waiting for, and when to send it.
    pub late_release: Option<(Instant, Tlvs)>,
    /// Whether the peer's C-bit was 0.
    pub control_word_declined: bool,
    /// Whether the peer's mapping had no PW Status TLV.
    pub withdraw_method: bool,
    /// Our preference at the last step.
    preferred_control_word: Option<bool>,
    restart: bool,
    /// Until when our mapping waits for the one that we have asked for (section 7.3).
    renegotiating: Option<Instant>,
    pub releases: Expected,
    /// Whether the last step found no mapping from the peer.
    pub unmatched: bool,
    /// Whether it has been stepped in this session.
    pub has_begun: bool,
    /// What the last step agreed.
    pub terms: Option<Box<Terms>>,
}

impl Sent {
    /// Why the peer has released it, unless all that is known may be the answer to a withdrawal.
    fn refusal(&self) -> Option<Code> {
        self.released
            .filter(|&code| !(self.doubted && is_plain(code)))
    }

    fn may_be_held(&self) -> bool {
        self.released.is_none() || self.doubted
    }
}

/// Whether the answer to a withdrawal can have this status.
pub(super) fn is_plain(code: Code) -> bool {
    matches!(code, Code::SUCCESS | Code::WRONG_C_BIT)
}

impl Exchange {
    pub fn new(name: String, releases: Expected) -> Self {
        Self {
            name,
            releases,
            ..Self::default()
        }
    }

    /// Whether the peer has our mapping, for all that we know.
    pub fn is_offered(&self) -> bool {
        (self.sent.as_ref()).is_some_and(|sent| sent.released.is_none())
    }

    pub fn step(
        &mut self,
        identity: &Identity,
        local: &Local<'_>,
        mut theirs: Option<&mut Mapping>,
        session: &mut Session,
        now: Instant,
    ) -> Binding {
        if let Some((_, release)) = self.late_release.take_if(|(due, _)| now >= *due) {
            session.send(Kind::Release, release);
        }
        self.pw_type = local.interface.pw_type();
        let same_type = theirs
            .as_deref_mut()
            .filter(|m| m.fec.pw_type == self.pw_type);
        let control_word = self.negotiate(local, same_type, session, now);
        let fec = offer::offer(identity, local.interface, local.settings, control_word);
        let verdict = theirs
            .as_deref_mut()
            .map(|theirs| self.judge(local, &fec, theirs, session));
        let ignored = (theirs.as_ref())
            .and_then(|theirs| offer::mtu_mismatch(&fec.parameters, &theirs.fec.parameters));
        let held = theirs
            .as_ref()
            .is_some_and(|theirs| theirs.state == State::Held);
        let asked = self.request.is_some();
        self.renegotiating
            .take_if(|until| held || asked || now >= *until);
        self.advertise(local, fec, held, session);
        self.releases.start_waiting(now);
        self.unmatched = theirs.is_none();

        let peer = session.address();
        let late_release = self.late_release.as_ref().map(|late| late.0);
        let mut binding = Binding {
            wake: late_release.into_iter().chain(self.renegotiating).min(),
            ..Binding::default()
        };
        let released = self.sent.as_ref().and_then(Sent::refusal);
        let refusal = |code| format!("{peer} has refused our label: {code}");
        binding.hold = released.and_then(|code| Some(Hold::new(reason_for(code)?, refusal(code))));
        binding.note =
            released.map_or_else(|| format!("{peer} has no label for {identity}"), refusal);
        match (theirs, verdict) {
            (_, Some(Err(mismatch))) => binding.hold = Some(mismatch.hold),
            (Some(theirs), Some(Ok(agreement)))
                if theirs.state == State::Held && released.is_none() =>
            {
                if theirs.fec.control_word == control_word {
                    self.conclude(local, theirs, agreement, &mut binding);
                    if let Some(Hold { detail, .. }) = ignored {
                        binding.note = format!("warning: ignoring {detail}; {}", binding.note)
                            .trim_end_matches([';', ' '])
                            .into();
                    }
                } else {
                    binding.note = format!("waiting for {peer} to do without the control word");
                }
            }
            _ => {}
        }
        binding
    }

    fn conclude(
        &mut self,
        local: &Local<'_>,
        theirs: &Mapping,
        agreement: Agreement,
        binding: &mut Binding,
    ) {
        binding.remote_status = theirs
            .status
            .filter(|_| local.settings.pw_status)
            .unwrap_or(0);
        binding.hold = Hold::for_status(binding.remote_status);
        binding.note = match &theirs.fec.parameters.description {
            Some(text) if !text.is_empty() => {
                format!("remote description: {}", String::from_utf8_lossy(text))
            }
            _ => String::new(),
        };
        binding.restart = mem::take(&mut self.restart);
        binding.agreed = Some((theirs.label, agreement));
    }

    /// Returns the C-bit to send (sections 7.2 and 7.3).
    fn negotiate(
        &mut self,
        local: &Local<'_>,
        theirs: Option<&mut Mapping>,
        session: &mut Session,
        now: Instant,
    ) -> bool {
        let preferred = local.interface.is_on(IFLA_PW_CONTROL_WORD);
        let newly_preferred =
            self.preferred_control_word.replace(preferred) == Some(false) && preferred;
        self.control_word_declined &= !newly_preferred;
        if let Some(theirs) = theirs.filter(|theirs| theirs.state == State::Held) {
            self.withdraw_method = theirs.status.is_none();
            if newly_preferred && !theirs.fec.control_word {
                self.withdraw(None, session);
                theirs.release(None, session);
                theirs.request(session);
                self.renegotiating = Some(now + REMAP_TIME);
            } else {
                // While the peer has no mapping of ours, only what it says now counts.
                self.control_word_declined &= self.is_offered();
                self.control_word_declined |= !theirs.fec.control_word;
            }
        }
        offer::needs_control_word(local.interface) || preferred && !self.control_word_declined
    }

    /// Refuses the peer's mapping, or asks again for one that has become acceptable.
    fn judge(
        &mut self,
        local: &Local<'_>,
        ours: &PwFec,
        theirs: &mut Mapping,
        session: &mut Session,
    ) -> Result<Agreement, Mismatch> {
        let verdict = offer::compare(local.interface, local.settings, ours, &theirs.fec);
        let fresh = mem::take(&mut theirs.fresh);
        match (
            verdict.as_ref().err().and_then(|mismatch| mismatch.code),
            theirs.state,
        ) {
            (Some(code), State::Held) => theirs.release(Some(code), session),
            (None, State::Released) => theirs.request(session),
            (None, State::Held) if fresh => {
                self.restart = true;
                // A peer that released our label has had second thoughts.
                self.sent.take_if(|sent| !sent.may_be_held());
            }
            _ => {}
        }
        verdict
    }

    fn advertise(
        &mut self,
        local: &Local<'_>,
        fec: PwFec,
        theirs_held: bool,
        session: &mut Session,
    ) {
        let status = match local.status {
            // RFC 5287 section 6: any fault that is reported has stopped the interworking function.
            faulty if faulty & FAULTS != 0 && local.interface.is(Services::TDM) => faulty | FAULTS,
            status => status,
        };
        let has_status = local.settings.pw_status;
        let notifies = has_status && !self.withdraw_method;
        let offered = !local.withheld && self.renegotiating.is_none() && (notifies || status == 0);
        let request_id = self.request.take();
        let Some(label) = local.interface.get(IFLA_PW_LOCAL_LABEL).filter(|_| offered) else {
            self.withdraw(None, session);
            if let Some(id) = request_id {
                session.notify(Status::about(Code::NO_ROUTE, Kind::Request as u16, id));
            }
            return;
        };
        let advert = Advert {
            fec,
            label,
            has_status,
        };
        // A doubt need not be settled while the pseudowire is down for want of the peer's label.
        let in_doubt = self.sent.as_ref().is_some_and(|sent| sent.doubted);
        let repeats = in_doubt && theirs_held;
        match &mut self.sent {
            Some(sent) if sent.advert == advert && request_id.is_none() && !repeats => {
                if notifies
                    && sent.released.is_none()
                    && mem::replace(&mut sent.status, status) != status
                {
                    let about = Tlvs::binding(advert.fec.bare(), None);
                    let (status, pw_status) = (Some(Code::PW_STATUS.into()), Some(status));
                    session.send(
                        Kind::Notification,
                        Tlvs {
                            status,
                            pw_status,
                            ..about
                        },
                    );
                }
                return;
            }
            Some(sent) if sent.may_be_held() && sent.advert != advert => {
                let lost_control_word = sent.advert.fec.control_word && !advert.fec.control_word;
                let wrong = lost_control_word && self.control_word_declined;
                self.withdraw(wrong.then_some(Code::WRONG_C_BIT), session);
            }
            Some(sent) if sent.released.is_none() => self.releases.replaced(),
            _ => {}
        }
        self.restart |= self
            .sent
            .as_ref()
            .is_none_or(|sent| sent.released.is_some());
        let mapping = Tlvs::binding(advert.fec.clone(), Some(label));
        let pw_status = has_status.then_some(status);
        let message_id = session.send(
            Kind::Mapping,
            Tlvs {
                pw_status,
                request_id,
                ..mapping
            },
        );
        self.sent = Some(Sent {
            advert,
            message_id,
            status,
            released: None,
            doubted: false,
            repeats: in_doubt,
        });
    }

    pub fn withdraw(&mut self, code: Option<Code>, session: &mut Session) {
        if let Some(sent) = self.sent.take() {
            send_withdraw(&sent.advert, code, session);
            // Section 7.2: one for a wrong C-bit is not answered, though some peers do.
            let must_be_answered = sent.released.is_none() && code.is_none();
            self.releases
                .withdrawn(Some(sent.advert.label), must_be_answered);
            if sent.may_be_held() {
                self.releases.replaced();
            }
        }
    }

    /// Ends the exchange, and returns the Releases that may still come for it.
    pub fn close(mut self, session: &mut Session) -> Expected {
        if let Some((_, release)) = self.late_release.take() {
            session.send(Kind::Release, release);
        }
        self.withdraw(None, session);
        self.releases
    }

    /// Takes a Release, or a refusal, of the label in force.
    pub fn released(&mut self, code: Code, meaning: Meaning, session: &mut Session) {
        let Some(sent) = &mut self.sent else { return };
        let doubted = meaning != Meaning::Certain && sent.may_be_held();
        if !doubted && (mem::take(&mut sent.repeats) || sent.doubted) {
            // After a doubt, only this makes sure that the peer is left without it.
            send_withdraw(&sent.advert, None, session);
            self.releases.withdrawn(Some(sent.advert.label), false);
        }
        // A reason that it has given says more than a Release without one.
        sent.released = Some(sent.refusal().filter(|_| is_plain(code)).unwrap_or(code));
        sent.doubted = doubted;
    }

    /// Section 7.2 says not to answer such a withdrawal, but FRR maps again only once it has a
    /// Release. So one is sent if no mapping follows.
    pub fn defer_release(&mut self, release: Tlvs, now: Instant) {
        self.late_release = Some((now + REMAP_TIME, release));
        // It has just taken our mapping, so an earlier Release was not about that.
        if let Some(sent) = self.sent.as_mut().filter(|sent| sent.refusal().is_none()) {
            (sent.released, sent.doubted) = (None, false);
        }
    }
}

fn send_withdraw(advert: &Advert, code: Option<Code>, session: &mut Session) {
    let about = Tlvs::binding(advert.fec.bare(), Some(advert.label));
    let status = code.map(Status::from);
    session.send(Kind::Withdraw, Tlvs { status, ..about });
}
