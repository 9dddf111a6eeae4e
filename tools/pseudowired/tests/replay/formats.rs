// SPDX-License-Identifier: GPL-2.0

//! The parsers: known octets, and damaged copies of real traffic.

use crate::lab::*;
use proptest::prelude::*;
use proptest::sample::Index;
use proptest::test_runner::RngSeed;
use pseudowired::ldp::wire::fec::Fec;
use pseudowired::ldp::wire::message::{Kind, Message, Tlvs};
use pseudowired::ldp::wire::pdu::{self, LdpId, Pdu};
use pseudowired::oam::bfd;
use pseudowired::router::Output;
use pw_core::uapi::*;

/// The same cases on every run, unless the environment has another `SEED`.
pub fn seeded(cases: u32) -> ProptestConfig {
    let seed = std::env::var("SEED")
        .ok()
        .and_then(|seed| seed.parse().ok());
    ProptestConfig {
        cases,
        rng_seed: RngSeed::Fixed(seed.unwrap_or(1)),
        failure_persistence: None,
        ..ProptestConfig::default()
    }
}

#[test]
fn fec_128_has_its_standard_layout() {
    for (octets, fec) in [
        (
            "80 8005 0C 00000000 00000064 010405DC 0C040112",
            fec(100, PW_SERVICE_ETH, "010405DC 0C040112"),
        ),
        (
            "80 8017 12 00000000 000000C8 04040030 070600000003 0B040100",
            fec(
                200,
                PW_SERVICE_CESOPSN_CAS,
                "0B040100 FE0300 04040030 070600000003",
            ),
        ),
    ] {
        let (fec, mut emitted) = (Fec::Pw(fec), Vec::new());
        fec.emit(&mut emitted);
        assert_eq!((Fec::parse(&emitted), &emitted), (Ok(fec), &hex(octets)));
    }
}

#[test]
fn pdus_keep_to_the_agreed_size() {
    let message = |id| Message {
        kind: Kind::Mapping,
        id,
        tlvs: Tlvs::binding(ethernet(id), Some(16)),
    };
    let messages: Vec<_> = (1..50).map(message).collect();
    let packed = pdu::pack(LdpId::new(lsr_id(A)), &messages, 256);
    let (mut rest, mut found) = (&packed[..], Vec::new());
    while !rest.is_empty() {
        let before = rest.len();
        found.extend(Pdu::take(&mut rest).unwrap().unwrap().map(Result::unwrap));
        assert!(before - rest.len() <= 256);
    }
    assert_eq!(found, messages);
}

/// RFC 5880 section 6.8.6.
#[test]
fn bad_bfd_packets_are_discarded() {
    let good = hex("20 C0 03 18 00000001 00000002 000186A0 000186A0 00000000");
    assert_eq!(bfd::Packet::parse(&good).unwrap().emit(), good);
    for (offset, value) in [
        (0, 0x40),
        (1, 0xc1),
        (1, 0xc4),
        (2, 0),
        (3, 23),
        (3, 25),
        (7, 0),
        (11, 0),
    ] {
        let mut bad = good.clone();
        bad[offset] = value;
        assert_eq!(bfd::Packet::parse(&bad), None, "octet {offset}");
    }
}

fn damaged(mut octets: Vec<u8>, edits: &[(Index, u8)], cut: Option<Index>) -> Vec<u8> {
    for (place, value) in edits {
        *place.get_mut(&mut octets) = *value;
    }
    octets.truncate(cut.map_or(usize::MAX, |cut| cut.index(octets.len())));
    octets
}

fn edits() -> impl Strategy<Value = Vec<(Index, u8)>> {
    prop::collection::vec((any::<Index>(), prop_oneof![0..5u8, any::<u8>()]), 1..4)
}

proptest! {
    #![proptest_config(seeded(3000))]

    /// The lab panics if the module would refuse what we write, or if what we send does not parse.
    #[test]
    fn damaged_ldp_costs_at_most_the_session(generalized: bool, kind in 0..5usize, edits in edits()) {
        let file = if generalized { PW0.replace("pw-id = 100", "saii = 1\ntaii = 1") } else { PW0.into() };
        let mut lab = Lab::with_puppet(&file, "service tdmoip-aal2 timeslots 4 rtp on rtp-peer-ssrc 5");
        let mut message = lab.take_sent(A).remove(0);
        message.kind = [Kind::Mapping, Kind::Request, Kind::Withdraw, Kind::Release, Kind::Notification][kind];
        let mut octets = Vec::new();
        message.emit(&mut octets);
        lab.inject_messages(&damaged(octets, &edits, None));
        lab.wait(2000);
        prop_assert!(lab.is_connected());
    }

    #[test]
    fn damaged_oam_leaves_ping_working(control_word: bool, which: Index, edits in edits(), cut: Option<Index>) {
        let arguments = format!("local-label 100 remote-label 100 control-word {}", if control_word { "on" } else { "off" });
        let mut lab = Lab::new("[[pseudowire]]\ninterface = 'pw0'\nbfd = true", [&arguments; 2]);
        lab.ping(B, "pw0");
        let packets: Vec<_> = lab.ends[B].outputs.drain(..).filter_map(|output| match output {
            Output::Oam(packet) => Some(packet.octets),
            _ => None,
        }).collect();
        let now = lab.now;
        lab.router(A).oam_received(100, &damaged(which.get(&packets).clone(), &edits, cut), now);
        let replied = matches!(lab.ping(B, "pw0"), pw_control::Answer::Reply { .. });
        prop_assert!(replied);
    }
}
