// SPDX-License-Identifier: GPL-2.0

//! Defaults and refusals.

use crate::harness::*;
use pw_core::uapi::*;

#[test]
fn defaults_are_the_standards() {
    // The service, its payload size or cells, the packet time in ns and the jitter buffer in ms.
    for (words, size, period, jitter) in [
        ("satop-e1", 256, 1_000_000, 5),
        ("satop-t1", 192, 994_818, 5),
        ("satop-t1 octet-aligned on", 200, 1_000_000, 5),
        ("satop-e3", 1024, 238_361, 5),
        ("satop-t3", 1024, 183_118, 5),
        ("cesopsn timeslots 1", 64, 8_000_000, 16),
        ("cesopsn timeslots 4", 128, 4_000_000, 8),
        ("cesopsn timeslots 5", 40, 1_000_000, 5),
        ("cesopsn-cas timeslots 3", 48, 2_000_000, 5),
        ("cesopsn-cas timeslots 3 trunk t1-sf", 72, 3_000_000, 6),
        ("tdmoip-aal1 aal1-mode unstructured", 1, 183_593, 5),
        ("tdmoip-aal1 aal1-mode unstructured trunk e3", 5, 54_702, 5),
        ("tdmoip-aal1 timeslots 1", 1, 5_875_000, 12),
        ("tdmoip-aal1 timeslots 1 aal1-pointer on", 1, 5_859_375, 12),
    ] {
        let (parameters, settings) = configure(words).unwrap();
        let dumped = (settings.get(IFLA_PW_PAYLOAD_SIZE)).or(settings.get(IFLA_PW_CELLS));
        assert_eq!(dumped, Some(size), "{words}");
        assert_eq!(parameters.period.nanoseconds().get(), period, "{words}");
        assert_eq!(settings.get(IFLA_PW_JITTER_BUFFER), Some(jitter), "{words}");
    }
}

#[test]
fn refusals_name_the_argument_and_fit_an_extended_ack() {
    for (words, argument) in [
        ("satop-e1 control-word off", "control-word"),
        ("satop-e1 timeslots 4", "timeslots"),
        ("satop-e1 payload-size 7", "payload-size"),
        ("satop-e1 payload-size 8 jitter-buffer 500", "jitter-buffer"),
        ("satop-e1 fragment on", "fragment"),
        ("satop-e1 clock differential", "clock"),
        ("satop-e1 rtp-peer-ssrc 1", "rtp-peer-ssrc"),
        ("satop-e1 rtp on rtp-clock 12000", "rtp-clock"),
        ("satop-e1 rtp on rtp-peer-clock 8001", "rtp-peer-clock"),
        ("satop-t1 octet-aligned on payload-size 192", "payload-size"),
        ("cesopsn", "timeslots"),
        ("cesopsn timeslots 32", "timeslots"),
        ("cesopsn timeslots 25 trunk t1-esf", "timeslots"),
        ("cesopsn timeslots 4 trunk e3", "trunk"),
        ("cesopsn timeslots 3 payload-size 64", "payload-size"),
        ("cesopsn timeslots 1 payload-size 2001", "payload-size"),
        ("cesopsn-cas timeslots 31", "timeslots"),
        ("cesopsn-cas timeslots 4 payload-size 24", "payload-size"),
        ("cesopsn-cas timeslots 4 payload-size 128", "payload-size"),
        ("tdmoip-aal1 timeslots 4 payload-size 48", "payload-size"),
        (
            "tdmoip-aal1 aal1-mode unstructured timeslots 4",
            "timeslots",
        ),
        (
            "tdmoip-aal1 aal1-mode unstructured trunk t3 cells 1",
            "cells",
        ),
        ("tdmoip-aal2 timeslots 4 aal2-duration 64", "aal2-duration"),
        (
            "tdmoip-aal2 timeslots 248 aal2-duration 40",
            "aal2-duration",
        ),
        (
            "tdmoip-aal2 timeslots 30 aal2-cid-base 226",
            "aal2-cid-base",
        ),
        ("tdmoip-aal2 timeslots 4 aal2-vad signalling", "aal2-vad"),
        ("tdmoip-aal2 timeslots 4 aal2-idle-abcd 1", "aal2-idle-abcd"),
    ] {
        let refusal = configure(words).err().expect(words);
        assert!(refusal.starts_with(argument), "{words}: {refusal}");
        assert!(refusal.len() <= 79, "{refusal}");
    }
}

#[test]
fn the_longest_buffer_fits_the_fastest_line() {
    assert!(configure("satop-t3 jitter-buffer 500").is_ok());
    let wasteful = "tdmoip-aal2 timeslots 248 aal2-cas on aal2-duration 1 jitter-buffer 500";
    assert!(configure(wasteful).err().unwrap().ends_with("16 MiB"));
}

#[test]
fn lists_give_the_timeslots_and_must_suit_the_trunk() {
    for words in ["cesopsn timeslot-list 1-3,16", "tdmoip-aal1 dahdi 32,35-37"] {
        assert_eq!(configure(words).unwrap().0.structure.timeslots, 4);
    }
    for (words, complaint) in [
        (
            "cesopsn timeslots 3 dahdi 1-4",
            "dahdi must have one number",
        ),
        (
            "cesopsn timeslot-list 1-3 dahdi 1-4",
            "dahdi must have one number",
        ),
        ("cesopsn dahdi 1-32", "up to 31 numbers"),
        ("cesopsn dahdi 1 ac hdlc0", "cannot be given with ac"),
        ("cesopsn timeslot-list 32", "from 1 to 31"),
        ("cesopsn-cas timeslot-list 16", "cannot have 16"),
        ("cesopsn trunk t1-esf timeslot-list 25", "more than 24"),
        ("satop-e1 dahdi 1-31", "does not apply"),
        (
            "tdmoip-aal1 aal1-mode unstructured dahdi 1",
            "does not apply",
        ),
        (
            "tdmoip-aal1 timeslots 2 aal1-pointer on",
            "only for one timeslot",
        ),
        (
            "tdmoip-aal2 timeslot-list 31 aal2-cid-base 225",
            "at most 255",
        ),
    ] {
        let refusal = configure(words).err().unwrap();
        assert!(refusal.contains(complaint), "{words}: {refusal}");
    }
}
