// SPDX-License-Identifier: GPL-2.0

//! RFC 5287, sections 2 to 6: a row for each rule. Sub-TLVs are written out by the RFC's figures.

use crate::lab::*;
use pseudowired::ldp::wire::fec::PwFec;
use pseudowired::ldp::wire::message::{Kind, Tlvs};
use pseudowired::ldp::wire::parameters::Parameters;
use pseudowired::ldp::wire::status::Code;
use pw_core::uapi::*;

/// The rule, our arguments, and the PW type and sub-TLVs that we must advertise.
#[rustfmt::skip]
const ADVERTISED: &[(&str, &str, u16, &str)] = &[
    ("2, 3.3 2a", "satop-e1", 0x11, "04040100 070600000020"),
    ("2, 3.3 2b i", "satop-t1", 0x12, "040400C0 070600000018"),
    ("3.3 2b ii", "satop-t1 octet-aligned on", 0x12, "040400C8 070600000019"),
    ("2, 3.3 2c", "satop-e3", 0x13, "04040400 070600000217"),
    ("2, 3.3 2d", "satop-t3", 0x14, "04040400 0706000002BB"),
    ("3.2 3", "satop-e1 payload-size 333", 0x11, "0404014D 070600000020"),
    ("2, 3.3 3, 3.8 1b", "cesopsn timeslots 5", 0x15, "04040028 070600000005"),
    ("2, 3.2 4b ii, 3.8 2c", "cesopsn-cas timeslots 3", 0x17, "04040030 070600000003 0B040100"),
    ("3.8 CAS", "cesopsn-cas timeslots 2 trunk t1-esf", 0x17, "04040030 070600000002 0B040200"),
    ("3.8 CAS", "cesopsn-cas timeslots 2 trunk t1-sf", 0x17, "04040030 070600000002 0B040300"),
    ("3.7", "cesopsn-cas timeslots 3 payload-size 24", 0x17, "04040018 070600000003 09040000 0B040100"),
    ("2, 3.2 5, 3.8 1c", "tdmoip-aal1 timeslots 8 cells 3", 0x16, "070600000008 0E040003 10040002"),
    ("3.4, 3.5", "tdmoip-aal1 aal1-mode unstructured trunk e3", 0x16, "070600000217 0E040005 10040000"),
    ("3.8 2d", "tdmoip-aal1 aal1-mode cas timeslots 8", 0x16, "070600000008 0B040100 0E040001 10040003"),
    ("2, 3.6, 3.8 1d", "tdmoip-aal2 timeslots 4", 0x18, "070600000004 1109C000000000280F"),
    ("3.6 V", "tdmoip-aal2 timeslots 4 aal2-vad detect", 0x18, "070600000004 11094000000000280F"),
    ("3.8 2e", "tdmoip-aal2 timeslots 4 aal2-cas on", 0x18, "070600000004 0B040100 1109C000000000280F"),
    ("3.8 2a, 3", "satop-e1 rtp on", 0x11, "04040100 070600000020 0B08800000000001"),
    ("3.8 D, PT, FREQ, SSRC", "satop-e1 rtp on clock differential rtp-peer-pt 97 rtp-clock 19440000 rtp-peer-ssrc 7",
        0x11, "04040100 070600000020 0B0CC0006100097E00000007"),
    ("3.8 2b, SP", "cesopsn timeslots 5 signalling inband", 0x15, "04040028 070600000005 0B040C00"),
];

#[test]
fn advertised() {
    for &(rule, arguments, pw_type, expected) in ADVERTISED {
        let mut lab = Lab::with_puppet(PW0, &format!("service {arguments}"));
        let mut fec = pw_fec(&lab.take_sent(A)[0]).clone();
        fec.parameters.vccv = None;
        let mut parameters = Vec::new();
        fec.parameters.emit(&mut parameters);
        assert_eq!(
            (fec.pw_type, fec.control_word, parameters),
            (pw_type, true, hex(expected)),
            "section {rule}: {arguments}"
        );
    }
}

/// The status code of our Release, the down reason and part of the detail.
type Verdict = Option<(u32, &'static str, &'static str)>;

const UP: Verdict = None;

const fn rate(detail: &'static str) -> Verdict {
    Some((0x26, "bit-rate-mismatch", detail))
}

const fn tdm(detail: &'static str) -> Verdict {
    Some((0x27, "tdm-mismatch", detail))
}

const fn generic(detail: &'static str) -> Verdict {
    Some((0x2a, "parameter-mismatch", detail))
}

/// The rule, our arguments, the peer's C-bit with its PW type, its sub-TLVs, and what follows.
#[rustfmt::skip]
const RECEIVED: &[(&str, &str, u16, &str, Verdict)] = &[
    ("2 type", "satop-e1", 0x8012, "", Some((0x2a, "type-mismatch", "local satop-e1, remote satop-t1"))),
    ("2, 5 C-bit", "satop-e1", 0x0011, "", Some((0x24, "control-word-mismatch", "local on, remote off"))),

    ("3.2 1", "satop-e1", 0x8011, "04040080", generic("payload-size: local 256, remote 128")),
    ("3.2 2, 3.3 1, 3.8 1a", "satop-e1", 0x8011, "", UP),
    ("3.2 2, 3.3 1", "satop-t1", 0x8012, "", UP),
    ("3.2 2, 3.3 1", "satop-e3", 0x8013, "", UP),
    ("3.2 2, 3.3 1", "satop-t3", 0x8014, "", UP),
    ("3.2 2", "satop-t1 octet-aligned on", 0x8012, "070600000019", UP),
    ("3.2 2", "cesopsn timeslots 1", 0x8015, "070600000001", UP),
    ("3.2 2", "cesopsn timeslots 4", 0x8015, "070600000004", UP),
    ("3.2 2", "cesopsn timeslots 5", 0x8015, "070600000005", UP),
    ("3.2 2", "cesopsn-cas timeslots 3", 0x8017, "070600000003 0B040100", UP),
    ("3.2 2", "cesopsn-cas timeslots 3 trunk t1-sf", 0x8017, "070600000003 0B040300", UP),
    ("3.2 2", "satop-e1 payload-size 128", 0x8011, "", generic("local 128, remote 256")),
    ("3.2 3", "satop-e1 payload-size 333", 0x8011, "0404014D", UP),
    ("3.2 4a", "cesopsn timeslots 5", 0x8015, "04040029 070600000005", generic("local 40, remote 41")),
    ("3.2 4b i", "cesopsn-cas timeslots 3", 0x8017, "0404000F 070600000003 09040000 0B040100", generic("remote 15")),
    ("3.2 4b ii", "cesopsn-cas timeslots 3", 0x8017, "04040032 070600000003 0B040100", generic("remote 50")),
    ("3.2 5", "tdmoip-aal1 timeslots 8", 0x8016, "04040030 070600000008", generic("payload size")),
    ("3.2 5", "tdmoip-aal2 timeslots 4", 0x8018, "04040030 070600000004 1108C00000000028", generic("payload size")),

    ("3.3 1, 5 1a", "satop-t1 octet-aligned on", 0x8012, "", rate("local 25, remote 24")),
    ("3.3 2b, 5 1a", "satop-t1", 0x8012, "040400C8 070600000019", rate("local 24, remote 25")),
    ("3.3 2a", "satop-e1", 0x8011, "07060000001F", rate("local 32, remote 31")),
    ("3.3 2c", "satop-e3", 0x8013, "0706000002BB", rate("local 535, remote 699")),
    ("3.3 2d", "satop-t3", 0x8014, "070600000217", rate("local 699, remote 535")),
    ("3.3 3", "cesopsn timeslots 5", 0x8015, "", rate("timeslots: local 5, remote none")),
    ("3.3 3", "tdmoip-aal1 timeslots 8", 0x8016, "070600000009", rate("timeslots: local 8, remote 9")),
    ("5 1b", "cesopsn timeslots 5", 0x8015, "04040030 070600000006", rate("timeslots: local 5, remote 6")),
    ("5 1b", "cesopsn-cas timeslots 3", 0x8017, "070600000004 0B040100", rate("timeslots: local 3, remote 4")),

    ("3.4, 3.5, 3.8 1c", "tdmoip-aal1 timeslots 8", 0x8016, "070600000008", UP),
    ("3.4", "tdmoip-aal1 aal1-mode unstructured trunk t3", 0x8016, "0706000002BB 10040000", UP),
    ("3.4", "tdmoip-aal1 timeslots 8 cells 2", 0x8016, "070600000008", generic("cells: local 2, remote 1")),
    ("3.5", "tdmoip-aal1 aal1-mode unstructured", 0x8016, "070600000020", tdm("local unstructured, remote structured")),
    ("3.5, 5 2e", "tdmoip-aal1 timeslots 8", 0x8016, "070600000008 0B040100 10040003", tdm("local structured, remote cas")),

    ("3.6, 3.8 1d", "tdmoip-aal2 timeslots 4", 0x8018, "070600000004 1108C00000000028", UP),
    ("3.6 presence", "tdmoip-aal2 timeslots 4", 0x8018, "070600000004", generic("no AAL2 options")),
    ("3.6 V", "tdmoip-aal2 timeslots 4", 0x8018, "070600000004 1108400000000028", UP),
    ("3.6 encoding", "tdmoip-aal2 timeslots 4", 0x8018, "070600000004 1108C00100000028", generic("encoding: local 0, remote 1")),
    ("3.6 duration", "tdmoip-aal2 timeslots 4", 0x8018, "070600000004 1108C00000000040", generic("local 40, remote 64")),
    ("3.6 bases", "tdmoip-aal2 timeslots 4 aal2-cid-base 20", 0x8018, "070600000004 1109C0000000002814", UP),
    ("3.6 bases", "tdmoip-aal2 timeslots 4", 0x8018, "070600000004 110AC00000000028143C", generic("local 15, remote 20 60")),

    ("3.7 omitted", "satop-e1", 0x8011, "09040000", generic("fragmentation indicator")),
    ("3.7 omitted", "cesopsn timeslots 5", 0x8015, "070600000005 09040000", generic("fragmentation indicator")),
    ("3.7 present", "cesopsn-cas timeslots 3 payload-size 24", 0x8017, "04040018 070600000003 09040000 0B040100", UP),
    ("3.7 present", "cesopsn-cas timeslots 3 payload-size 24", 0x8017, "04040018 070600000003 0B040100", generic("no fragmentation")),

    ("3.8 R", "satop-e1 rtp on", 0x8011, "0B08800000000001", UP),
    ("3.8 2a, 5 2a", "satop-e1 rtp on", 0x8011, "", tdm("rtp: local on, remote off")),
    ("3.8 4, 5 2a", "satop-e1", 0x8011, "0B08800000000001", tdm("rtp: local off, remote on")),
    ("3.8 3", "satop-e1 rtp on", 0x8011, "0B048000", tdm("rtp-clock: local 8000, remote 0")),
    ("3.8 F, X, RSVD", "satop-e1 rtp on", 0x8011, "0B08B0FF00FF0001", UP),
    ("3.8 FREQ, 5 2b", "satop-e1 rtp on", 0x8011, "0B0880000000097E", tdm("local 8000, remote 19440000")),
    ("3.8 CAS", "satop-e1", 0x8011, "0B040100", tdm("local none, remote e1")),
    ("3.8 SP", "cesopsn timeslots 5 signalling inband", 0x8015, "070600000005 0B040C00", UP),
    ("3.8 2b, 5 2c", "cesopsn timeslots 5 signalling inband", 0x8015, "070600000005", tdm("local inband, remote off")),
    ("5 2c", "cesopsn timeslots 5", 0x8015, "070600000005 0B040400", tdm("local off, remote paired")),
    ("3.8 2c", "cesopsn-cas timeslots 3", 0x8017, "070600000003", tdm("local e1, remote none")),
    ("5 2d", "cesopsn-cas timeslots 3 trunk t1-esf", 0x8017, "070600000003 0B040300", tdm("local t1-esf, remote t1-sf")),
    ("3.8 2d", "tdmoip-aal1 aal1-mode cas timeslots 8", 0x8016, "070600000008 10040003", tdm("local e1, remote none")),
    ("3.8 2d", "tdmoip-aal1 aal1-mode cas timeslots 8", 0x8016, "070600000008 0B040000 10040003", UP),
    ("3.8 2e", "tdmoip-aal2 timeslots 4 aal2-cas on", 0x8018, "070600000004 1108C00000000028", tdm("local e1, remote none")),
];

#[test]
fn received() {
    for &(rule, arguments, word, parameters, verdict) in RECEIVED {
        let context = format!("section {rule}: {arguments} against {parameters}");
        let mut lab = Lab::with_puppet(PW0, &format!("service {arguments}"));
        lab.said();
        let mapping = fec(100, (word & 0x7fff).into(), parameters);
        lab.map(
            PwFec {
                control_word: word & 0x8000 != 0,
                ..mapping
            },
            500,
        );
        // Nothing is tried again until someone changes something.
        lab.wait(600_000);
        let (release, state, detail) = match verdict {
            Some((code, state, detail)) => (vec![(Kind::Release, Some(Code(code)))], state, detail),
            None => (vec![], "up", ""),
        };
        assert_eq!(
            (lab.said(), &*lab.state(A, "pw0")),
            (release, state),
            "{context}"
        );
        assert!(
            lab.pw0(A).detail.contains(detail),
            "{context}: {}",
            lab.pw0(A).detail
        );
    }
}

const FEC_129: [&str; 2] = ["saii = 1\ntaii = 2\n", "saii = 2\ntaii = 1\n"];

/// Section 2.
#[test]
fn either_fec_sets_up_every_type() {
    for (_, arguments, ..) in ADVERTISED {
        for identities in [["pw-id = 7"; 2], FEC_129] {
            let mut lab = Lab::empty();
            for end in [A, B] {
                lab.ip(end, "pw0", &format!("service {arguments}"));
                lab.start(
                    end,
                    &format!("[[pseudowire]]\ninterface = 'pw0'\n{}", identities[end]),
                );
            }
            assert_eq!(lab.states("pw0"), ["up"; 2], "{arguments}");
        }
    }
}

/// Section 3.8: D, PT and SSRC are what the advertiser expects, and D may hold one way only.
#[test]
fn rtp_follows_what_the_peer_expects() {
    let asking = "service satop-e1 rtp on clock differential rtp-peer-pt 101 rtp-peer-ssrc 77";
    let lab = Lab::new(PW0, [asking, "service satop-e1 rtp on"]);
    let sent = |end| {
        [IFLA_PW_RTP_TIMESTAMPS, IFLA_PW_RTP_PT, IFLA_PW_RTP_SSRC].map(|id| lab.pw0(end).number(id))
    };
    assert_eq!(lab.states("pw0"), ["up"; 2]);
    assert_eq!(sent(A), [PW_TIMESTAMPS_ABSOLUTE, 96, 0]);
    assert_eq!(sent(B), [PW_TIMESTAMPS_DIFFERENTIAL, 101, 77]);
}

/// Section 5: the user may reconfigure either end and try again.
#[test]
fn reconfiguring_recovers() {
    for (wrong, cure, state) in [
        ("timeslots 6", "timeslots 5", "bit-rate-mismatch"),
        ("timeslots 5 rtp on", "rtp off", "tdm-mismatch"),
        (
            "timeslots 5 signalling inband",
            "signalling off",
            "tdm-mismatch",
        ),
        (
            "timeslots 5 payload-size 80",
            "payload-size none",
            "parameter-mismatch",
        ),
    ] {
        for end in [A, B] {
            let mut arguments = ["timeslots 5"; 2];
            arguments[end] = wrong;
            let [a, b] = arguments.map(|words| format!("service cesopsn {words}"));
            let mut lab = Lab::new(PW0, [&a, &b]);
            assert_eq!(lab.states("pw0"), [state; 2]);
            lab.ip(end, "pw0", cure);
            assert_eq!(lab.states("pw0"), ["up"; 2], "{cure}");
            lab.ip(1 - end, "pw0", wrong);
            assert_eq!(lab.states("pw0"), [state; 2]);
        }
    }
}

#[test]
fn a_refusal_by_the_peer_alone_is_shown() {
    let lab = Lab::new(
        PW0,
        [
            "service satop-e1 rtp on rtp-peer-clock 16000",
            "service satop-e1 rtp on",
        ],
    );
    assert_eq!(lab.states("pw0"), ["tdm-mismatch"; 2]);
    assert_eq!(
        lab.pw0(A).detail,
        "192.0.2.2 has refused our label: TDM misconfiguration"
    );
}

const DATA: &str = "service cesopsn timeslots 5 signalling paired";
const SIGNALLING: &str = "service cesopsn timeslots 5 signalling only";
const PW_IDS: [&str; 2] = ["pw-id = 100", "pw-id = 101"];

fn pair_file([data, signalling]: [&str; 2]) -> String {
    format!("[[pseudowire]]\ninterface = 'pw0'\n{data}\n[[pseudowire]]\ninterface = 'pw1'\n{signalling}\n")
}

fn pair(identities: [&str; 2], signalling: &str) -> Lab {
    let mut lab = Lab::new(&pair_file(identities), [DATA; 2]);
    lab.ip(A, "pw1", signalling);
    lab.ip(B, "pw1", signalling);
    lab.wait(10_000);
    lab
}

/// Section 4, rules 1 and 2.
#[test]
fn pair_rules() {
    let generalized = [
        "saii = 1\ntaii = 1\npair = 'pw1'",
        "saii = 2\ntaii = 2\npair = 'pw0'",
    ];
    for (rule, identities, signalling, state) in [
        ("1c i, 1c ii, 2", PW_IDS, SIGNALLING, "up"),
        ("FEC 129", generalized, SIGNALLING, "up"),
        (
            "1a",
            PW_IDS,
            "service cesopsn-cas timeslots 5",
            "parameter-mismatch",
        ),
        (
            "1b",
            ["pw-id = 100", "saii = 1\ntaii = 1"],
            SIGNALLING,
            "parameter-mismatch",
        ),
        (
            "1c",
            PW_IDS,
            "service cesopsn timeslots 6 signalling only",
            "parameter-mismatch",
        ),
        (
            "1c",
            PW_IDS,
            "service cesopsn timeslots 5 signalling only rtp on",
            "parameter-mismatch",
        ),
        ("1c ii", PW_IDS, DATA, "parameter-mismatch"),
        (
            "2a",
            ["pw-id = 101", "pw-id = 100"],
            SIGNALLING,
            "parameter-mismatch",
        ),
        (
            "2b",
            ["pw-id = 100", "pw-id = 103"],
            SIGNALLING,
            "parameter-mismatch",
        ),
    ] {
        let mut lab = pair(identities, signalling);
        assert_eq!(lab.states("pw0"), [state; 2], "section 4, rule {rule}");
        let fields = lab
            .take_sent(A)
            .into_iter()
            .filter_map(|sent| pw_fec(&sent).parameters.tdm);
        let mut fields: Vec<_> = fields
            .map(|options| options.signalling)
            .filter(|&sp| sp != 0)
            .collect();
        fields.sort();
        fields.dedup();
        assert_eq!(
            fields,
            if state == "up" { vec![1, 2] } else { vec![] },
            "rule {rule}"
        );
    }
}

/// Section 4, last paragraph.
#[test]
fn pair_stands_or_falls_together() {
    for (failing, other, arguments) in [("pw0", "pw1", DATA), ("pw1", "pw0", SIGNALLING)] {
        let mut lab = pair(PW_IDS, SIGNALLING);
        lab.fault(A, failing, PW_STATUS_NOT_FORWARDING);
        assert_eq!(lab.states(other), ["pair-down"; 2]);
        lab.fault(A, failing, 0);
        assert_eq!([lab.states(failing), lab.states(other)], [["up"; 2]; 2]);
        lab.delete(A, failing);
        lab.wait(10_000);
        assert_eq!(lab.states(other), ["parameter-mismatch", "no-label"]);
        lab.ip(A, failing, arguments);
        assert_eq!([lab.states(failing), lab.states(other)], [["up"; 2]; 2]);
    }
}

#[test]
fn established_half_is_torn_down() {
    let mut lab = Lab::with_puppet(&pair_file(PW_IDS), DATA);
    lab.ip(A, "pw1", SIGNALLING);
    let signalling = fec(101, PW_SERVICE_CESOPSN, "070600000005 0B040800");
    lab.map(fec(100, PW_SERVICE_CESOPSN, "070600000005 0B040400"), 500);
    for _ in ["never established", "failed later"] {
        assert_eq!(lab.state(A, "pw0"), "pair-down");
        lab.said();
        lab.wait(10_000);
        assert_eq!(lab.said(), [(Kind::Withdraw, None)]);
        lab.map(signalling.clone(), 501);
        assert_eq!(lab.said(), [(Kind::Mapping, None)]);
        assert_eq!([lab.state(A, "pw0"), lab.state(A, "pw1")], ["up"; 2]);
        lab.send(Kind::Withdraw, Tlvs::binding(signalling.bare(), Some(501)));
    }
}

/// Section 6.
#[test]
fn a_dead_interworking_function_sets_all_five_bits() {
    let mut lab = Lab::new(PW0, ["service satop-e1"; 2]);
    lab.fault(A, "pw0", PW_STATUS_NOT_FORWARDING);
    assert_eq!(lab.pw0(B).get(IFLA_PW_REMOTE_STATUS), Some(0x1f));
}

/// Section 6.
#[test]
fn a_failed_circuit_is_left_to_the_l_bit() {
    let mut lab = Lab::new(PW0, ["service satop-e1"; 2]);
    lab.fault(A, "pw0", PW_STATUS_AC_RX_FAULT | PW_STATUS_AC_TX_FAULT);
    assert_eq!(lab.state(B, "pw0"), "up");
}

/// Section 3.1.
#[test]
fn wrong_lengths_are_malformed() {
    for sub_tlv in [
        "04 03 00",
        "07 04 0020",
        "0B 06 80000000",
        "0E 06 00000001",
        "10 03 02",
        "11 03 00",
    ] {
        let parsed = Parameters::parse(&hex(sub_tlv));
        assert_eq!(parsed.err(), Some(Code::MALFORMED_TLV), "{sub_tlv}");
    }
}
