// SPDX-License-Identifier: GPL-2.0

//! The return codes of LSP ping (RFC 8029 section 3.1).

pub const MALFORMED: u8 = 1;
pub const NOT_UNDERSTOOD: u8 = 2;
/// That of a healthy pseudowire.
pub const EGRESS: u8 = 3;
pub const NO_MAPPING: u8 = 4;
pub const WRONG_LABEL: u8 = 10;

/// What a code means, in words for the operator.
pub fn explain(code: u8) -> String {
    match code {
        MALFORMED => "the peer found the request malformed".into(),
        NOT_UNDERSTOOD => "the peer did not understand the request".into(),
        NO_MAPPING => "the peer has another pseudowire on this label".into(),
        WRONG_LABEL => "the peer has another label for this pseudowire".into(),
        code => format!("return code {code}"),
    }
}
