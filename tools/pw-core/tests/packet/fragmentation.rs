// SPDX-License-Identifier: GPL-2.0

//! Fragmentation and reassembly over a core that loses, duplicates and reorders.

use proptest::{collection::vec, prelude::*};
use pw_core::engine::fragment::Fragments;
use pw_core::engine::reassembly::{Buffer, Discard, Reassembler};
use pw_core::engine::sequence::{Order, Sender, Window};
use pw_core::wire::control_word::Part;
use pw_core::wire::q922::{BECN, CR, DE, FECN};

const LIMIT: usize = 600;

/// Each element names its frame and its place in it, so that no splice passes for an original.
#[derive(Clone, Debug, PartialEq)]
struct Octets(Vec<(usize, usize)>);

impl Buffer for Octets {
    fn length(&self) -> usize {
        self.0.len()
    }

    fn append(&mut self, fragment: &Self) -> bool {
        self.0.extend(&fragment.0);
        true
    }
}

type Packet = (u16, Part, Octets);

fn empty() -> Option<Octets> {
    Some(Octets(Vec::new()))
}

fn frame(id: usize, size: usize) -> Octets {
    Octets((0..size).map(|place| (id, place)).collect())
}

fn frames(sizes: &[usize]) -> Vec<Octets> {
    sizes
        .iter()
        .enumerate()
        .map(|(id, &size)| frame(id, size))
        .collect()
}

fn send(frames: &[Octets], room: usize, sender: &mut Sender) -> Vec<Packet> {
    let mut packets = Vec::new();
    for frame in frames {
        for piece in Fragments::new(frame.length(), room, 1).unwrap() {
            let octets = frame.0[piece.offset..][..piece.length].to_vec();
            packets.push((sender.take(), piece.part, Octets(octets)));
        }
    }
    packets
}

fn receive(packets: Vec<Packet>, mut window: Window, resync: u16) -> Vec<Octets> {
    let mut reassembler = Reassembler::default();
    let mut delivered = Vec::new();
    for (number, part, octets) in packets {
        match window.accept(number, resync) {
            Order::OutOfOrder => continue,
            Order::Restarted => {
                reassembler.abandon();
                continue;
            }
            Order::InOrder { lost: 0 } => {}
            Order::InOrder { .. } | Order::Unnumbered => reassembler.abandon(),
        }
        if let Ok(Some((frame, _))) = reassembler.push(octets, part, 0, LIMIT, empty) {
            delivered.push(frame);
        }
    }
    delivered
}

/// Both ends, a few packets before the numbers wrap.
fn near_the_wrap() -> (Sender, Window) {
    let (mut sender, mut window) = (Sender::default(), Window::default());
    for _ in 0..65520 {
        window.accept(sender.take(), 0);
    }
    (sender, window)
}

#[test]
fn congestion_flags_are_ored_and_cr_is_the_first_fragments() {
    let joined = |flags: [u8; 3]| {
        let mut reassembler = Reassembler::default();
        let parts = [Part::First, Part::Middle, Part::Last]
            .into_iter()
            .zip(flags);
        let push = |(part, flags)| reassembler.push(frame(0, 9), part, flags, LIMIT, empty);
        parts.map(push).find_map(Result::unwrap).unwrap().1
    };
    assert_eq!(joined([FECN, BECN | CR, DE]), FECN | BECN | DE);
    assert_eq!(joined([CR, 0, 0]), CR);
}

#[test]
fn a_frame_over_the_limit_is_discarded_with_its_tail() {
    let mut reassembler = Reassembler::default();
    let mut push = |size, part| reassembler.push(frame(0, size), part, 0, LIMIT, empty);
    assert_eq!(push(LIMIT, Part::First), Ok(None));
    assert_eq!(push(1, Part::Middle), Err(Discard::TooBig));
    assert_eq!(push(1, Part::Last), Err(Discard::Orphan));
    assert_eq!(reassembler.take_abandoned(), 1);
}

#[test]
fn too_little_room_is_refused() {
    assert!(Fragments::new(1500, Fragments::MIN_ROOM - 1, 1).is_none());
    assert!(Fragments::new(1500, 119, 60).is_none());
}

proptest! {
    #![proptest_config(crate::seeded())]

    #[test]
    fn ethernet_pieces_fit_and_are_too_long_to_pad(total in 60..9000usize, room in 120..1500usize) {
        let mut end = 0;
        for piece in Fragments::new(total, room, 60).unwrap() {
            prop_assert!((60..=room).contains(&piece.length));
            prop_assert_eq!(piece.offset, end);
            end += piece.length;
            prop_assert_eq!(piece.part, Part::new(piece.offset == 0, end == total));
        }
        prop_assert_eq!(end, total);
    }

    #[test]
    fn loss_costs_only_the_frames_that_it_touches(
        sizes in vec(1..=LIMIT, 1..12),
        room in 32..300usize,
        losses in vec(0..100usize, 0..6),
    ) {
        let (mut sender, window) = near_the_wrap();
        let mut expected = frames(&sizes);
        let mut packets = send(&expected, room, &mut sender);
        for place in losses {
            if place < packets.len() {
                let (id, _) = packets.remove(place).2.0[0];
                expected.retain(|frame| frame.0[0].0 != id);
            }
        }
        prop_assert_eq!(receive(packets, window, 8), expected);
    }

    #[test]
    fn any_damage_delivers_only_whole_originals(
        sizes in vec(1..=LIMIT, 1..12),
        room in 32..300usize,
        resync in 0..4u16,
        damage in vec((0..3, any::<usize>(), any::<usize>()), 0..20),
    ) {
        let (mut sender, window) = near_the_wrap();
        let originals = frames(&sizes);
        let mut packets = send(&originals, room, &mut sender);
        for (kind, from, to) in damage {
            let (from, to) = (from % packets.len(), to % packets.len());
            match kind {
                0 if packets.len() > 1 => drop(packets.remove(from)),
                1 => packets.insert(to, packets[from].clone()),
                _ => packets.swap(from, to),
            }
        }
        let delivered = receive(packets, window, resync);
        prop_assert!(delivered.iter().all(|frame| originals.contains(frame)));
        // Following a restart can go back in time; otherwise frames come once, and in order.
        prop_assert!(resync != 0 || delivered.is_sorted_by(|a, b| a.0[0] < b.0[0]));
    }
}
