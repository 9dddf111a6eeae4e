// SPDX-License-Identifier: GPL-2.0

//! Which TCP connection an Ethernet frame is of.

use super::ethernet::{Tag, IPV4, IPV6, TCP};

/// All that GRO tells flows apart by, so that it keeps frames with the same one in their order.
///
/// The fields are integers, which are copied and compared with no call.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Connection {
    stations: (u64, u32),
    tags: u64,
    /// With the IP version.
    flow_label: u32,
    addresses: (u128, u128),
    ports: u32,
}

fn take<const N: usize>(rest: &mut &[u8]) -> Option<[u8; N]> {
    let (&octets, after) = rest.split_first_chunk()?;
    *rest = after;
    Some(octets)
}

impl Connection {
    /// How much of a frame [`Self::of`] may need.
    pub const EXTENT: usize = 66;

    /// That of the frame that starts with `start`. A fragment has none, nor has a packet with IP
    /// options or under more than two tags.
    #[inline(always)]
    pub fn of(mut start: &[u8]) -> Option<Self> {
        let rest = &mut start;
        let stations = (
            u64::from_ne_bytes(take(rest)?),
            u32::from_ne_bytes(take(rest)?),
        );
        let mut tags = 0;
        for _ in 0..2 {
            if Tag::parse(*rest.first_chunk()?).is_some() {
                tags = (tags << 32) | u64::from(u32::from_ne_bytes(take(rest)?));
            }
        }
        let (flow_label, addresses) = match u16::from_be_bytes(take(rest)?) {
            IPV4 => {
                let [0x45, .., 0 | 0x40, 0, _, TCP, _, _] = take::<12>(rest)? else {
                    return None;
                };
                (0, (u64::from_ne_bytes(take(rest)?).into(), 0))
            }
            IPV6 => {
                let [a @ 0x60..=0x6f, b, c, d, _, _, TCP, _] = take(rest)? else {
                    return None;
                };
                let addresses = (
                    u128::from_ne_bytes(take(rest)?),
                    u128::from_ne_bytes(take(rest)?),
                );
                (u32::from_be_bytes([a, b, c, d]) & 0xf00f_ffff, addresses)
            }
            _ => return None,
        };
        Some(Self {
            stations,
            tags,
            flow_label,
            addresses,
            ports: u32::from_ne_bytes(take(rest)?),
        })
    }
}
