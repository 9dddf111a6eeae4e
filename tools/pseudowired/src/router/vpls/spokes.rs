// SPDX-License-Identifier: GPL-2.0

//! Which of two redundant spokes forwards (RFC 4762 section 10.2).
//!
//! Both at once would be a loop. So the chosen one stays held until the other is seen to be held
//! too: one that is merely down could come back with no word from us.

use crate::config::Config;
use crate::model::vpls::Redundancy;
use crate::router::interfaces::Interfaces;
use std::collections::BTreeMap;
use std::time::{Duration, Instant};
use tracing::info;

const PRIMARY: usize = 0;
const STANDBY: usize = 1;
/// A primary that is only the later of the two to start, by no more than this, need not wait.
const START_TIME: Duration = Duration::from_secs(15);

/// By the names of the two.
#[derive(Default)]
pub struct Spokes(BTreeMap<[String; 2], Choice>);

struct Choice {
    chosen: usize,
    /// Whether each could forward, once that is known.
    is_sound: [Option<bool>; 2],
    /// Since when the primary could.
    sound_since: Option<Instant>,
    started: Option<Instant>,
    /// Whether the primary has failed, or failed to start.
    has_failed: bool,
}

impl Spokes {
    pub fn configure(&mut self, config: &Config) {
        let pairs = config
            .vpls
            .values()
            .filter_map(|vpls| vpls.redundancy.as_ref());
        self.0 = pairs
            .filter_map(|pair| self.0.remove_entry(&pair.spokes))
            .collect();
    }

    pub fn is_reserve(&mut self, pair: &Redundancy, name: &str, interfaces: &Interfaces) -> bool {
        let chosen = self.choice(pair, interfaces).chosen;
        pair.spokes[chosen] != name || is_open(&pair.spokes[1 - chosen], interfaces)
    }

    /// Returns whether the choice has changed, and when it may with no further news.
    pub fn judge(
        &mut self,
        pair: &Redundancy,
        name: &str,
        is_sound: bool,
        interfaces: &Interfaces,
        now: Instant,
    ) -> (bool, Option<Instant>) {
        let choice = self.choice(pair, interfaces);
        let place = usize::from(pair.spokes[STANDBY] == name);
        let was_sound = choice.is_sound[place].replace(is_sound) == Some(true);
        let started = *choice.started.get_or_insert(now);
        if place == PRIMARY {
            choice.has_failed |= if was_sound {
                !is_sound
            } else {
                now >= started + START_TIME
            };
            choice.sound_since = is_sound.then(|| choice.sound_since.unwrap_or(now));
        }
        let reverts_at = (choice.sound_since.filter(|_| choice.chosen == STANDBY)).and_then(
            |since| match choice.has_failed {
                true => Some(since + pair.revert_time?),
                false => Some(since),
            },
        );
        let other = 1 - choice.chosen;
        let fails_over =
            choice.is_sound[choice.chosen] == Some(false) && choice.is_sound[other] == Some(true);
        if !fails_over && reverts_at.is_none_or(|time| now < time) {
            return (false, reverts_at);
        }
        info!(
            "{} takes over from {}",
            pair.spokes[other], pair.spokes[choice.chosen]
        );
        choice.chosen = other;
        (true, None)
    }

    /// At first it is the one that an earlier daemon or an earlier file has left forwarding.
    fn choice(&mut self, pair: &Redundancy, interfaces: &Interfaces) -> &mut Choice {
        self.0.entry(pair.spokes.clone()).or_insert_with(|| {
            let has_failed =
                pair.spokes.each_ref().map(|name| is_open(name, interfaces)) == [false, true];
            Choice {
                chosen: if has_failed { STANDBY } else { PRIMARY },
                is_sound: [None; 2],
                sound_since: None,
                started: None,
                has_failed,
            }
        })
    }
}

fn is_open(name: &str, interfaces: &Interfaces) -> bool {
    interfaces
        .own(name)
        .is_some_and(|interface| !interface.is_shut())
}
