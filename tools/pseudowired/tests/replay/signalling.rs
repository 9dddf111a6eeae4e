// SPDX-License-Identifier: GPL-2.0

//! Setting pseudowires up, changing them and taking them down (RFC 8077).

use crate::lab::*;
use proptest::prelude::*;
use pseudowired::config::Config;
use pseudowired::ldp::wire::fec::{Fec, PwFec, Scope};
use pseudowired::ldp::wire::message::{Kind, Tlvs};
use pseudowired::ldp::wire::status::{Code, Status};
use pseudowired::model::binding::Macs;
use pseudowired::model::interface::Master;
use pseudowired::router::{Output, Router};
use pw_core::uapi::*;
use std::time::SystemTime;

const AC_FAULT: u32 = PW_STATUS_AC_RX_FAULT | PW_STATUS_AC_TX_FAULT;

fn table(name: &str, keys: &str) -> String {
    format!("[[pseudowire]]\ninterface = '{name}'\n{keys}\n")
}

fn status(fec: PwFec, bits: u32) -> Tlvs {
    Tlvs {
        status: Some(Code::PW_STATUS.into()),
        pw_status: Some(bits),
        ..Tlvs::binding(fec.bare(), None)
    }
}

fn without_control_word() -> PwFec {
    PwFec {
        control_word: false,
        ..ethernet(100)
    }
}

#[test]
fn every_packet_service_comes_up() {
    for service in [
        "eth",
        "eth-tagged",
        "fr dlci 16",
        "fr-martini dlci 16",
        "fr-port",
        "hdlc",
        "ppp",
    ] {
        let lab = Lab::new(
            PW0,
            [
                &format!("service {service}"),
                &format!("service {service} local-label 77"),
            ],
        );
        assert_eq!(lab.states("pw0"), ["up"; 2], "{service}");
        assert_eq!(
            [A, B].map(|end| lab.pw0(end).number(IFLA_PW_REMOTE_LABEL)),
            [77, lab.label(A)]
        );
    }
}

#[test]
fn control_word_is_used_only_if_both_want_it() {
    for (a, b) in [("on", "on"), ("on", "off"), ("off", "on"), ("off", "off")] {
        for late in [None, Some(A), Some(B)] {
            let mut lab = Lab::empty();
            let arguments = [a, b].map(|word| format!("control-word {word}"));
            for end in [A, B] {
                if late != Some(end) {
                    lab.ip(end, "pw0", &arguments[end]);
                }
                lab.start(
                    end,
                    &format!("[[peer]]\naddress = '{}'\n{PW0}", address(1 - end)),
                );
            }
            late.into_iter()
                .for_each(|end| lab.ip(end, "pw0", &arguments[end]));
            assert_eq!(lab.states("pw0"), ["up"; 2]);
            assert_eq!(
                [A, B].map(|end| lab.pw0(end).uses_control_word()),
                [(a, b) == ("on", "on"); 2]
            );
        }
    }
}

#[test]
fn wrong_c_bit_is_withdrawn_and_mapped_again() {
    let mut lab = Lab::with_puppet(PW0, "");
    lab.said();
    lab.map(without_control_word(), 500);
    assert_eq!(
        lab.said(),
        [
            (Kind::Withdraw, Some(Code::WRONG_C_BIT)),
            (Kind::Mapping, None)
        ]
    );
    // FRR answers that withdrawal, which must not count against the new mapping.
    lab.send(
        Kind::Release,
        Tlvs::binding(ethernet(100).bare(), Some(lab.label(A))),
    );
    assert_eq!(lab.state(A, "pw0"), "up");
}

#[test]
fn wrong_c_bit_is_answered_only_if_no_mapping_follows() {
    for follows in [true, false] {
        let mut lab = Lab::with_puppet(PW0, "control-word off");
        lab.map(ethernet(100), 500);
        assert_eq!(lab.state(A, "pw0"), "no-label");
        let withdraw = Tlvs::binding(ethernet(100).bare(), Some(500));
        lab.send(
            Kind::Withdraw,
            Tlvs {
                status: Some(Code::WRONG_C_BIT.into()),
                ..withdraw
            },
        );
        assert_eq!(lab.said(), [(Kind::Mapping, None)]);
        if follows {
            lab.map(without_control_word(), 500);
        }
        lab.wait(2000);
        assert_eq!(
            lab.said(),
            Vec::from_iter((!follows).then_some((Kind::Release, None)))
        );
    }
}

#[test]
fn optional_features_need_both_ends() {
    let fragment = "sequencing both fragment on";
    for (arguments, declined) in [
        (["flow-label both"; 2], 0),
        (["flow-label both", "flow-label rx"], PW_FEATURE_FLOW_RX),
        (
            ["flow-label both", ""],
            PW_FEATURE_FLOW_RX | PW_FEATURE_FLOW_TX,
        ),
        ([fragment; 2], 0),
        ([fragment, "sequencing both"], PW_FEATURE_FRAGMENT_TX),
        (
            [fragment, "control-word off"],
            PW_FEATURE_FRAGMENT_TX | PW_FEATURE_CONTROL_WORD,
        ),
        (["fcs on"; 2], 0),
        (["fcs on", ""], PW_FEATURE_FCS),
        (
            ["service hdlc fcs on", "service hdlc fcs on fcs-length 4"],
            PW_FEATURE_FCS,
        ),
    ] {
        let lab = Lab::new(PW0, arguments);
        assert_eq!(lab.states("pw0"), ["up"; 2]);
        assert_eq!(
            lab.pw0(A).number(IFLA_PW_DECLINED),
            declined,
            "{arguments:?}"
        );
    }
}

#[test]
fn mismatches_show_both_values() {
    let mut lab = Lab::new(PW0, [""; 2]);
    lab.edit(B, "pw0", |link| link.interface.mtu = 1504);
    assert_eq!(lab.states("pw0"), ["mtu-mismatch"; 2]);
    assert_eq!(lab.pw0(A).detail, "mtu: local 1500, remote 1504");
    lab.reload(A, &format!("{PW0}mtu = 1504"));
    assert_eq!(lab.states("pw0"), ["up"; 2]);

    let lab = Lab::new(PW0, ["", "service eth-tagged"]);
    assert_eq!(lab.states("pw0"), ["type-mismatch"; 2]);
    assert_eq!(lab.pw0(A).detail, "service: local eth, remote eth-tagged");
    let lab = Lab::new(
        PW0,
        ["service fr dlci 16", "service fr dlci 16 header-length 4"],
    );
    assert_eq!(lab.pw0(A).detail, "header-length: local 2, remote 4");
}

#[test]
fn requested_vlan_and_description_reach_the_peer() {
    let mut lab = Lab::new(PW0, ["service eth-tagged"; 2]);
    lab.reload(
        A,
        &format!("{PW0}request-vlan = 30\ndescription = \"caf\u{e9}\\n1\""),
    );
    assert_eq!(lab.pw0(B).get(IFLA_PW_REQUESTED_VLAN), Some(30));
    assert_eq!(lab.pw0(B).detail, "remote description: caf??1");
    lab.reload(A, PW0);
    assert_eq!(lab.pw0(B).get(IFLA_PW_REQUESTED_VLAN), None);
}

#[test]
fn faults_travel_by_either_method() {
    for (keys, state, kind) in [
        ("", "remote-fault", Kind::Notification),
        ("pw-status = false", "no-label", Kind::Withdraw),
    ] {
        let mut lab = Lab::new(PW0, [""; 2]);
        lab.reload(B, &format!("{PW0}{keys}"));
        lab.said();
        lab.fault(A, "pw0", AC_FAULT);
        assert_eq!((lab.state(B, "pw0"), lab.said()[0].0), (state.into(), kind));
        lab.fault(B, "pw0", AC_FAULT);
        lab.fault(A, "pw0", 0);
        assert_eq!(lab.state(A, "pw0"), state);
        lab.fault(B, "pw0", 0);
        assert_eq!(lab.states("pw0"), ["up"; 2]);
    }
}

#[test]
fn early_mapping_and_status_are_kept() {
    let mut lab = Lab::with_puppet(PW0, "");
    lab.map(ethernet(7), 507);
    lab.send(Kind::Notification, status(ethernet(7), AC_FAULT));
    lab.ip(A, "pw1", "");
    lab.reload(A, &(table("pw1", "pw-id = 7") + PW0));
    assert_eq!(lab.state(A, "pw1"), "remote-fault");
    lab.send(Kind::Notification, status(ethernet(7), 0));
    assert_eq!(lab.state(A, "pw1"), "up");
}

#[test]
fn wildcards_cover_their_group() {
    let mut lab = Lab::with_puppet(
        &[0, 1, 2]
            .map(|n| table(&format!("pw{n}"), &format!("pw-id = 10{n}")))
            .concat(),
        "",
    );
    for (n, group) in [(0, 5), (1, 5), (2, 6)] {
        lab.ip(A, &format!("pw{n}"), "");
        lab.map(
            PwFec {
                group,
                ..ethernet(100 + n)
            },
            500 + n,
        );
    }
    let states = |lab: &Lab| ["pw0", "pw1", "pw2"].map(|name| lab.state(A, name));
    let group = PwFec {
        scope: Scope::Group { generalized: false },
        group: 5,
        ..ethernet(0).bare()
    };
    lab.send(Kind::Notification, status(group.clone(), AC_FAULT));
    assert_eq!(states(&lab), ["remote-fault", "remote-fault", "up"]);
    lab.said();
    lab.send(Kind::Withdraw, Tlvs::binding(group.clone(), None));
    assert_eq!(states(&lab), ["no-label", "no-label", "up"]);
    assert_eq!(lab.take_sent(A)[0].tlvs, Tlvs::binding(group, None));
    lab.send(
        Kind::Withdraw,
        Tlvs {
            fec: Some(Fec::Wildcard),
            ..Tlvs::default()
        },
    );
    assert_eq!(states(&lab), ["no-label"; 3]);
}

#[test]
fn sequence_numbers_restart_on_set_up_only() {
    let mut lab = Lab::with_puppet(PW0, "sequencing both");
    lab.map(ethernet(100), 500);
    lab.map(ethernet(100), 500);
    lab.send(Kind::Notification, status(ethernet(100), 0));
    assert_eq!(lab.ends[A].links["pw0"].restarts, 1);
    lab.said();
    // Section 7.4.2.
    lab.send(
        Kind::Release,
        Tlvs::binding(ethernet(100).bare(), Some(lab.label(A))),
    );
    let id = lab.send(Kind::Request, Tlvs::binding(ethernet(100).bare(), None));
    assert_eq!(lab.take_sent(A)[0].tlvs.request_id, Some(id));
    assert_eq!(
        (lab.ends[A].links["pw0"].restarts, &*lab.state(A, "pw0")),
        (2, "up")
    );
}

#[test]
fn fec_129_waits_for_an_unknown_target() {
    let entry = |saii, taii| {
        table(
            "pw1",
            &format!("agi = '65000:1'\nsaii = '{saii}'\ntaii = '{taii}'"),
        ) + PW0
    };
    let mut lab = Lab::new(PW0, [""; 2]);
    lab.ip(A, "pw1", "");
    lab.ip(B, "pw1", "");
    lab.reload(B, &entry("1:192.0.2.2:9", "192.0.2.1"));
    assert_eq!(
        lab.said().last(),
        Some(&(Kind::Release, Some(Code::UNKNOWN_TAI)))
    );
    assert!(lab.ends[B].links["pw1"]
        .interface
        .detail
        .contains("unknown target"));
    lab.reload(A, &entry("192.0.2.1", "1:192.0.2.2:9"));
    assert_eq!(lab.states("pw1"), ["up"; 2]);
}

#[test]
fn unknown_fec_is_shown() {
    let mut lab = Lab::with_puppet(&table("pw0", "saii = 1\ntaii = 2"), "");
    let status = Some::<Status>(lab.take_sent(A)[0].status(Code::UNKNOWN_FEC));
    lab.send(
        Kind::Notification,
        Tlvs {
            status,
            ..Tlvs::default()
        },
    );
    assert_eq!(
        lab.pw0(A).detail,
        "192.0.2.2 has refused our label: unknown FEC"
    );
}

#[test]
fn mac_withdrawal_goes_to_the_bridge() {
    let mut lab = Lab::with_puppet(PW0, "");
    lab.enslave(A, "pw0", Master::Bridge(40));
    let mac = [2, 0, 0, 0, 0, 9];
    for (tlvs, expected) in [
        ("8404 0006 020000000009", Some(Macs::Listed(vec![mac]))),
        ("8404 0000", Some(Macs::AllButSenders)),
        // RFC 7361 section 5.1.3.
        ("8404 0000 C406 0001 00", Some(Macs::AllButSenders)),
        ("8404 0000 C406 0001 40", Some(Macs::Senders)),
        (
            "8404 0006 020000000009 C406 0001 40",
            Some(Macs::Listed(vec![mac])),
        ),
        ("8404 0000 C406 0001 C0", None),
    ] {
        let body = hex(&format!(
            "00000009 0100 000C 80000504 00000000 00000064 {tlvs}"
        ));
        lab.inject_messages(&[&[3, 1, 0, body.len() as u8], &body[..]].concat());
        let port = lab.pw0(A).index;
        let found = lab.ends[A]
            .outputs
            .drain(..)
            .find(|output| matches!(output, Output::Unlearn { .. }));
        assert_eq!(
            found,
            expected.map(|macs| Output::Unlearn {
                bridge: 40,
                port,
                macs
            }),
            "{tlvs}"
        );
    }
}

#[test]
fn a_bond_signals_its_reserve_as_standby() {
    let mut lab = Lab::new(&(table("pw1", "pw-id = 7") + PW0), [""; 2]);
    lab.ip(A, "pw1", "");
    lab.ip(B, "pw1", "");
    for (name, active) in [("pw1", false), ("pw0", true)] {
        assert_eq!(lab.states("pw1"), ["up"; 2]);
        lab.enslave(A, name, Master::Bond { index: 40, active });
    }
    assert_eq!(lab.states("pw1"), ["up", "standby"]);
    lab.fault(B, "pw0", AC_FAULT);
    assert_eq!(lab.states("pw1"), ["up"; 2]);
    lab.reload(B, &(table("pw1", "pw-id = 7\nstandby = true") + PW0));
    assert_eq!(lab.states("pw1"), ["standby"; 2]);
}

#[test]
fn reload_touches_only_what_changed() {
    let mut lab = Lab::new(PW0, [""; 2]);
    lab.ip(A, "pw1", "");
    lab.said();
    let writes = lab.ends[A].links["pw0"].writes;
    lab.reload(
        A,
        &format!("keepalive-seconds = 60\n{PW0}{}", table("pw1", "pw-id = 7")),
    );
    lab.reload(A, PW0);
    assert_eq!(lab.said(), [(Kind::Mapping, None), (Kind::Withdraw, None)]);
    assert_eq!(lab.ends[A].links["pw0"].writes, writes);
    let removed = &lab.ends[A].links["pw1"].interface;
    assert_eq!(
        (removed.get(IFLA_PW_LOCAL_LABEL), &*removed.detail),
        (None, "")
    );
}

#[test]
fn labels_are_adopted_after_a_crash() {
    let mut lab = Lab::new(PW0, [""; 2]);
    let before = lab.pw0(A).clone();
    lab.crash(A);
    lab.ends[B].ldp_lost = true;
    lab.start(A, &format!("label-range = [20, 30]\n{PW0}"));
    lab.wait(10_000);
    assert_eq!(*lab.pw0(A), before);
    lab.wait(10_000);
    assert_eq!(lab.state(A, "pw0"), "no-label");
    lab.ends[B].ldp_lost = false;
    lab.wait(20_000);
    assert_eq!(*lab.pw0(A), before);
    lab.stop(A);
    assert_eq!(lab.states("pw0"), ["no-label"; 2]);
}

#[test]
fn conflicts_are_explained_and_pass() {
    let mut lab = Lab::empty();
    lab.ends[A].taken_labels = vec![20];
    let file = [
        table("pw0", "pw-id = 1"),
        table("pw1", "pw-id = 1"),
        table("pw2", "pw-id = 2"),
    ]
    .concat();
    lab.start(A, &format!("label-range = [20, 21]\n{file}"));
    for name in ["pw0", "pw1", "pw2"] {
        lab.ip(A, name, "");
    }
    let detail = |name| &*lab.ends[A].links[name].interface.detail;
    assert_eq!(lab.pw0(A).get(IFLA_PW_LOCAL_LABEL), Some(21));
    assert_eq!(detail("pw1"), "pw0 already has pw-id 1 toward 192.0.2.2");
    assert!(detail("pw2").contains("local-label is in use"));
    lab.ends[A].taken_labels.clear();
    lab.delete(A, "pw0");
    lab.wait(3000);
    assert!(lab.ends[A]
        .links
        .values()
        .all(|link| link.interface.get(IFLA_PW_LOCAL_LABEL).is_some()));
}

/// The peer rightly leaves our withdrawal for a wrong C-bit unanswered (section 7.2).
#[test]
fn a_release_is_not_taken_for_an_answer_that_need_not_come() {
    for withdraws in [true, false] {
        let mut lab = Lab::with_puppet(PW0, "");
        let mapping = Tlvs::binding(without_control_word(), Some(500));
        let about = |label| Tlvs::binding(without_control_word().bare(), Some(label));
        lab.send(Kind::Mapping, mapping.clone());
        if withdraws {
            lab.send(Kind::Withdraw, about(500));
        }
        lab.said();
        lab.send(Kind::Release, about(lab.label(A)));
        if withdraws {
            lab.send(Kind::Mapping, mapping);
        }
        assert_eq!(lab.said(), [(Kind::Mapping, None)]);
        assert_eq!(lab.state(A, "pw0"), "up");
    }
}

/// Section 7.3.
#[test]
fn renegotiation_waits_for_the_mapping_that_it_requests() {
    for answered in [true, false] {
        let mut lab = Lab::with_puppet(PW0, "control-word off");
        lab.map(without_control_word(), 500);
        lab.said();
        lab.ip(A, "pw0", "control-word on");
        assert_eq!(
            lab.said(),
            [Kind::Withdraw, Kind::Release, Kind::Request].map(|kind| (kind, None))
        );
        match answered {
            true => _ = lab.map(without_control_word(), 500),
            false => lab.wait(1000),
        }
        assert_eq!(pw_fec(&lab.take_sent(A)[0]).control_word, !answered);
    }
}

#[test]
fn neighbouring_routers_start_far_apart_in_the_range() {
    let mut firsts: Vec<_> = (2..12)
        .map(|number| {
            let mut lab = Lab::empty();
            lab.ip(A, "pw0", "");
            let file = format!("lsr-id = '10.0.0.{number}'\n{PW0}");
            let config = Config::parse(file.as_bytes()).unwrap();
            let mut router = Router::new(config, lab.now, SystemTime::UNIX_EPOCH, 0);
            router.interface_changed(lab.pw0(A).clone());
            let label = router
                .poll(lab.now)
                .into_iter()
                .find_map(|output| match output {
                    Output::Program(_, change) => change.values[&IFLA_PW_LOCAL_LABEL],
                    _ => None,
                });
            label.unwrap()
        })
        .collect();
    firsts.sort();
    assert!(firsts
        .iter()
        .all(|label| (900_000..=999_999).contains(label)));
    assert!(
        firsts.windows(2).all(|pair| pair[1] - pair[0] > 4000),
        "{firsts:?}"
    );
}

#[test]
fn a_group_alone_names_a_vpls() {
    let mut lab = Lab::new(&table("pw0", "agi = '65000:200'"), [""; 2]);
    assert_eq!(lab.states("pw0"), ["up"; 2]);
    let mut octets = Vec::new();
    lab.take_sent(A)[0]
        .tlvs
        .fec
        .as_ref()
        .unwrap()
        .emit(&mut octets);
    assert_eq!(octets, hex("81 8005 0E 0108 0000FDE8000000C8 0100 0100"));
}

#[test]
fn a_mapping_that_matches_nothing_is_mentioned() {
    let mut lab = Lab::with_puppet(PW0, "");
    let alone = "192.0.2.2 has no label for pw-id 100";
    let with = |others| format!("{alone}; it has mapped what is not configured here: {others}");
    lab.map(ethernet(1000), 500);
    assert_eq!(lab.pw0(A).detail, with("pw-id 1000"));
    lab.ip(A, "pw1", "");
    lab.reload(A, &(table("pw1", "pw-id = 1000") + PW0));
    assert_eq!(lab.pw0(A).detail, alone);
    lab.reload(A, PW0);
    assert_eq!(lab.pw0(A).detail, with("pw-id 1000"));
    lab.send(Kind::Withdraw, Tlvs::binding(ethernet(1000).bare(), None));
    assert_eq!(lab.pw0(A).detail, alone);
    (1..9).for_each(|id| _ = lab.map(ethernet(id), 500 + id));
    assert_eq!(lab.pw0(A).detail, with("pw-id 1, pw-id 2, pw-id 3, more"));

    let mut lab = Lab::new(PW0, [""; 2]);
    lab.reload(
        B,
        &table(
            "pw0",
            "agi = '192.0.2.2:7'\nsaii = '1:192.0.2.2:9'\ntaii = 5",
        ),
    );
    assert_eq!(
        lab.pw0(A).detail,
        with("agi 192.0.2.2:7 saii 5 taii 1:192.0.2.2:9")
    );
}

proptest! {
    #![proptest_config(crate::formats::seeded(500))]

    /// Whatever the two operators have done, the result depends only on where they ended.
    #[test]
    fn any_history_converges(steps in prop::collection::vec((0..2usize, 0..8u8, any::<bool>()), 1..12)) {
        let files = [A, B].map(|end| format!("[[peer]]\naddress = '{}'\n{PW0}", address(1 - end)));
        let mut lab = Lab::empty();
        for end in [A, B] {
            lab.ip(end, "pw0", "");
            lab.start(end, &files[end]);
        }
        for (number, &(end, step, on)) in steps.iter().enumerate() {
            let word = if on { "on" } else { "off" };
            match step {
                0 | 1 => lab.ip(end, "pw0", &format!("control-word {word}")),
                2 => lab.edit(end, "pw0", |link| link.interface.mtu = 1500 + u32::from(on)),
                3 => lab.fault(end, "pw0", if on { AC_FAULT } else { 0 }),
                4 => lab.ip(end, "pw0", &format!("local-label {}", 100 + number)),
                5 => {
                    lab.delete(end, "pw0");
                    lab.ip(end, "pw0", &format!("control-word {word}"));
                }
                6 => lab.reload(end, &format!("{}group-id = {}", files[end], u8::from(on))),
                _ => {
                    lab.crash(end);
                    lab.start(end, &files[end]);
                    lab.wait(6000);
                }
            }
        }
        for end in [A, B] {
            lab.edit(end, "pw0", |link| link.interface.mtu = 1500);
            lab.fault(end, "pw0", 0);
        }
        lab.wait(5000);
        let wanted = [A, B].iter().all(|&end| lab.pw0(end).is_on(IFLA_PW_CONTROL_WORD));
        prop_assert_eq!(lab.states("pw0"), ["up"; 2]);
        for end in [A, B] {
            prop_assert_eq!(lab.pw0(end).uses_control_word(), wanted);
            prop_assert_eq!(lab.pw0(end).get(IFLA_PW_REMOTE_LABEL), lab.pw0(1 - end).get(IFLA_PW_LOCAL_LABEL));
        }
    }
}
