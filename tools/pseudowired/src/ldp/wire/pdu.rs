// SPDX-License-Identifier: GPL-2.0

//! The PDU header (RFC 5036 section 3.1).

use super::message::Message;
use super::status::{Code, Status};
use crate::model::tlv::put_item;
use std::net::Ipv4Addr;

pub const VERSION: u16 = 1;
/// The largest value of the PDU Length field that we propose and accept.
pub const MAX_LENGTH: usize = 4096;
const MIN_LENGTH: usize = 14;
/// The version and the length, which the length does not count.
const PREAMBLE: usize = 4;

/// An LSR and one of its label spaces.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LdpId {
    pub lsr_id: Ipv4Addr,
    pub label_space: u16,
}

impl LdpId {
    /// The platform-wide label space, which pseudowires use.
    pub fn new(lsr_id: Ipv4Addr) -> Self {
        Self {
            lsr_id,
            label_space: 0,
        }
    }

    pub(super) fn parse([lsr_id @ .., high, low]: [u8; 6]) -> Self {
        Self {
            lsr_id: lsr_id.into(),
            label_space: u16::from_be_bytes([high, low]),
        }
    }

    pub(super) fn emit(self, out: &mut Vec<u8>) {
        out.extend(self.lsr_id.octets());
        out.extend(self.label_space.to_be_bytes());
    }
}

/// A PDU. Iterating yields its messages, or the errors to report in their place.
pub struct Pdu<'a> {
    pub sender: LdpId,
    messages: &'a [u8],
}

impl<'a> Pdu<'a> {
    /// Takes one PDU from `input`, or nothing if more octets must come first.
    pub fn take(input: &mut &'a [u8]) -> Result<Option<Self>, Code> {
        let Some((&[a, b, c, d], rest)) = input.split_first_chunk::<PREAMBLE>() else {
            return Ok(None);
        };
        if u16::from_be_bytes([a, b]) != VERSION {
            return Err(Code::BAD_VERSION);
        }
        let length = usize::from(u16::from_be_bytes([c, d]));
        if !(MIN_LENGTH..=MAX_LENGTH).contains(&length) {
            return Err(Code::BAD_PDU_LENGTH);
        }
        let Some((body, rest)) = rest.split_at_checked(length) else {
            return Ok(None);
        };
        let (&sender, messages) = body.split_first_chunk().ok_or(Code::BAD_PDU_LENGTH)?;
        *input = rest;
        Ok(Some(Self {
            sender: LdpId::parse(sender),
            messages,
        }))
    }
}

impl Iterator for Pdu<'_> {
    type Item = Result<Message, Status>;

    fn next(&mut self) -> Option<Self::Item> {
        while !self.messages.is_empty() {
            if let Some(item) = Message::take(&mut self.messages).transpose() {
                if item.as_ref().is_err_and(|status| status.fatal) {
                    self.messages = &[];
                }
                return Some(item);
            }
        }
        None
    }
}

/// Packs `messages` into as few PDUs of at most `max_size` octets as it can.
pub fn pack(sender: LdpId, messages: &[Message], max_size: usize) -> Vec<u8> {
    let mut out = Vec::new();
    let mut messages = messages.iter().peekable();
    while let Some(first) = messages.next() {
        let limit = out.len() + max_size;
        put_item(&mut out, VERSION, |out| {
            sender.emit(out);
            first.emit(out);
            while let Some(message) = messages.peek() {
                let before = out.len();
                message.emit(out);
                if out.len() > limit {
                    out.truncate(before);
                    break;
                }
                messages.next();
            }
        });
    }
    out
}
