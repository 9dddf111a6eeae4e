// SPDX-License-Identifier: GPL-2.0

//! A label is not given to another customer while a peer may still send it.

use crate::lab::*;
use crate::restart::{GRACEFUL, PW1};
use pseudowired::ldp::session::Action;
use pseudowired::ldp::wire::{message::Kind, pdu::Pdu};
use pseudowired::router::Output;
use pw_core::uapi::*;
use std::collections::BTreeMap;

fn file(range: &str, entries: &str) -> String {
    format!("{GRACEFUL}label-range = [{range}]\n{entries}")
}

fn label(lab: &Lab, name: &str) -> Option<u32> {
    lab.ends[A].links[name].interface.get(IFLA_PW_LOCAL_LABEL)
}

/// A has one label, which pw0 has. B has pw1 as well.
fn crowded() -> Lab {
    let mut lab = Lab::empty();
    for (end, file) in [
        (A, file("20, 20", PW0)),
        (B, format!("{GRACEFUL}{PW0}{PW1}")),
    ] {
        lab.ip(end, "pw0", "");
        lab.ip(end, "pw1", "");
        lab.start(end, &file);
    }
    assert_eq!(lab.states("pw0"), ["up"; 2]);
    lab
}

#[test]
fn a_label_rests_until_it_is_released_or_the_time_is_over() {
    type Way = fn(&mut Lab) -> &'static str;
    let ways: [Way; 3] = [
        |lab| {
            lab.reload(A, &file("20, 20", PW1));
            "pw1"
        },
        |lab| {
            lab.reload(A, &file("20, 20", &format!("{PW0}{PW1}")));
            lab.delete(A, "pw0");
            "pw1"
        },
        |lab| {
            lab.reload(A, &file("20, 20", &PW0.replace("100", "101")));
            "pw0"
        },
    ];
    for way in ways {
        for (peer_is_away, rest) in [(false, 1000), (true, 120_000)] {
            let mut lab = crowded();
            if peer_is_away {
                lab.crash(B);
            }
            let heir = way(&mut lab);
            lab.wait(rest - 1);
            assert_eq!(label(&lab, heir), None);
            let detail = &lab.ends[A].links[heir].interface.detail;
            assert!(!peer_is_away || detail.ends_with("a peer may still send"));
            lab.wait(2001);
            assert_eq!(label(&lab, heir), Some(20));
        }
    }
}

#[test]
fn the_rest_outlasts_a_restart() {
    let mut lab = crowded();
    lab.crash(B);
    lab.reload(A, &file("20, 20", PW1));
    lab.crash(A);
    lab.start(A, &file("20, 20", PW1));
    lab.wait(119_000);
    assert_eq!(label(&lab, "pw1"), None);
    lab.wait(3000);
    assert_eq!(label(&lab, "pw1"), Some(20));
}

#[test]
fn the_operators_label_waits_in_place_if_a_peer_has_had_it() {
    for was_advertised in [true, false] {
        let mut lab = Lab::empty();
        lab.ip(B, "pw0", "");
        if was_advertised {
            lab.start(B, &format!("{GRACEFUL}{PW0}"));
        }
        lab.start(A, &format!("{GRACEFUL}{PW0}"));
        lab.ip(A, "pw0", "local-label 100");
        lab.wait(2000);
        lab.crash(B);
        let renumbered = format!("{GRACEFUL}{}", PW0.replace("100", "101"));
        lab.reload(A, &renumbered);
        lab.start(B, &renumbered);
        lab.wait(5000);
        assert_eq!(lab.state(A, "pw0") == "up", !was_advertised);
        lab.wait(120_000);
        assert_eq!(
            (lab.states("pw0"), lab.label(A)),
            (["up"; 2].map(String::from), 100)
        );
    }
}

#[test]
fn after_a_reboot_a_label_waits_for_any_peer_that_may_have_had_it() {
    for (range, waits) in [("20, 21", true), ("900000, 999999", false)] {
        let mut lab = Lab::empty();
        lab.ip(A, "pw0", "");
        lab.ip(A, "pw1", "peer 192.0.2.3");
        lab.ip(B, "pw0", "");
        lab.start(A, &file(range, &format!("{PW0}{PW1}")));
        lab.start(B, &format!("{GRACEFUL}{PW0}"));
        lab.wait(119_000);
        assert_eq!(
            lab.states("pw0"),
            [if waits { "no-label" } else { "up" }; 2]
        );
        assert_eq!(
            lab.pw0(A).detail.starts_with("waiting for 192.0.2.3"),
            waits
        );
        // pw1 has waited only for B, which has a session.
        assert!(lab.ends[A].links["pw1"]
            .interface
            .detail
            .starts_with("no LDP session"));
        lab.wait(2000);
        assert_eq!(lab.states("pw0"), ["up"; 2]);
    }
}

/// In whatever order two boots allocate, no pseudowire comes up with a label of the silent peer's.
#[test]
fn a_crowded_range_is_safe_across_a_reboot() {
    const COUNT: usize = 300;
    let table = |id| {
        format!(
            "[[pseudowire]]\ninterface = 'pw{id}'\npw-id = {}\n",
            id * 7919 + 1
        )
    };
    let file = file("1000, 1999", &String::from_iter((0..COUNT).map(table)));
    let is_silent = |id: usize| id % 2 == 1;
    let peer = |id| format!("ldp-peer = '{}'\n", address(1 + usize::from(is_silent(id))));
    let ours = (0..COUNT).fold(file.clone(), |text, id| {
        text.replace(&table(id), &(table(id) + &peer(id)))
    });
    let boot = |order: &mut dyn Iterator<Item = usize>| {
        let mut lab = Lab::empty();
        (0..COUNT).for_each(|id| lab.ip(B, &format!("pw{id}"), ""));
        lab.start(B, &file);
        lab.start(A, &ours);
        order.for_each(|id| lab.ip(A, &format!("pw{id}"), ""));
        lab.wait(3000);
        let found = |id| {
            let name = format!("pw{id}");
            (
                label(&lab, &name).unwrap(),
                (id, lab.state(A, &name) == "up"),
            )
        };
        BTreeMap::from_iter((0..COUNT).map(found))
    };
    let (before, after) = (boot(&mut (0..COUNT)), boot(&mut (0..COUNT).rev()));
    let changed_hands =
        |(label, (id, _)): &(&u32, &(usize, bool))| !is_silent(*id) && is_silent(before[label].0);
    let risky: Vec<_> = after.iter().filter(changed_hands).collect();
    assert!(!risky.is_empty() && risky.iter().all(|(_, (_, up))| !up));
    assert!(after.values().any(|&(_, up)| up));
}

/// The peer may bring a pseudowire up under any of its old labels as soon as it has our mapping.
#[test]
fn a_peer_that_has_rebooted_gets_no_mapping_until_all_its_old_labels_are_gone() {
    const COUNT: usize = 100;
    let table = |id| format!("[[pseudowire]]\ninterface = 'pw{id}'\npw-id = {}\n", id + 1);
    let file = GRACEFUL.to_owned() + &String::from_iter((0..COUNT).map(table));
    let mut lab = Lab::empty();
    for end in [A, B] {
        (0..COUNT).for_each(|id| lab.ip(end, &format!("pw{id}"), ""));
        lab.start(end, &file);
    }
    lab.wait(2000);
    lab.ends[A].outputs.clear();
    lab.reboot(B, &file);
    lab.wait(2000);
    let maps = |output: &Output| {
        let Output::Ldp(_, Action::Send(octets)) = output else {
            return false;
        };
        let mut rest = &octets[..];
        let mut messages = std::iter::from_fn(|| Pdu::take(&mut rest).unwrap()).flatten();
        messages.any(|message| message.unwrap().kind == Kind::Mapping)
    };
    let removes = |output: &&Output| matches!(output, Output::Program(_, change) if change.values.get(&IFLA_PW_REMOTE_LABEL) == Some(&None));
    let before = lab.ends[A]
        .outputs
        .iter()
        .take_while(|output| !maps(output));
    assert_eq!(before.filter(removes).count(), COUNT);
    assert!(lab.ends[A]
        .links
        .values()
        .all(|link| link.down_reason().is_none()));
}

#[test]
fn without_graceful_restart_a_resting_label_is_the_last_resort() {
    let file = format!("label-range = [20, 22]\n[[peer]]\naddress = '192.0.2.2'\n{PW0}");
    let mut lab = Lab::with_puppet(&file, "");
    let mut labels = Vec::new();
    for _ in 0..6 {
        labels.push(lab.label(A));
        lab.delete(A, "pw0");
        lab.ip(A, "pw0", "");
        lab.wait(1000);
    }
    assert_eq!(labels[..3], labels[3..]);
    labels.sort();
    assert_eq!(labels, [20, 20, 21, 21, 22, 22]);
}
