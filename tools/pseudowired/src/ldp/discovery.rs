// SPDX-License-Identifier: GPL-2.0

//! Extended discovery: the targeted hellos to and from one peer (RFC 5036 section 2.4.2).

use super::wire::message::{Hello, Kind, Message, Tlvs};
use super::wire::pdu::{LdpId, Pdu};
use crate::model::address::is_routable;
use crate::model::settings::Speaker;
use std::net::IpAddr;
use std::time::{Duration, Instant};

const HELLO_INTERVAL: Duration = Duration::from_secs(5);
/// What a hold time of 0 stands for in a targeted hello.
const DEFAULT_HOLD_SECONDS: u16 = 45;
/// The least time between two hellos that we answer.
const ANSWER_PACE: Duration = Duration::from_secs(1);

/// What the peer's last hello said.
pub(super) struct Adjacency {
    pub id: LdpId,
    pub transport_address: IpAddr,
    /// Its Configuration Sequence Number.
    pub configuration: Option<u32>,
    /// Whether all this is a guess, for want of a hello.
    pub is_presumed: bool,
    hold: Duration,
    heard: Instant,
}

pub(super) struct Discovery {
    pub adjacency: Option<Adjacency>,
    /// Our Configuration Sequence Number: a new one ends the peer's back-off.
    configuration: u32,
    next_hello: Instant,
    next_answer: Instant,
}

impl Adjacency {
    /// Reads a datagram from `source`. A malformed one is dropped (section 3.5.1.2.1).
    pub fn parse(
        mut datagram: &[u8],
        source: IpAddr,
        speaker: &Speaker,
        now: Instant,
    ) -> Option<Self> {
        let mut pdu = Pdu::take(&mut datagram).ok()??;
        let Message { kind, tlvs, .. } = pdu.next()?.ok()?;
        let hello = tlvs
            .hello
            .filter(|hello| kind == Kind::Hello && hello.targeted)?;
        let proposed = match hello.hold_seconds {
            0 => DEFAULT_HOLD_SECONDS,
            seconds => seconds,
        };
        // RFC 7552 section 6.1: only the family of the datagram counts, and no local address.
        let transport_address = match source {
            IpAddr::V4(_) => tlvs.ipv4_transport.map(IpAddr::V4),
            IpAddr::V6(_) => tlvs.ipv6_transport.map(IpAddr::V6),
        };
        transport_address.is_none_or(is_routable).then(|| Self {
            id: pdu.sender,
            transport_address: transport_address.unwrap_or(source),
            configuration: tlvs.configuration,
            is_presumed: false,
            hold: Duration::from_secs(proposed.min(speaker.hello_hold_seconds).into()),
            heard: now,
        })
    }

    /// That of a peer whose LSR ID and transport address are `address`, as most are.
    pub fn presumed(address: IpAddr, speaker: &Speaker, now: Instant) -> Option<Self> {
        let IpAddr::V4(lsr_id) = address else {
            return None;
        };
        Some(Self {
            id: LdpId::new(lsr_id),
            transport_address: address,
            configuration: None,
            is_presumed: true,
            hold: Duration::from_secs(speaker.hello_hold_seconds.into()),
            heard: now,
        })
    }

    /// Whether the two lead to the same session.
    pub fn is_with(&self, other: &Self) -> bool {
        (self.id, self.transport_address) == (other.id, other.transport_address)
    }

    pub fn expiry(&self) -> Instant {
        self.heard + self.hold
    }
}

impl Discovery {
    pub fn new(configuration: u32, now: Instant) -> Self {
        Self {
            adjacency: None,
            configuration,
            next_hello: now,
            next_answer: now,
        }
    }

    pub fn next_hello(&self) -> Instant {
        self.next_hello
    }

    /// Brings our next hello forward, for a peer that may have just started.
    pub fn answer(&mut self, now: Instant) {
        self.hasten(self.next_answer);
        if now >= self.next_answer {
            self.next_answer = now + ANSWER_PACE;
        }
    }

    /// Brings it forward as far as the hold time of a hello just heard calls for.
    pub fn keep_up_with(&mut self, heard: &Adjacency) {
        self.hasten(heard.heard + heard.hold / 3);
    }

    pub fn hasten(&mut self, latest: Instant) {
        self.next_hello = self.next_hello.min(latest);
    }

    /// A hello is being sent now.
    pub fn reschedule(&mut self, speaker: &Speaker, now: Instant) {
        let proposed = Duration::from_secs(speaker.hello_hold_seconds.into());
        let hold = self.adjacency.as_ref().map_or(proposed, |held| held.hold);
        self.next_hello = now + HELLO_INTERVAL.min(hold / 3);
    }

    /// The TLVs of a hello.
    pub fn hello(&self, speaker: &Speaker) -> Tlvs {
        let (ipv4_transport, ipv6_transport) = match speaker.transport_address {
            IpAddr::V4(address) => (Some(address), None),
            IpAddr::V6(address) => (None, Some(address)),
        };
        Tlvs {
            hello: Some(Hello {
                hold_seconds: speaker.hello_hold_seconds,
                targeted: true,
            }),
            ipv4_transport,
            ipv6_transport,
            configuration: Some(self.configuration),
            ..Tlvs::default()
        }
    }
}
