// SPDX-License-Identifier: GPL-2.0

//! Frames are split, numbered and sent over a core that loses, repeats and reorders. Only whole
//! frames may come out, in order, and each packet is either delivered or counted.

#![no_main]

use arbitrary::Arbitrary;
use pw_core::engine::fragment::Fragments;
use pw_core::engine::reassembly::{Buffer, Reassembler};
use pw_core::engine::sequence::{Order, Window};
use pw_core::wire::control_word::Part;
use std::collections::VecDeque;
use std::ops::Range;

/// So that the core never holds half the sequence space, in which old packets look new.
const MAX_STEPS: usize = 100;
const MAX_FRAME: usize = 4096;

#[derive(Arbitrary, Debug)]
struct Input {
    /// How far before their wrap the numbers start.
    lead: u8,
    room: u8,
    shortest: u8,
    limit: u16,
    resync: u8,
    steps: Vec<Step>,
}

#[derive(Arbitrary, Debug)]
enum Step {
    Send(u16),
    Deliver(u8),
    Lose,
    Repeat,
    Delay(u8),
    TimeOut,
}

/// Stands for octets: which frame each piece is from, and which part of it.
#[derive(Clone)]
struct Pieces(Vec<(usize, Range<usize>)>);

impl Buffer for Pieces {
    fn length(&self) -> usize {
        self.0.iter().map(|(_, range)| range.len()).sum()
    }

    fn append(&mut self, fragment: &Self) -> bool {
        self.0.extend_from_slice(&fragment.0);
        true
    }
}

#[derive(Default)]
struct Link {
    last_sent: u16,
    /// The length of each frame that has been sent.
    frames: Vec<usize>,
    core: VecDeque<(u16, Part, Pieces)>,
    window: Window,
    reassembler: Reassembler<Pieces>,
    last_delivered: Option<usize>,
    /// Packets that have arrived, and are neither delivered nor dropped.
    held: usize,
}

impl Link {
    fn send(&mut self, length: usize, input: &Input) {
        let (room, shortest) = (input.room.into(), input.shortest.into());
        for piece in Fragments::new(length, room, shortest).into_iter().flatten() {
            assert!((shortest.min(length)..=room).contains(&piece.length));
            let range = piece.offset..piece.offset + piece.length;
            let pieces = Pieces(vec![(self.frames.len(), range)]);
            self.last_sent = self.last_sent % u16::MAX + 1;
            self.core.push_back((self.last_sent, piece.part, pieces));
        }
        self.frames.push(length);
    }

    fn receive(&mut self, input: &Input) {
        let Some((number, part, packet)) = self.core.pop_front() else {
            return;
        };
        match self.window.accept(number, input.resync.into()) {
            Order::Unnumbered => panic!("{number} is a number"),
            Order::OutOfOrder => return,
            Order::Restarted => {
                assert_ne!(input.resync, 0);
                self.last_delivered = None;
                return self.reassembler.abandon();
            }
            Order::InOrder { lost: 0 } => {}
            Order::InOrder { .. } => self.reassembler.abandon(),
        }
        self.held += 1;
        let (limit, empty) = (input.limit.into(), || Some(Pieces(Vec::new())));
        match self.reassembler.push(packet, part, 0, limit, empty) {
            Ok(None) => {}
            Ok(Some((frame, _))) => {
                assert!(part == Part::Whole || frame.length() <= input.limit.into());
                self.deliver(frame);
            }
            Err(_) => self.held -= 1,
        }
    }

    fn deliver(&mut self, Pieces(pieces): Pieces) {
        let (frame, mut end) = (pieces[0].0, 0);
        for (source, range) in &pieces {
            assert_eq!((*source, range.start), (frame, end));
            end = range.end;
        }
        assert_eq!(end, self.frames[frame]);
        assert!(self.last_delivered.replace(frame) < Some(frame));
        self.held -= pieces.len();
    }
}

libfuzzer_sys::fuzz_target!(|input: Input| {
    let (mut link, last) = (Link::default(), u16::MAX - u16::from(input.lead));
    link.last_sent = last;
    for number in [last / 3, last / 3 * 2, last] {
        assert!(matches!(
            link.window.accept(number, 0),
            Order::InOrder { .. }
        ));
    }
    for step in input.steps.iter().take(MAX_STEPS) {
        match *step {
            Step::Send(length) => link.send(usize::from(length) % MAX_FRAME, &input),
            Step::Deliver(count) => (0..count).for_each(|_| link.receive(&input)),
            Step::Lose => drop(link.core.pop_front()),
            Step::Repeat => link.core.extend(link.core.front().cloned()),
            Step::Delay(places) => {
                if let Some(packet) = link.core.pop_front() {
                    link.core.insert(link.core.len().min(places.into()), packet);
                }
            }
            Step::TimeOut => link.reassembler.abandon(),
        }
    }
    link.reassembler.abandon();
    assert_eq!(link.reassembler.take_abandoned() as usize, link.held);
});
