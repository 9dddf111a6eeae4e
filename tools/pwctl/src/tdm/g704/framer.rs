// SPDX-License-Identifier: GPL-2.0

//! Building frames around timeslots and signalling.

use super::crc::Crc;
use super::*;
use pw_core::wire::cas;

/// What the output is to tell the customer's equipment.
#[derive(Clone, Copy, Default)]
pub struct Alarms {
    /// All ones, in place of the frames.
    pub ais: bool,
    /// The remote alarm indication.
    pub remote: bool,
}

/// Takes frames of timeslots, and gives a trunk's bits.
pub struct Framer {
    trunk: Trunk,
    idle_code: u8,
    /// The number of the next frame in its multiframe, from 0.
    frame: usize,
    /// The ABCD bits of each of the trunk's timeslots, for this multiframe.
    abcd: [u8; 32],
    crc: Crc,
    data_link_bits: u32,
    output: Vec<u8>,
    /// The last bits of a T1, which do not fill an octet, and their number.
    spare: (u16, u32),
}

impl Framer {
    /// Timeslots that the pseudowire does not carry get `idle_code`, and signal all ones.
    pub fn new(trunk: Trunk, idle_code: u8) -> Self {
        Self {
            crc: Crc::new(trunk.framing),
            trunk,
            idle_code,
            frame: 0,
            abcd: [0x0f; 32],
            data_link_bits: 0,
            output: Vec::new(),
            spare: (0, 0),
        }
    }

    /// Takes whole frames. `signalling` applies from the next start of a multiframe.
    pub fn push(&mut self, data: &[u8], signalling: &[u8], alarms: Alarms) {
        for octets in data.chunks_exact(self.trunk.timeslots.len()) {
            let mut frame = [self.idle_code; 32];
            for (index, &timeslot) in self.trunk.timeslots.iter().enumerate() {
                frame[timeslot] = octets[index];
                if self.frame == 0 && !signalling.is_empty() {
                    self.abcd[timeslot] = cas::abcd(signalling, index);
                }
            }
            match self.trunk.framing {
                Framing::E1 { crc4 } => self.e1(frame, crc4, alarms),
                _ => self.t1(frame, alarms),
            }
            self.frame = (self.frame + 1) % self.trunk.framing.frames();
        }
    }

    pub fn is_between_multiframes(&self) -> bool {
        self.frame == 0
    }

    pub fn take_output(&mut self) -> Vec<u8> {
        std::mem::take(&mut self.output)
    }

    fn e1(&mut self, mut frame: [u8; 32], crc4: bool, alarms: Alarms) {
        let number = self.frame;
        if self.trunk.cas {
            frame[E1_SIGNALLING] = match number {
                0 => 0x0b,
                // 0000 in the upper half would imitate the multiframe alignment signal.
                _ => (self.abcd[number].max(1) << 4) | self.abcd[number + 16],
            };
        }
        if number % 2 == 0 {
            frame[0] = FRAME_ALIGNMENT;
            self.crc.add(&frame);
            frame[0] |= if crc4 {
                self.crc.bit(number / 2 % 4)
            } else {
                1
            } << 7;
        } else {
            let international = MULTIFRAME_ALIGNMENT.get(number / 2).filter(|_| crc4);
            let alarm = if alarms.remote { E1_REMOTE_ALARM } else { 0 };
            frame[0] = (international.unwrap_or(&1) << 7) | 0x5f | alarm;
            self.crc.add(&frame);
        }
        if number % 8 == 7 {
            self.crc.end_block();
        }
        self.output
            .extend(if alarms.ais { [0xff; 32] } else { frame });
    }

    fn t1(&mut self, mut frame: [u8; 32], alarms: Alarms) {
        let number = self.frame;
        let superframe = self.trunk.framing == Framing::Superframe;
        let timeslots = &mut frame[1..=24];
        for ((octet, abcd), timeslot) in timeslots.iter_mut().zip(&self.abcd[1..]).zip(1..) {
            if self.trunk.cas && number % 6 == 5 && !self.trunk.clear.contains(&timeslot) {
                *octet = (*octet & !1) | ((abcd >> (3 - number / 6)) & 1);
            }
            if superframe && alarms.remote {
                *octet &= !SF_REMOTE_ALARM;
            }
        }
        let f_bit = match number % 4 {
            _ if superframe => SUPERFRAME[number % 12],
            1 => self.crc.bit(number / 4),
            3 => MULTIFRAME_ALIGNMENT[number / 4],
            _ => self.data_link(alarms),
        };
        // The CRC-6 takes every F bit for a one.
        self.crc.add_one();
        self.crc.add(timeslots);
        if number == 23 {
            self.crc.end_block();
        }
        let ais = if alarms.ais { 0xff } else { 0 };
        self.put((f_bit | ais) & 1, 1);
        for &octet in &frame[1..=24] {
            self.put(octet | ais, 8);
        }
    }

    /// HDLC flags, or the remote alarm.
    fn data_link(&mut self, alarms: Alarms) -> u8 {
        let word = if alarms.remote {
            ESF_REMOTE_ALARM
        } else {
            0x7e7e
        };
        self.data_link_bits = (self.data_link_bits + 1) % 16;
        (word.rotate_left(self.data_link_bits) & 1) as u8
    }

    fn put(&mut self, value: u8, width: u32) {
        let (bits, count) = &mut self.spare;
        *bits = (*bits << width) | u16::from(value);
        *count += width;
        if *count >= 8 {
            *count -= 8;
            self.output.push((*bits >> *count) as u8);
        }
    }
}
