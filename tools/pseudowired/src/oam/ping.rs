// SPDX-License-Identifier: GPL-2.0

//! LSP ping (RFC 8029 and RFC 6829), as VCCV uses it.

use crate::model::address::octets;
use crate::model::identity::Identity;
use crate::model::tlv::{put_item, take_item};
use bytes::{Buf, BufMut};
use pw_control::return_code::{EGRESS, MALFORMED, NOT_UNDERSTOOD, NO_MAPPING, WRONG_LABEL};
use std::net::IpAddr;
use std::time::{SystemTime, UNIX_EPOCH};

pub const PORT: u16 = 3503;

const VERSION: u16 = 1;
const VALIDATE_FEC: u16 = 1;
const REQUEST: u8 = 1;
const REPLY: u8 = 2;
const DO_NOT_REPLY: u8 = 1;
const REPLY_BY_CONTROL_CHANNEL: u8 = 4;

const TARGET_FEC_STACK: u16 = 1;
const PAD: u16 = 3;
const COPY_PAD: u8 = 2;
const ERRORED_TLVS: u16 = 9;
/// Downstream mappings, a vendor's number and the reply's TOS: nothing for an egress to act on.
const UNUSED: [u16; 4] = [2, 5, 10, 20];
const FIRST_OPTIONAL: u16 = 0x8000;

const FEC_128_DEPRECATED: u16 = 9;
const FEC_128: u16 = 10;
const FEC_129: u16 = 11;
const NIL_FEC: u16 = 16;
const FEC_128_IPV6: u16 = 24;
const FEC_129_IPV6: u16 = 25;

/// The pseudowire that requests name, seen from our end.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Target {
    pub local_label: u32,
    pub remote_label: u32,
    pub pw_type: u16,
    pub source: IpAddr,
    /// The peer and the identity, unless the labels are static.
    pub signalled: Option<(IpAddr, Identity)>,
}

/// An echo request or reply (RFC 8029 section 3).
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Echo {
    pub kind: u8,
    pub reply_mode: u8,
    pub code: u8,
    pub subcode: u8,
    pub handle: u32,
    pub sequence: u32,
    pub sent: u64,
    pub received: u64,
    pub tlvs: Vec<u8>,
}

impl Echo {
    pub fn parse(octets: &[u8]) -> Option<Self> {
        let (&[v0, v1, _, _, kind, reply_mode, code, subcode], mut rest) =
            octets.split_first_chunk()?;
        (u16::from_be_bytes([v0, v1]) == VERSION).then_some(())?;
        Some(Self {
            kind,
            reply_mode,
            code,
            subcode,
            handle: rest.try_get_u32().ok()?,
            sequence: rest.try_get_u32().ok()?,
            sent: rest.try_get_u64().ok()?,
            received: rest.try_get_u64().ok()?,
            tlvs: rest.to_vec(),
        })
    }

    pub fn emit(&self) -> Vec<u8> {
        let mut out = VERSION.to_be_bytes().to_vec();
        out.put_u16(if self.kind == REQUEST {
            VALIDATE_FEC
        } else {
            0
        });
        out.extend([self.kind, self.reply_mode, self.code, self.subcode]);
        out.put_u32(self.handle);
        out.put_u32(self.sequence);
        out.put_u64(self.sent);
        out.put_u64(self.received);
        out.extend(&self.tlvs);
        out
    }

    pub fn is_reply(&self) -> bool {
        self.kind == REPLY
    }

    pub fn request(target: &Target, handle: u32, sequence: u32, time: SystemTime) -> Self {
        let mut tlvs = Vec::new();
        put_item(&mut tlvs, TARGET_FEC_STACK, |out| target.emit(out));
        Self {
            kind: REQUEST,
            reply_mode: REPLY_BY_CONTROL_CHANNEL,
            code: 0,
            subcode: 0,
            handle,
            sequence,
            sent: ntp(time),
            received: 0,
            tlvs,
        }
    }

    /// The reply to a request that came over `target`, if one is wanted (section 4.4).
    pub fn reply(&self, target: &Target, time: SystemTime) -> Option<Self> {
        if self.kind != REQUEST || self.reply_mode == DO_NOT_REPLY {
            return None;
        }
        let (mut code, mut tlvs, mut errored) = (MALFORMED, Vec::new(), Vec::new());
        let mut input = &self.tlvs[..];
        while let Some((kind, mut value)) = take_padded(&mut input) {
            match kind {
                TARGET_FEC_STACK => {
                    let last = std::iter::from_fn(|| take_padded(&mut value)).last();
                    code = last
                        .and_then(|(kind, fec)| target.judge(kind, fec))
                        .unwrap_or(MALFORMED);
                }
                PAD if value.first() == Some(&COPY_PAD) => put_padded(&mut tlvs, PAD, value),
                PAD | FIRST_OPTIONAL.. => {}
                _ if UNUSED.contains(&kind) => {}
                _ => put_padded(&mut errored, kind, value),
            }
        }
        if !input.is_empty() {
            code = MALFORMED;
        } else if !errored.is_empty() {
            code = NOT_UNDERSTOOD;
            put_padded(&mut tlvs, ERRORED_TLVS, &errored);
        }
        // The subcode is the depth in the label stack, for the codes that have one.
        let subcode = u8::from(code >= EGRESS);
        Some(Self {
            kind: REPLY,
            code,
            subcode,
            received: ntp(time),
            tlvs,
            ..*self
        })
    }
}

impl Target {
    /// Sections 3.2.9 to 3.2.12. A static pseudowire has no FEC, so it is named by its label.
    fn emit(&self, out: &mut Vec<u8>) {
        let Some((peer, identity)) = &self.signalled else {
            return put_padded(out, NIL_FEC, &(self.remote_label << 12).to_be_bytes());
        };
        let mut value = [octets(self.source), octets(*peer)].concat();
        let (v4, v6) = if identity.is_generalized() {
            value.put_u16(self.pw_type);
            identity.emit(&mut value);
            (FEC_129, FEC_129_IPV6)
        } else {
            identity.emit(&mut value);
            value.put_u16(self.pw_type);
            (FEC_128, FEC_128_IPV6)
        };
        put_padded(out, if peer.is_ipv4() { v4 } else { v6 }, &value);
    }

    /// The return code for a FEC, or nothing if that is malformed.
    fn judge(&self, kind: u16, fec: &[u8]) -> Option<u8> {
        let addresses = match kind {
            NIL_FEC => {
                let label = u32::from_be_bytes(fec.try_into().ok()?) >> 12;
                return Some(if label == self.local_label {
                    EGRESS
                } else {
                    WRONG_LABEL
                });
            }
            FEC_128_DEPRECATED => 4,
            FEC_128 | FEC_129 => 8,
            FEC_128_IPV6 | FEC_129_IPV6 => 32,
            _ => return Some(NO_MAPPING),
        };
        let mut rest = fec.get(addresses..)?;
        let (identity, pw_type) = if matches!(kind, FEC_129 | FEC_129_IPV6) {
            let pw_type = rest.try_get_u16().ok()?;
            (Identity::parse_generalized(rest)?.reversed(), pw_type)
        } else {
            (
                Identity::PwId(rest.try_get_u32().ok()?),
                rest.try_get_u16().ok()?,
            )
        };
        let ours = self
            .signalled
            .as_ref()
            .is_some_and(|(_, ours)| *ours == identity);
        Some(if ours && pw_type == self.pw_type {
            EGRESS
        } else {
            NO_MAPPING
        })
    }
}

/// TLVs are padded to a multiple of four octets, outside their length.
fn put_padded(out: &mut Vec<u8>, kind: u16, value: &[u8]) {
    put_item(out, kind, |out| out.extend(value));
    out.put_bytes(0, value.len().next_multiple_of(4) - value.len());
}

fn take_padded<'a>(input: &mut &'a [u8]) -> Option<(u16, &'a [u8])> {
    let (kind, value) = take_item(input)?;
    *input = input
        .get(value.len().next_multiple_of(4) - value.len()..)
        .unwrap_or_default();
    Some((kind, value))
}

fn ntp(time: SystemTime) -> u64 {
    const SECONDS_FROM_1900_TO_1970: u64 = 2_208_988_800;
    let since = time.duration_since(UNIX_EPOCH).unwrap_or_default();
    let fraction = (u64::from(since.subsec_nanos()) << 32) / 1_000_000_000;
    ((since.as_secs() + SECONDS_FROM_1900_TO_1970) << 32) | fraction
}
