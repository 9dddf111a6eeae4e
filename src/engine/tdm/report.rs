// SPDX-License-Identifier: GPL-2.0

//! `struct pw_tdm_report`: what the program that joins a line has seen there.

use crate::uapi::*;

/// What has happened on a line since the last report.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Report {
    /// `PW_ALARM_LINE_*` bits.
    pub defects: u32,
    /// Slips in what came from the line.
    pub input_slips: u32,
    /// Slips in what went to it.
    pub output_slips: u32,
    /// Blocks from it with a bad CRC.
    pub errors: u32,
}

impl Report {
    /// The alarms that a report can raise.
    pub const DEFECTS: u32 = PW_ALARM_LINE_LOSS | PW_ALARM_LINE_AIS | PW_ALARM_LINE_RDI;

    /// Reads one. Fields and bits that a later release may add are passed over.
    pub fn parse(octets: &[u8]) -> Option<Self> {
        let mut words = octets.chunks_exact(4);
        let mut word = || Some(u32::from_ne_bytes(words.next()?.try_into().ok()?));
        Some(Self {
            defects: word()? & Self::DEFECTS,
            input_slips: word()?,
            output_slips: word()?,
            errors: word()?,
        })
    }

    /// Its fields, as they are written.
    pub fn emit(self) -> [[u8; 4]; 4] {
        [
            self.defects,
            self.input_slips,
            self.output_slips,
            self.errors,
        ]
        .map(u32::to_ne_bytes)
    }
}
