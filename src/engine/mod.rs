// SPDX-License-Identifier: GPL-2.0

//! State machines. They take time and storage as arguments and use `core` only, so the host builds
//! them too. Time is in nanoseconds, from a monotonic clock.

#![forbid(unsafe_code)]

pub mod fragment;
pub mod link_loss;
pub mod lmi;
pub mod misordering;
pub mod policer;
pub mod reassembly;
pub mod sequence;
pub mod tdm;
pub mod unasked;

/// Nanoseconds in a second.
pub const SECOND: u64 = 1_000_000_000;
