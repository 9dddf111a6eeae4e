// SPDX-License-Identifier: GPL-2.0

//! What a Frame Relay line survives as DCE.

use pw_core::engine::lmi::{Polls, Tolerance};
use pw_core::engine::SECOND;

/// The second at which a line with the default timers fails, if polls come at these.
fn failure(polls: &[u64]) -> Option<u64> {
    let tolerance = Tolerance {
        patience: 15 * SECOND,
        errors: 3,
        events: 4,
    };
    let mut watch = Some(Polls::new(0, 0));
    (1..=polls[polls.len() - 1]).find(|&now| {
        let last = polls.iter().filter(|&&time| time <= now).count() as u64;
        watch = watch.and_then(|watch| watch.observe(last, tolerance, now * SECOND));
        watch.is_none()
    })
}

#[test]
fn it_fails_at_n392_errors_among_n393_events() {
    assert_eq!(failure(&[10, 30, 40, 50]), None);
    assert_eq!(failure(&[10, 54, 64, 74, 84, 128]), None);
    assert_eq!(failure(&[20, 40, 60, 80, 100]), None);
    assert_eq!(failure(&[10, 56]), Some(55));
    assert_eq!(failure(&[10, 50, 70]), Some(65));
}
