// SPDX-License-Identifier: GPL-2.0

//! What shows where a multiframe begins (G.706).

use super::crc::Check;
use super::*;

/// Bits that are the same in every multiframe.
#[derive(Clone)]
struct Signal {
    /// The offset in bits, the mask and the value of each of its words.
    words: Vec<(usize, u8, u8)>,
    /// Alignment is lost when this many of the last so many words are wrong (G.706, G.732).
    loss: (u32, u32),
    errors: u32,
}

impl Signal {
    fn new(words: impl Iterator<Item = (usize, u8, u8)>, loss: (u32, u32)) -> Self {
        Self {
            words: words.collect(),
            loss,
            errors: 0,
        }
    }

    /// F bits, from frame `first` on and `step` frames apart.
    fn t1(bits: &[u8], first: usize, step: usize) -> Self {
        let frames = (first..24).step_by(step).zip(bits.iter().cycle());
        let words = frames.map(|(frame, bit)| (193 * frame, 0x80, bit << 7));
        Self::new(words, (2, 4))
    }

    fn wrong<'a>(&'a self, input: &'a Bits, start: usize) -> impl Iterator<Item = bool> + 'a {
        let words = self.words.iter();
        words.map(move |&(offset, mask, value)| input.octet(start + offset) & mask != value)
    }

    /// Checks a multiframe. Returns whether alignment holds.
    fn holds(&mut self, input: &Bits, start: usize) -> bool {
        let (limit, window) = self.loss;
        let errors = self.wrong(input, start).try_fold(self.errors, |old, new| {
            let errors = ((old << 1) | u32::from(new)) % (1 << window);
            (errors.count_ones() < limit).then_some(errors)
        });
        self.errors = errors.unwrap_or(0);
        errors.is_some()
    }
}

/// One way in which a multiframe may be laid out.
#[derive(Clone)]
pub struct Alignment {
    signals: Vec<Signal>,
    /// The first E1 frame without the alignment word: CAS multiframes may begin with either kind.
    pub odd_frame: usize,
}

impl Alignment {
    pub fn candidates(trunk: &Trunk) -> Vec<Self> {
        let t1 = |signal| {
            vec![Self {
                signals: vec![signal],
                odd_frame: 0,
            }]
        };
        match trunk.framing {
            Framing::E1 { .. } => vec![Self::e1(1, trunk.cas), Self::e1(0, trunk.cas)],
            Framing::Superframe => t1(Signal::t1(&SUPERFRAME, 0, 1)),
            Framing::ExtendedSuperframe => t1(Signal::t1(&MULTIFRAME_ALIGNMENT, 3, 4)),
        }
    }

    fn e1(odd_frame: usize, cas: bool) -> Self {
        let alternate = |first, mask, value| {
            let frames = (first..16).step_by(2);
            Signal::new(frames.map(|frame| (256 * frame, mask, value)), (3, 3))
        };
        let mut signals = vec![
            alternate(1 - odd_frame, 0x7f, FRAME_ALIGNMENT),
            alternate(odd_frame, 0x40, 0x40),
        ];
        if cas {
            let word = (8 * E1_SIGNALLING, 0xf0, 0);
            signals.push(Signal::new([word].into_iter(), (2, 2)));
        }
        Self { signals, odd_frame }
    }

    /// Whether no word is wrong in the multiframes from `start` on that confirm an alignment.
    pub fn fits(&self, framing: Framing, input: &Bits, start: usize) -> bool {
        let starts = (0..framing.confirmations()).map(|n| start + n * framing.multiframe_bits());
        let is_right = |signal: &Signal| {
            !(starts.clone()).any(|start| signal.wrong(input, start).any(|wrong| wrong))
        };
        self.signals.iter().all(is_right)
    }

    /// Checks the next multiframe. Returns whether alignment holds.
    pub fn holds(&mut self, input: &Bits, start: usize) -> bool {
        (self.signals.iter_mut()).all(|signal| signal.holds(input, start))
    }

    /// If most blocks of those multiframes have the right CRC, the number that the frame at `start`
    /// has among the CRC's own (G.706 sections 2.1.2.2 and 4.2).
    pub fn verify(&self, framing: Framing, input: &Bits, start: usize) -> Option<usize> {
        let has_signal = |first: &usize| {
            let frames = (1..).step_by(2).map(|number| (number + 16 - first) % 16);
            (frames.zip(MULTIFRAME_ALIGNMENT))
                .all(|(frame, bit)| input.octet(start + 256 * frame) >> 7 == bit)
        };
        let first = match framing {
            Framing::E1 { .. } => (1 - self.odd_frame..16).step_by(2).find(has_signal)?,
            Framing::ExtendedSuperframe => 0,
            Framing::Superframe => return None,
        };
        let mut check = Check::new(framing, first);
        let frames = 0..framing.confirmations() * framing.frames();
        let verdicts = frames.filter_map(|n| check.push(input.frame(framing, start, n)));
        let balance: i32 = verdicts.map(|is_right| if is_right { 1 } else { -1 }).sum();
        (balance > 0).then_some(first)
    }
}

#[derive(Default)]
pub struct Bits(pub Vec<u8>);

impl Bits {
    pub fn octet(&self, bit: usize) -> u8 {
        let at = |index: usize| self.0.get(index).copied().unwrap_or(0);
        (u16::from_be_bytes([at(bit / 8), at(bit / 8 + 1)]) >> (8 - bit % 8)) as u8
    }

    /// The frame with this `number` from `start` on. A T1's F bit is the top of its first octet.
    pub fn frame(&self, framing: Framing, start: usize, number: usize) -> [u8; 32] {
        let start = start + number * framing.frame_bits();
        std::array::from_fn(|timeslot| match timeslot {
            0 => self.octet(start),
            _ => self.octet(start + framing.timeslot_bit(timeslot)),
        })
    }
}
