// SPDX-License-Identifier: GPL-2.0

//! Why the daemon keeps a pseudowire down.

use super::interface::word;
use pw_core::config::schema::{SERVICES, STATUS_BITS};
use pw_core::uapi::*;

/// The status bits that are faults, rather than a role in a redundant set.
pub const FAULTS: u32 = PW_STATUS_NOT_FORWARDING
    | PW_STATUS_AC_RX_FAULT
    | PW_STATUS_AC_TX_FAULT
    | PW_STATUS_PSN_RX_FAULT
    | PW_STATUS_PSN_TX_FAULT;

/// The names of the bits that are set.
pub fn status_names(status: u32) -> impl Iterator<Item = &'static str> {
    let set = STATUS_BITS.iter().filter(move |bit| status & bit.1 != 0);
    set.map(|bit| bit.0)
}

/// A reason to keep the carrier off.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Hold {
    /// A `PW_DOWN_*` value.
    pub reason: u32,
    pub detail: String,
}

impl Hold {
    pub fn new(reason: u32, detail: impl Into<String>) -> Self {
        Self {
            reason,
            detail: detail.into(),
        }
    }

    /// The two ends have different values for `what`.
    pub fn differing(reason: u32, what: &str, ours: impl ToString, theirs: impl ToString) -> Self {
        Self::new(
            reason,
            format!(
                "{what}: local {}, remote {}",
                ours.to_string(),
                theirs.to_string()
            ),
        )
    }

    /// What the peer's status bits call for.
    pub fn for_status(status: u32) -> Option<Self> {
        let names: Vec<_> = status_names(status).collect();
        let reason = match status {
            _ if status & FAULTS != 0 => PW_DOWN_REMOTE_FAULT,
            _ if status & PW_STATUS_STANDBY != 0 => PW_DOWN_STANDBY,
            _ => return None,
        };
        Some(Self::new(
            reason,
            format!("the peer reports {}", names.join(", ")),
        ))
    }

    /// What to tell the peer of a hold whose cause is at this end.
    pub fn status(&self) -> u32 {
        match self.reason {
            PW_DOWN_AC => PW_STATUS_AC_RX_FAULT | PW_STATUS_AC_TX_FAULT,
            _ => PW_STATUS_NOT_FORWARDING,
        }
    }

    /// The two ends have different services.
    pub fn for_types(ours: u16, theirs: u16) -> Self {
        let name = |pw_type: u16| word(SERVICES, pw_type.into());
        Self::differing(PW_DOWN_TYPE_MISMATCH, "service", name(ours), name(theirs))
    }
}
