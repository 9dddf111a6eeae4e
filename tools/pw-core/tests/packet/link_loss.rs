// SPDX-License-Identifier: GPL-2.0

//! Link-loss forwarding, at two ends that tell each other of their faults, in simulated time.

use proptest::{collection::vec, prelude::*};
use pw_core::engine::link_loss::{Action, Forwarder, Hold, Seen, GRACE, LONGEST_GRACE, STEADY};
use pw_core::engine::SECOND;
use std::{collections::VecDeque, ops::Range};

const TICK: u64 = SECOND / 4;
/// Long enough for every message to arrive and every grace to end, at one end after the other.
const SETTLING: u64 = (16 * LONGEST_GRACE + STEADY) / TICK;

#[derive(Clone, Debug, Default, PartialEq)]
struct End {
    state: Forwarder,
    is_unplugged: bool,
    is_set_down: bool,
    is_closed: bool,
    negotiation: u64,
    /// When a link shows for a while, from the start of negotiation.
    bounce: Range<u64>,
    opened_at: u64,
    link_at: u64,
    /// The peer's reports of its circuit, on their way here.
    heard: VecDeque<bool>,
}

impl End {
    fn new((negotiation, bounce_at, bounce, delay): (u64, u64, u64, usize)) -> Self {
        Self {
            negotiation: negotiation * SECOND,
            bounce: bounce_at * SECOND..(bounce_at + bounce) * SECOND,
            heard: vec![false; delay].into(),
            ..Self::default()
        }
    }

    fn seen(&self, now: u64) -> Seen {
        let is_negotiating = now < self.link_at && !self.bounce.contains(&(now - self.opened_at));
        if self.is_closed {
            Seen::Closed
        } else if self.is_unplugged || is_negotiating {
            Seen::NoLink
        } else {
            Seen::Link
        }
    }

    fn set_up(&mut self, up: bool, now: u64) {
        self.is_closed = !up;
        self.opened_at = now;
        self.link_at = now + self.negotiation;
        self.state = self.state.observe(self.seen(now), now);
    }

    /// Returns whether it reports a fault of its circuit.
    fn tick(&mut self, is_core_down: bool, now: u64) -> bool {
        let is_cut = self.heard.pop_front().unwrap() || is_core_down;
        self.state = self.state.observe(self.seen(now), now);
        if let Some(action) = self.state.action(self.seen(now), is_cut, now) {
            assert!(!self.is_set_down, "the operator's port was touched");
            self.set_up(action == Action::Open, now);
            self.state = self.state.after(action, self.seen(now), now);
        }
        self.seen(now) != Seen::Link && !self.state.hold().excuses_link()
    }

    fn is_broken(&self) -> bool {
        self.is_unplugged || self.is_set_down
    }
}

fn run(ends: &mut [End; 2], is_core_down: bool, now: &mut u64, ticks: u64) {
    for _ in 0..ticks {
        *now += TICK;
        let reports = ends.each_mut().map(|end| end.tick(is_core_down, *now));
        ends[0].heard.push_back(reports[1]);
        ends[1].heard.push_back(reports[0]);
    }
}

/// Seconds to negotiate, to a bounce and of that bounce, and ticks for a report to arrive.
fn timing() -> impl Strategy<Value = (u64, u64, u64, usize)> {
    let negotiation = prop_oneof![0..10u64, 10..LONGEST_GRACE / SECOND];
    (
        negotiation,
        0..20u64,
        prop_oneof![Just(0), 1..20u64],
        1..12usize,
    )
}

proptest! {
    #![proptest_config(crate::seeded())]

    #[test]
    fn two_ends_settle_on_the_truth(
        timings in [timing(), timing()],
        events in vec((0..3u8, 0..2usize, prop_oneof![0..60u64, 60..600u64]), 0..12),
    ) {
        let (mut ends, mut is_core_down, mut now) = (timings.map(End::new), false, 0);
        for (event, side, pause) in events {
            let end = &mut ends[side];
            match event {
                0 => is_core_down ^= true,
                1 => end.is_unplugged ^= true,
                // To set down a port that is held changes nothing that can be seen.
                _ if end.state.hold().has_closed() => {}
                _ => {
                    end.is_set_down ^= true;
                    end.set_up(!end.is_set_down, now);
                }
            }
            run(&mut ends, is_core_down, &mut now, pause);
        }
        run(&mut ends, is_core_down, &mut now, SETTLING);

        let is_whole = !is_core_down && !ends.iter().any(End::is_broken);
        for end in &ends {
            prop_assert_eq!(end.seen(now) == Seen::Link, is_whole, "{:?}", ends);
        }
        let settled = ends.clone();
        run(&mut ends, is_core_down, &mut now, 2 * LONGEST_GRACE / TICK);
        prop_assert_eq!(ends, settled);
    }
}

fn opened(state: Forwarder, now: u64) -> Forwarder {
    state.after(Action::Open, Seen::NoLink, now)
}

#[test]
fn the_grace_doubles_until_a_link_has_lasted() {
    let mut state = Forwarder::default();
    for grace in [GRACE, 2 * GRACE, 4 * GRACE, LONGEST_GRACE, LONGEST_GRACE] {
        state = opened(state, 0).observe(Seen::NoLink, grace - 1);
        assert!(state.hold().excuses_link());
        state = state.observe(Seen::NoLink, grace);
        assert_eq!(state.hold(), Hold::Free);
    }
    for (lasted, grace) in [(STEADY - 1, LONGEST_GRACE), (STEADY, GRACE)] {
        let state = state.observe(Seen::Link, 0).observe(Seen::NoLink, lasted);
        assert_eq!(opened(state, 0).hold(), Hold::Negotiating(grace));
    }
}

#[test]
fn a_bounce_is_excused_and_a_cut_is_not() {
    let linked = opened(Forwarder::default(), 0).observe(Seen::Link, SECOND);
    let lost_at = |now| linked.observe(Seen::NoLink, now).hold();
    assert_eq!(lost_at(2 * SECOND), Hold::Negotiating(GRACE));
    assert_eq!(lost_at(4 * SECOND), Hold::Free);
}

#[test]
fn a_port_that_will_not_open_is_reported_and_tried_again() {
    let state = Forwarder::default()
        .after(Action::Open, Seen::Closed, 0)
        .observe(Seen::Closed, 1);
    let hold = state.hold();
    assert!(!hold.excuses_link() && hold.has_closed() && hold.is_waiting());
    assert_eq!(state.action(Seen::Closed, false, GRACE - 1), None);
    assert_eq!(state.action(Seen::Closed, false, GRACE), Some(Action::Open));
}
