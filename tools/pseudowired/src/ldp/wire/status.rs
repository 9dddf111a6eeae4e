// SPDX-License-Identifier: GPL-2.0

//! The Status TLV (RFC 5036 sections 3.4.6 and 3.9, RFC 8077 section 8.2).

use bytes::{Buf, BufMut, TryGetError};
use std::fmt;

/// A status code, without its E and F bits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Code(pub u32);

macro_rules! codes {
    ($($name:ident = $value:literal, $fatal:literal, $text:literal;)*) => {
        impl Code {
            $(pub const $name: Self = Self($value);)*

            /// Whether it ends the session.
            pub fn is_fatal(self) -> bool {
                match self.0 {
                    $($value => $fatal,)*
                    _ => false,
                }
            }
        }

        impl fmt::Display for Code {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                match self.0 {
                    $($value => f.write_str($text),)*
                    other => write!(f, "status {other:#x}"),
                }
            }
        }
    };
}

codes! {
    SUCCESS = 0x00, false, "no reason given";
    BAD_LDP_ID = 0x01, true, "bad LDP identifier";
    BAD_VERSION = 0x02, true, "bad protocol version";
    BAD_PDU_LENGTH = 0x03, true, "bad PDU length";
    UNKNOWN_MESSAGE = 0x04, false, "unknown message type";
    BAD_MESSAGE_LENGTH = 0x05, true, "bad message length";
    UNKNOWN_TLV = 0x06, false, "unknown TLV";
    BAD_TLV_LENGTH = 0x07, true, "bad TLV length";
    MALFORMED_TLV = 0x08, true, "malformed TLV value";
    HOLD_EXPIRED = 0x09, true, "hello hold timer expired";
    SHUTDOWN = 0x0a, true, "shutdown";
    UNKNOWN_FEC = 0x0c, false, "unknown FEC";
    NO_ROUTE = 0x0d, false, "no route";
    NO_LABEL_RESOURCES = 0x0e, false, "no label resources";
    NO_HELLO = 0x10, true, "session rejected: no hello";
    KEEPALIVE_EXPIRED = 0x14, true, "keepalive timer expired";
    MISSING_PARAMETERS = 0x16, false, "missing message parameters";
    UNSUPPORTED_FAMILY = 0x17, false, "unsupported address family";
    BAD_KEEPALIVE = 0x18, true, "session rejected: bad keepalive time";
    ILLEGAL_C_BIT = 0x24, false, "illegal C-bit";
    WRONG_C_BIT = 0x25, false, "wrong C-bit";
    INCOMPATIBLE_BIT_RATE = 0x26, false, "incompatible bit rate";
    TDM_MISCONFIGURATION = 0x27, false, "TDM misconfiguration";
    PW_STATUS = 0x28, false, "PW status";
    UNKNOWN_TAI = 0x29, false, "unknown target attachment identifier";
    MISCONFIGURATION = 0x2a, false, "misconfiguration";
    NO_WITHDRAW_METHOD = 0x2b, false, "label withdraw status method not supported";
}

impl From<TryGetError> for Code {
    fn from(_: TryGetError) -> Self {
        Self::MALFORMED_TLV
    }
}

const FATAL: u32 = 0x8000_0000;
const FORWARD: u32 = 0x4000_0000;

/// A code, and the message that it is about (0 for none).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Status {
    pub code: Code,
    pub fatal: bool,
    pub message_id: u32,
    pub message_type: u16,
}

impl From<Code> for Status {
    fn from(code: Code) -> Self {
        Self::about(code, 0, 0)
    }
}

impl Status {
    pub fn about(code: Code, message_type: u16, message_id: u32) -> Self {
        Self {
            code,
            fatal: code.is_fatal(),
            message_id,
            message_type,
        }
    }

    pub(super) fn parse(mut value: &[u8]) -> Result<Self, Code> {
        let word = value.try_get_u32()?;
        Ok(Self {
            code: Code(word & !(FATAL | FORWARD)),
            fatal: word & FATAL != 0,
            message_id: value.try_get_u32()?,
            message_type: u16::from_be_bytes(super::exactly(value)?),
        })
    }

    pub(super) fn emit(&self, out: &mut Vec<u8>) {
        out.put_u32(self.code.0 | if self.fatal { FATAL } else { 0 });
        out.put_u32(self.message_id);
        out.put_u16(self.message_type);
    }
}
