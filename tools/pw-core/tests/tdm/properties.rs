// SPDX-License-Identifier: GPL-2.0

//! What holds for every service, whatever the core does.

use crate::harness::*;
use proptest::collection::vec;
use proptest::prelude::*;
use pw_core::engine::tdm::{Event, Structure};
use pw_core::uapi::*;
use pw_core::wire::cas;

/// Whole structures whose data is never 0xff, and whose signalling is steady.
fn stream(structure: &Structure, length: usize) -> Vec<u8> {
    let mut signalling = vec![0; structure.signalling];
    for timeslot in 0..structure.timeslots {
        cas::set_abcd(&mut signalling, timeslot, 1 + timeslot as u8 % 14);
    }
    let mut data = (0..251).cycle();
    let mut stream = Vec::new();
    while stream.len() < length {
        stream.extend(data.by_ref().take(structure.data));
        stream.extend(&signalling);
    }
    stream
}

/// A sender and a receiver whose buffer is 20 packets deep, and what the first sends.
fn pair(service: &str, first: u16, packets: usize) -> (Vec<u8>, Vec<Timed>, Pe) {
    let mut sender = Pe::new(service, first.into());
    let length = packets * sender.parameters.max_span();
    let stream = stream(&sender.parameters.structure, length);
    sender.send(&stream);
    sender.sent.retain(|packet| packet.octets[0] & 8 == 0);
    let depth = (20 * sender.period()).div_ceil(MS);
    let words = format!("{service} jitter-buffer {depth} loss-enter 1000");
    (stream, sender.sent, Pe::new(&words, 0))
}

fn is_data(packet: &Timed) -> bool {
    packet.octets[0] != 3
}

fn is_signalling(structure: &Structure, offset: usize) -> bool {
    offset % structure.size() >= structure.data
}

#[test]
fn each_lost_packet_becomes_one_packet_of_filler() {
    // How many copies of a packet arrive, and by how many tenths of a packet time each is delayed.
    let fate = prop_oneof![7 => vec(0..90u64, 1), 1 => vec(0..90u64, 0), 1 => vec(0..90u64, 2)];
    let strategy = (65400..=65535u16, vec(fate, 200));
    for service in SERVICES {
        let property = |(first, mut fates): (u16, Vec<Vec<u64>>)| {
            // A gap at either end cannot be told from a shorter stream.
            (fates[0], fates[199]) = (vec![45], vec![45]);
            let (stream, sent, mut receiver) = pair(service, first, 210);
            let (data, mut arrivals): (Vec<_>, Vec<_>) = sent.into_iter().partition(is_data);
            for (packet, delays) in data.iter().zip(&fates) {
                arrivals.extend(delays.iter().map(|delay| Timed {
                    time: packet.time + delay * receiver.period() / 10,
                    ..packet.clone()
                }));
            }
            receiver.receive_all(arrivals);
            receiver.run_for(60 * receiver.period());

            let structure = receiver.parameters.structure;
            let mut offset = 0;
            for (frame, fate) in receiver.played[..200].iter().zip(&fates) {
                prop_assert_eq!(frame.flags == PW_TDM_FILLER, fate.is_empty());
                for &octet in &frame.octets {
                    // Signalling holds its state, unless that has yet to be learnt.
                    if !is_signalling(&structure, offset) {
                        let expected = if fate.is_empty() {
                            0xff
                        } else {
                            stream[offset]
                        };
                        prop_assert_eq!(octet, expected, "{} at {}", service, offset);
                    } else if octet >> 4 != 0x0f {
                        prop_assert_eq!(octet, stream[offset], "{} at {}", service, offset);
                    }
                    offset += 1;
                }
            }
            let with = |copies| fates.iter().filter(|fate| fate.len() == copies).count() as u64;
            prop_assert_eq!(receiver.count(Event::Lost), with(0));
            prop_assert_eq!(receiver.count(Event::Duplicate), with(2));
            prop_assert_eq!(receiver.slips(), [0; 3]);
            Ok(())
        };
        runner(24).run(&strategy, property).unwrap();
    }
}

/// Each octet is its own position in the structure, so a shift shows anywhere.
fn numbered(structure: &Structure, length: usize) -> Vec<u8> {
    let mut stream = stream(structure, length);
    for (offset, octet) in stream.iter_mut().enumerate() {
        if !is_signalling(structure, offset) {
            *octet = (offset % structure.size() % 251) as u8;
        }
    }
    stream
}

/// Whatever is not filler is in its place. Returns how much that is.
fn aligned_data(receiver: &Pe) -> Result<usize, TestCaseError> {
    let structure = receiver.parameters.structure;
    let mut data = 0;
    for (offset, octet) in receiver.stream().into_iter().enumerate() {
        if octet != 0xff && !is_signalling(&structure, offset) {
            prop_assert_eq!(usize::from(octet), offset % structure.size() % 251);
            data += 1;
        }
    }
    Ok(data)
}

#[test]
fn the_structure_survives_a_late_start_and_slips() {
    // With signalling beside the data, packets do not say where a multiframe begins.
    let relayed = |service: &&&str| service.contains("inband") || service.contains("aal2-cas");
    for service in SERVICES.iter().filter(|service| !relayed(service)) {
        let property = |(first, joined, delay): (u16, usize, u64)| {
            let mut sender = Pe::new(service, first.into());
            let length = 400 * sender.parameters.max_span();
            sender.send(&numbered(&sender.parameters.structure, length));
            let mut packets = sender.sent.split_off(joined);
            let mut receiver = pair(service, 0, 1).2;
            for packet in &mut packets[100..] {
                packet.time += delay * receiver.period();
            }
            for packet in &mut packets[250..] {
                packet.octets[2] = packet.octets[2].wrapping_add(0x40);
            }
            receiver.receive_all(packets);
            receiver.run_for(60 * receiver.period());
            prop_assert!(aligned_data(&receiver)? > length * 2 / 3, "{}", service);
            prop_assert_eq!(receiver.slips(), [1, 0, 1], "{}", service);
            Ok(())
        };
        let strategy = (any::<u16>(), 0..20usize, 50..90u64);
        runner(12).run(&strategy, property).unwrap();
    }
}

#[test]
fn a_pause_of_the_input_anywhere_loses_nothing_and_shifts_nothing() {
    for service in SERVICES {
        let property = |(cut, pause): (usize, u64)| {
            let mut sender = Pe::new(service, 0);
            let (structure, span) = (sender.parameters.structure, sender.parameters.max_span());
            let stream = numbered(&structure, 40 * span);
            let (before, after) = stream.split_at(2 * span + cut * span / 10);
            sender.send(before);
            sender.run_for(pause * sender.period());
            sender.write(after, PW_TDM_PACED);
            sender.write(&vec![0xff; 2 * span], PW_TDM_PACED);
            sender.run_for(200 * sender.period());

            let mut receiver = Pe::new(&format!("{service} jitter-buffer 100"), 0);
            receiver.receive_all(sender.sent);
            receiver.run_for(100 * MS);
            let data = stream.len() / structure.size() * structure.data;
            prop_assert_eq!(aligned_data(&receiver)?, data, "{}", service);
            prop_assert_eq!(receiver.slips(), [0; 3]);
            Ok(())
        };
        runner(12).run(&(0..200usize, 0..50u64), property).unwrap();
    }
}

#[test]
fn damaged_packets_at_any_time_never_panic_or_change_the_rate() {
    // Which packet, where to damage it and how, how much to keep, and how long to wait.
    let step = (0..30usize, 0..12usize, any::<u8>(), 0..40usize, 0..40u64);
    for service in SERVICES {
        let property = |steps: Vec<(usize, usize, u8, usize, u64)>| {
            let (_, sent, mut receiver) = pair(service, 65520, 40);
            receiver.receive(&sent[0].octets);
            for (index, at, damage, cut, wait) in steps {
                let mut packet = sent[index].octets.clone();
                packet[at] ^= if at == 0 { damage % 16 } else { damage };
                packet.truncate(if cut < 8 { 4 + cut } else { usize::MAX });
                receiver.receive(&packet);
                receiver.run_for(wait * wait / 100 * receiver.period());
            }
            for pair in receiver.played.windows(2) {
                let period = receiver.duration_of(&pair[0]);
                let pause = pair[1].time - pair[0].time;
                prop_assert!(pause.abs_diff(period) <= 1, "{}: {}", service, pause);
            }
            Ok(())
        };
        runner(24).run(&vec(step.clone(), 200), property).unwrap();
    }
}
