// SPDX-License-Identifier: GPL-2.0

use super::*;
use crate::tdm::prbs::Pattern;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use pw_core::wire::cas;

const FRAMINGS: [Framing; 3] = [
    Framing::E1 { crc4: true },
    Framing::Superframe,
    Framing::ExtendedSuperframe,
];
const SIGNALLING: [u8; 2] = [0xd5, 0x90];

fn trunk(framing: Framing) -> Trunk {
    Trunk::new(framing, true, 3, Some(&"2,17-18".parse().unwrap())).unwrap()
}

/// The data of some multiframes, and the bits of the trunk that carries them.
fn line(framing: Framing, multiframes: usize, alarms: Alarms) -> (Vec<u8>, Vec<u8>) {
    let pattern: Pattern = "15".parse().unwrap();
    let data: Vec<u8> = pattern.take(multiframes * 3 * framing.frames()).collect();
    let mut framer = Framer::new(trunk(framing), 0xd5);
    framer.push(&data, &SIGNALLING, alarms);
    (data, bits_of(framer))
}

fn bits_of(mut framer: Framer) -> Vec<u8> {
    let octets = framer.take_output().into_iter();
    let bits = octets.flat_map(|octet| (0..8).rev().map(move |bit| (octet >> bit) & 1));
    bits.collect()
}

fn number(bits: &[u8]) -> u8 {
    bits.iter().fold(0, |number, bit| (number << 1) | bit)
}

fn deframe(framing: Framing, bits: &[u8]) -> Vec<Option<Multiframe>> {
    deframe_trunk(trunk(framing), bits)
}

fn deframe_trunk(trunk: Trunk, bits: &[u8]) -> Vec<Option<Multiframe>> {
    let mut deframer = Deframer::new(trunk);
    let mut pieces = Vec::new();
    for bits in bits.chunks(8 * 100) {
        let octet = |bits: &[u8]| number(bits) << (8 - bits.len());
        deframer.push(&bits.chunks(8).map(octet).collect::<Vec<_>>());
        pieces.extend(std::iter::from_fn(|| deframer.next_piece()));
    }
    let multiframe = |piece| match piece {
        Piece::Multiframe(multiframe) => Some(multiframe),
        Piece::Unframed(_) => None,
    };
    pieces.into_iter().map(multiframe).collect()
}

/// Long division by x to the `width`, plus x, plus 1.
fn remainder(block: &[u8], width: usize) -> Vec<u8> {
    let mut bits = [block, &vec![0; width]].concat();
    for index in 0..block.len() {
        let quotient = bits[index];
        for term in [0, width - 1, width] {
            bits[index + term] ^= quotient;
        }
    }
    bits.split_off(block.len())
}

#[test]
fn an_e1_has_its_alignment_words_signalling_and_crc() {
    let (_, mut bits) = line(FRAMINGS[0], 2, Alarms::default());
    let timeslot = |frame: usize, n: usize| number(&bits[256 * frame + 8 * n..][..8]);
    let odd = [1, 3, 5, 7, 9, 11, 13, 15].map(|frame| timeslot(frame, 0));
    assert_eq!(odd, [0x5f, 0x5f, 0xdf, 0x5f, 0xdf, 0xdf, 0xdf, 0xdf]);
    assert_eq!([0, 1, 2].map(|f| timeslot(f, 16)), [0x0b, 0xf5, 0xd9]);
    assert_eq!([timeslot(0, 0), timeslot(0, 1)], [0x1b, 0xd5]);

    let checks: Vec<u8> = bits.iter_mut().step_by(512).map(std::mem::take).collect();
    for (block, checks) in bits.chunks(2048).zip(checks.chunks(4).skip(1)) {
        assert_eq!(remainder(block, 4), checks);
    }
}

#[test]
fn an_extended_superframe_has_its_f_bits() {
    let (_, mut bits) = line(Framing::ExtendedSuperframe, 2, Alarms::default());
    let f_bits = bits.iter_mut().step_by(193);
    let f_bits: Vec<u8> = f_bits.map(|bit| std::mem::replace(bit, 1)).collect();
    let every = |first, step| Vec::from_iter(f_bits.iter().copied().skip(first).step_by(step));
    assert_eq!(every(3, 4)[..6], [0, 0, 1, 0, 1, 1]);
    assert_eq!(every(1, 4)[6..], remainder(&bits[..24 * 193], 6));
    assert_eq!(number(&every(0, 2)[..8]), 0x7e);
}

#[test]
fn alignment_is_found_from_any_bit() {
    for framing in FRAMINGS {
        let (data, bits) = line(framing, 12, Alarms::default());
        let size = 3 * framing.frames();
        for skipped in [1, 7, 193, 1000, 2300] {
            let pieces = deframe(framing, &bits[skipped..]);
            assert_eq!(pieces.len(), 11, "{framing:?}");
            // A superframe's multiframe may begin with either of its halves.
            let half = framing == Framing::Superframe;
            let sent = data[if half { size / 2 } else { size }..].chunks(size);
            for (multiframe, sent) in pieces.into_iter().map(Option::unwrap).zip(sent) {
                let unrobbed = |data: &[u8]| Vec::from_iter(data.iter().map(|octet| octet >> 1));
                assert_eq!(unrobbed(&multiframe.data), unrobbed(sent));
                let signalling = if half { [0x75, 0x60] } else { SIGNALLING };
                assert_eq!(multiframe.signalling, signalling);
                assert!(!multiframe.remote_alarm);
            }
        }
    }
}

#[test]
fn one_wrong_bit_keeps_alignment_and_a_slip_is_recovered_from() {
    for framing in FRAMINGS {
        let (_, mut bits) = line(framing, 30, Alarms::default());
        let length = framing.frames() * framing.frame_bits();
        bits[8 * length + if framing.is_e1() { 3 } else { 3 * 193 }] ^= 1;
        assert!(deframe(framing, &bits).iter().all(Option::is_some));

        bits.remove(15 * length);
        let pieces = deframe(framing, &bits);
        assert_eq!(pieces.iter().filter(|piece| piece.is_none()).count(), 1);
        assert!(pieces.len() >= 29 && pieces.last().unwrap().is_some());
    }
}

#[test]
fn alarms_cross_a_trunk() {
    for framing in FRAMINGS {
        let alarms = |ais| Alarms { ais, remote: true };
        let pieces = deframe(framing, &line(framing, 10, alarms(false)).1);
        assert!(pieces[4..].iter().all(|p| p.as_ref().unwrap().remote_alarm));

        let bits = line(framing, 10, alarms(true)).1;
        assert!(bits.iter().all(|&bit| bit == 1));
        assert!(deframe(framing, &bits).iter().all(Option::is_none));
    }
}

#[test]
fn timeslots_must_suit_the_trunk_and_the_pseudowire() {
    for list in ["", "0", "32", "4-2", "1-", "a", "1-99999999999"] {
        assert!(list.parse::<Timeslots>().is_err(), "{list}");
    }
    for (framing, list) in [(0, "15-17"), (1, "23-25"), (0, "1-4"), (0, "1,1,2")] {
        assert!(Trunk::new(FRAMINGS[framing], true, 3, Some(&list.parse().unwrap())).is_err());
    }
    let default = Trunk::new(FRAMINGS[0], true, 17, None).unwrap();
    assert_eq!(default.timeslots[14..], [15, 17, 18]);
}

/// A whole trunk that carries one `code` and never changes its signalling, and its bits.
fn idle_line(framing: Framing, code: u8, abcd: &[u8], multiframes: usize) -> (Trunk, Vec<u8>) {
    let count = if framing.is_e1() { 30 } else { 24 };
    let trunk = Trunk::new(framing, true, count, None).unwrap();
    let mut framer = Framer::new(trunk.clone(), code);
    let data = vec![code; count * framing.frames() * (multiframes + 1)];
    framer.push(&data, &substructure(&abcd[..count]), Alarms::default());
    // The first multiframe has no CRC.
    (trunk, bits_of(framer).split_off(framing.multiframe_bits()))
}

fn substructure(abcd: &[u8]) -> Vec<u8> {
    let mut octets = vec![0; abcd.len() / 2];
    (abcd.iter().enumerate()).for_each(|(index, &bits)| cas::set_abcd(&mut octets, index, bits));
    octets
}

/// Whether a framer that has only G.706 to go by must take `bits` to begin an extended superframe.
fn passes_for_a_superframe(bits: &[u8]) -> bool {
    let f_bits = |first: usize| Vec::from_iter((0..6).map(|n| bits[193 * (first + 4 * n)]));
    if f_bits(3) != MULTIFRAME_ALIGNMENT {
        return false;
    }
    let mut block = bits[..24 * 193].to_vec();
    block.iter_mut().step_by(193).for_each(|bit| *bit = 1);
    remainder(&block, 6) == f_bits(25)
}

/// Nine channels signal F and fifteen 5, which makes the CRC-6 imitate the framing pattern.
fn imitating_line(multiframes: usize) -> (Trunk, Vec<u8>, Vec<u8>) {
    let abcd = [[0xf; 9].as_slice(), &[5; 15]].concat();
    let (trunk, bits) = idle_line(Framing::ExtendedSuperframe, 0x7f, &abcd, multiframes);
    assert_eq!(
        [1, 5, 9, 13, 17, 21].map(|n| bits[193 * n]),
        MULTIFRAME_ALIGNMENT
    );
    (trunk, bits, substructure(&abcd))
}

#[test]
fn the_crc_tells_an_imitation_from_the_framing_pattern() {
    let (trunk, bits, signalling) = imitating_line(12);
    for start in [0, 1, 400, 4245, 4246, 4247] {
        for multiframe in deframe_trunk(trunk.clone(), &bits[start..]) {
            assert_eq!(
                multiframe.unwrap().signalling,
                signalling,
                "from bit {start}"
            );
        }
    }
}

#[test]
fn a_false_alignment_is_left_within_a_second() {
    let (trunk, mut bits, signalling) = imitating_line(345);
    // Errors hide the true alignment at first.
    (1..10).for_each(|multiframe| bits[24 * 193 * multiframe + 7] ^= 1);
    let pieces = deframe_trunk(trunk, &bits[400..]);
    let found = |index: usize| &pieces[index].as_ref().unwrap().signalling;
    assert_ne!(found(20), &signalling);
    assert_eq!(found(335), &signalling);
}

#[test]
fn an_e1_with_a_crc_is_told_from_an_imitation_in_a_timeslot() {
    let framing = Framing::E1 { crc4: true };
    let trunk = Trunk::new(framing, false, 2, Some(&"5,9".parse().unwrap())).unwrap();
    let mut framer = Framer::new(trunk.clone(), 0xd5);
    framer.push(&[0x9b, 1, 0xdf, 1].repeat(80), &[], Alarms::default());
    for multiframe in deframe_trunk(trunk, &bits_of(framer)[8..]) {
        assert!(multiframe.unwrap().data.chunks(2).all(|pair| pair[1] == 1));
    }
}

#[test]
fn an_e1_without_a_crc_is_not_left_for_an_imitation_that_has_one() {
    let trunk = |crc4, slots: &str, count| {
        Trunk::new(
            Framing::E1 { crc4 },
            false,
            count,
            Some(&slots.parse().unwrap()),
        )
        .unwrap()
    };
    // Timeslot 5 of this is the line's timeslot 0. The imitation begins after 160 frames.
    let mut framer = Framer::new(trunk(true, "5,9", 2), 0xd5);
    framer.push(&[0x9b, 1, 0xdf, 1].repeat(4400), &[], Alarms::default());
    let mut bits = bits_of(framer);
    (bits.chunks_mut(256).take(160)).for_each(|frame| frame[..8].fill(1));
    for multiframe in deframe_trunk(trunk(false, "4", 1), &bits) {
        assert_eq!(multiframe.unwrap().data, [1; 16]);
    }
}

#[test]
fn each_block_with_a_wrong_bit_is_counted_if_there_is_a_crc() {
    let without = Framing::E1 { crc4: false };
    for (framing, expected) in [
        (FRAMINGS[0], 3),
        (FRAMINGS[1], 0),
        (FRAMINGS[2], 3),
        (without, 0),
    ] {
        let (_, mut bits) = line(framing, 30, Alarms::default());
        for multiframe in [10, 15, 20] {
            bits[multiframe * framing.multiframe_bits() + 20] ^= 1;
        }
        let pieces = deframe(framing, &bits).into_iter();
        let errors: u32 = pieces.map(|piece| piece.unwrap().crc_errors).sum();
        assert_eq!(errors, expected, "{framing:?}");
    }
}

#[test]
fn pseudowires_of_one_trunk_must_not_clash() {
    let part = |framing, cas, list: &str| {
        Trunk::new(FRAMINGS[framing], cas, 2, Some(&list.parse().unwrap())).unwrap()
    };
    assert!(part(0, true, "1-2").and(part(0, false, "3-4")).is_ok());
    assert!(part(0, true, "1-2").and(part(0, false, "2-3")).is_err());
    assert!(part(0, true, "1-2").and(part(0, false, "15-16")).is_err());
    assert!(part(0, true, "1-2").and(part(1, true, "3-4")).is_err());

    let mut framer = Framer::new(part(2, true, "1-2").and(part(2, false, "3-4")).unwrap(), 0);
    framer.push(&[0; 4 * 24], &[0xff; 2], Alarms::default());
    let robbed = &bits_of(framer)[5 * 193..];
    assert_eq!(
        [1, 2, 3, 4].map(|timeslot| robbed[8 * timeslot]),
        [1, 1, 0, 0]
    );
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 1500,
        failure_persistence: None,
        rng_seed: RngSeed::Fixed(std::env::var("SEED").map_or(706, |seed| seed.parse().unwrap())),
        ..ProptestConfig::default()
    })]

    #[test]
    fn an_idle_line_is_aligned_from_any_bit(
        framing in prop::sample::select(&[FRAMINGS[0], Framing::E1 { crc4: false }, FRAMINGS[2]][..]),
        code in prop_oneof![Just(0x7f), Just(0xff), Just(0xd5), Just(0x54), any::<u8>()],
        abcd in prop::collection::vec(1..16u8, 30),
        start in 0..24 * 193usize,
    ) {
        let (trunk, bits) = idle_line(framing, code, &abcd, 12);
        let imitations = [2, 6, 10, 14, 18, 22].map(|frame| &bits[193 * frame..]);
        prop_assume!(framing.is_e1() || !imitations.into_iter().any(passes_for_a_superframe));
        let signalling = substructure(&abcd[..trunk.timeslots.len()]);
        let pieces = deframe_trunk(trunk, &bits[start..]);
        prop_assert!(pieces.len() >= 10);
        for multiframe in pieces.into_iter().map(Option::unwrap) {
            prop_assert_eq!((&multiframe.signalling, multiframe.crc_errors), (&signalling, 0));
        }
    }
}
