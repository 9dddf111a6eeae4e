// SPDX-License-Identifier: GPL-2.0

//! The formats, engines and configuration rules of Ethernet, Frame Relay, HDLC and PPP.

mod circuit;
mod config;
mod fragmentation;
mod link_loss;
mod lmi;
mod rates;
mod sequence;
mod unasked;
mod wire;

use proptest::test_runner::{Config, RngSeed};

/// Property tests repeat exactly, unless `SEED` asks for other cases, and write no files.
fn seeded() -> Config {
    let seed = std::env::var("SEED").map_or(4448, |seed| seed.parse().expect("SEED is a number"));
    Config {
        cases: 2000,
        failure_persistence: None,
        rng_seed: RngSeed::Fixed(seed),
        ..Config::default()
    }
}
