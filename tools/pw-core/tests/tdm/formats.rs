// SPDX-License-Identifier: GPL-2.0

//! Exact octets, in both directions.

use crate::harness::*;
use pw_core::engine::tdm::Event;
use pw_core::uapi::*;
use pw_core::wire::{aal1, aal2};

fn packets(words: &str, random: u64, stream: &[u8]) -> Vec<Vec<u8>> {
    let mut pe = Pe::new(words, random);
    pe.send(stream);
    pe.sent.into_iter().map(|packet| packet.octets).collect()
}

fn play(words: &str, packets: &[Vec<u8>]) -> Pe {
    let mut pe = Pe::new(&format!("{words} jitter-buffer 50"), 0);
    packets.iter().for_each(|packet| pe.receive(packet));
    pe.run_for(50 * MS + (packets.len() as u64 - 1) * (pe.period() + 1));
    pe
}

fn join(header: &str, payload: &[u8], trailer: &str) -> Vec<u8> {
    [&hex(header), payload, &hex(trailer)].concat()
}

fn counting(length: usize) -> Vec<u8> {
    (0..length).map(|index| index as u8).collect()
}

#[test]
fn satop_numbers_run_through_zero_then_report_both_faults() {
    let mut pe = Pe::new("satop-e1 loss-enter 1", 65535);
    pe.receive(&e1_packet(0, 1));
    pe.run_for(3 * MS);
    pe.write(&[7; 512], PW_TDM_PACED);
    pe.run_for(5 * MS);
    assert_eq!(pe.sent[0].octets, join("00 00 FF FF", &[7; 256], ""));
    assert_eq!(pe.sent[1].octets, join("00 00 00 00", &[7; 256], ""));
    assert_eq!(pe.sent[2].octets, join("0C 00 00 01", &[0xff; 256], ""));

    let omitted = play("satop-e1", &[hex("0C 04 00 01")]);
    assert_eq!(omitted.played[0].octets, [0xff; 256]);
}

#[test]
fn rtp_has_the_same_number_and_counts_frames() {
    let words = "satop-e1 rtp on rtp-ssrc 287454020";
    let sent = packets(words, (8000 << 32) | 0x1234, &[7; 512]);
    let first = "00 00 12 34 80 60 12 34 00 00 1F 40 11 22 33 44";
    let second = "00 00 12 35 80 60 12 35 00 00 1F 48 11 22 33 44";
    assert_eq!(sent[..2], [first, second].map(|h| join(h, &[7; 256], "")));
}

#[test]
fn absolute_timestamps_carry_their_fractions() {
    let sent = packets("satop-t1 rtp on", 0, &vec![0; 192 * 194]);
    assert_eq!(sent[193][8..12], (192u32 * 8).to_be_bytes());
}

#[test]
fn a_cas_multiframe_goes_whole_or_split() {
    let data = counting(48);
    let stream = join("", &data, "D5 90");
    let whole = packets("cesopsn-cas timeslots 3", 7, &stream);
    assert_eq!(whole[0], join("00 36 00 07", &stream, ""));

    let words = "cesopsn-cas timeslots 3 payload-size 24";
    let split = packets(words, 7, &stream);
    assert_eq!(split[0], join("00 5C 00 07", &data[..24], ""));
    assert_eq!(split[1], join("00 9E 00 08", &data[24..], "D5 90"));
    assert_eq!(play(words, &split[..2]).stream(), stream);
}

#[test]
fn a_signalling_packet_has_an_event_for_each_timeslot() {
    let words = "cesopsn timeslots 1 signalling only";
    let mut pe = Pe::new(words, 0);
    pe.write(&[0xd0], 0);
    assert_eq!(pe.sent[0].octets, hex("03 08 00 00 9D 00 00 00"));

    for (event, substructure) in [("9D", 0xd0), ("D2", 0xa0), ("CE", 0x00)] {
        let packet = hex(&format!("03 08 00 00 {event} 80 12 34 00 00"));
        assert_eq!(play(words, &[packet]).played[0].octets, [substructure]);
    }
}

#[test]
fn signalling_packets_do_not_hurry_the_stream() {
    let mut pe = Pe::new("cesopsn timeslots 1 signalling only", 0);
    for number in 0..8 {
        pe.receive(&hex(&format!("03 08 00 0{number} 9D 80 12 34")));
        pe.run_for(pe.period() / 4);
    }
    let times: Vec<_> = pe.played.iter().map(|frame| frame.time - START).collect();
    assert_eq!(times, [0, pe.period(), 2 * pe.period()]);
}

#[test]
fn aal1_headers_are_protected() {
    let expected = hex("00 17 2D 3A 4E 59 63 74 8B 9C A6 B1 C5 D2 E8 FF");
    for (nibble, &octet) in expected.iter().enumerate() {
        let count = nibble as u8 % 8;
        let pointer = (nibble >= 8).then_some(0);
        assert_eq!(aal1::Header { count, pointer }.emit().0, octet);
    }
    for octet in 0..=255 {
        let valid = aal1::Header::parse(&[octet, 0], true).is_some();
        assert_eq!(valid, expected.contains(&octet));
    }
    for (offset, octet) in [(93, 0xdd), (127, 0xff)] {
        let (count, pointer) = (6, Some(offset));
        assert_eq!(aal1::Header { count, pointer }.emit().1, Some(octet));
    }
}

#[test]
fn aal1_points_once_in_each_cycle() {
    let sent = packets("tdmoip-aal1 timeslots 24", 0, &counting(1200));
    for (cycle, start) in ["8B 00", "8B 09", "8B 12"].into_iter().enumerate() {
        assert_eq!(sent[8 * cycle][1], 52);
        assert_eq!(sent[8 * cycle][4..6], hex(start));
    }

    // A structure of 495 octets leaves some cycles without a start.
    let stream = [vec![1], vec![0; 494]].concat().repeat(400);
    let sent = packets("tdmoip-aal1 timeslots 30 aal1-mode cas cells 8", 0, &stream);
    let mut dummies = 0;
    for packet in sent.iter().filter(|packet| packet[0] == 0) {
        let parse = |pdu| aal1::Header::parse(pdu, true).unwrap();
        let cells: Vec<_> = packet[4..].chunks(48).map(parse).collect();
        let pointed: Vec<_> = (0..8).filter(|&n| cells[n].0.pointer.is_some()).collect();
        let [at] = pointed[..] else {
            panic!("pointers in {pointed:?}")
        };
        let body = |cells: &[(_, &[u8])]| cells.iter().flat_map(|cell| cell.1.to_vec()).collect();
        let (before, after): (Vec<u8>, Vec<u8>) = (body(&cells[..at]), body(&cells[at..]));
        assert!(!before.contains(&1));
        match after.iter().position(|&octet| octet == 1) {
            Some(start) => assert_eq!(cells[at].0.pointer, Some(start as u8)),
            None => {
                assert!(at == 6 && matches!(cells[at].0.pointer, Some(93 | 127)));
                dummies += 1;
            }
        }
    }
    assert!(dummies > 100);
}

#[test]
fn aal2_headers_match_those_computed_by_others() {
    assert_eq!(aal2::header(0xff, 64, 31)[..], hex("FF FF E9"));
    assert_eq!(aal2::header(0x1a, 7, 0)[..], hex("1A 18 10"));
    assert_eq!(aal2::cas(16, 3, 0xd)[..], hex("10 13 15 C0 00 0D 0C AE"));

    let sent = packets("tdmoip-aal2 timeslots 1", 65534, &[9; 160]);
    assert_eq!(sent[3], join("00 2F 00 01 10 9C 64", &[9; 40], ""));
}

#[test]
fn aal2_takes_pads_unchecked_headers_and_several_pdus_of_a_channel() {
    let words = "tdmoip-aal2 timeslots 3 aal2-cas on aal2-duration 16 idle-code 213";
    let packet = "00 20 00 01  12 04 00 01 02  00 00  10 00 00 07  12 00 20 03 \
                  11 13 00 C0 00 05 0C 00  00 00 00 00 00  EE EE";
    let mut expected = hex("07 D5 01 D5 D5 02 D5 D5 03");
    expected.resize(48, 0xd5);
    let stream = play(words, &[hex(packet)]).stream();
    assert_eq!(stream, join("", &expected, "F5 F0"));
}

#[test]
fn aal2_leaves_out_inactive_channels() {
    let stream = join("", &[0xff, 1, 2].repeat(16), "D9 D0");
    for (vad, active) in [
        ("always", &[16, 17, 18][..]),
        ("detect", &[17, 18]),
        ("signalling", &[16, 18]),
    ] {
        let words = format!("tdmoip-aal2 timeslots 3 aal2-cas on aal2-duration 16 aal2-vad {vad}");
        let packet = &packets(&words, 0, &stream)[0];
        let pdus = aal2::pdus(&packet[4..]).map(Option::unwrap);
        let voice = pdus.filter(|pdu| matches!(pdu.content, aal2::Content::Voice(_)));
        assert_eq!(voice.map(|pdu| pdu.cid).collect::<Vec<_>>(), active);
    }
}

#[test]
fn padding_is_removed_by_length() {
    for words in [
        "satop-e1 payload-size 32",
        "cesopsn timeslots 2 payload-size 16 rtp on",
        "tdmoip-aal1 timeslots 2",
        "tdmoip-aal2 timeslots 1 aal2-duration 8 rtp on",
    ] {
        let stream = counting(200);
        let mut sent = packets(words, 0, &stream);
        sent.truncate(3);
        sent.iter_mut().for_each(|packet| packet.resize(60, 0xee));
        let pe = play(words, &sent);
        assert_eq!(pe.played.len(), 3);
        assert!(stream.starts_with(&pe.stream()), "{words}");
    }
}

#[test]
fn each_kind_of_bad_packet_is_counted_and_starts_nothing() {
    use Event::*;
    let rtp = "satop-e1 payload-size 64 rtp on rtp-peer-pt 96 rtp-peer-ssrc 1";
    let split = "cesopsn-cas timeslots 4 payload-size 32";
    #[rustfmt::skip]
    let cases = [
        ("satop-e1", "00 00 00 01", 255, BadLength),
        ("satop-e1", "00 00 00 01", 257, BadLength),
        ("satop-e1", "00 00 00 01", 0, BadLength),
        ("satop-e1", "08 00 00 01", 100, BadLength),
        ("satop-e1", "08 03 00 01", 0, BadLength),
        ("satop-e1 payload-size 32", "00 24 00 01", 31, BadLength),
        (rtp, "00 00 00 01 80 60", 0, BadLength),
        (rtp, "00 00 00 01 80 61 00 01 00 00 00 00 00 00 00 01", 64, BadType),
        (rtp, "00 00 00 01 40 60 00 01 00 00 00 00 00 00 00 01", 64, BadType),
        (rtp, "00 00 00 01 80 60 00 01 00 00 00 00 00 00 00 02", 64, Stray),
        ("cesopsn timeslots 1", "01 00 00 01", 64, BadType),
        ("cesopsn timeslots 1", "09 00 00 01", 64, BadType),
        ("cesopsn timeslots 1", "03 08 00 01 9D", 3, BadType),
        ("cesopsn timeslots 1", "00 40 00 01", 64, BadFragment),
        ("cesopsn timeslots 1 signalling inband", "03 08 00 01 05", 3, BadPayload),
        ("cesopsn timeslots 1 signalling only", "00 00 00 01", 64, BadType),
        (split, "00 26 00 01", 34, BadFragment),
        (split, "00 A4 00 01", 32, BadLength),
        ("tdmoip-aal1 timeslots 1", "00 34 00 01 01", 47, BadPayload),
        ("tdmoip-aal1 timeslots 1", "00 34 00 01 8B 01", 46, BadPayload),
        ("tdmoip-aal1 timeslots 1", "02 34 00 01", 48, BadType),
        ("tdmoip-aal2 timeslots 1", "00 2F 00 01 10 9C 65", 40, BadPayload),
        ("tdmoip-aal2 timeslots 1", "00 2F 00 01 11 9C 00", 40, BadPayload),
        ("tdmoip-aal2 timeslots 1", "00 2E 00 01 10 9C 64", 39, BadPayload),
        ("tdmoip-aal2 timeslots 1", "00 30 00 01 10 A0 00", 41, BadPayload),
        ("tdmoip-aal2 timeslots 1", "00 0C 00 01 10 13 15 C0 00 0D 0C AF", 0, BadPayload),
    ];
    for (words, header, size, event) in cases {
        let pe = play(words, &[join(header, &vec![0; size], "")]);
        assert_eq!(pe.count(event), 1, "{words}: {header}");
        assert_eq!(pe.circuit.deadline(), u64::MAX, "{words}: {header}");
    }
}

#[test]
fn flags_decide_what_is_played() {
    let (ais, rdi) = (PW_TDM_AIS | PW_TDM_FILLER, PW_TDM_RDI);
    let aal1 = "tdmoip-aal1 aal1-mode unstructured";
    // The packet's flags and payload size; the frame's last octet and flags.
    for (words, flags, size, played) in [
        ("satop-e1", 0x03, 256, (0, 0)),
        ("satop-e1", 0x04, 256, (0, rdi)),
        ("satop-e1", 0x08, 256, (0xff, ais)),
        ("satop-e1", 0x08, 0, (0xff, ais)),
        ("cesopsn timeslots 1", 0x02, 64, (0, rdi)),
        ("cesopsn timeslots 1", 0x08, 64, (0xd5, ais)),
        (aal1, 0x08, 48, (0xff, ais)),
        (aal1, 0x09, 48, (0, 0)),
        (aal1, 0x09, 0, (0xd5, PW_TDM_FILLER)),
        (aal1, 0x0a, 48, (0, 0)),
    ] {
        let packet = [vec![flags, 0, 0, 1], vec![0; size]].concat();
        let frame = &play(&format!("{words} idle-code 213"), &[packet]).played[0];
        let last = *frame.octets.last().unwrap();
        assert_eq!((last, frame.flags), played, "{words}: {flags:#x}");
    }
}

/// ATM Forum CES 2.0.
#[test]
fn aal1_has_no_pointer_for_one_timeslot() {
    let stream = counting(376);
    let sent = packets("tdmoip-aal1 timeslots 1 cells 8", 0, &stream);
    let cells = || sent[0][4..].chunks(48);
    let headers = Vec::from_iter(cells().map(|cell| cell[0]));
    assert_eq!(headers, hex("00 17 2D 3A 4E 59 63 74"));
    assert_eq!(
        Vec::from_iter(cells().flat_map(|cell| cell[1..].to_vec())),
        stream
    );

    let old = packets("tdmoip-aal1 timeslots 1 aal1-pointer on", 0, &stream);
    assert_eq!(old[0][4..6], hex("8B 00"));
}

#[test]
fn one_timeslot_is_received_in_either_form_without_a_slip() {
    let forms = ["on", "off"].map(|on| format!("tdmoip-aal1 timeslots 1 aal1-pointer {on}"));
    let stream = counting(8000 * 60);
    for (sent, expected) in forms.iter().flat_map(|a| forms.iter().map(move |b| (a, b))) {
        let (mut sender, mut receiver) = (Pe::new(sent, 0), Pe::new(expected, 0));
        sender.send(&stream);
        // This one has the pointer, if any has.
        let lost = sender.sent.remove(80);
        receiver.receive_all(sender.sent);
        let (played, length) = (receiver.stream(), 8000 * 59);
        let wrong = (played[..length].iter().zip(&stream)).filter(|(got, sent)| got != sent);
        assert!(wrong.count() < lost.octets.len(), "{sent} to {expected}");
        assert_eq!(receiver.slips(), [0; 3], "{sent} to {expected}");
    }
}

/// RFC 5287 section 3.6.
#[test]
fn an_aal2_cid_is_the_base_plus_the_timeslots_number() {
    let words = "tdmoip-aal2 timeslot-list 1-15,17-31 aal2-cid-base 20 aal2-duration 8";
    let stream = counting(30 * 8);
    let mut sent = packets(words, 0, &stream);
    sent.truncate(1);
    let cids = aal2::pdus(&sent[0][4..]).map(|pdu| pdu.unwrap().cid);
    assert!(cids.eq((21..=35).chain(37..=51)));
    assert_eq!(play(words, &sent).stream(), stream);

    for cid in [20, 36, 52, 255] {
        let packet = [&hex("00 08 00 01")[..], &aal2::header(cid, 1, 0), &[0]].concat();
        assert_eq!(play(words, &[packet]).count(Event::BadPayload), 1, "{cid}");
    }
}
