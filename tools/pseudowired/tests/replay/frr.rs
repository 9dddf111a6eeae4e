// SPDX-License-Identifier: GPL-2.0

//! Following FRR's ldpd.

use crate::lab::*;
use pseudowired::frr::{circuits, routers::Routers, State};
use serde_json::{json, Value};

const CIRCUITS: &[u8] = br#"{"pw0": {"peerId": "192.0.2.2", "vcId": 9, "status": "up"}}"#;
const BINDINGS: &[u8] = br#"{"192.0.2.2: 9": {"localLabel": 16, "localControlWord": 1,
    "localIfMtu": 1500, "remoteLabel": 17, "remoteControlWord": 0, "remoteIfMtu": 1500,
    "localVcType": "Ethernet"}}"#;

/// A prefix that the neighbour has a null label for, our own label, and whether it is in use.
type NullLabel = (&'static str, &'static str, u8);
const ADJACENT: NullLabel = ("192.0.2.2/32", "16", 1);
const REMOTE: NullLabel = ("192.0.2.2/32", "16", 0);
const NEAR: NullLabel = ("203.0.113.0/29", "imp-null", 0);
const FAR: NullLabel = ("203.0.113.8/29", "-", 0);
const OTHER_HOST: NullLabel = ("192.0.2.22/32", "17", 0);

/// ldpd hears these LSRs from these addresses on a link, and its neighbour has these prefixes.
fn following(heard: &[(&str, &str)], prefixes: &[NullLabel]) -> Lab {
    let adjacency =
        |(id, source)| json!({"lsrId": id, "sourceAddress": source, "transportAddress": id});
    let adjacencies: Value = heard.iter().copied().map(adjacency).collect();
    let discovery = match heard {
        [] => json!({"interfaces": {}}),
        _ => json!({"interfaces": {"core0": {"adjacencies": adjacencies}}}),
    };
    let binding = |neighbour, remote, &(prefix, local, in_use): &NullLabel| json!({"prefix": prefix, "neighborId": neighbour, "remoteLabel": remote, "localLabel": local, "inUse": in_use});
    let bindings: Value = prefixes
        .iter()
        .map(|null| binding("192.0.2.2", "imp-null", null))
        .collect();
    let unmapped = [ADJACENT, NEAR].map(|null| binding("0.0.0.0", "-", &null));
    let outputs = [
        discovery,
        json!({"bindings": bindings}),
        json!({"bindings": unmapped}),
    ];
    let state = State {
        circuits: circuits::parse(CIRCUITS, BINDINGS).unwrap(),
        routers: Routers::parse(&outputs.map(|output| output.to_string().into_bytes())).unwrap(),
        ..State::default()
    };
    let mut lab = Lab::empty();
    lab.ip(A, "pw0", "");
    lab.start(A, "follow = 'frr'");
    let now = lab.now;
    lab.router(A).frr_changed(Ok(state), now);
    lab.wait(0);
    lab
}

#[test]
fn the_negotiated_control_word_is_taken() {
    let mut lab = following(&[], &[]);
    assert_eq!(
        (&*lab.state(A, "pw0"), lab.pw0(A).uses_control_word()),
        ("up", false)
    );
    let now = lab.now;
    lab.router(A).frr_changed(Err("it is gone".into()), now);
    lab.wait(0);
    assert_eq!(
        (&*lab.state(A, "pw0"), &*lab.pw0(A).detail),
        ("no-label", "it is gone")
    );
}

#[test]
fn a_bare_next_hop_must_be_the_neighbour_where_ldpd_can_tell() {
    let (adjacent, transit) = (("192.0.2.2", "203.0.113.2"), ("192.0.2.3", "203.0.113.2"));
    for (heard, prefixes, state) in [
        (&[adjacent][..], &[ADJACENT][..], "up"),
        (&[], &[ADJACENT, NEAR], "up"),
        (&[], &[ADJACENT], "up"),
        (&[], &[], "up"),
        (&[], &[ADJACENT, FAR], "no-tunnel"),
        (&[], &[REMOTE], "no-tunnel"),
        (&[], &[REMOTE, NEAR], "no-tunnel"),
        (&[transit], &[], "no-tunnel"),
        // It is on the same LAN, under another address.
        (
            &[("192.0.2.2", "203.0.113.3")],
            &[ADJACENT, NEAR],
            "no-tunnel",
        ),
    ] {
        let mut lab = following(heard, prefixes);
        lab.route(A, "203.0.113.2", true);
        assert_eq!(lab.state(A, "pw0"), "up");
        lab.route(A, "203.0.113.2", false);
        assert_eq!(lab.state(A, "pw0"), state, "{heard:?} {prefixes:?}");
    }
}

#[test]
fn the_interface_must_lead_to_the_neighbour() {
    let (tunnels, unsure) = (
        [("192.0.2.4", "203.0.113.20")],
        "cannot confirm that 192.0.2.22",
    );
    for (heard, arguments, labelled, state, detail) in [
        (
            &[][..],
            "peer 192.0.2.3",
            true,
            "peer-mismatch",
            "from 192.0.2.2, but peer is 192.0.2.3",
        ),
        (
            &[],
            "peer 192.0.2.3 peer-addresses 192.0.2.2",
            true,
            "up",
            "",
        ),
        (&[], "peer 192.0.2.3 tunnel-labels 200", true, "up", ""),
        // A null label proves nothing about a tunnel that LDP has not made.
        (&[], "peer 192.0.2.22", true, "peer-mismatch", "192.0.2.22"),
        (&tunnels, "peer 192.0.2.22", true, "up", unsure),
        (&[], "peer 192.0.2.22", false, "up", unsure),
    ] {
        let mut lab = following(heard, &[ADJACENT, NEAR, OTHER_HOST]);
        lab.route(A, "203.0.113.2", labelled);
        lab.ip(A, "pw0", arguments);
        assert_eq!(lab.state(A, "pw0"), state, "{arguments}");
        let found = &lab.pw0(A).detail;
        assert!(
            found.contains(detail) && found.is_empty() == detail.is_empty(),
            "{found}"
        );
    }
}

#[test]
fn an_mtu_that_is_not_the_interfaces_is_warned_of() {
    let mut lab = following(&[], &[]);
    lab.edit(A, "pw0", |link| link.interface.mtu = 1400);
    assert_eq!(lab.state(A, "pw0"), "up");
    assert!(lab
        .pw0(A)
        .detail
        .contains("mtu 1500, but this interface has 1400"));
}
