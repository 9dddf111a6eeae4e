// SPDX-License-Identifier: GPL-2.0

//! The interface parameters of TDM pseudowires, and their mismatches (RFC 5287 sections 3 and 5).

use super::{reason_for, Mismatch};
use crate::ldp::wire::parameters::{Aal2Options, Parameters, TdmOptions};
use crate::ldp::wire::status::Code;
use crate::model::hold::Hold;
use crate::model::interface::{word_for, Change, Interface};
use pw_core::config::Services;
use pw_core::uapi::*;

/// Section 3.3, in units of 64 kbit/s.
const E1: u32 = 32;
const T1: u32 = 24;
const T1_OCTET_ALIGNED: u32 = 25;
const E3: u32 = 535;
const T3: u32 = 699;
/// The unit of the FREQ field.
const HERTZ: u32 = 8000;

/// What we advertise. A parameter that may be left to its default is sent all the same.
pub(super) fn parameters(interface: &Interface) -> Parameters {
    let short = |id| interface.get(id).map(|value| value as u16);
    let options = options(interface);
    let payload_bytes = short(IFLA_PW_PAYLOAD_SIZE);
    let bit_rate = bit_rate(interface);
    Parameters {
        payload_bytes,
        bit_rate: Some(bit_rate),
        fragmentation: splits_multiframes(interface, payload_bytes),
        tdm: (options != TdmOptions::default()).then_some(options),
        aal1_cells: short(IFLA_PW_CELLS),
        aal1_mode: short(IFLA_PW_AAL1_MODE),
        aal2: interface.is(Services::AAL2).then(|| Aal2Options {
            vad: interface.number(IFLA_PW_AAL2_VAD) as u8,
            encoding: 0,
            max_duration: interface.number(IFLA_PW_AAL2_DURATION),
            cid_bases: vec![interface.number(IFLA_PW_AAL2_CID_BASE) as u8],
        }),
        ..Parameters::default()
    }
}

fn bit_rate(interface: &Interface) -> u32 {
    let trunk = interface.get(IFLA_PW_TRUNK);
    interface
        .get(IFLA_PW_TIMESLOTS)
        .unwrap_or(match (interface.pw_type().into(), trunk) {
            (PW_SERVICE_SATOP_E1, _) | (_, Some(PW_TRUNK_E1)) => E1,
            (PW_SERVICE_SATOP_E3, _) | (_, Some(PW_TRUNK_E3)) => E3,
            (PW_SERVICE_SATOP_T3, _) | (_, Some(PW_TRUNK_T3)) => T3,
            _ if interface.is_on(IFLA_PW_OCTET_ALIGNED) => T1_OCTET_ALIGNED,
            _ => T1,
        })
}

fn options(interface: &Interface) -> TdmOptions {
    let cas = interface.is(Services::of(PW_SERVICE_CESOPSN_CAS))
        || interface.get(IFLA_PW_AAL1_MODE) == Some(PW_AAL1_CAS)
        || interface.is_on(IFLA_PW_AAL2_CAS);
    TdmOptions {
        rtp: interface.is_on(IFLA_PW_RTP),
        differential: interface.number(IFLA_PW_CLOCK) == PW_CLOCK_DIFFERENTIAL,
        signalling: interface.number(IFLA_PW_SIGNALLING) as u8,
        cas: if cas {
            interface.number(IFLA_PW_TRUNK) as u8
        } else {
            0
        },
        payload_type: interface.number(IFLA_PW_RTP_PEER_PT) as u8,
        frequency: (interface.number(IFLA_PW_RTP_PEER_CLOCK) / HERTZ) as u16,
        ssrc: interface.number(IFLA_PW_RTP_PEER_SSRC),
    }
}

/// RFC 4553 section 5 and RFC 5086 sections 5.2 and 5.4.
fn default_payload(interface: &Interface) -> u32 {
    match (interface.pw_type().into(), bit_rate(interface)) {
        (PW_SERVICE_CESOPSN, 1) => 64,
        (PW_SERVICE_CESOPSN, timeslots @ 2..=4) => 32 * timeslots,
        (PW_SERVICE_CESOPSN_CAS, timeslots) => match interface.number(IFLA_PW_TRUNK) {
            PW_TRUNK_E1 => 16 * timeslots,
            _ => 24 * timeslots,
        },
        (_, E3 | T3) => 1024,
        (_, rate) => 8 * rate,
    }
}

/// Section 3.7.
fn splits_multiframes(interface: &Interface, payload: Option<u16>) -> bool {
    interface.is(Services::of(PW_SERVICE_CESOPSN_CAS))
        && payload.is_some_and(|size| u32::from(size) != default_payload(interface))
}

fn refusal(code: Code, hold: impl FnOnce(u32) -> Hold) -> Mismatch {
    let reason = reason_for(code).unwrap_or(PW_DOWN_PARAMETER_MISMATCH);
    Mismatch {
        hold: hold(reason),
        code: Some(code),
    }
}

fn same<T: PartialEq + ToString>(
    code: Code,
    what: &str,
    ours: T,
    theirs: T,
) -> Result<(), Mismatch> {
    if ours == theirs {
        return Ok(());
    }
    Err(refusal(code, |reason| {
        Hold::differing(reason, what, ours, theirs)
    }))
}

/// The same, for an argument whose values are words.
fn same_word(
    what: &str,
    id: u32,
    ours: impl Into<u32>,
    theirs: impl Into<u32>,
) -> Result<(), Mismatch> {
    same(
        Code::TDM_MISCONFIGURATION,
        what,
        word_for(id, ours.into()),
        word_for(id, theirs.into()),
    )
}

fn require(holds: bool, breach: &str) -> Result<(), Mismatch> {
    let hold = |reason| Hold::new(reason, format!("the peer's mapping {breach}"));
    holds
        .then_some(())
        .ok_or_else(|| refusal(Code::MISCONFIGURATION, hold))
}

/// Checks the peer's parameters, and returns the arguments that they decide.
///
/// Causes come before their effects: another number of timeslots also makes another payload size.
pub(super) fn compare(
    interface: &Interface,
    ours: &Parameters,
    theirs: &Parameters,
) -> Result<Change, Mismatch> {
    if let Some(mode) = ours.aal1_mode {
        let remote = theirs.aal1_mode.map_or(PW_AAL1_STRUCTURED, u32::from);
        same_word("aal1-mode", IFLA_PW_AAL1_MODE, mode, remote)?;
    }
    compare_rate(interface, theirs)?;
    let requested = compare_options(interface, theirs)?;
    compare_payload(interface, ours, theirs)?;
    if let Some(aal2) = &ours.aal2 {
        compare_aal2(aal2, theirs.aal2.as_ref())?;
    }
    Ok(requested)
}

/// Section 3.3.
fn compare_rate(interface: &Interface, theirs: &Parameters) -> Result<(), Mismatch> {
    let ours = bit_rate(interface);
    let implied = match interface.pw_type().into() {
        PW_SERVICE_SATOP_T1 => Some(T1),
        _ => interface.is(Services::SATOP).then_some(ours),
    };
    let remote = theirs
        .bit_rate
        .or(implied)
        .map_or("none".to_owned(), |rate| rate.to_string());
    let structured = interface.get(IFLA_PW_TIMESLOTS).is_some();
    let what = if structured {
        "timeslots"
    } else {
        "bit rate in 64 kbit/s"
    };
    same(Code::INCOMPATIBLE_BIT_RATE, what, ours.to_string(), remote)
}

/// Section 3.8.
fn compare_options(interface: &Interface, parameters: &Parameters) -> Result<Change, Mismatch> {
    let (ours, theirs) = (options(interface), parameters.tdm.unwrap_or_default());
    same_word("rtp", IFLA_PW_RTP, ours.rtp, theirs.rtp)?;
    same_word(
        "signalling",
        IFLA_PW_SIGNALLING,
        ours.signalling,
        theirs.signalling,
    )?;
    // Whether TDMoIP with CAS counts as trunk-specific is not said, so its CAS field may be 0.
    let unstated = interface.is(Services::TDMOIP) && parameters.tdm.is_some() && theirs.cas == 0;
    if !unstated {
        let framing = |cas: u8| match cas {
            0 => "none".to_owned(),
            trunk => word_for(IFLA_PW_TRUNK, trunk.into()),
        };
        same(
            Code::TDM_MISCONFIGURATION,
            "trunk with CAS",
            framing(ours.cas),
            framing(theirs.cas),
        )?;
    }
    let mut requested = Change::default();
    if ours.rtp {
        let (sent, expected) = (
            interface.number(IFLA_PW_RTP_CLOCK),
            u32::from(theirs.frequency) * HERTZ,
        );
        same(Code::TDM_MISCONFIGURATION, "rtp-clock", sent, expected)?;
        let timestamps = if theirs.differential {
            PW_TIMESTAMPS_DIFFERENTIAL
        } else {
            PW_TIMESTAMPS_ABSOLUTE
        };
        requested.set(IFLA_PW_RTP_TIMESTAMPS, Some(timestamps));
        for (id, value) in [
            (IFLA_PW_RTP_PT, theirs.payload_type.into()),
            (IFLA_PW_RTP_SSRC, theirs.ssrc),
        ] {
            if value != 0 {
                requested.set(id, Some(value));
            }
        }
    }
    Ok(requested)
}

/// Sections 3.2, 3.4 and 3.7. The module has checked our own sizes, so equal ones are legal.
fn compare_payload(
    interface: &Interface,
    ours: &Parameters,
    theirs: &Parameters,
) -> Result<(), Mismatch> {
    match ours.payload_bytes {
        Some(size) => {
            let remote = theirs
                .payload_bytes
                .map_or(default_payload(interface), u32::from);
            same(Code::MISCONFIGURATION, "payload-size", size.into(), remote)?;
        }
        None => require(
            theirs.payload_bytes.is_none(),
            "gives a payload size, which TDMoIP must not",
        )?,
    }
    if let Some(cells) = ours.aal1_cells {
        let default = if matches!(bit_rate(interface), E3 | T3) {
            5
        } else {
            1
        };
        same(
            Code::MISCONFIGURATION,
            "cells",
            cells,
            theirs.aal1_cells.unwrap_or(default),
        )?;
    }
    if interface.is(Services::of(PW_SERVICE_CESOPSN_CAS)) {
        let breach = "splits multiframes, but has no fragmentation indicator";
        require(theirs.fragmentation || !ours.fragmentation, breach)
    } else {
        require(
            !theirs.fragmentation,
            "has a fragmentation indicator, which this service must not",
        )
    }
}

/// Section 3.6. Each direction may detect activity in its own way.
fn compare_aal2(ours: &Aal2Options, theirs: Option<&Aal2Options>) -> Result<(), Mismatch> {
    let Some(theirs) = theirs else {
        return require(false, "has no AAL2 options");
    };
    same(
        Code::MISCONFIGURATION,
        "AAL2 encoding",
        ours.encoding,
        theirs.encoding,
    )?;
    same(
        Code::MISCONFIGURATION,
        "aal2-duration",
        ours.max_duration,
        theirs.max_duration,
    )?;
    if theirs.cid_bases.is_empty() {
        return Ok(());
    }
    let list = |bases: &[u8]| {
        bases
            .iter()
            .map(u8::to_string)
            .collect::<Vec<_>>()
            .join(" ")
    };
    same(
        Code::MISCONFIGURATION,
        "aal2-cid-base",
        list(&ours.cid_bases),
        list(&theirs.cid_bases),
    )
}
