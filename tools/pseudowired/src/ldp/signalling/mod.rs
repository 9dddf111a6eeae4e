// SPDX-License-Identifier: GPL-2.0

//! Setting pseudowires up over an LDP session (RFC 8077 and RFC 5287).

mod addresses;
mod exchange;
mod mappings;
mod neighbour;
mod offer;
pub mod pair;
mod releases;
mod stale;
mod tdm;

pub use addresses::MAX_ADDRESSES;
pub use exchange::Local;
pub use mappings::MAX_UNCLAIMED;
pub use neighbour::{Neighbour, News};

use super::wire::status::Code;
use crate::model::hold::Hold;
use pw_core::uapi::*;

/// Why the two ends cannot work together.
#[derive(Clone, Debug, PartialEq, Eq)]
struct Mismatch {
    hold: Hold,
    /// What to release the peer's label with. Without it, the label is kept for better times.
    code: Option<Code>,
}

/// The down reason that goes with the status code of a refusal.
fn reason_for(code: Code) -> Option<u32> {
    match code {
        Code::ILLEGAL_C_BIT => Some(PW_DOWN_CONTROL_WORD_MISMATCH),
        Code::INCOMPATIBLE_BIT_RATE => Some(PW_DOWN_BIT_RATE_MISMATCH),
        Code::TDM_MISCONFIGURATION => Some(PW_DOWN_TDM_MISMATCH),
        Code::MISCONFIGURATION | Code::NO_WITHDRAW_METHOD => Some(PW_DOWN_PARAMETER_MISMATCH),
        _ => None,
    }
}
