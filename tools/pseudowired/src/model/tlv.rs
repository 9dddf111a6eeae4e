// SPDX-License-Identifier: GPL-2.0

//! The type, length and value that LDP, LSP ping and static status are all made of.

/// Writes a type, a length and what `body` adds: the shape of LDP's PDUs and messages too.
pub fn put_item(out: &mut Vec<u8>, kind: u16, body: impl FnOnce(&mut Vec<u8>)) {
    out.extend(kind.to_be_bytes());
    out.extend([0, 0]);
    let start = out.len();
    body(out);
    let length = (out.len() - start) as u16;
    out[start - 2..start].copy_from_slice(&length.to_be_bytes());
}

/// Takes one such item, or nothing if it runs past the end of `input`.
pub fn take_item<'a>(input: &mut &'a [u8]) -> Option<(u16, &'a [u8])> {
    let (&[a, b, c, d], rest) = input.split_first_chunk()?;
    let (value, rest) = rest.split_at_checked(u16::from_be_bytes([c, d]).into())?;
    *input = rest;
    Some((u16::from_be_bytes([a, b]), value))
}
