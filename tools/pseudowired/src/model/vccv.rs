// SPDX-License-Identifier: GPL-2.0

//! The kinds of OAM that an end takes: signalling settles them, and OAM runs them.

use super::settings::Bfd;

/// The verification types.
pub const LSP_PING: u8 = 0x02;
pub const BFD_IN_UDP: u8 = 0x04;
pub const BARE_BFD: u8 = 0x10;

/// The control channel and verification types that the advertiser takes (RFC 5085 section 5.3.1).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Vccv {
    pub channels: u8,
    pub checks: u8,
}

impl Vccv {
    /// What we take. Only a control word makes room for a channel header (RFC 5885 section 3.3).
    pub fn ours(control_word: bool, bfd: Option<Bfd>) -> Self {
        let bfd = match bfd {
            Some(bfd) if control_word && !bfd.udp => BARE_BFD | BFD_IN_UDP,
            Some(_) => BFD_IN_UDP,
            None => 0,
        };
        Self {
            channels: if control_word { 0x07 } else { 0x06 },
            checks: LSP_PING | bfd,
        }
    }
}
