// SPDX-License-Identifier: GPL-2.0

//! The parts of the module that use `core` only, built from the same files for tools and tests.

#![no_std]
#![deny(
    clippy::arithmetic_side_effects,
    clippy::expect_used,
    clippy::indexing_slicing,
    clippy::panic,
    clippy::unwrap_used
)]

extern crate alloc;

#[path = "../../../src/config/mod.rs"]
pub mod config;
#[path = "../../../src/engine/mod.rs"]
pub mod engine;
#[path = "../../../src/wire/mod.rs"]
pub mod wire;

/// The host's counterpart of `src/heap.rs`.
mod heap {
    pub(crate) use alloc::sync::Arc;

    pub(crate) fn share<T>(value: T) -> Option<Arc<T>> {
        Some(Arc::new(value))
    }
}

/// The constants of `include/uapi/linux/pw.h`.
#[allow(non_camel_case_types)]
pub mod uapi {
    include!(concat!(env!("OUT_DIR"), "/uapi.rs"));
}
