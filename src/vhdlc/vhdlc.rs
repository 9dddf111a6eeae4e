// SPDX-License-Identifier: GPL-2.0

//! Two generic HDLC devices wired back to back, for labs without WAN cards.

#![deny(
    clippy::arithmetic_side_effects,
    clippy::expect_used,
    clippy::indexing_slicing,
    clippy::panic,
    clippy::unwrap_used,
    unsafe_code
)]

mod cable;
#[allow(dead_code, unused_imports, reason = "most of it is for the pw module")]
#[path = "../sys/mod.rs"]
mod sys;

use kernel::prelude::*;

module! {
    type: Vhdlc,
    name: "vhdlc",
    description: "Virtual HDLC pair",
    license: "GPL",
    alias: ["rtnl-link-vhdlc"],
}

struct Vhdlc {
    _links: sys::driver::Registration,
    _barrier: sys::rcu::Barrier,
}

impl kernel::Module for Vhdlc {
    fn init(_: &'static ThisModule) -> Result<Self> {
        Ok(Self {
            _links: sys::hdlc::register::<cable::NullModem>()?,
            _barrier: sys::rcu::Barrier,
        })
    }
}
