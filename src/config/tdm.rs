// SPDX-License-Identifier: GPL-2.0

//! The arguments of circuit emulation, and the rules of RFC 5287 section 3.

use super::{Refusal, Settings};
use crate::engine::tdm::{
    Aal2, Clock, Layout, Parameters, Period, Rtp, RtpSource, Structure, Suppress, MILLISECOND,
};
use crate::engine::SECOND;
use crate::uapi::*;
use crate::wire::aal1;

/// An emulated circuit.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Tdm {
    /// What the packetizer and play-out need.
    pub parameters: Parameters,
    /// The rate as RFC 5287 section 3.3 signals it.
    pub bit_rate: u32,
    /// Whether a line is named, so that a want of input is a fault from the start.
    pub has_line: bool,
}

/// What differs by service.
struct Shape {
    layout: Layout,
    structure: Structure,
    period: Period,
    bit_rate: u32,
    /// The argument that decides the period.
    sized_by: u32,
}

/// A circuit that is carried whole.
struct Line {
    bits_per_frame: usize,
    /// Payloads are a multiple of this many octets.
    unit: usize,
    bit_rate: u32,
    default_size: u32,
}

impl Line {
    const E1: Self = Self::new(256, 1, 32, 256);
    const T1: Self = Self::new(193, 1, 24, 192);
    const T1_OCTET_ALIGNED: Self = Self::new(200, 25, 25, 200);
    const E3: Self = Self::new(4296, 1, 535, 1024);
    const T3: Self = Self::new(5592, 1, 699, 1024);

    const fn new(bits_per_frame: usize, unit: usize, bit_rate: u32, default_size: u32) -> Self {
        Self {
            bits_per_frame,
            unit,
            bit_rate,
            default_size,
        }
    }

    fn shape(&self, layout: Layout, octets: usize, sized_by: u32) -> Shape {
        Shape {
            layout,
            structure: Structure::agnostic(self.unit),
            period: Period::new(octets.saturating_mul(8), self.bits_per_frame),
            bit_rate: self.bit_rate,
            sized_by,
        }
    }
}

/// The timeslots of a structure-aware service.
struct Bundle {
    timeslots: usize,
    /// Frames in the trunk's multiframe.
    multiframe: usize,
    structure: Structure,
}

impl Bundle {
    fn new(settings: &mut Settings, cas: bool, one_trunk: bool) -> Result<Self, Refusal> {
        let (multiframe, most, rule) = match settings.get_or(IFLA_PW_TRUNK, PW_TRUNK_E1) {
            PW_TRUNK_E1 if cas => (16, 30, "must be at most 30 on an E1 with CAS"),
            PW_TRUNK_E1 => (16, 31, "must be at most 31 on an E1"),
            PW_TRUNK_T1_ESF | PW_TRUNK_T1_SF => (24, 24, "must be at most 24 on a T1"),
            _ => {
                let rule = "e3 and t3 are only for aal1-mode unstructured";
                return Err(Refusal::new(IFLA_PW_TRUNK, rule));
            }
        };
        let timeslots = count_timeslots(settings)?;
        Refusal::unless(!one_trunk || timeslots <= most, IFLA_PW_TIMESLOTS, rule)?;
        let is_usable = |&timeslot: &u16| match multiframe {
            16 => !cas || timeslot != 16,
            _ => timeslot <= 24,
        };
        Refusal::unless(
            settings.timeslot_list().iter().all(is_usable),
            IFLA_PW_TIMESLOT_LIST,
            "cannot have 16 on an E1 with CAS, or more than 24 on a T1",
        )?;
        let structure = if cas {
            Structure::multiframe(timeslots, multiframe)
        } else {
            Structure::frame(timeslots)
        };
        Ok(Self {
            timeslots,
            multiframe,
            structure,
        })
    }

    /// `payload-size`, which is `frames` frames unless it is given.
    fn payload_size(&self, settings: &mut Settings, frames: usize) -> Result<usize, Refusal> {
        let default = self.timeslots.saturating_mul(frames) as u32;
        let size = settings.get_or(IFLA_PW_PAYLOAD_SIZE, default) as usize;
        Refusal::unless(
            size.checked_rem(self.timeslots) == Some(0),
            IFLA_PW_PAYLOAD_SIZE,
            "must be a multiple of timeslots (RFC 5287 section 3.2)",
        )?;
        Ok(size)
    }

    fn shape(&self, layout: Layout, period: Period, sized_by: u32) -> Shape {
        Shape {
            layout,
            structure: self.structure,
            period,
            bit_rate: self.timeslots as u32,
            sized_by,
        }
    }
}

/// `timeslots`, which either list gives too.
fn count_timeslots(settings: &mut Settings) -> Result<usize, Refusal> {
    Refusal::unless(
        !settings.is_given(IFLA_PW_DAHDI) || !settings.is_given(IFLA_PW_AC),
        IFLA_PW_DAHDI,
        "cannot be given with ac",
    )?;
    for (id, listed) in [
        (IFLA_PW_TIMESLOT_LIST, settings.timeslot_list().len() as u32),
        (IFLA_PW_DAHDI, settings.dahdi().len() as u32),
    ] {
        let agrees = listed == 0 || settings.get_or(IFLA_PW_TIMESLOTS, listed) == listed;
        Refusal::unless(agrees, id, "must have one number for each of the timeslots")?;
    }
    let timeslots = settings.get(IFLA_PW_TIMESLOTS);
    Ok(timeslots.ok_or(Refusal::new(IFLA_PW_TIMESLOTS, "is required"))? as usize)
}

impl Tdm {
    pub(super) fn new(settings: &mut Settings, pw_type: u32) -> Result<Self, Refusal> {
        let shape = match pw_type {
            PW_SERVICE_SATOP_E1 => satop(settings, &Line::E1),
            PW_SERVICE_SATOP_T1 if settings.is_on(IFLA_PW_OCTET_ALIGNED, false) => {
                satop(settings, &Line::T1_OCTET_ALIGNED)
            }
            PW_SERVICE_SATOP_T1 => satop(settings, &Line::T1),
            PW_SERVICE_SATOP_E3 => satop(settings, &Line::E3),
            PW_SERVICE_SATOP_T3 => satop(settings, &Line::T3),
            PW_SERVICE_CESOPSN => cesopsn(settings),
            PW_SERVICE_CESOPSN_CAS => cesopsn_cas(settings),
            PW_SERVICE_TDMOIP_AAL1 => aal1(settings),
            _ => aal2(settings),
        }?;
        let clock = match settings.get_or(IFLA_PW_CLOCK, PW_CLOCK_LOCAL) {
            PW_CLOCK_ADAPTIVE => Clock::Adaptive,
            PW_CLOCK_DIFFERENTIAL => Clock::Differential,
            _ => Clock::Local,
        };
        let parameters = Parameters {
            layout: shape.layout,
            structure: shape.structure,
            period: shape.period,
            delay: delay(settings, &shape)?,
            clock,
            rtp: rtp(settings, clock)?,
            idle_code: settings.get_or(IFLA_PW_IDLE_CODE, 0xff) as u8,
            // The defaults of RFC 5604's pwTDMCfgTable.
            loss_enter: settings.get_or(IFLA_PW_LOSS_ENTER, 10) as u16,
            loss_exit: settings.get_or(IFLA_PW_LOSS_EXIT, 2) as u16,
        };
        let memory = parameters
            .input_size()
            .saturating_add(parameters.jitter_size());
        Refusal::unless(
            memory <= PW_TDM_MAX_MEMORY as usize,
            IFLA_PW_JITTER_BUFFER,
            "is too long: the buffers would take over 16 MiB",
        )?;
        Ok(Self {
            parameters,
            bit_rate: shape.bit_rate,
            has_line: settings.is_given(IFLA_PW_DAHDI),
        })
    }
}

fn satop(settings: &mut Settings, line: &Line) -> Result<Shape, Refusal> {
    let size = settings.get_or(IFLA_PW_PAYLOAD_SIZE, line.default_size) as usize;
    Refusal::unless(
        size.checked_rem(line.unit) == Some(0),
        IFLA_PW_PAYLOAD_SIZE,
        "must be a multiple of 25 with octet-aligned on",
    )?;
    Ok(line.shape(Layout::Satop { size }, size, IFLA_PW_PAYLOAD_SIZE))
}

fn cesopsn(settings: &mut Settings) -> Result<Shape, Refusal> {
    let signalling = settings.get_or(IFLA_PW_SIGNALLING, PW_SIGNALLING_OFF);
    let mut bundle = Bundle::new(settings, signalling != PW_SIGNALLING_OFF, true)?;
    // RFC 5086 section 5.2.
    let frames = match bundle.timeslots {
        1 => 64,
        2..=4 => 32,
        _ => 8,
    };
    let size = bundle.payload_size(settings, frames)?;
    let mut layout = Layout::Cesopsn { size };
    let mut period = Period::new(size, bundle.timeslots);
    match signalling {
        PW_SIGNALLING_PAIRED => bundle.structure = Structure::frame(bundle.timeslots),
        PW_SIGNALLING_ONLY => {
            bundle.structure.data = 0;
            layout = Layout::Signalling;
            period = Period::new(bundle.multiframe, 1);
        }
        _ => {}
    }
    Ok(bundle.shape(layout, period, IFLA_PW_PAYLOAD_SIZE))
}

fn cesopsn_cas(settings: &mut Settings) -> Result<Shape, Refusal> {
    let bundle = Bundle::new(settings, true, true)?;
    let size = bundle.payload_size(settings, bundle.multiframe)?;
    Refusal::unless(
        bundle.structure.data.checked_rem(size) == Some(0),
        IFLA_PW_PAYLOAD_SIZE,
        "must divide a multiframe: 16 (E1) or 24 (T1) times timeslots",
    )?;
    let period = Period::new(size, bundle.timeslots);
    Ok(bundle.shape(Layout::CesopsnCas { size }, period, IFLA_PW_PAYLOAD_SIZE))
}

fn aal1(settings: &mut Settings) -> Result<Shape, Refusal> {
    let mode = settings.get_or(IFLA_PW_AAL1_MODE, PW_AAL1_STRUCTURED);
    if mode == PW_AAL1_UNSTRUCTURED {
        for id in [
            IFLA_PW_TIMESLOTS,
            IFLA_PW_TIMESLOT_LIST,
            IFLA_PW_DAHDI,
            IFLA_PW_AAL1_POINTER,
        ] {
            let rule = "does not apply to aal1-mode unstructured";
            Refusal::unless(!settings.is_given(id), id, rule)?;
        }
        // RFC 5287 section 3.4.
        let (line, cells) = match settings.get_or(IFLA_PW_TRUNK, PW_TRUNK_E1) {
            PW_TRUNK_E1 => (Line::E1, 1),
            PW_TRUNK_E3 => (Line::E3, 5),
            PW_TRUNK_T3 => (Line::T3, 5),
            _ => (Line::T1, 1),
        };
        let cells = settings.get_or(IFLA_PW_CELLS, cells) as usize;
        let octets = cells.saturating_mul(47);
        let points = false;
        return Ok(line.shape(Layout::Aal1 { cells, points }, octets, IFLA_PW_CELLS));
    }
    let bundle = Bundle::new(settings, mode == PW_AAL1_CAS, true)?;
    let cells = settings.get_or(IFLA_PW_CELLS, 1) as usize;
    let Structure {
        timeslots, data, ..
    } = bundle.structure;
    let size = bundle.structure.size().get();
    // Each octet of a single timeslot starts a structure, so it has no pointer (ATM Forum CES 2.0).
    let points = size > 1 || settings.is_on(IFLA_PW_AAL1_POINTER, false);
    Refusal::unless(
        size == 1 || !settings.is_given(IFLA_PW_AAL1_POINTER),
        IFLA_PW_AAL1_POINTER,
        "is only for one timeslot without CAS",
    )?;
    // Of the octets in eight cells, data/size are timeslots.
    let cycle = if points { aal1::CYCLE } else { 8 * aal1::BODY };
    let period = Period::new(
        cells.saturating_mul(cycle).saturating_mul(data),
        size.saturating_mul(8).saturating_mul(timeslots),
    );
    Ok(bundle.shape(Layout::Aal1 { cells, points }, period, IFLA_PW_CELLS))
}

fn aal2(settings: &mut Settings) -> Result<Shape, Refusal> {
    /// A payload that leaves room for labels, control word and RTP in 1500 octets.
    const COMFORTABLE: usize = 1440;

    let cas = settings.is_on(IFLA_PW_AAL2_CAS, false);
    let bundle = Bundle::new(settings, cas, false)?;
    let channels = bundle.timeslots;
    // VoDSL reserves CIDs 8 to 15, so they are used last.
    let base = settings.get_or(IFLA_PW_AAL2_CID_BASE, if channels <= 240 { 15 } else { 7 });
    let list = settings.timeslot_list();
    let last = list.last().map_or(channels, |&timeslot| timeslot.into());
    let listed = (list.iter()).fold(0, |bits, &timeslot| {
        bits | 1u32.wrapping_shl(timeslot.into())
    });
    Refusal::unless(
        last.saturating_add(base as usize) <= 255,
        IFLA_PW_AAL2_CID_BASE,
        "plus timeslots must be at most 255",
    )?;
    let overhead = if cas { 11 } else { 3 };
    let fitting = COMFORTABLE
        .checked_div(channels)
        .and_then(|share| share.checked_sub(overhead))
        .filter(|&samples| samples > 0)
        .map_or(8, |samples| samples.min(40));
    let samples = settings.get_or(IFLA_PW_AAL2_DURATION, fitting as u32) as usize;
    Refusal::unless(
        samples.saturating_add(overhead).saturating_mul(channels) <= PW_TDM_MAX_PAYLOAD as usize,
        IFLA_PW_AAL2_DURATION,
        "makes packets of over 9000 octets with so many timeslots",
    )?;
    let layout = Layout::Aal2(Aal2 {
        base: base as u8,
        listed,
        samples,
        suppress: suppress(settings, cas)?,
    });
    Ok(bundle.shape(layout, Period::new(samples, 1), IFLA_PW_AAL2_DURATION))
}

fn suppress(settings: &mut Settings, cas: bool) -> Result<Suppress, Refusal> {
    let vad = settings.get_or(IFLA_PW_AAL2_VAD, PW_AAL2_VAD_ALWAYS);
    if vad == PW_AAL2_VAD_SIGNALLING {
        Refusal::unless(cas, IFLA_PW_AAL2_VAD, "signalling needs aal2-cas on")?;
        // Idle in R2 line signalling on an E1; on hook in E&M on a T1.
        let e1 = settings.get(IFLA_PW_TRUNK) == Some(PW_TRUNK_E1);
        let abcd = settings.get_or(IFLA_PW_AAL2_IDLE_ABCD, if e1 { 0b1001 } else { 0 });
        return Ok(Suppress::OnHook(abcd as u8));
    }
    Refusal::unless(
        !settings.is_given(IFLA_PW_AAL2_IDLE_ABCD),
        IFLA_PW_AAL2_IDLE_ABCD,
        "needs aal2-vad signalling",
    )?;
    Ok(match vad {
        PW_AAL2_VAD_DETECT => Suppress::Silent,
        _ => Suppress::Never,
    })
}

fn delay(settings: &mut Settings, shape: &Shape) -> Result<u64, Refusal> {
    let period = shape.period.nanoseconds().get();
    Refusal::unless(
        period.saturating_mul(PW_TDM_MAX_PACKET_RATE.into()) >= SECOND,
        shape.sized_by,
        "is too small: it makes over 32000 packets a second",
    )?;
    Refusal::unless(
        period <= 250 * MILLISECOND,
        shape.sized_by,
        "is too large: a packet may hold at most 250 ms",
    )?;
    let default = period.saturating_mul(2).div_ceil(MILLISECOND).max(5);
    let milliseconds = settings.get_or(IFLA_PW_JITTER_BUFFER, default as u32);
    let delay = u64::from(milliseconds).saturating_mul(MILLISECOND);
    // Twice this, and some slack, must stay within half of the sequence space.
    Refusal::unless(
        shape.period.packets_in(delay) <= 12000,
        IFLA_PW_JITTER_BUFFER,
        "is too long: it may be at most 12000 packet times",
    )?;
    Ok(delay)
}

fn rtp(settings: &mut Settings, clock: Clock) -> Result<Option<Rtp>, Refusal> {
    let differential = clock == Clock::Differential;
    if !settings.is_on(IFLA_PW_RTP, false) {
        Refusal::unless(!differential, IFLA_PW_CLOCK, "differential needs rtp on")?;
        for id in IFLA_PW_RTP_PT..=IFLA_PW_RTP_PEER_CLOCK {
            Refusal::unless(!settings.is_given(id), id, "needs rtp on")?;
        }
        return Ok(None);
    }
    let hertz = settings.get_or(IFLA_PW_RTP_CLOCK, 8000);
    let timestamps = if differential {
        PW_TIMESTAMPS_DIFFERENTIAL
    } else {
        PW_TIMESTAMPS_ABSOLUTE
    };
    let mut ticks_per_frame = |id| {
        let hertz = settings.get_or(id, hertz);
        Refusal::unless(hertz % 8000 == 0, id, "must be a multiple of 8000").map(|()| hertz / 8000)
    };
    let local_ticks = ticks_per_frame(IFLA_PW_RTP_CLOCK)?;
    let peer_ticks = ticks_per_frame(IFLA_PW_RTP_PEER_CLOCK)?;
    Ok(Some(Rtp {
        local: RtpSource {
            payload_type: settings.get_or(IFLA_PW_RTP_PT, 96) as u8,
            ssrc: settings.get_or(IFLA_PW_RTP_SSRC, 0),
            ticks_per_frame: local_ticks,
        },
        peer: RtpSource {
            payload_type: settings.get_or(IFLA_PW_RTP_PEER_PT, 0) as u8,
            ssrc: settings.get_or(IFLA_PW_RTP_PEER_SSRC, 0),
            ticks_per_frame: peer_ticks,
        },
        differential: settings.get_or(IFLA_PW_RTP_TIMESTAMPS, timestamps)
            == PW_TIMESTAMPS_DIFFERENTIAL,
    }))
}
