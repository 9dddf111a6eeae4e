// SPDX-License-Identifier: GPL-2.0

//! What the operator is shown of the peers, and clearing a session.

use crate::lab::*;
use pseudowired::ldp::wire::message::{Kind, Tlvs};
use pw_control::LabelState;
use std::time::Duration;

#[test]
fn a_neighbour_tells_its_state_and_counts() {
    let mut lab = Lab::empty();
    let report = |lab: &mut Lab| {
        let now = lab.now;
        lab.router(A).neighbours(now).remove(0)
    };
    for end in [A, B] {
        lab.ip(end, "pw0", "");
    }
    lab.start(A, PW0);
    lab.wait(7000);
    let found = report(&mut lab);
    assert_eq!(
        (found.address, found.up, found.since),
        (address(B), false, Duration::from_secs(7))
    );
    assert_eq!(found.reason.unwrap(), "no hello has come from it");

    lab.start(B, PW0);
    let found = report(&mut lab);
    assert_eq!(
        (found.up, found.since, found.reason),
        (true, Duration::ZERO, None)
    );
    assert_eq!((found.sessions, found.mappings), (1, 1));
    let now = lab.now;
    let far = lab.router(B).neighbours(now).remove(0);
    assert!(found.messages_sent >= 4);
    assert_eq!(
        (found.messages_sent, found.messages_received),
        (far.messages_received, far.messages_sent)
    );

    assert!(lab
        .router(A)
        .clear(address(7), now)
        .unwrap_err()
        .contains("192.0.2.8"));
    lab.router(A).clear(address(B), now).unwrap();
    lab.wait(0);
    assert_eq!(report(&mut lab).reason.unwrap(), "we sent \"shutdown\"");
    lab.wait(1000);
    assert_eq!(report(&mut lab).sessions, 2);
}

#[test]
fn bindings_include_what_matches_nothing() {
    let mut lab = Lab::with_puppet(PW0, "local-label 77");
    lab.map(ethernet(100), 500);
    lab.map(fec(100, 4, "01 04 05DC"), 501);
    lab.map(fec(7, 5, "01 04 2328 03 04 1B41"), 502);
    lab.send(Kind::Release, Tlvs::binding(ethernet(100).bare(), Some(77)));
    let bindings = lab.router(A).bindings();
    let rows: Vec<_> = (bindings.iter())
        .map(|row| {
            let [sent, received] = [&row.sent, &row.received]
                .map(|label| label.as_ref().map(|label| (label.label, label.state)));
            (&*row.fec, row.interface.as_deref(), sent, received)
        })
        .collect();
    let held = |label| Some((label, LabelState::Held));
    assert_eq!(
        rows,
        [
            (
                "pw-id 100",
                Some("pw0"),
                Some((77, LabelState::Released)),
                held(500)
            ),
            ("pw-id 7", None, None, held(502)),
            ("pw-id 100", Some("pw0"), None, held(501)),
        ]
    );
    let unmatched = bindings[1].received.as_ref().unwrap();
    assert_eq!(
        (unmatched.mtu, unmatched.description.as_deref()),
        (Some(9000), Some("\x1bA"))
    );
}
