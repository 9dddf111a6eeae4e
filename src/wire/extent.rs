// SPDX-License-Identifier: GPL-2.0

//! How long an Ethernet frame should be, by the packet in it.

use super::ethernet::{self, Tag, HEADER, IPV4, IPV6, MIN_FRAME};

const ARP: u16 = 0x0806;
const PPPOE_SESSION: u16 = 0x8864;

/// How much of a frame [`Extent::of`] looks at.
pub const TO_LENGTH: usize = HEADER + 4 * Tag::SIZE + 6;

/// Where a frame's header and its packet end.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Extent {
    header: usize,
    /// The length of the frame without padding.
    pub end: usize,
}

/// How the octets that have come compare with an [`Extent`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fit {
    /// The packet's end is missing.
    Cut,
    /// They are the packet, and at most Ethernet's padding.
    Exact,
    /// There is more.
    Over,
}

impl Extent {
    /// That of the frame that starts with `start`, if it has IP, ARP or PPPoE.
    pub fn of(start: &[u8]) -> Option<Self> {
        let header = ethernet::header_length(start);
        let (ethertype, packet) = start.get(header.checked_sub(2)?..)?.split_first_chunk()?;
        let number = |high: &u8, low: &u8| usize::from(u16::from_be_bytes([*high, *low]));
        let length = match (u16::from_be_bytes(*ethertype), packet) {
            // RFC 791 section 3.1. Segmentation offload may leave 0 here, and in IPv6.
            (IPV4, [0x45..=0x4f, _, high, low, ..]) => Some(number(high, low)).filter(|&n| n >= 20),
            // RFC 8200 section 3
            (IPV6, [0x60..=0x6f, _, _, _, high, low, ..]) => {
                number(high, low).checked_add(40).filter(|&n| n > 40)
            }
            // RFC 826, for IPv4 on Ethernet
            (ARP, [0, 1, 8, 0, 6, 4, ..]) => Some(28),
            // RFC 2516 section 4
            (PPPOE_SESSION, [0x11, 0, _, _, high, low, ..]) => number(high, low).checked_add(6),
            _ => None,
        }?;
        let end = header.checked_add(length)?;
        Some(Self { header, end })
    }

    /// Judges a frame of `length` octets.
    pub fn fit(self, length: usize) -> Fit {
        // Tags may have been added after the padding.
        let padded = self.header.saturating_add(MIN_FRAME - HEADER);
        if length < self.end {
            Fit::Cut
        } else if length <= self.end.max(padded) {
            Fit::Exact
        } else {
            Fit::Over
        }
    }
}
