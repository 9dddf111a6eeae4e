// SPDX-License-Identifier: GPL-2.0

//! A CESoPSN data pseudowire and its signalling pseudowire (RFC 5287 section 4).

use super::tdm;
use crate::ldp::wire::parameters::Parameters;
use crate::model::identity::Identity;
use crate::model::interface::Interface;
use pw_core::uapi::*;
use std::net::IpAddr;
use std::time::{Duration, Instant};

/// How long an established half waits for the other before its label is withdrawn. The wait also
/// keeps the two routers from answering each other's withdrawals for ever.
const PATIENCE: Duration = Duration::from_secs(3);

/// What one half of a pair shows to the other.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Half {
    /// The other half's interface, if there is one.
    pub partner: Option<String>,
    /// Whether the peer's mapping is there and agrees with ours.
    pub mapped: bool,
    /// Whether it would forward, but for the other half.
    pub sound: bool,
    carries_data: bool,
    peer: IpAddr,
    /// Without the SP field.
    parameters: Parameters,
}

impl Half {
    /// Nothing unless `interface` is configured as half of a pair.
    pub fn new(interface: &Interface, peer: IpAddr, partner: Option<String>) -> Option<Self> {
        let carries_data = match interface.number(IFLA_PW_SIGNALLING) {
            PW_SIGNALLING_PAIRED => true,
            PW_SIGNALLING_ONLY => false,
            _ => return None,
        };
        let mut parameters = tdm::parameters(interface);
        // RFC 5086 section 5.3 gives signalling packets a payload type and an SSRC of their own.
        if let Some(options) = &mut parameters.tdm {
            (options.signalling, options.payload_type, options.ssrc) = (0, 0, 0);
        }
        Some(Self {
            partner,
            mapped: false,
            sound: false,
            carries_data,
            peer,
            parameters,
        })
    }

    /// Checks the local configuration of the pair.
    pub fn check(&self, identity: &Identity, other: Option<&Self>) -> Result<(), String> {
        let other_role = if self.carries_data { "only" } else { "paired" };
        let other = other
            .filter(|other| other.carries_data != self.carries_data && other.peer == self.peer);
        match (identity, other) {
            (Identity::PwId(id), _) if (id % 2 == 0) != self.carries_data => Err(
                "signalling paired needs an even pw-id, and signalling only the next one".into(),
            ),
            (Identity::PwId(id), None) => Err(format!(
                "needs pw-id {} to the same peer, with signalling {other_role}",
                id ^ 1
            )),
            (_, None) => Err(format!(
                "needs a pair to the same peer, with signalling {other_role}"
            )),
            (_, Some(other)) if other.parameters != self.parameters => {
                Err("the two of a pair need the same timeslots, payload-size, rtp and clock".into())
            }
            _ => Ok(()),
        }
    }
}

/// When an established half is, or was, torn down because the other has failed.
#[derive(Default)]
pub struct Teardown(Option<Instant>);

impl Teardown {
    /// Whether our label is to be withdrawn. It stays so until the other half is mapped again.
    pub fn is_due(&mut self, other_mapped: bool, now: Instant) -> bool {
        self.0.take_if(|_| other_mapped);
        self.0.is_some_and(|due| now >= due)
    }

    /// Counts down while this half is established `alone`, and returns the time still to come.
    pub fn arm(&mut self, alone: bool, now: Instant) -> Option<Instant> {
        if alone {
            self.0.get_or_insert(now + PATIENCE);
        } else {
            self.0.take_if(|due| now < *due);
        }
        self.0.filter(|&due| now < due)
    }
}
