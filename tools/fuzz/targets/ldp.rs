// SPDX-License-Identifier: GPL-2.0

//! A router whose LDP peer says anything. The lab checks that the router falls silent, that all
//! it sends can be parsed, and that the module's rules accept all that it programs.

#![no_main]

#[allow(dead_code, reason = "shared with the host's tests")]
#[path = "../../pseudowired/tests/replay/lab.rs"]
mod lab;

use arbitrary::Arbitrary;
use lab::{Lab, A, PW0};
use pseudowired::ldp::wire::message::Message;
use pw_core::uapi::*;

const MAX_STEPS: usize = 24;
const MAX_MESSAGE: usize = 4000;

const INTERFACES: &[(u32, &str)] = &[
    (PW_SERVICE_ETH, ""),
    (PW_SERVICE_ETH, "control-word off flow-label both fcs on"),
    (PW_SERVICE_ETH_TAGGED, "service eth-tagged vlan 10"),
    (
        PW_SERVICE_FR,
        "service fr dlci 16 sequencing both fragment on",
    ),
    (PW_SERVICE_HDLC, "service hdlc fcs on"),
    (PW_SERVICE_SATOP_E1, "service satop-e1"),
    (PW_SERVICE_SATOP_T1, "service satop-t1 rtp on"),
    (
        PW_SERVICE_CESOPSN,
        "service cesopsn timeslots 4 rtp on clock differential",
    ),
    (PW_SERVICE_CESOPSN_CAS, "service cesopsn-cas timeslots 4"),
    (PW_SERVICE_TDMOIP_AAL1, "service tdmoip-aal1 timeslots 4"),
    (PW_SERVICE_TDMOIP_AAL2, "service tdmoip-aal2 timeslots 4"),
];
const MESSAGES: &[u16] = &[
    0x400, 0x001, 0x402, 0x403, 0x401, 0x404, 0x301, 0x300, 0x201, 0x200, 0x100,
];
const TLVS: &[u16] = &[
    0x100, 0x101, 0x200, 0x300, 0x400, 0x401, 0x403, 0x404, 0x500, 0x503, 0x600, 0x96a, 0x96b,
    0x96c,
];

#[derive(Arbitrary, Debug)]
enum Step<'a> {
    /// A Label Mapping for our pseudowire, with more TLVs.
    Map(Fec, Vec<Tlv<'a>>),
    Message(u8, Vec<Tlv<'a>>),
    Stream(&'a [u8]),
    Hello(Vec<Tlv<'a>>),
    Oam(&'a [u8]),
    LocalFault(bool),
    Wait(u16),
}

/// Right enough in its framing to reach the signalling, which octets at random seldom do.
#[derive(Arbitrary, Debug)]
enum Tlv<'a> {
    Fec(Fec),
    Label(u16),
    Status(u8, bool),
    PwStatus(u8),
    Known(u8, &'a [u8]),
    Any(u16, &'a [u8]),
}

/// A FEC 128: ours, unless it is given another type or ID.
#[derive(Arbitrary, Debug)]
struct Fec {
    no_control_word: bool,
    pw_type: Option<u8>,
    id: Option<u8>,
    parameters: Vec<(u8, Value)>,
}

#[derive(Arbitrary, Debug)]
enum Value {
    Short(u16),
    Long(u32),
    Octets(Vec<u8>),
}

fn item(kind: u16, value: &[u8]) -> Vec<u8> {
    [
        &kind.to_be_bytes(),
        &(value.len() as u16).to_be_bytes(),
        value,
    ]
    .concat()
}

impl Fec {
    fn emit(&self, ours: u32) -> Vec<u8> {
        let mut info = vec![0, 0, 0, self.id.unwrap_or(100), 1, 4, 0x05, 0xdc];
        for (id, value) in &self.parameters {
            let value = match value {
                Value::Short(value) => &value.to_be_bytes()[..],
                Value::Long(value) => &value.to_be_bytes(),
                Value::Octets(octets) => octets,
            };
            info.extend([id % 32, (value.len() + 2) as u8].iter().chain(value));
        }
        let c_bit = u8::from(!self.no_control_word) << 7;
        let pw_type = self.pw_type.unwrap_or(ours as u8);
        let header = [0x80, c_bit, pw_type, info.len() as u8, 0, 0, 0, 0];
        item(0x100, &[&header, &info[..]].concat())
    }
}

fn message(kind: u16, tlvs: &[Tlv<'_>], service: u32) -> Vec<u8> {
    let emit = |tlv: &Tlv<'_>| match *tlv {
        Tlv::Fec(ref fec) => fec.emit(service),
        Tlv::Label(label) => item(0x200, &(u32::from(label) << 4).to_be_bytes()),
        Tlv::Status(code, fatal) => {
            item(0x300, &[u8::from(fatal) << 7, 0, 0, code, 0, 0, 0, 0, 0, 0])
        }
        Tlv::PwStatus(bits) => item(0x896a, &[0, 0, 0, bits]),
        Tlv::Known(index, value) => item(TLVS[usize::from(index) % TLVS.len()], value),
        Tlv::Any(kind, value) => item(kind, value),
    };
    let body = [0, 0, 0, 1].into_iter().chain(tlvs.iter().flat_map(emit));
    let octets = item(kind, &body.take(MAX_MESSAGE).collect::<Vec<_>>());
    if let Ok(Some(parsed)) = Message::take(&mut &octets[..]) {
        check_round_trip(parsed);
    }
    octets
}

/// Answers quote what a message says of a FEC. TLVs that are out of place need not survive.
fn check_round_trip(message: Message) {
    if message.tlvs.fec.is_some() {
        let mut octets = Vec::new();
        message.emit(&mut octets);
        let again = Message::take(&mut &octets[..]).unwrap().unwrap();
        let binding = |Message { tlvs, .. }| (tlvs.fec, tlvs.label, tlvs.status, tlvs.pw_status);
        assert_eq!(binding(again), binding(message));
    }
}

libfuzzer_sys::fuzz_target!(|input: (u8, bool, Vec<Step<'_>>)| {
    let (service, arguments) = INTERFACES[usize::from(input.0) % INTERFACES.len()];
    let mut lab = Lab::with_puppet(&format!("{PW0}bfd = {}", input.1), arguments);
    for step in input.2.into_iter().take(MAX_STEPS) {
        match step {
            Step::Map(fec, mut tlvs) => {
                tlvs.splice(..0, [Tlv::Fec(fec), Tlv::Label(100)]);
                lab.inject_messages(&message(MESSAGES[0], &tlvs, service));
            }
            Step::Message(index, tlvs) => {
                let kind = MESSAGES[usize::from(index) % MESSAGES.len()];
                lab.inject_messages(&message(kind, &tlvs, service));
            }
            Step::Stream(octets) => lab.inject(octets),
            Step::Hello(tlvs) => {
                let pdu = [&[192, 0, 2, 2, 0, 0], &message(0x100, &tlvs, service)[..]].concat();
                lab.session(A, |session, now| session.hello(&item(1, &pdu), now));
            }
            Step::Oam(packet) => {
                let (label, now) = (lab.pw0(A).get(IFLA_PW_LOCAL_LABEL), lab.now);
                lab.router(A).oam_received(label.unwrap_or(0), packet, now);
            }
            Step::LocalFault(on) => lab.fault(A, "pw0", u32::from(on) * PW_STATUS_AC_RX_FAULT),
            Step::Wait(milliseconds) => lab.wait(milliseconds.into()),
        }
        lab.wait(0);
        let forwarding = lab.state(A, "pw0") == "up";
        assert!(!forwarding || lab.is_connected(), "up without a session");
    }
});
