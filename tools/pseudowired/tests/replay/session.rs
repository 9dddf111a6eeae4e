// SPDX-License-Identifier: GPL-2.0

//! Discovery, the session's timers and its answers to bad input (RFC 5036).

use crate::lab::*;
use pseudowired::ldp::session::Action;
use pseudowired::ldp::signalling::MAX_UNCLAIMED;
use pseudowired::ldp::wire::message::{Kind, Tlvs};
use pseudowired::ldp::wire::status::Code;
use pseudowired::router::Output;

fn hello(lsr_id: &str, flags: &str) -> Vec<u8> {
    hex(&format!(
        "0001 0016 {lsr_id} 0000 0100 000C 00000001 0400 0004 002D {flags}"
    ))
}

#[test]
fn errors_get_what_section_3_5_1_2_prescribes() {
    let mapping = "0100 0010 80800508 00000000 00000064 010405DC";
    for (message, code, survives) in [
        ("3F00 0004 00000009", Some(0x04), true),
        ("BF00 0004 00000009", None, true),
        ("0201 0008 00000009 3F00 0000", Some(0x06), true),
        ("0201 0008 00000009 BF00 0000", None, true),
        (
            "0400 0011 00000009 0100 0001 7F 0200 0004 00000010",
            Some(0x0c),
            true,
        ),
        (
            "0400 0014 00000009 0100 0004 02 0009 00 0200 0004 00000010",
            Some(0x17),
            true,
        ),
        (
            "0400 0015 00000009 0100 0005 02 0001 08 0A 0200 0004 00000003",
            None,
            true,
        ),
        (
            "0401 000D 00000009 0100 0005 02 0001 08 0A",
            Some(0x0d),
            true,
        ),
        (&format!("0400 0018 00000009 {mapping}"), Some(0x16), true),
        ("0201 0040 00000009", Some(0x05), false),
        ("0201 0002 0000", Some(0x05), false),
        ("0201 0008 00000009 0200 0004", Some(0x07), false),
        (
            &format!("0400 0020 00000009 {mapping} 0200 0004 00000003"),
            Some(0x08),
            false,
        ),
        (
            "0400 0016 00000009 0100 000E 80800506 00000000 00000064 0100",
            Some(0x08),
            false,
        ),
    ] {
        let mut lab = Lab::with_puppet(PW0, "");
        lab.said();
        lab.inject_messages(&hex(message));
        let sent: Vec<_> = lab
            .take_sent(A)
            .iter()
            .filter_map(|sent| sent.tlvs.status)
            .collect();
        let found: Vec<_> = sent
            .iter()
            .map(|status| (status.code.0, !status.fatal))
            .collect();
        assert_eq!(
            found,
            Vec::from_iter(code.map(|code| (code, survives))),
            "{message}"
        );
        assert!(!survives || sent.iter().all(|status| status.message_id == 9));
        assert_eq!(lab.is_connected(), survives, "{message}");
        lab.wait(2000);
        assert!(lab.is_connected());
    }
}

#[test]
fn a_bad_header_ends_the_session() {
    for (pdu, code) in [
        ("0002 000E", Code::BAD_VERSION),
        ("0001 000D", Code::BAD_PDU_LENGTH),
        ("0001 1001", Code::BAD_PDU_LENGTH),
        (
            "0001 000E C0000209 0000 0201 0004 00000001",
            Code::BAD_LDP_ID,
        ),
    ] {
        let mut lab = Lab::with_puppet(PW0, "");
        lab.said();
        for octet in hex(pdu) {
            lab.inject(&[octet]);
        }
        assert_eq!(lab.said(), [(Kind::Notification, Some(code))]);
        assert!(!lab.is_connected());
    }
}

#[test]
fn silence_ends_the_session_by_the_shorter_timer() {
    for (setting, seconds, code) in [
        ("", 45, Code::HOLD_EXPIRED),
        ("hello-hold-seconds = 6\n", 6, Code::HOLD_EXPIRED),
        ("keepalive-seconds = 9\n", 9, Code::KEEPALIVE_EXPIRED),
    ] {
        let mut lab = Lab::empty();
        for (end, setting) in [(A, ""), (B, setting)] {
            lab.ip(end, "pw0", "");
            lab.start(end, &format!("{setting}{PW0}"));
        }
        lab.said();
        lab.wait(3_600_000);
        assert_eq!(lab.said(), []);
        lab.ends[B].ldp_lost = true;
        lab.wait(seconds * 600);
        assert_eq!(lab.state(A, "pw0"), "up");
        lab.wait(seconds * 400);
        assert_eq!(lab.said(), [(Kind::Notification, Some(code))]);
        assert_eq!(lab.state(A, "pw0"), "no-label");
    }
}

/// Section 2.5.3.
#[test]
fn rejected_attempts_back_off() {
    let mut lab = Lab::empty();
    lab.ends[B].ldp_lost = true;
    lab.ip(B, "pw0", "");
    lab.start(B, PW0);
    let mut attempts = Vec::new();
    for second in 0..400 {
        lab.session(B, |session, now| {
            session.hello(&hello("C0000201", "C000"), now)
        });
        lab.wait(0);
        if lab.ends[B]
            .outputs
            .drain(..)
            .any(|output| matches!(output, Output::Ldp(_, Action::Connect(..))))
        {
            attempts.push(second);
            let rejection =
                hex("0001 001C C0000201 0000 0001 0012 00000001 0300 000A 80000011 00000000 0000");
            lab.session(B, |session, now| {
                session.connected();
                session.received(&rejection, now);
            });
        }
        lab.wait(1000);
    }
    assert_eq!(attempts, [0, 15, 45, 105, 225, 345]);
}

/// RFC 7552 section 6.1.
#[test]
fn a_hello_gives_the_first_transport_address_of_its_family() {
    let ipv6 = "0403 0010 20010DB8000000000000000000000002";
    for (tlvs, last_octet) in [
        (format!("0401 0004 C0000207 {ipv6}"), 7),
        (format!("{ipv6} 0401 0004 C0000207"), 7),
        ("0401 0004 C0000207 0401 0004 C0000208".into(), 7),
        (ipv6.into(), 2),
    ] {
        let mut lab = Lab::empty();
        lab.ip(A, "pw0", "");
        lab.start(A, PW0);
        let mut datagram = [hello("C0000202", "C000"), hex(&tlvs)].concat();
        (datagram[3], datagram[13]) = (datagram.len() as u8 - 4, datagram.len() as u8 - 14);
        lab.session(A, |session, now| session.hello(&datagram, now));
        lab.wait(0);
        assert!(lab.pw0(A).detail.contains("hellos arrive"), "{tlvs}");
        assert_eq!(
            lab.router(A).peer_at([192, 0, 2, last_octet].into()),
            Some(address(B))
        );
    }
}

#[test]
fn a_peer_that_reboots_unseen_is_soon_found_out() {
    for end in [A, B] {
        let mut lab = Lab::new(PW0, [""; 2]);
        lab.wait(2000);
        lab.reboot(end, PW0);
        lab.wait(2000);
        assert_eq!(lab.states("pw0"), ["up"; 2]);
    }
}

#[test]
fn only_configured_peers_are_heard() {
    let mut lab = Lab::new(PW0, [""; 2]);
    let (stranger, now) = (address(7), lab.now);
    assert_eq!(lab.router(A).peer_at(stranger), None);
    assert_eq!(lab.router(A).with_session(stranger, now, |_| ()), None);
    assert_eq!(
        lab.session(A, |session, now| session.accept(now)),
        Some(false)
    );
    lab.session(A, |session, now| {
        session.hello(&hello("C0000209", "C000"), now)
    });
    lab.wait(100_000);
    assert_eq!(lab.ends[A].links["pw0"].restarts, 1);
}

#[test]
fn a_connection_may_overtake_the_first_hello() {
    let init =
        "0001 0020 C0000202 0000 0200 0016 00000001 0500 000E 0001 00B4 0000 0000 C0000201 0000";
    for (flags, connected) in [("C000", true), ("0000", false)] {
        let mut lab = Lab::empty();
        lab.ip(A, "pw0", "");
        lab.start(A, PW0);
        lab.session(A, |session, now| session.accept(now));
        lab.inject(&hex(&format!(
            "{init} 0001 000E C0000202 0000 0201 0004 00000002"
        )));
        lab.session(A, |session, now| {
            session.hello(&hello("C0000202", flags), now)
        });
        lab.wait(20_000);
        assert_eq!(lab.is_connected(), connected);
        assert_eq!(
            lab.said()
                .contains(&(Kind::Notification, Some(Code::NO_HELLO))),
            !connected
        );
    }
}

#[test]
fn unclaimed_mappings_are_limited() {
    let mut lab = Lab::with_puppet(PW0, "");
    lab.said();
    for id in 0..MAX_UNCLAIMED as u32 + 4 {
        lab.send(
            Kind::Mapping,
            Tlvs::binding(ethernet(1000 + id), Some(1000 + id)),
        );
    }
    assert_eq!(
        lab.said(),
        [(Kind::Release, Some(Code::NO_LABEL_RESOURCES)); 3]
    );
    lab.map(ethernet(100), 500);
    assert_eq!(lab.state(A, "pw0"), "up");
}
