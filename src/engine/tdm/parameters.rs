// SPDX-License-Identifier: GPL-2.0

//! What describes an emulated circuit, and the sizes and times that follow from it.

use crate::engine::SECOND;
use core::num::{NonZeroU64, NonZeroUsize};

/// Nanoseconds in a TDM frame.
pub const FRAME: u64 = SECOND / 8000;
/// Nanoseconds in a millisecond.
pub const MILLISECOND: u64 = SECOND / 1000;
/// The most timeslots of any service: AAL2 has this many channel identifiers.
pub const MAX_TIMESLOTS: usize = 248;

/// An emulated circuit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Parameters {
    /// How packets hold the stream.
    pub layout: Layout,
    /// What repeats in the stream.
    pub structure: Structure,
    /// The time between packets.
    pub period: Period,
    /// How long play-out waits after the first packet, in nanoseconds.
    pub delay: u64,
    /// What paces play-out.
    pub clock: Clock,
    /// The RTP header, if packets have one.
    pub rtp: Option<Rtp>,
    /// What replaces missing data.
    pub idle_code: u8,
    /// How many consecutive missing packets begin the packet loss state.
    pub loss_enter: u16,
    /// How many consecutive good packets end it.
    pub loss_exit: u16,
}

/// How packets hold the stream. A `size` leaves out any signalling.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Layout {
    /// RFC 4553 section 5.
    Satop {
        /// Octets in a packet.
        size: usize,
    },
    /// RFC 5086 section 5.2. Any signalling goes in packets of its own (section 5.3).
    Cesopsn {
        /// Octets in a packet: whole frames.
        size: usize,
    },
    /// RFC 5086 section 5.4.
    CesopsnCas {
        /// Octets in a packet: a multiframe, or an equal part of one.
        size: usize,
    },
    /// Nothing but the signalling packets of RFC 5086 section 5.3.
    Signalling,
    /// RFC 5087 section 5.1.
    Aal1 {
        /// PDUs in a packet.
        cells: usize,
        /// Whether each cycle of eight that we send has a pointer.
        points: bool,
    },
    /// RFC 5087 section 5.2.
    Aal2(Aal2),
}

/// The channels of an AAL2 pseudowire.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Aal2 {
    /// A timeslot's CID is this plus its number (RFC 5287 section 3.6).
    pub base: u8,
    /// A bit for each timeslot's number. With none, they are numbered from 1 without gaps.
    pub listed: u32,
    /// Samples of each channel in a packet.
    pub samples: usize,
    /// Which channels are left out of a packet.
    pub suppress: Suppress,
}

/// When an AAL2 channel is inactive (RFC 5287 section 3.6).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Suppress {
    /// Never.
    Never,
    /// While all its samples are the idle code.
    Silent,
    /// While it signals these ABCD bits.
    OnHook(u8),
}

/// What repeats in the stream: some data, then any signalling substructure.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Structure {
    /// Timeslots in a frame; 0 for a structure-agnostic service.
    pub timeslots: usize,
    /// Octets of data: a frame, or with signalling a multiframe.
    pub data: usize,
    /// Octets of signalling.
    pub signalling: usize,
}

/// The time between packets, as an exact fraction of frames.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Period {
    /// This many frames...
    pub frames: u64,
    /// ...take this many packets.
    pub packets: NonZeroU64,
}

/// What paces play-out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Clock {
    /// The system's clock.
    Local,
    /// The rate at which packets arrive.
    Adaptive,
    /// The rate that their timestamps show against a clock that both ends share.
    Differential,
}

/// The use of the RTP header.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Rtp {
    /// What we send.
    pub local: RtpSource,
    /// What we expect. A payload type or SSRC of 0 is not checked.
    pub peer: RtpSource,
    /// Whether we stamp by the shared clock, rather than by the circuit's.
    pub differential: bool,
}

/// One direction's RTP values.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct RtpSource {
    /// The payload type.
    pub payload_type: u8,
    /// The synchronization source.
    pub ssrc: u32,
    /// The timestamp clock, in units of 8 kHz.
    pub ticks_per_frame: u32,
}

impl Parameters {
    /// What stands for a failed circuit: AIS if it is carried whole, and else the idle code.
    pub(super) fn failure_code(&self) -> u8 {
        match self.structure.timeslots {
            0 => 0xff,
            _ => self.idle_code,
        }
    }
}

impl Aal2 {
    /// The CID of the timeslot that has this place in the frame.
    pub(super) fn cid(&self, place: usize) -> u8 {
        let number = match self.listed {
            0 => place.wrapping_add(1) as u8,
            // Each step clears the lowest bit.
            listed => (0..place)
                .fold(listed, |rest, _| rest & rest.wrapping_sub(1))
                .trailing_zeros() as u8,
        };
        self.base.wrapping_add(number)
    }

    /// The reverse. Without a list, the place may lie beyond the frame.
    pub(super) fn place(&self, cid: u8) -> Option<usize> {
        let number = cid.checked_sub(self.base)?;
        if self.listed == 0 {
            return number.checked_sub(1).map(usize::from);
        }
        let bit = 1u32.checked_shl(number.into())?;
        (self.listed & bit != 0).then(|| (self.listed & bit.wrapping_sub(1)).count_ones() as usize)
    }
}

impl Structure {
    /// An unstructured stream, which may be cut after any multiple of `unit` octets.
    pub const fn agnostic(unit: usize) -> Self {
        Self {
            timeslots: 0,
            data: unit,
            signalling: 0,
        }
    }

    /// Frames of `timeslots` octets.
    pub const fn frame(timeslots: usize) -> Self {
        Self {
            timeslots,
            data: timeslots,
            signalling: 0,
        }
    }

    /// Multiframes of `frames` frames, each followed by its signalling.
    pub const fn multiframe(timeslots: usize, frames: usize) -> Self {
        Self {
            timeslots,
            data: timeslots.saturating_mul(frames),
            signalling: timeslots.div_ceil(2),
        }
    }

    /// Whether it is one timeslot without signalling, which has no alignment to lose.
    pub fn is_one_octet(&self) -> bool {
        self.timeslots == 1 && self.signalling == 0
    }

    /// Its length in octets.
    pub fn size(&self) -> NonZeroUsize {
        NonZeroUsize::new(self.data.saturating_add(self.signalling)).unwrap_or(NonZeroUsize::MIN)
    }
}

impl Period {
    /// The period at which `frames` frames take `packets` packets.
    pub fn new(frames: usize, packets: usize) -> Self {
        Self {
            frames: frames as u64,
            packets: NonZeroU64::new(packets as u64).unwrap_or(NonZeroU64::MIN),
        }
    }

    /// In nanoseconds, rounded down.
    pub fn nanoseconds(&self) -> NonZeroU64 {
        NonZeroU64::new(self.frames.saturating_mul(FRAME) / self.packets).unwrap_or(NonZeroU64::MIN)
    }

    /// Whether it is less than `time` nanoseconds.
    pub fn is_shorter_than(&self, time: u64) -> bool {
        self.frames.wrapping_mul(FRAME) < time.wrapping_mul(self.packets.get())
    }

    /// How many packets it takes to cover `time` nanoseconds.
    pub fn packets_in(&self, time: u64) -> usize {
        let period = self.nanoseconds();
        (time.saturating_add(period.get().saturating_sub(1)) / period) as usize
    }
}
