// SPDX-License-Identifier: GPL-2.0

//! The CRC-4 of an E1 and the CRC-6 of an extended superframe (G.704 sections 2.3.3.5 and 2.1.3.1).

use super::Framing;

/// The check bits of one block, which are sent in the next.
pub struct Crc {
    width: u32,
    /// For each octet, its product with x to the `width`, modulo the generator; at the top.
    table: [u8; 256],
    running: u8,
    last: u8,
}

impl Crc {
    /// Both generators are x to the width, plus x, plus 1.
    pub fn new(framing: Framing) -> Self {
        let mut crc = Self {
            width: if framing.is_e1() { 4 } else { 6 },
            table: [0; 256],
            running: 0,
            last: 0,
        };
        crc.table = std::array::from_fn(|octet| (0..8).fold(octet as u8, |r, _| crc.shift(r)));
        crc
    }

    fn shift(&self, register: u8) -> u8 {
        (register << 1) ^ ((register >> 7) * (0b11 << (8 - self.width)))
    }

    pub fn add_one(&mut self) {
        self.running = self.shift(self.running ^ 0x80);
    }

    pub fn add(&mut self, octets: &[u8]) {
        for octet in octets {
            self.running = self.table[usize::from(self.running ^ octet)];
        }
    }

    pub fn end_block(&mut self) {
        self.last = std::mem::take(&mut self.running);
    }

    pub fn bit(&self, index: usize) -> u8 {
        (self.last >> (7 - index)) & 1
    }
}

/// Checks the blocks of an input.
pub struct Check {
    framing: Framing,
    crc: Crc,
    /// The number of the next frame in the multiframe of the CRC.
    frame: usize,
    received: u8,
    /// How many blocks must end before one can be judged: a whole one, and any part before it.
    unjudged: u8,
}

impl Check {
    /// Starts at the `frame` that has this number.
    pub fn new(framing: Framing, frame: usize) -> Self {
        Self {
            framing,
            crc: Crc::new(framing),
            frame,
            received: 0,
            unjudged: if frame % 8 == 0 { 1 } else { 2 },
        }
    }

    /// Takes a frame, with a T1's F bit at the top of its first octet. If that ends a block,
    /// returns whether the block before it was right.
    pub fn push(&mut self, mut frame: [u8; 32]) -> Option<bool> {
        let number = self.frame;
        self.frame = (number + 1) % self.framing.frames();
        let (has_check_bit, is_last) = match self.framing {
            Framing::E1 { .. } => (number % 2 == 0, number % 8 == 7),
            _ => (number % 4 == 1, number == 23),
        };
        if has_check_bit {
            self.received = (self.received << 1) | (frame[0] >> 7);
            frame[0] &= 0x7f;
        }
        if self.framing.is_e1() {
            self.crc.add(&frame);
        } else {
            self.crc.add_one();
            self.crc.add(&frame[1..=24]);
        }
        if !is_last {
            return None;
        }
        let is_right = std::mem::take(&mut self.received) << (8 - self.crc.width) == self.crc.last;
        self.crc.end_block();
        let is_judged = self.unjudged == 0;
        self.unjudged = self.unjudged.saturating_sub(1);
        is_judged.then_some(is_right)
    }
}
