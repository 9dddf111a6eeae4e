// SPDX-License-Identifier: GPL-2.0

//! BFD, LSP ping and static status between two routers.

use crate::lab::*;
use pseudowired::oam;
use pseudowired::router::Output;
use pw_control::Answer;
use pw_core::uapi::*;
use std::time::Duration;

const STATIC: &str = "[[pseudowire]]\ninterface = 'pw0'\n";
const BFD: &str = "bfd = true\nbfd-interval-ms = 100\n";
const REPLY: Answer = Answer::Reply {
    code: pw_control::return_code::EGRESS,
    round_trip: Duration::ZERO,
};

fn static_lab(keys: &str, arguments: &str) -> Lab {
    let [a, b] = [
        "local-label 100 remote-label 101",
        "local-label 101 remote-label 100",
    ]
    .map(|labels| format!("{labels} {arguments}"));
    Lab::new(&format!("{STATIC}{keys}"), [&a, &b])
}

fn take_packets(lab: &mut Lab) -> Vec<oam::Packet> {
    let packet = |output| match output {
        Output::Oam(packet) => Some(packet),
        _ => None,
    };
    lab.ends[A].outputs.drain(..).filter_map(packet).collect()
}

#[test]
fn ping_works_on_every_kind_of_pseudowire() {
    for (arguments, marks) in [("", 0), ("control-word off", PW_OAM_ROUTER_ALERT)] {
        let generalized = format!("{STATIC}saii = 1\ntaii = 1");
        for mut lab in [
            static_lab("pw-status = false", arguments),
            Lab::new(PW0, [arguments, ""]),
            Lab::new(&generalized, [arguments; 2]),
        ] {
            assert_eq!(lab.ping(A, "pw0"), REPLY);
            assert_eq!(take_packets(&mut lab)[0].marks, marks);
            lab.ends[B].oam_lost = true;
            assert_eq!(lab.ping(A, "pw0"), Answer::Timeout);
        }
    }
}

#[test]
fn ping_finds_crossed_labels() {
    let mut lab = Lab::new(&format!("{PW0}[[pseudowire]]\ninterface = 'pw1'"), [""; 2]);
    lab.ip(A, "pw1", "local-label 100 remote-label 101");
    let label = lab.label(A);
    lab.ip(B, "pw1", &format!("local-label 101 remote-label {label}"));
    take_packets(&mut lab);
    lab.ends[A].oam_lost = true;
    lab.ping(A, "pw0");
    let request = take_packets(&mut lab)
        .into_iter()
        .find(|packet| packet.local_label == label)
        .unwrap();
    let now = lab.now;
    let handle = lab.router(A).ping("pw0", 1, Duration::from_secs(1), now);
    lab.wait(0);
    let fresh = take_packets(&mut lab).pop().unwrap();
    for packet in [request, fresh] {
        lab.router(B).oam_received(101, &packet.octets, now);
    }
    lab.wait(0);
    let answers: Vec<_> = lab.ends[A]
        .outputs
        .iter()
        .filter(|output| matches!(output, Output::Ping(..)))
        .collect();
    assert_eq!(
        answers,
        [&Output::Ping(
            handle,
            Answer::Reply {
                code: 4,
                round_trip: Duration::ZERO
            }
        )]
    );
}

#[test]
fn a_peer_without_vccv_is_sent_none() {
    let mut lab = Lab::with_puppet(&format!("{PW0}{BFD}"), "");
    lab.map(ethernet(100), 500);
    assert_eq!(
        lab.ping(A, "pw0"),
        Answer::Refused("the peer does not advertise VCCV LSP ping".into())
    );
    assert_eq!(
        (&*lab.state(A, "pw0"), take_packets(&mut lab)),
        ("up", vec![])
    );
}

#[test]
fn bfd_finds_a_one_way_break_in_time() {
    let signalled = format!("{PW0}{BFD}");
    let udp = format!("{BFD}bfd-encapsulation = 'udp'");
    for mut lab in [
        static_lab(BFD, ""),
        static_lab(BFD, "control-word off"),
        static_lab(&udp, ""),
        Lab::new(&signalled, [""; 2]),
    ] {
        lab.wait(5000);
        take_packets(&mut lab);
        lab.wait(10_000);
        assert!((100..=134).contains(&take_packets(&mut lab).len()));
        lab.ends[A].oam_lost = true;
        lab.wait(199);
        assert_eq!(lab.states("pw0"), ["up"; 2]);
        lab.wait(101);
        assert_eq!(lab.states("pw0"), ["bfd-down"; 2]);
        lab.ends[A].oam_lost = false;
        lab.wait(2000);
        assert_eq!(lab.states("pw0"), ["up"; 2]);
    }
}

#[test]
fn bfd_is_retimed_and_turned_off_without_a_fault() {
    let mut lab = static_lab(BFD, "");
    lab.wait(5000);
    let writes = lab.ends[B].links["pw0"].writes;
    for keys in [
        "bfd = true\nbfd-interval-ms = 5000",
        "bfd = true\nbfd-interval-ms = 10",
        "",
    ] {
        lab.reload(A, &format!("{STATIC}{keys}"));
        lab.wait(30_000);
    }
    assert_eq!(lab.states("pw0"), ["up"; 2]);
    assert_eq!(lab.ends[B].links["pw0"].writes, writes);
}

#[test]
fn static_status_is_repeated_refreshed_and_lapses() {
    let mut lab = static_lab("", "");
    lab.wait(5000);
    take_packets(&mut lab);
    lab.ends[B].oam_lost = true;
    lab.fault(A, "pw0", 6);
    lab.wait(599_000);
    let expected = oam::Packet {
        local_label: 100,
        marks: PW_OAM_TTL_EXPIRY,
        octets: hex("10000027 0258 08 00 096A 0004 00000006"),
    };
    assert_eq!(take_packets(&mut lab), vec![expected; 3]);
    lab.wait(3000);
    assert_eq!(take_packets(&mut lab).len(), 1);
    lab.ends[A].oam_lost = true;
    lab.wait(2_099_000);
    assert_eq!(lab.state(B, "pw0"), "remote-fault");
    lab.wait(1000);
    assert_eq!(lab.state(B, "pw0"), "up");
}

#[test]
fn static_status_is_acknowledged_and_survives_a_restart() {
    let mut lab = static_lab("", "control-word off");
    lab.wait(5000);
    take_packets(&mut lab);
    lab.fault(A, "pw0", 6);
    lab.wait(5000);
    let marks: Vec<_> = take_packets(&mut lab)
        .iter()
        .map(|packet| packet.marks)
        .collect();
    assert_eq!(marks, [PW_OAM_TTL_EXPIRY | PW_OAM_GAL]);
    lab.crash(B);
    lab.start(B, STATIC);
    assert_eq!(lab.state(B, "pw0"), "remote-fault");
    lab.fault(A, "pw0", 0);
    assert_eq!(lab.states("pw0"), ["up"; 2]);
}
