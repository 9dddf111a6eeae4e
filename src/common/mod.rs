// SPDX-License-Identifier: GPL-2.0

//! Small things that every layer above may use.

pub(crate) mod counters;
pub(crate) mod failure;
pub(crate) mod rounds;
mod tally;
pub(crate) mod watched;
