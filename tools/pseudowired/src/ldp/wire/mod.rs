// SPDX-License-Identifier: GPL-2.0

//! LDP's formats, as much of them as pseudowires use.

pub mod fault_tolerance;
pub mod fec;
pub mod message;
pub mod parameters;
pub mod pdu;
pub mod status;

use status::Code;

/// Takes the first `count` octets of `input`.
fn take<'a>(input: &mut &'a [u8], count: usize) -> Result<&'a [u8], Code> {
    let (head, rest) = input.split_at_checked(count).ok_or(Code::MALFORMED_TLV)?;
    *input = rest;
    Ok(head)
}

/// A value of fixed size.
fn exactly<const N: usize>(value: &[u8]) -> Result<[u8; N], Code> {
    value.try_into().map_err(|_| Code::MALFORMED_TLV)
}
