// SPDX-License-Identifier: GPL-2.0

//! The FT Session TLV (RFC 3479 section 8.2), as graceful restart uses it (RFC 3478 section 2).

use super::exactly;
use super::status::Code;
use bytes::{Buf, BufMut};
use std::time::Duration;

/// The L flag. Without it, the TLV offers the procedures of RFC 3479, which we do not have.
const LEARN_FROM_NETWORK: u16 = 0x0001;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FaultTolerance {
    /// How long the receiver is to keep the sender's labels once the session has failed.
    pub reconnect: Duration,
    /// How long the sender keeps what it has from before this session. Zero if it has nothing.
    pub recovery: Duration,
}

impl FaultTolerance {
    pub(super) fn parse(value: &[u8]) -> Result<Option<Self>, Code> {
        let mut value = &exactly::<12>(value)?[..];
        let (flags, _reserved) = (value.try_get_u16()?, value.try_get_u16()?);
        let mut time = || {
            value
                .try_get_u32()
                .map(|ms| Duration::from_millis(ms.into()))
        };
        let (reconnect, recovery) = (time()?, time()?);
        Ok((flags & LEARN_FROM_NETWORK != 0).then_some(Self {
            reconnect,
            recovery,
        }))
    }

    pub(super) fn emit(self, out: &mut Vec<u8>) {
        out.put_u16(LEARN_FROM_NETWORK);
        out.put_u16(0);
        for time in [self.reconnect, self.recovery] {
            out.put_u32(time.as_millis().try_into().unwrap_or(u32::MAX));
        }
    }
}
