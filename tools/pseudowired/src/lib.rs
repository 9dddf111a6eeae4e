// SPDX-License-Identifier: GPL-2.0

//! The formats and protocol logic of `pseudowired`.
//!
//! Nothing here but [`sys`] does I/O or reads a clock. [`router::Router`] takes events with their
//! time and returns what to do, so tests replay events and a fuzzer can call any parser.

pub mod address;
pub mod config;
pub mod frr;
pub mod interface;
pub mod ldp;
pub mod next_hops;
pub mod oam;
pub mod router;
pub mod signalling;
pub mod sys;
