// SPDX-License-Identifier: GPL-2.0

//! What the daemon tells of a VPLS.

use serde::{Deserialize, Serialize};
use std::net::IpAddr;

#[derive(Clone, Debug, Default, PartialEq, Eq, Deserialize, Serialize)]
pub struct Vpls {
    pub bridge: String,
    /// In the words of the file or of FRR, such as `pw-id 200`.
    pub identity: String,
    /// The bridge's, if the daemon has made it.
    pub index: Option<u32>,
    /// Why it carries no frame, if so.
    pub fault: Option<String>,
    /// What loses some frames.
    pub warnings: Vec<String>,
    pub members: Vec<Member>,
    pub withdrawals: Withdrawals,
}

/// A port that its bridge should have.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize, Serialize)]
pub struct Member {
    pub interface: String,
    pub role: Role,
    pub peer: Option<IpAddr>,
    /// A pseudowire's down reason, or `ac-down`.
    pub down_reason: Option<String>,
    pub detail: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Role {
    Circuit,
    /// A pseudowire within the split horizon.
    Peer,
    Spoke,
    StandbySpoke,
}

/// How many MAC withdrawals have been sent and received since it was configured.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, Serialize)]
pub struct Withdrawals {
    pub sent: u64,
    pub received: u64,
}

impl Role {
    pub fn name(self) -> &'static str {
        match self {
            Self::Circuit => "circuit",
            Self::Peer => "peer",
            Self::Spoke => "spoke",
            Self::StandbySpoke => "standby-spoke",
        }
    }
}
