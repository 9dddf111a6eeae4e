// SPDX-License-Identifier: GPL-2.0

//! The status of static pseudowires (RFC 6478).

use crate::model::tlv::{put_item, take_item};
use bytes::BufMut;
use std::time::{Duration, Instant};

const STATUS_TLV: u16 = 0x096a;
const TYPE_MASK: u16 = 0x3fff;
const ACKNOWLEDGE: u8 = 0x80;
/// A new status is sent this many times, a second apart, unless it is acknowledged.
const COPIES: u8 = 3;
const COPY_INTERVAL: Duration = Duration::from_secs(1);

/// Section 5.1.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Message {
    /// 0 means never.
    pub refresh_seconds: u16,
    pub acknowledgement: bool,
    pub status: u32,
}

impl Message {
    pub fn parse(octets: &[u8]) -> Option<Self> {
        let (&[high, low, length, flags], rest) = octets.split_first_chunk()?;
        let mut tlvs = rest.get(..length.into())?;
        let (_, value) = std::iter::from_fn(|| take_item(&mut tlvs))
            .find(|tlv| tlv.0 & TYPE_MASK == STATUS_TLV)?;
        Some(Self {
            refresh_seconds: u16::from_be_bytes([high, low]),
            acknowledgement: flags & ACKNOWLEDGE != 0,
            status: u32::from_be_bytes(value.try_into().ok()?),
        })
    }

    pub fn emit(&self) -> Vec<u8> {
        let mut out = self.refresh_seconds.to_be_bytes().to_vec();
        out.extend([8, if self.acknowledgement { ACKNOWLEDGE } else { 0 }]);
        put_item(&mut out, STATUS_TLV, |out| out.put_u32(self.status));
        out
    }
}

/// Section 5.3.
pub struct Exchange {
    /// What the peer last said, until it lapses.
    pub remote: u32,
    lapse: Option<Instant>,
    local: u32,
    configured_refresh: u16,
    /// The period in force, which the peer's acknowledgement may have changed.
    refresh_seconds: u16,
    copies_left: u8,
    next_send: Option<Instant>,
}

fn after(now: Instant, seconds: u16, half_periods: u32) -> Option<Instant> {
    (seconds != 0).then(|| now + Duration::from_secs(seconds.into()) * half_periods / 2)
}

impl Exchange {
    /// Starts by announcing `local`, even if it is 0: the peer may remember an older one.
    pub fn new(local: u32, refresh_seconds: u16, now: Instant) -> Self {
        Self {
            remote: 0,
            lapse: None,
            local,
            configured_refresh: refresh_seconds,
            refresh_seconds,
            copies_left: COPIES,
            next_send: Some(now),
        }
    }

    /// Takes what the peer had told an earlier daemon. It says so again once it hears from us.
    pub fn remember(&mut self, remote: u32, now: Instant) {
        (self.remote, self.lapse) = (remote, Some(now + COPY_INTERVAL * COPIES.into()));
    }

    pub fn configure(&mut self, local: u32, refresh_seconds: u16, now: Instant) {
        if (local, refresh_seconds) != (self.local, self.configured_refresh) {
            *self = Self {
                remote: self.remote,
                lapse: self.lapse,
                ..Self::new(local, refresh_seconds, now)
            };
        }
    }

    /// Returns the acknowledgement.
    pub fn receive(&mut self, message: Message, now: Instant) -> Option<Message> {
        if message.acknowledgement {
            if message.status == self.local {
                self.acknowledged(message.refresh_seconds, now);
            }
            return None;
        }
        // A peer that has just started says 0, and should not wait a whole period for our fault.
        if self.local != 0 && (message.status == 0 || message.status != self.remote) {
            self.next_send = Some(now);
        }
        let refresh_seconds = if message.status == 0 {
            0
        } else {
            message.refresh_seconds
        };
        (self.remote, self.lapse) = (message.status, after(now, refresh_seconds, 7));
        Some(Message {
            refresh_seconds,
            acknowledgement: true,
            ..message
        })
    }

    /// Returns the message that is due.
    pub fn poll(&mut self, now: Instant) -> Option<Message> {
        if self.lapse.take_if(|lapse| now >= *lapse).is_some() {
            self.remote = 0;
        }
        self.next_send.filter(|&time| now >= time)?;
        self.copies_left = self.copies_left.saturating_sub(1);
        self.next_send = if self.copies_left > 0 {
            Some(now + COPY_INTERVAL)
        } else {
            self.next_refresh(now)
        };
        Some(Message {
            refresh_seconds: self.refresh_seconds,
            acknowledgement: false,
            status: self.local,
        })
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.lapse.into_iter().chain(self.next_send).min()
    }

    /// Section 5.3.1: a period that the peer asks for starts when the current one ends.
    fn acknowledged(&mut self, requested_seconds: u16, now: Instant) {
        if self.copies_left > 0 {
            self.copies_left = 0;
            self.next_send = self.next_refresh(now);
        }
        if requested_seconds != 0 {
            self.refresh_seconds = requested_seconds;
        }
    }

    fn next_refresh(&self, now: Instant) -> Option<Instant> {
        after(now, self.refresh_seconds, 2).filter(|_| self.local != 0)
    }
}
