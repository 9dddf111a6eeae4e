// SPDX-License-Identifier: GPL-2.0

//! The value of `vlans`.

use crate::uapi::{PW_VLANS_DEFAULT, PW_VLANS_SIZE};

const SIZE: usize = PW_VLANS_SIZE as usize;

/// A set of VLAN IDs, with perhaps `PW_VLANS_UNTAGGED`; or else `PW_VLANS_DEFAULT` alone.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Bundle([u8; SIZE]);

/// The octet and the bit that stand for `member`.
fn place(member: u32) -> (usize, u8) {
    ((member / 8) as usize, 1u8.wrapping_shl(member % 8))
}

impl Bundle {
    /// Reads a netlink payload.
    pub fn parse(payload: &[u8]) -> Option<Self> {
        Some(Self(payload.try_into().ok()?)).filter(Self::is_valid)
    }

    /// The bundle that has these members, if there can be one.
    pub fn of(members: impl IntoIterator<Item = u32>) -> Option<Self> {
        let mut bitmap = [0; SIZE];
        for (octet, bit) in members.into_iter().map(place) {
            *bitmap.get_mut(octet)? |= bit;
        }
        Self::parse(&bitmap)
    }

    fn is_valid(&self) -> bool {
        let first = self.members().next();
        first.is_some_and(|first| first == PW_VLANS_DEFAULT || !self.contains(PW_VLANS_DEFAULT))
    }

    /// The netlink payload.
    pub fn payload(&self) -> &[u8] {
        &self.0
    }

    /// Whether `member` is one.
    pub fn contains(&self, member: u32) -> bool {
        let (octet, bit) = place(member);
        self.0.get(octet).is_some_and(|octet| octet & bit != 0)
    }

    /// Its members, in ascending order.
    pub fn members(&self) -> impl Iterator<Item = u32> + '_ {
        (0..PW_VLANS_DEFAULT + 1).filter(|&member| self.contains(member))
    }
}
