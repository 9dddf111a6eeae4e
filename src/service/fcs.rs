// SPDX-License-Identifier: GPL-2.0

//! Frame check sequences, for retention (RFC 4720).
//!
//! Devices add and remove the FCS themselves, so it is worked out at one edge and checked at the
//! other. That covers the core, which is what retention is for.

use super::hdlc::PPP_HEADER;
use crate::common::counters::Counter;
use crate::config::{Fcs, PortMode, Service};
use crate::sys::crc::{crc16, crc32};
use crate::sys::skb::Skb;
use crate::wire::ethernet::MIN_FRAME;

/// The FCS of the frame made of `pieces`, in the order that it is sent, padded to four octets.
fn compute(kind: Fcs, pieces: &[&[u8]]) -> [u8; 4] {
    let pieces = pieces.iter().copied();
    match kind {
        Fcs::Crc16 => u32::from(!pieces.fold(!0, crc16)),
        Fcs::Crc32 => !pieces.fold(!0, crc32),
    }
    .to_le_bytes()
}

/// What the FCS covers that the payload leaves out.
fn omitted(service: &Service) -> &'static [u8] {
    if matches!(service, Service::Port(PortMode::Ppp)) {
        &PPP_HEADER
    } else {
        &[]
    }
}

/// Splits a frame from its FCS.
fn split(kind: Fcs, frame: &[u8]) -> Option<(&[u8], &[u8])> {
    frame.split_at_checked(frame.len().checked_sub(kind.size())?)
}

#[inline(never)]
pub(super) fn append(kind: Fcs, service: &Service, payload: &mut Skb) -> Result<(), Counter> {
    payload.finish_checksum().map_err(Counter::tx)?;
    // The far end may send the frame on with this FCS, so it must be of a legal size.
    if matches!(service, Service::Ethernet(_)) {
        let padding = [0; MIN_FRAME].get(payload.len()..).unwrap_or_default();
        payload.append(padding).map_err(Counter::tx)?;
    }
    let fcs = compute(
        kind,
        &[omitted(service), payload.contiguous().map_err(Counter::tx)?],
    );
    payload
        .append(fcs.get(..kind.size()).unwrap_or_default())
        .map_err(Counter::tx)
}

/// Checks and removes the FCS of a payload (Y.1415 section 9.6).
#[inline(never)]
pub(super) fn strip(kind: Fcs, service: &Service, payload: &mut Skb) -> Result<(), Counter> {
    let (frame, fcs) =
        split(kind, payload.contiguous().map_err(Counter::rx)?).ok_or(Counter::RxMalformed)?;
    if !compute(kind, &[omitted(service), frame]).starts_with(fcs) {
        return Err(Counter::RxBadFcs);
    }
    let length = frame.len();
    payload.truncate(length).map_err(Counter::rx)
}
