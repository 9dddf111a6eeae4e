// SPDX-License-Identifier: GPL-2.0

//! Packet formats. No state, and `core` only, so the host builds them too.

#![forbid(unsafe_code)]

pub mod aal1;
pub mod aal2;
pub mod cas;
pub mod connection;
pub mod control_word;
mod crc;
pub mod ethernet;
pub mod extent;
pub mod label;
pub mod list;
pub mod q922;
pub mod rtp;
pub mod writer;
