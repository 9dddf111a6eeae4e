// SPDX-License-Identifier: GPL-2.0

//! Circuit emulation: SAToP (RFC 4553), CESoPSN (RFC 5086) and TDMoIP (RFC 5087).
//!
//! ```text
//!  stream --> input --> packetizer --> encoder --> header --> packets
//!  stream <-- decoder <-- play-out <-- jitter buffer <-- header <-- packets
//!                          |    |
//!                      clock    monitor
//! ```
//!
//! Only the header, the encoder and the decoder know one service from another.

mod circuit;
mod clock;
mod cursor;
mod decoder;
mod encoder;
mod event;
mod header;
mod input;
mod jitter;
mod monitor;
mod packetizer;
mod parameters;
mod playout;
mod repeater;
mod report;

pub use circuit::Circuit;
pub use event::{Event, Tally};
pub use parameters::*;
pub use playout::Frame;
pub use report::Report;

/// Memory that the caller allocates, zeroed, when the circuit is configured.
pub trait Storage: core::ops::DerefMut<Target = [u8]> {}

impl<S: core::ops::DerefMut<Target = [u8]>> Storage for S {}

/// The deadline of something that is not going to happen.
pub const NEVER: u64 = u64::MAX;
