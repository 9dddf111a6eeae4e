// SPDX-License-Identifier: GPL-2.0

//! Link-loss forwarding, at two ends that tell each other of their faults, in simulated time.

use proptest::{collection::vec, prelude::*};
use pw_core::engine::link_loss::{Action, Hold, Seen, GRACE};
use pw_core::engine::SECOND;
use std::collections::VecDeque;

const TICK: u64 = SECOND / 4;
/// Long enough for every message to arrive and every grace to end, at one end after the other.
const SETTLING: u64 = 3 * GRACE / TICK;

#[derive(Clone, Debug, Default, PartialEq)]
struct End {
    hold: Hold,
    is_unplugged: bool,
    is_set_down: bool,
    is_closed: bool,
    negotiation: u64,
    link_at: u64,
    /// The peer's reports of its circuit, on their way here.
    heard: VecDeque<bool>,
}

impl End {
    fn new((negotiation, delay): (u64, usize)) -> Self {
        Self {
            negotiation: negotiation * SECOND,
            heard: vec![false; delay].into(),
            ..Self::default()
        }
    }

    fn seen(&self, now: u64) -> Seen {
        if self.is_closed {
            Seen::Closed
        } else if self.is_unplugged || now < self.link_at {
            Seen::NoLink
        } else {
            Seen::Link
        }
    }

    fn set_up(&mut self, up: bool, now: u64) {
        self.is_closed = !up;
        self.link_at = now + self.negotiation;
        self.hold = self.hold.observe(self.seen(now), now);
    }

    /// Returns whether it reports a fault of its circuit.
    fn tick(&mut self, is_core_down: bool, now: u64) -> bool {
        let is_cut = self.heard.pop_front().unwrap() || is_core_down;
        self.hold = self.hold.observe(self.seen(now), now);
        if let Some(action) = self.hold.action(self.seen(now), is_cut, now) {
            assert!(!self.is_set_down, "the operator's port was touched");
            self.set_up(action == Action::Open, now);
            self.hold = Hold::after(action, self.seen(now), now);
        }
        self.seen(now) != Seen::Link && !self.hold.excuses_link()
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

proptest! {
    #![proptest_config(crate::seeded())]

    #[test]
    fn two_ends_settle_on_the_truth(
        timings in [(0..10u64, 1..12usize), (0..10u64, 1..12usize)],
        events in vec((0..3u8, 0..2usize, 0..60u64), 0..12),
    ) {
        let (mut ends, mut is_core_down, mut now) = (timings.map(End::new), false, 0);
        for (event, side, pause) in events {
            let end = &mut ends[side];
            match event {
                0 => is_core_down ^= true,
                1 => end.is_unplugged ^= true,
                // To set down a port that is held changes nothing that can be seen.
                _ if end.hold.has_closed() => {}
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
        run(&mut ends, is_core_down, &mut now, SETTLING);
        prop_assert_eq!(ends, settled);
    }
}

#[test]
fn a_link_is_excused_for_the_grace_and_no_longer() {
    let hold = Hold::after(Action::Open, Seen::NoLink, 0);
    assert!(hold.observe(Seen::NoLink, GRACE - 1).excuses_link());
    assert_eq!(hold.observe(Seen::NoLink, GRACE), Hold::Free);
    assert_eq!(hold.observe(Seen::Link, 1), Hold::Free);
}

#[test]
fn a_port_that_will_not_open_is_reported_and_tried_again() {
    let hold = Hold::after(Action::Open, Seen::Closed, 0).observe(Seen::Closed, 1);
    assert!(!hold.excuses_link() && hold.has_closed() && hold.is_waiting());
    assert_eq!(hold.action(Seen::Closed, false, GRACE - 1), None);
    assert_eq!(hold.action(Seen::Closed, false, GRACE), Some(Action::Open));
}
