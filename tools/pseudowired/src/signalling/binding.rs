// SPDX-License-Identifier: GPL-2.0

//! One pseudowire's side of the label exchange (RFC 8077 sections 6.3 and 7).
//!
//! Messages only leave notes here. [`Binding::step`] then compares what the peer has been told
//! with what it should know, and sends the difference.

use super::mappings::{Mapping, State};
use super::offer::{self, Agreement};
use super::{reason_for, Hold, Mismatch, FAULTS};
use crate::config;
use crate::interface::Interface;
use crate::ldp::fec::{Identity, PwFec};
use crate::ldp::message::{Kind, Tlvs};
use crate::ldp::session::Session;
use crate::ldp::status::{Code, Status};
use pw_core::config::Services;
use pw_core::uapi::*;
use std::mem;
use std::time::{Duration, Instant};

/// How long a peer that withdrew for a wrong C-bit has to map again without being answered.
const REMAP_TIME: Duration = Duration::from_secs(1);

/// Our end of a pseudowire.
pub struct Local<'a> {
    pub interface: &'a Interface,
    pub settings: &'a config::Pseudowire,
    /// The `PW_STATUS_*` bits to advertise.
    pub status: u32,
    /// Whether to keep our label from the peer.
    pub withheld: bool,
}

/// Where signalling has got to.
#[derive(Debug, Default)]
pub struct Outcome {
    /// The peer's label and the terms, once both ends agree.
    pub agreed: Option<(u32, Agreement)>,
    pub hold: Option<Hold>,
    /// What to tell the operator if nothing holds the pseudowire down.
    pub note: String,
    pub remote_status: u32,
    /// Whether the exchange is new, so that sequence numbers start again (RFC 4385 section 4).
    pub restart: bool,
    /// When to step again.
    pub wake: Option<Instant>,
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
    status: u32,
    /// Why the peer has released it, if it has.
    pub released: Option<Code>,
}

#[derive(Default)]
pub(super) struct Binding {
    pub name: String,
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
    /// The labels withdrawn since the neighbour last looked.
    pub withdrawn: Vec<u32>,
}

impl Binding {
    pub fn new(name: String) -> Self {
        Self {
            name,
            ..Self::default()
        }
    }

    pub fn step(
        &mut self,
        identity: &Identity,
        local: &Local<'_>,
        mut theirs: Option<&mut Mapping>,
        session: &mut Session,
        now: Instant,
    ) -> Outcome {
        if let Some((_, release)) = self.late_release.take_if(|(due, _)| now >= *due) {
            session.send(Kind::Release, release);
        }
        let same_type = theirs
            .as_deref_mut()
            .filter(|m| m.fec.pw_type == local.interface.pw_type());
        let control_word = self.negotiate(local, same_type, session);
        let fec = offer::offer(identity, local.interface, local.settings, control_word);
        let verdict = theirs
            .as_deref_mut()
            .map(|theirs| self.judge(local, &fec, theirs, session));
        self.advertise(local, fec, session);

        let peer = session.address();
        let mut outcome = Outcome {
            wake: self.late_release.as_ref().map(|late| late.0),
            ..Outcome::default()
        };
        let released = self.sent.as_ref().and_then(|sent| sent.released);
        let refusal = |code| format!("{peer} has refused our label: {code}");
        outcome.hold = released.and_then(|code| Some(Hold::new(reason_for(code)?, refusal(code))));
        outcome.note =
            released.map_or_else(|| format!("{peer} has no label for {identity}"), refusal);
        match (theirs, verdict) {
            (_, Some(Err(mismatch))) => outcome.hold = Some(mismatch.hold),
            (Some(theirs), Some(Ok(agreement)))
                if theirs.state == State::Held && released.is_none() =>
            {
                if theirs.fec.control_word == control_word {
                    self.conclude(local, theirs, agreement, &mut outcome);
                } else {
                    outcome.note = format!("waiting for {peer} to do without the control word");
                }
            }
            _ => {}
        }
        outcome
    }

    fn conclude(
        &mut self,
        local: &Local<'_>,
        theirs: &Mapping,
        agreement: Agreement,
        outcome: &mut Outcome,
    ) {
        outcome.remote_status = theirs
            .status
            .filter(|_| local.settings.pw_status)
            .unwrap_or(0);
        outcome.hold = Hold::for_status(outcome.remote_status);
        outcome.note = match &theirs.fec.parameters.description {
            Some(text) if !text.is_empty() => {
                format!("remote description: {}", String::from_utf8_lossy(text))
            }
            _ => String::new(),
        };
        outcome.restart = mem::take(&mut self.restart);
        outcome.agreed = Some((theirs.label, agreement));
    }

    /// Returns the C-bit to send (sections 7.2 and 7.3).
    fn negotiate(
        &mut self,
        local: &Local<'_>,
        theirs: Option<&mut Mapping>,
        session: &mut Session,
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
            } else {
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
        let verdict = offer::compare(local.interface, ours, &theirs.fec);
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
                self.sent.take_if(|sent| sent.released.is_some());
            }
            _ => {}
        }
        verdict
    }

    fn advertise(&mut self, local: &Local<'_>, fec: PwFec, session: &mut Session) {
        let status = match local.status {
            // RFC 5287 section 6: any fault that is reported has stopped the interworking function.
            faulty if faulty & FAULTS != 0 && local.interface.is(Services::TDM) => faulty | FAULTS,
            status => status,
        };
        let has_status = local.settings.pw_status;
        let notifies = has_status && !self.withdraw_method;
        let offered = !local.withheld && (notifies || status == 0);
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
        match &mut self.sent {
            Some(sent) if sent.advert == advert && request_id.is_none() => {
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
            Some(sent) if sent.released.is_none() && sent.advert != advert => {
                let lost_control_word = sent.advert.fec.control_word && !advert.fec.control_word;
                let wrong = lost_control_word && self.control_word_declined;
                self.withdraw(wrong.then_some(Code::WRONG_C_BIT), session);
            }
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
        });
    }

    pub fn withdraw(&mut self, code: Option<Code>, session: &mut Session) {
        if let Some(Sent { advert, .. }) = self.sent.take() {
            let about = Tlvs::binding(advert.fec.bare(), Some(advert.label));
            session.send(
                Kind::Withdraw,
                Tlvs {
                    status: code.map(Status::from),
                    ..about
                },
            );
            self.withdrawn.push(advert.label);
        }
    }

    /// Section 7.2 says not to answer such a withdrawal, but FRR maps again only once it has a
    /// Release. So one is sent if no mapping follows.
    pub fn defer_release(&mut self, release: Tlvs, now: Instant) {
        self.late_release = Some((now + REMAP_TIME, release));
    }
}
