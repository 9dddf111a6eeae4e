// SPDX-License-Identifier: GPL-2.0

//! Fragments that were not asked for, and reserved bits that look like them.

use proptest::{collection::vec, prelude::*};
use pw_core::engine::{unasked::Detector, SECOND};
use pw_core::wire::control_word::{ControlWord, Part, Part::*};
use pw_core::wire::extent::{Extent, Fit, Fit::*};

type Packet = (Part, u16, Option<Fit>);

/// `F` for each fragment, and `w` for each whole frame.
fn judge(detector: &mut Detector, now: u64, packets: &[Packet]) -> String {
    let verdict = |&(part, sequence, fit): &Packet| {
        let word = ControlWord {
            part,
            sequence,
            ..ControlWord::default()
        };
        if detector.is_fragment(word, fit, now) {
            'F'
        } else {
            'w'
        }
    };
    packets.iter().map(verdict).collect()
}

#[test]
fn the_best_evidence_decides() {
    #[rustfmt::skip]
    let cases: [(&[Packet], &str); 8] = [
        (&[(First, 0, None), (Middle, 0, None), (Last, 0, Some(Cut))], "www"),
        (&[(Last, 9, None), (First, 10, None), (Last, 11, Some(Exact))], "FFF"),
        (&[(First, 0, Some(Cut)), (Last, 0, None), (First, 0, None)], "FFF"),
        (&[(First, 1, Some(Cut)), (Last, 2, None), (Middle, 0, None)], "FFw"),
        (&[(First, 0, Some(Cut)), (Last, 1, Some(Over))], "FF"),
        (&[(Middle, 1, Some(Exact)), (Middle, 2, None), (First, 3, Some(Cut))], "wwF"),
        // One truncated packet does not condemn a peer that always sets the bit.
        (&[(First, 1, Some(Cut)), (First, 2, Some(Exact)), (First, 3, None)], "Fww"),
        // Nor does a frame that is split just before its trailer acquit one that fragments.
        (&[(First, 1, Some(Exact)), (Middle, 2, None), (Last, 3, None)], "wFF"),
    ];
    for (packets, expected) in cases {
        let verdicts = judge(&mut Detector::default(), 0, packets);
        assert_eq!(verdicts, expected, "{packets:?}");
    }
}

#[test]
fn evidence_and_the_alarm_last_a_minute() {
    let mut detector = Detector::default();
    assert_eq!(judge(&mut detector, 0, &[(First, 0, Some(Cut))]), "F");
    assert!(detector.record(0) && !detector.record(0));
    for (seconds, expected) in [(59, "F"), (60, "w")] {
        let now = seconds * SECOND;
        assert_eq!(judge(&mut detector, now, &[(Last, 0, None)]), expected);
        assert_eq!(detector.is_raised(now), expected == "F");
    }
}

#[test]
fn a_packet_gives_the_length_of_its_frame() {
    let extent = |rest: &[u8]| Extent::of(&[&[2; 12], rest].concat());
    for (rest, end) in [
        (&b"\x08\x00\x45\x00\x05\xdc"[..], Some(1514)),
        (b"\x81\x00\x00\x05\x08\x00\x45\x00\x05\xdc", Some(1518)),
        (b"\x86\xdd\x60\x00\x00\x00\x05\xb4", Some(1514)),
        (b"\x88\x64\x11\x00\x00\x07\x05\xd6", Some(1514)),
        (b"\x08\x06\x00\x01\x08\x00\x06\x04", Some(42)),
        (b"\x08\x00\x45\x00\x00\x00", None),
        (b"\x08\x00\x65\x00\x05\xdc", None),
        (b"\x08\x00\x45\x00\x05", None),
    ] {
        assert_eq!(extent(rest).map(|extent| extent.end), end, "{rest:x?}");
    }
    let arp = extent(b"\x81\x00\x00\x05\x08\x06\x00\x01\x08\x00\x06\x04").unwrap();
    let fits = [45, 46, 60, 64, 65].map(|length| arp.fit(length));
    assert_eq!(fits, [Cut, Exact, Exact, Exact, Over]);
}

proptest! {
    #![proptest_config(crate::seeded())]

    #[test]
    fn no_numbered_fragment_of_an_ip_frame_passes(
        start: u16,
        frames in vec((2..5usize, 0..4usize), 1..20),
    ) {
        let mut numbers = (0..).map(|step| start.wrapping_add(step));
        let mut packets = Vec::new();
        for (count, look) in frames {
            for index in 0..count {
                let later = [None, Some(Cut), Some(Exact), Some(Over)][look];
                let fit = if index == 0 { Some(Cut) } else { later };
                let part = Part::new(index == 0, index == count - 1);
                packets.push((part, numbers.next().unwrap(), fit));
            }
        }
        let verdicts = judge(&mut Detector::default(), 0, &packets);
        prop_assert!(!verdicts.contains('w'), "{verdicts}");
    }
}
