// SPDX-License-Identifier: GPL-2.0

//! Graceful restart between two routers (RFC 3478).

use crate::lab::*;
use proptest::prelude::*;
use pseudowired::config::Config;
use pseudowired::ldp::session::Action;
use pseudowired::ldp::wire::message::{Kind, Message, Tlvs};
use pseudowired::router::Output;
use pw_control::LabelState;
use pw_core::uapi::*;
use std::time::Duration;

pub const GRACEFUL: &str = "graceful-restart-seconds = 120\n";
pub const PW1: &str = "[[pseudowire]]\ninterface = 'pw1'\npw-id = 101\n";
const BFD: &str = "bfd = true\nbfd-interval-ms = 10\n";
const STATIC: &str = "[[pseudowire]]\ninterface = 'pw0'\n";
const ENDINGS: [fn(&mut Lab, usize); 2] = [Lab::stop, Lab::crash];

fn file(keys: &str) -> String {
    format!("{GRACEFUL}{PW0}{keys}")
}

fn settled(file: &str, arguments: [&str; 2]) -> Lab {
    let mut lab = Lab::new(file, arguments);
    if file.contains("pw1") {
        for end in [A, B] {
            lab.ip(end, "pw1", arguments[end]);
        }
    }
    lab.wait(3000);
    assert_eq!(lab.states("pw0"), ["up"; 2]);
    lab
}

fn static_lab(file: &str) -> Lab {
    settled(
        file,
        [
            "local-label 100 remote-label 101",
            "local-label 101 remote-label 100",
        ],
    )
}

/// The flaps and restarts of the numbers at each end.
fn upsets(lab: &Lab, name: &str) -> [(usize, usize); 2] {
    [A, B]
        .map(|end| &lab.ends[end].links[name])
        .map(|link| (link.flaps, link.restarts))
}

fn is_stale(lab: &Lab, end: usize) -> bool {
    lab.pw0(end).detail.starts_with("stale labels")
}

/// Runs `events`, which must leave pw0 as it was, and never have disturbed it.
fn unnoticed(lab: &mut Lab, events: impl FnOnce(&mut Lab)) {
    let state = |lab: &Lab| (upsets(lab, "pw0"), lab.pw0(A).clone(), lab.pw0(B).clone());
    let before = state(lab);
    events(lab);
    lab.wait(6000);
    assert_eq!(state(lab), before);
    lab.wait(250_000);
    assert_eq!(state(lab), before);
}

#[test]
fn the_default_keeps_the_meaning_of_older_files() {
    for (text, seconds) in [
        (PW0.into(), 0),
        (STATIC.into(), 120),
        (format!("graceful-restart-seconds = 7\n{PW0}"), 7),
    ] {
        let config = Config::parse(format!("lsr-id = '192.0.2.1'\n{text}").as_bytes());
        assert_eq!(config.unwrap().speaker.unwrap().restart_seconds, seconds);
    }
}

/// RFC 3479 section 8.2.
#[test]
fn the_tlv_counts_only_with_the_l_flag() {
    let init = |tlv| {
        hex(&format!(
            "0200 0026 00000001 0500 000E 0001 00B4 0000 0000 C0000201 0000 {tlv}"
        ))
    };
    let parse = |octets: &[u8]| Message::take(&mut &*octets).unwrap().unwrap();
    let octets = init("8503 000C 0001 0000 0001D4C0 000003E8");
    let times = parse(&octets).tlvs.fault_tolerance.unwrap();
    assert_eq!(
        [times.reconnect, times.recovery],
        [120, 1].map(Duration::from_secs)
    );
    let mut again = Vec::new();
    parse(&octets).emit(&mut again);
    assert_eq!(again, octets);
    let checkpointing = init("8503 000C 0002 0000 0001D4C0 00000000");
    assert_eq!(parse(&checkpointing).tlvs.fault_tolerance, None);
}

#[test]
fn a_restart_goes_unnoticed() {
    let slow_bfd = file("bfd = true");
    let generalized = format!("{GRACEFUL}{STATIC}saii = 1\ntaii = 1");
    for (file, arguments) in [
        (file(""), ["sequencing both fragment on"; 2]),
        (file(BFD), ["flow-label both", "control-word off"]),
        (file("pw-status = false"), ["control-word off", ""]),
        (file("request-vlan = 7"), ["service eth-tagged"; 2]),
        (file(""), ["service satop-e1 rtp on rtp-peer-ssrc 7"; 2]),
        (slow_bfd, [""; 2]),
        (generalized, [""; 2]),
    ] {
        for (end, ending) in [A, B]
            .into_iter()
            .flat_map(|end| ENDINGS.map(|ending| (end, ending)))
        {
            for absence in [0, 2900, 60_000, 117_000] {
                let mut lab = settled(&file, arguments);
                unnoticed(&mut lab, |lab| {
                    ending(lab, end);
                    lab.wait(absence);
                    assert!(is_stale(lab, 1 - end));
                    lab.start(end, &file);
                });
            }
        }
    }
}

#[test]
fn so_do_two_restarts_in_any_order() {
    let file = file(BFD);
    for choice in 0..32 {
        let bit = |number: usize| (choice >> number) & 1;
        let (first, second, pause) = (bit(0), bit(1), bit(2) as u64 * 20_000);
        unnoticed(&mut settled(&file, [""; 2]), |lab| {
            ENDINGS[bit(3)](lab, first);
            lab.wait(pause);
            ENDINGS[bit(4)](lab, 1 - first);
            lab.start(second, &file);
            lab.wait(pause);
            lab.start(1 - second, &file);
        });
        unnoticed(&mut settled(&file, [""; 2]), |lab| {
            for (ending, gap) in [(bit(3), second as u64 * 1500), (bit(4), 0)] {
                ENDINGS[ending](lab, first);
                lab.wait(pause);
                lab.start(first, &file);
                lab.wait(gap);
            }
        });
    }
}

#[test]
fn a_tdm_pair_restarts_unnoticed() {
    let file = file(PW1);
    let mut lab = Lab::empty();
    for end in [A, B] {
        for (name, role) in [("pw0", "paired"), ("pw1", "only")] {
            lab.ip(
                end,
                name,
                &format!("service cesopsn timeslots 2 signalling {role}"),
            );
        }
        lab.start(end, &file);
    }
    assert_eq!(lab.states("pw0"), ["up"; 2]);
    unnoticed(&mut lab, |lab| {
        lab.stop(A);
        lab.start(A, &file);
    });
}

#[test]
fn stale_labels_last_the_lesser_time_at_the_helper_and_our_own_here() {
    let brief = format!("graceful-restart-seconds = 20\n{PW0}");
    for end in [A, B] {
        let mut lab = Lab::empty();
        for (end, file) in [(A, &brief), (B, &file(""))] {
            lab.ip(end, "pw0", "");
            lab.start(end, file);
        }
        lab.stop(end);
        lab.wait(19_999);
        assert_eq!(lab.states("pw0"), ["up"; 2]);
        let now = lab.now;
        assert_eq!(lab.router(1 - end).neighbours(now)[0].stale, 1);
        let shown = lab.router(1 - end).bindings().remove(0).received.unwrap();
        assert_eq!(
            (shown.label, shown.state),
            (lab.label(end), LabelState::Stale)
        );
        lab.wait(1);
        assert_eq!(lab.state(1 - end, "pw0"), "no-label");
        assert!(!is_stale(&lab, 1 - end));

        lab.crash(1 - end);
        lab.start(end, &brief);
        lab.wait(19_999);
        assert!(is_stale(&lab, end) && lab.state(end, "pw0") == "up");
        lab.wait(1);
        assert_eq!(lab.state(end, "pw0"), "no-label");
    }
}

/// Has the puppet lose its session, and come back with forwarding state.
fn restart_puppet(lab: &mut Lab) {
    lab.session(B, |session, now| {
        session.closed("killed", now);
        session.keep_labels(Some(now + Duration::from_secs(60)), now);
    });
    lab.wait(1000);
    assert!(lab.is_connected() && is_stale(lab, A));
}

#[test]
fn sessions_that_confirm_nothing_prolong_a_label_only_once() {
    let mut lab = Lab::with_puppet(&file(""), "");
    lab.map(ethernet(100), 500);
    restart_puppet(&mut lab);
    lab.wait(100_000);
    restart_puppet(&mut lab);
    lab.wait(18_999);
    assert_eq!(lab.state(A, "pw0"), "up");
    lab.wait(1);
    assert_eq!(lab.state(A, "pw0"), "no-label");
}

#[test]
fn what_the_new_session_says_of_a_stale_label_holds_at_once() {
    type Word = fn(&mut Lab) -> u32;
    let words: [(Word, _, _); 5] = [
        (|lab| lab.map(ethernet(100), 501), "up", Some(501)),
        (
            |lab| lab.map(fec(100, 5, "01 04 2328"), 500),
            "mtu-mismatch",
            None,
        ),
        (
            |lab| {
                lab.send(
                    Kind::Withdraw,
                    Tlvs::binding(ethernet(100).bare(), Some(500)),
                )
            },
            "no-label",
            None,
        ),
        (
            |lab| lab.send(Kind::Withdraw, Tlvs::binding(ethernet(100).bare(), Some(9))),
            "up",
            Some(500),
        ),
        (
            |lab| lab.send(Kind::Release, Tlvs::binding(ethernet(100).bare(), None)),
            "no-label",
            None,
        ),
    ];
    for (word, state, label) in words {
        let mut lab = Lab::with_puppet(&file(""), "");
        lab.map(ethernet(100), 500);
        restart_puppet(&mut lab);
        word(&mut lab);
        assert_eq!(
            (&*lab.state(A, "pw0"), lab.pw0(A).get(IFLA_PW_REMOTE_LABEL)),
            (state, label)
        );
    }
}

#[test]
fn a_peer_that_has_lost_a_pseudowire_starts_the_numbers_at_both_ends() {
    let file = file(PW1);
    for (end, whole) in [(A, true), (A, false), (B, true), (B, false)] {
        let mut lab = settled(&file, [""; 2]);
        let (other, restarts) = (upsets(&lab, "pw1"), upsets(&lab, "pw0")[1 - end].1);
        if whole {
            lab.reboot(end, &file);
        } else {
            lab.stop(end);
            lab.delete(end, "pw0");
            lab.ip(end, "pw0", "");
            lab.start(end, &file);
        }
        lab.wait(2000);
        assert_eq!([lab.states("pw0"), lab.states("pw1")], [["up"; 2]; 2]);
        assert_eq!(upsets(&lab, "pw0")[1 - end].1, restarts + 1);
        assert_eq!(upsets(&lab, "pw1") == other, !whole);
    }
}

#[test]
fn an_entry_that_changes_across_a_restart_goes_down_at_once() {
    for rest in [String::new(), STATIC.into(), PW0.replace("100", "7")] {
        let mut lab = settled(&file(PW1), [""; 2]);
        let other = upsets(&lab, "pw1");
        lab.stop(A);
        lab.start(A, &format!("{GRACEFUL}{PW1}{rest}"));
        assert_eq!(lab.state(A, "pw0"), "no-label");
        lab.wait(1000);
        assert_eq!(lab.states("pw0"), ["no-label"; 2]);
        assert_eq!(upsets(&lab, "pw1"), other);
    }
}

#[test]
fn labels_given_after_a_full_stop_are_the_operators() {
    let mut lab = settled(PW0, [""; 2]);
    lab.stop(A);
    lab.ip(A, "pw0", "remote-label 101");
    for _ in 0..2 {
        lab.start(A, STATIC);
        assert_eq!(lab.state(A, "pw0"), "up");
        lab.stop(A);
    }
}

#[test]
fn a_change_that_the_peer_cannot_be_told_of_ends_stale_labels() {
    for change in [
        "control-word off",
        "flow-label both",
        "local-label 77",
        "peer 192.0.2.9",
    ] {
        let mut lab = settled(&file(""), [""; 2]);
        lab.crash(B);
        lab.ip(A, "pw0", change);
        assert_eq!(lab.state(A, "pw0"), "no-label", "{change}");
    }
}

#[test]
fn a_fault_outlasts_a_restart_of_either_end() {
    for (file, end) in [(file(""), A), (file(""), B), (STATIC.into(), A)] {
        let mut lab = if file == STATIC {
            static_lab(&file)
        } else {
            settled(&file, [""; 2])
        };
        lab.fault(B, "pw0", PW_STATUS_AC_RX_FAULT);
        unnoticed(&mut lab, |lab| {
            lab.crash(end);
            lab.wait(1000);
            lab.start(end, &file);
        });
        assert_eq!(lab.state(A, "pw0"), "remote-fault");
    }
}

#[test]
fn a_deliberate_end_leaves_nothing_stale() {
    let ends: [fn(&mut Lab); 4] = [
        |lab| lab.shut_down(A),
        |lab| lab.reload(A, GRACEFUL),
        |lab| {
            lab.reload(
                A,
                &file("[[peer]]\naddress = '192.0.2.2'\npassword = 'new'"),
            )
        },
        |lab| {
            let now = lab.now;
            lab.router(A).clear(address(B), now).unwrap();
            lab.wait(0);
        },
    ];
    for end_it in ends {
        let mut lab = settled(&file(""), [""; 2]);
        end_it(&mut lab);
        assert_eq!(lab.states("pw0"), ["no-label"; 2]);

        let mut lab = settled(&file(""), [""; 2]);
        lab.crash(B);
        end_it(&mut lab);
        assert_eq!(lab.state(A, "pw0"), "no-label");
    }
}

#[test]
fn nor_does_silence() {
    let mut lab = settled(&file(""), [""; 2]);
    lab.ends[B].ldp_lost = true;
    lab.wait(45_000);
    assert_eq!(lab.states("pw0"), ["no-label"; 2]);
}

#[test]
fn nor_does_a_peer_without_graceful_restart() {
    for end in [A, B] {
        let (mut lab, files) = (Lab::empty(), [file(""), PW0.into()]);
        for end in [A, B] {
            lab.ip(end, "pw0", "");
            lab.start(end, &files[end]);
        }
        lab.stop(end);
        assert_eq!(lab.states("pw0"), ["no-label"; 2]);
        lab.start(end, &files[end]);
        lab.wait(1000);
        lab.crash(end);
        assert_eq!(lab.state(1 - end, "pw0"), "no-label");
        lab.start(end, &files[end]);
        lab.wait(1000);
        assert_eq!(lab.states("pw0"), ["up"; 2]);
        assert_eq!(upsets(&lab, "pw0").map(|upset| upset.1), [3; 2]);
    }
}

#[test]
fn a_restarted_daemon_connects_without_waiting_for_a_hello() {
    let mut lab = settled(PW0, [""; 2]);
    lab.stop(B);
    lab.crash(A);
    lab.ends[B].outputs.clear();
    lab.start(B, PW0);
    lab.wait(10_000);
    let connects = |output: &&Output| matches!(output, Output::Ldp(_, Action::Connect(..)));
    assert_eq!(lab.ends[B].outputs.iter().filter(connects).count(), 1);
    assert!(lab.pw0(B).detail.ends_with("no hello has come from it"));
    lab.start(A, PW0);
    lab.wait(1000);
    assert_eq!(lab.states("pw0"), ["up"; 2]);
}

#[test]
fn bfd_tells_a_dead_host_from_a_restart() {
    let file = file(BFD);
    for (ending, ours_too) in ENDINGS
        .into_iter()
        .flat_map(|ending| [(ending, false), (ending, true)])
    {
        let mut lab = settled(&file, [""; 2]);
        ending(&mut lab, B);
        if ours_too {
            lab.crash(A);
            lab.start(A, &file);
        }
        lab.wait(10_000);
        assert_eq!(lab.state(A, "pw0"), "up");
        lab.ends[B].ldp_lost = true;
        lab.wait(4000);
        assert_eq!(lab.state(A, "pw0"), "bfd-down");
        // A host that answers again may have rebooted.
        lab.ends[B].ldp_lost = false;
        lab.wait(10_000);
        assert_eq!(lab.state(A, "pw0"), "bfd-down");
        lab.start(B, &file);
        lab.wait(3000);
        assert_eq!(lab.states("pw0"), ["up"; 2]);
    }
}

#[test]
fn a_restart_hides_no_broken_path() {
    let file = file(BFD);
    for (ending, breaks_first) in ENDINGS
        .into_iter()
        .flat_map(|ending| [(ending, false), (ending, true)])
    {
        let mut lab = settled(&file, [""; 2]);
        lab.ends[A].oam_lost = breaks_first;
        lab.wait(100);
        let before = upsets(&lab, "pw0");
        ending(&mut lab, B);
        lab.ends[A].oam_lost = true;
        lab.wait(1000);
        lab.start(B, &file);
        lab.wait(3000);
        assert_eq!(lab.states("pw0"), ["bfd-down"; 2]);
        assert_eq!(upsets(&lab, "pw0") == before, breaks_first);
    }
}

#[test]
fn static_bfd_allows_a_clean_restart_and_a_quick_one() {
    let [stop, crash] = ENDINGS;
    for (keys, ending, absence) in [(BFD, stop, 60_000), ("bfd = true", crash, 1500)] {
        let file = format!("{STATIC}{keys}");
        unnoticed(&mut static_lab(&file), |lab| {
            ending(lab, A);
            lab.wait(absence);
            lab.start(A, &file);
        });
    }
    // Nothing tells this from a dead path.
    let mut lab = static_lab(&format!("{STATIC}{BFD}"));
    lab.crash(A);
    lab.wait(30);
    assert_eq!(lab.state(B, "pw0"), "bfd-down");
}

#[test]
fn a_restart_of_many_costs_few_changes() {
    const COUNT: usize = 2000;
    let table = |id| format!("[[pseudowire]]\ninterface = 'pw{id}'\npw-id = {}\n", id + 1);
    let file = GRACEFUL.to_owned() + &String::from_iter((0..COUNT).map(table));
    let mut lab = Lab::empty();
    let writes = |lab: &Lab| {
        [A, B].map(|end| {
            lab.ends[end]
                .links
                .values()
                .map(|link| link.writes)
                .sum::<usize>()
        })
    };
    for end in [A, B] {
        (0..COUNT).for_each(|id| lab.ip(end, &format!("pw{id}"), ""));
        lab.start(end, &file);
    }
    lab.wait(100_000);
    assert!(
        writes(&lab).iter().all(|&count| count < 2 * COUNT + 120),
        "{:?}",
        writes(&lab)
    );
    for _ in 0..2 {
        let before = writes(&lab);
        lab.stop(A);
        lab.start(A, &file);
        lab.wait(2000);
        for end in [A, B] {
            assert!((1..250).contains(&(writes(&lab)[end] - before[end])));
            let is_sound = |link: &Link| {
                link.flaps == 0 && link.down_reason().is_none() && link.interface.detail.is_empty()
            };
            assert!(lab.ends[end].links.values().all(is_sound));
        }
        lab.wait(2000);
    }
}

/// Sends a numbered frame from `end`, and checks what the receiver makes of it. `lost` counts
/// those that it has missed.
fn send_frame(lab: &mut Lab, end: usize, name: &str, lost: &mut u32) {
    let sender = lab.ends[end].links.get_mut(name).unwrap();
    if sender.down_reason().is_some() {
        return;
    }
    sender.numbers.0 += 1;
    let (label, number) = (sender.interface.get(IFLA_PW_REMOTE_LABEL), sender.numbers.0);
    let takes = |link: &&mut Link| {
        link.down_reason().is_none() && link.interface.get(IFLA_PW_LOCAL_LABEL) == label
    };
    let Some(receiver) = lab.ends[1 - end].links.values_mut().find(takes) else {
        return *lost += 1;
    };
    assert_eq!(receiver.interface.name, name, "another customer has it");
    let expected = receiver.numbers.1 + 1;
    assert!(
        (expected..=expected + *lost).contains(&number),
        "{number} for {expected}"
    );
    (receiver.numbers.1, *lost) = (number, 0);
}

proptest! {
    #![proptest_config(crate::formats::seeded(3000))]

    #[test]
    fn no_history_misdelivers_a_frame_or_restarts_one_ends_numbers(
        steps in prop::collection::vec((0..2usize, 0..10u8, any::<bool>()), 1..25),
    ) {
        let head = "graceful-restart-seconds = 10\nlabel-range = [20, 22]\n";
        let file = |end: usize, both: bool| {
            let second = if both { PW1 } else { "" };
            format!("{head}[[peer]]\naddress = '{}'\n{PW0}{second}", address(1 - end))
        };
        let mut lab = Lab::empty();
        for end in [A, B] {
            lab.ip(end, "pw0", "");
            lab.ip(end, "pw1", "");
            lab.start(end, &file(end, true));
        }
        let mut lost = [[0; 2]; 2];
        let finish = [(A, 3, true), (B, 3, true), (A, 9, true), (A, 9, true), (A, 9, true)];
        for (end, step, choice) in steps.into_iter().chain(finish) {
            let name = if choice { "pw0" } else { "pw1" };
            match (step, lab.ends[end].router.is_some()) {
                (0, true) => lab.stop(end),
                (1, true) => lab.crash(end),
                (2, true) if choice => lab.shut_down(end),
                (3, true) => lab.reload(end, &file(end, choice)),
                (0..=4, false) => lab.start(end, &file(end, choice)),
                (5, _) => {
                    lab.delete(end, name);
                    lab.ip(end, name, "");
                }
                (6, true) if choice => {
                    let now = lab.now;
                    lab.router(end).clear(address(1 - end), now).unwrap();
                    lab.wait(0);
                }
                (9, _) if choice => lab.wait(11_000),
                _ => lab.wait(1100),
            }
            for (end, lost) in lost.iter_mut().enumerate() {
                for (name, lost) in ["pw0", "pw1"].into_iter().zip(lost) {
                    send_frame(&mut lab, end, name, lost);
                }
            }
        }
        prop_assert_eq!([lab.states("pw0"), lab.states("pw1")], [["up"; 2]; 2]);
        prop_assert!(!is_stale(&lab, A) && !is_stale(&lab, B));
    }
}
