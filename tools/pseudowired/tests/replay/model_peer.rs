// SPDX-License-Identifier: GPL-2.0

//! A peer that does anything that RFC 5036 and RFC 8077 allow, over a wire on which messages cross.

use crate::lab::*;
use proptest::prelude::*;
use pseudowired::ldp::wire::fec::{Fec, PwFec};
use pseudowired::ldp::wire::message::{Kind, Message, Tlvs};
use pseudowired::ldp::wire::status::{Code, Status};
use pw_core::uapi::*;
use std::collections::VecDeque;
use std::time::Duration;

const RESTART_SECONDS: u64 = 4;

/// The choices that the standards leave to an implementation.
#[derive(Clone, Copy, Debug)]
struct Habits {
    has_status_tlv: bool,
    answers_wrong_c_bit: bool,
    answers_for_labels_not_held: bool,
    answers_requests: bool,
    /// As FRR does, after a withdrawal for a wrong C-bit.
    maps_only_after_release: bool,
    names_labels: bool,
    reuses_labels: bool,
}

#[derive(Clone, Copy, Debug)]
enum Step {
    /// The wire delivers up to so many messages.
    ToPeer(usize),
    ToRouter(usize),
    Settle,
    Wait(u64),
    // What the peer may do unasked.
    Map,
    Withdraw,
    Release,
    ReleaseAll,
    Request,
    Renegotiate(bool),
    Refuse(Option<Code>),
    /// Its daemon restarts, with or without its forwarding state.
    Restart(bool),
    // What our operator and our circuit may do.
    ControlWord(bool),
    Group(u8),
    Label(u32),
    Fault(bool),
    Recreate,
}

/// A label, and its C-bit.
type Binding = (u32, bool);

struct Model {
    lab: Lab,
    habits: Habits,
    to_peer: VecDeque<Message>,
    to_router: VecDeque<(Kind, Tlvs)>,
    prefers_control_word: bool,
    /// How it releases every mapping, while it does.
    refusal: Option<Code>,
    label: u32,
    /// The peer's mapping, as sent and as the router has it.
    sent: Option<Binding>,
    delivered: Option<Binding>,
    /// The router's mapping, as the peer has it.
    held: Option<Binding>,
    awaits_release: bool,
    graceful: bool,
}

fn fec_with(control_word: bool) -> PwFec {
    PwFec {
        control_word,
        ..ethernet(100)
    }
}

fn file(group: u8, graceful: bool) -> String {
    let seconds = u64::from(graceful) * RESTART_SECONDS;
    format!("graceful-restart-seconds = {seconds}\n[[peer]]\naddress = '192.0.2.2'\n{PW0}group-id = {group}")
}

impl Model {
    fn new(habits: Habits, prefers_control_word: bool, graceful: bool) -> Self {
        Self {
            lab: Lab::with_puppet(&file(0, graceful), "local-label 100"),
            habits,
            to_peer: VecDeque::new(),
            to_router: VecDeque::new(),
            prefers_control_word,
            refusal: None,
            label: 500,
            sent: None,
            delivered: None,
            held: None,
            awaits_release: false,
            graceful,
        }
    }

    fn say(&mut self, kind: Kind, (label, control_word): Binding, code: Option<Code>) {
        let label = self.habits.names_labels.then_some(label);
        let about = Tlvs::binding(fec_with(control_word).bare(), label);
        let status = code.filter(|&code| code != Code::SUCCESS).map(Status::from);
        self.to_router.push_back((kind, Tlvs { status, ..about }));
    }

    /// RFC 8077 section 7.2.
    fn map(&mut self, request_id: Option<u32>) {
        let control_word = self.prefers_control_word && self.held.is_none_or(|held| held.1);
        self.label += u32::from(self.sent.is_none() && !self.habits.reuses_labels);
        (self.sent, self.awaits_release) = (Some((self.label, control_word)), false);
        let pw_status = self.habits.has_status_tlv.then_some(0);
        let mapping = Tlvs::binding(fec_with(control_word), Some(self.label));
        self.to_router.push_back((
            Kind::Mapping,
            Tlvs {
                pw_status,
                request_id,
                ..mapping
            },
        ));
    }

    fn withdraw(&mut self, code: Option<Code>) {
        if let Some(sent) = self.sent.take() {
            self.say(Kind::Withdraw, sent, code);
        }
    }

    fn release(&mut self) {
        if let Some(held) = self.held.take() {
            self.say(Kind::Release, held, None);
        }
    }

    fn request(&mut self) {
        self.to_router
            .push_back((Kind::Request, Tlvs::binding(ethernet(100).bare(), None)));
    }

    fn hear(&mut self, message: &Message) {
        let binding = || (message.tlvs.label.unwrap(), pw_fec(message).control_word);
        match message.kind {
            Kind::Mapping if self.refusal.is_some() => {
                self.held = None;
                self.say(Kind::Release, binding(), self.refusal);
            }
            Kind::Mapping => {
                self.held = Some(binding());
                if !binding().1 && self.sent.is_some_and(|sent| sent.1) {
                    self.withdraw(Some(Code::WRONG_C_BIT));
                    self.awaits_release = self.habits.maps_only_after_release;
                    if !self.awaits_release {
                        self.map(None);
                    }
                }
            }
            Kind::Withdraw if message.tlvs.label.is_none() => {
                self.held = None;
                self.to_router
                    .push_back((Kind::Release, message.tlvs.clone()));
            }
            Kind::Withdraw => {
                let was_held = self.held.take_if(|held| held.0 == binding().0).is_some();
                let answers = match message.tlvs.status {
                    Some(_) => self.habits.answers_wrong_c_bit,
                    None => was_held || self.habits.answers_for_labels_not_held,
                };
                if answers {
                    self.say(Kind::Release, binding(), None);
                }
            }
            Kind::Release if self.awaits_release => self.map(None),
            Kind::Request if self.habits.answers_requests => self.map(Some(message.id)),
            _ => {}
        }
    }

    fn restart(&mut self, has_state: bool) {
        (self.to_peer, self.to_router) = Default::default();
        (self.sent, self.delivered, self.held, self.awaits_release) = (None, None, None, false);
        self.lab.session(B, |session, now| {
            session.closed("killed", now);
            session.keep_labels(has_state.then(|| now + Duration::from_secs(60)), now);
        });
        self.lab.wait(1000);
        assert!(self.lab.is_connected());
    }

    /// Puts on the wire what the router has said.
    fn collect(&mut self) {
        for message in self.lab.take_sent(A) {
            // It requests only a label that it has released.
            self.delivered.take_if(|_| message.kind == Kind::Request);
            self.to_peer.push_back(message);
        }
    }

    fn deliver_to_router(&mut self, count: usize) {
        for (kind, tlvs) in self.to_router.drain(..count.min(self.to_router.len())) {
            match (kind, &tlvs.fec) {
                (Kind::Mapping, Some(Fec::Pw(fec))) => {
                    self.delivered = tlvs.label.map(|label| (label, fec.control_word));
                }
                (Kind::Withdraw, _) => self.delivered = None,
                _ => {}
            }
            self.lab.session(B, |session, _| session.send(kind, tlvs));
        }
        self.lab.wait(0);
    }

    /// Goes on until neither end has more to say.
    fn settle(&mut self) {
        for _ in 0..200 {
            if self.to_peer.is_empty() && self.to_router.is_empty() {
                self.take(Step::Wait(1500));
                if self.to_peer.is_empty() {
                    return;
                }
            }
            self.take(Step::ToPeer(usize::MAX));
            self.take(Step::ToRouter(usize::MAX));
        }
        panic!("the two never fall silent");
    }

    fn take(&mut self, step: Step) {
        self.collect();
        match step {
            Step::ToPeer(count) => {
                let count = count.min(self.to_peer.len());
                for message in self.to_peer.drain(..count).collect::<Vec<_>>() {
                    self.hear(&message);
                }
            }
            Step::ToRouter(count) => self.deliver_to_router(count),
            Step::Settle => self.settle(),
            Step::Wait(milliseconds) => self.lab.wait(milliseconds),
            Step::Map => self.map(None),
            Step::Withdraw => self.withdraw(None),
            Step::Release => self.release(),
            Step::ReleaseAll if self.held.take().is_some() => {
                let fec = Some(Fec::Wildcard);
                self.to_router.push_back((
                    Kind::Release,
                    Tlvs {
                        fec,
                        ..Tlvs::default()
                    },
                ));
            }
            Step::ReleaseAll => {}
            Step::Request => self.request(),
            // Section 7.3.
            Step::Renegotiate(preferred) => {
                self.prefers_control_word = preferred;
                self.withdraw(None);
                self.release();
                self.request();
            }
            Step::Refuse(refusal) => self.refusal = refusal,
            Step::Restart(has_state) => self.restart(has_state),
            Step::ControlWord(on) => {
                let word = if on { "on" } else { "off" };
                self.lab.ip(A, "pw0", &format!("control-word {word}"));
            }
            Step::Group(group) => self.lab.reload(A, &file(group, self.graceful)),
            Step::Label(label) => self.lab.ip(A, "pw0", &format!("local-label {label}")),
            Step::Fault(on) => self
                .lab
                .fault(A, "pw0", u32::from(on) * PW_STATUS_AC_RX_FAULT),
            Step::Recreate => {
                self.lab.delete(A, "pw0");
                self.lab.ip(A, "pw0", "local-label 100");
            }
        }
        self.collect();
    }

    /// The label that the router must send, if each end has the other's on the same terms.
    fn agreed(&self) -> Option<u32> {
        let (ours, theirs) = (self.held?, self.delivered?);
        assert_eq!(
            ours.0,
            self.lab.label(A),
            "the peer is left with a stale label"
        );
        (ours.1 == theirs.1).then_some(theirs.0)
    }

    fn forwarded_with(&self) -> Option<u32> {
        let label = self.lab.pw0(A).get(IFLA_PW_REMOTE_LABEL);
        label.filter(|_| self.lab.state(A, "pw0") == "up")
    }
}

fn habits() -> impl Strategy<Value = Habits> {
    any::<[bool; 7]>().prop_map(|choices| Habits {
        has_status_tlv: choices[0],
        answers_wrong_c_bit: choices[1],
        answers_for_labels_not_held: choices[2],
        answers_requests: choices[3],
        maps_only_after_release: choices[4],
        names_labels: choices[5],
        reuses_labels: choices[6],
    })
}

fn step() -> impl Strategy<Value = Step> {
    let refusals = [
        None,
        None,
        Some(Code::SUCCESS),
        Some(Code::MISCONFIGURATION),
    ];
    prop_oneof![
        4 => (1..4usize).prop_map(Step::ToPeer),
        4 => (1..4usize).prop_map(Step::ToRouter),
        3 => Just(Step::Settle),
        1 => prop_oneof![Just(1200), Just(6000)].prop_map(Step::Wait),
        4 => Just(Step::Map),
        1 => Just(Step::Withdraw),
        2 => Just(Step::Release),
        1 => Just(Step::ReleaseAll),
        1 => Just(Step::Request),
        1 => any::<bool>().prop_map(Step::Renegotiate),
        1 => prop::sample::select(refusals.to_vec()).prop_map(Step::Refuse),
        1 => any::<bool>().prop_map(Step::Restart),
        2 => any::<bool>().prop_map(Step::ControlWord),
        1 => (0..2u8).prop_map(Step::Group),
        1 => (100..102u32).prop_map(Step::Label),
        1 => any::<bool>().prop_map(Step::Fault),
        1 => Just(Step::Recreate),
    ]
}

proptest! {
    #![proptest_config(crate::formats::seeded(20_000))]

    #[test]
    fn at_rest_the_carrier_is_on_exactly_when_each_end_holds_the_others_label(
        habits in habits(),
        prefers_control_word: bool,
        graceful: bool,
        steps in prop::collection::vec(step(), 1..30),
    ) {
        let mut model = Model::new(habits, prefers_control_word, graceful);
        let outlast = Step::Wait(RESTART_SECONDS * 1000);
        for step in steps.into_iter().chain([Step::Fault(false), Step::Settle, outlast, Step::Settle]) {
            model.take(step);
        }
        prop_assert_eq!(model.forwarded_with(), model.agreed());

        // Nor is there a state that a willing peer cannot bring the router out of.
        for step in [Step::Refuse(None), Step::Request, Step::Settle, Step::Map, Step::Settle] {
            model.take(step);
        }
        prop_assert!(model.agreed().is_some());
        prop_assert_eq!(model.forwarded_with(), model.agreed());
    }
}
