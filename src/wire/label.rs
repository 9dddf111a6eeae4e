// SPDX-License-Identifier: GPL-2.0

//! MPLS label stack entries (RFC 3032 section 2.1).

use super::list::List;
use crate::uapi::PW_MAX_TUNNEL_LABELS;

/// The Ethertype of MPLS unicast.
pub const ETHERTYPE: u16 = 0x8847;

/// A 20-bit label.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Label(u32);

/// Tunnel labels, outermost first.
pub type Stack = List<Label, { PW_MAX_TUNNEL_LABELS as usize }>;

impl Label {
    /// Explicit null for IPv4.
    pub const IPV4_NULL: Self = Self(0);
    /// Router alert.
    pub const ROUTER_ALERT: Self = Self(1);
    /// Explicit null for IPv6.
    pub const IPV6_NULL: Self = Self(2);
    /// Says that an entropy label follows (RFC 6790).
    pub const ENTROPY_INDICATOR: Self = Self(7);
    /// The generic associated channel label (RFC 5586).
    pub const GAL: Self = Self(13);
    /// The lowest value without a special meaning.
    pub const FIRST_UNRESERVED: u32 = 16;
    /// The highest value.
    pub const MAX: u32 = 0xf_ffff;

    /// The label of this value, if it fits.
    pub const fn new(value: u32) -> Option<Self> {
        if value <= Self::MAX {
            Some(Self(value))
        } else {
            None
        }
    }

    /// The label of this value, if it can be a tunnel label on the wire.
    pub fn for_tunnel(value: u32) -> Option<Self> {
        Self::new(value).filter(|label| !label.is_reserved() || label.is_explicit_null())
    }

    /// The flow label for a flow's hash: never a reserved one (RFC 6391 section 3).
    pub const fn for_flow(hash: u32) -> Self {
        let label = Self(hash & Self::MAX);
        if label.is_reserved() {
            Self(label.0 | Self::FIRST_UNRESERVED)
        } else {
            label
        }
    }

    /// Its value.
    pub const fn value(self) -> u32 {
        self.0
    }

    /// Its value spread over 32 bits, and never 0.
    pub const fn hash(self) -> u32 {
        self.0.wrapping_add(1).wrapping_mul(0x9e37_79b9)
    }

    /// Whether it has a special meaning.
    pub const fn is_reserved(self) -> bool {
        self.0 < Self::FIRST_UNRESERVED
    }

    /// Whether it only asks to be popped.
    pub const fn is_explicit_null(self) -> bool {
        matches!(self, Self::IPV4_NULL | Self::IPV6_NULL)
    }
}

/// One entry of a label stack.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Entry {
    /// The label.
    pub label: Label,
    /// The traffic class, 0 to 7.
    pub class: u8,
    /// Whether this is the last entry.
    pub bottom: bool,
    /// The time to live.
    pub ttl: u8,
}

impl Entry {
    /// Its length in octets.
    pub const SIZE: usize = 4;

    /// Reads an entry.
    pub const fn parse(octets: [u8; Self::SIZE]) -> Self {
        let word = u32::from_be_bytes(octets);
        Self {
            label: Label(word >> 12),
            class: (word >> 9) as u8 & 7,
            bottom: word & 0x100 != 0,
            ttl: word as u8,
        }
    }

    /// Writes the entry.
    pub const fn emit(self) -> [u8; Self::SIZE] {
        let class = (self.class as u32 & 7) << 9;
        let bottom = (self.bottom as u32) << 8;
        ((self.label.0 << 12) | class | bottom | self.ttl as u32).to_be_bytes()
    }
}
