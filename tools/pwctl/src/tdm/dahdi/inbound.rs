// SPDX-License-Identifier: GPL-2.0

//! From the line to the pseudowire.

use super::line::{Line, Step};
use crate::tdm::port::Port;
use anyhow::Result;
use pw_core::uapi::*;
use std::mem::take;
use std::time::{Duration, Instant};

pub struct Inbound<'a> {
    port: &'a Port,
    paired: Option<&'a Port>,
    /// The `PW_ALARM_LINE_*` bits whose defect the line has.
    pub defects: u32,
    pub slips: u32,
    /// The blocks that have been read at this awakening.
    burst: Vec<u8>,
    /// When the last were passed on, unless the line has failed since.
    last: Option<Instant>,
    has_gap: bool,
    /// The stream that has not been written, since it is less than a structure.
    unfinished: Vec<u8>,
    /// The frames in a multiframe, and how many of this one have passed.
    multiframe: (usize, usize),
    start: u32,
}

impl<'a> Inbound<'a> {
    pub fn new(port: &'a Port, paired: Option<&'a Port>) -> Self {
        let is_e1 = port.attributes.number(IFLA_PW_TRUNK) == Some(PW_TRUNK_E1);
        Self {
            port,
            paired,
            defects: 0,
            slips: 0,
            burst: Vec::new(),
            last: None,
            has_gap: false,
            unfinished: Vec::new(),
            multiframe: (if is_e1 { 16 } else { 24 }, 0),
            start: PW_TDM_START,
        }
    }

    /// Takes note that the line has been started again.
    pub fn restart(&mut self) {
        self.has_gap = true;
    }

    /// Passes on what the line has. Returns how many blocks that was, unless it is upset.
    pub fn run(&mut self, line: &mut Line, now: Instant) -> Result<Option<usize>> {
        let size = line.block_size();
        let mut burst = take(&mut self.burst);
        let mut blocks = 0;
        while blocks < line.blocks {
            burst.resize(burst.len().max((blocks + 1) * size), 0);
            match line.read(&mut burst[blocks * size..][..size])? {
                Step::Done => blocks += 1,
                Step::NotYet => break,
                Step::Upset => return Ok(None),
            }
        }
        if self.defects & (PW_ALARM_LINE_LOSS | PW_ALARM_LINE_AIS) != 0 {
            // Silence is how the module learns of the failure.
            self.last = None;
        } else if blocks != 0 {
            let stale = self.keep_time(line, blocks, now)?;
            self.send(&burst[stale * size..blocks * size], line)?;
        }
        self.burst = burst;
        Ok(Some(blocks))
    }

    /// Sees that the far end gets as many frames as the time has had, so that its jitter buffer
    /// stays centred. Returns how many of the `blocks` must be dropped for that.
    fn keep_time(&mut self, line: &Line, blocks: usize, now: Instant) -> Result<usize> {
        let has_gap = take(&mut self.has_gap);
        let Some(pause) = self.last.replace(now).map(|last| now - last) else {
            return Ok(0);
        };
        // The module has then sent packets with L in their place.
        if pause > Duration::from_nanos(self.port.parameters.input_timeout()) {
            self.slips += 1;
            return Ok(blocks - 1);
        }
        if has_gap {
            self.slips += 1;
            let due = pause.div_duration_f32(line.block_time()).round() as usize;
            let size = due.saturating_sub(blocks) * line.block_size();
            self.send(&vec![self.port.parameters.idle_code; size], line)?;
        }
        Ok(0)
    }

    /// Only whole structures are written, so that none can be left unfinished.
    fn send(&mut self, frames: &[u8], line: &Line) -> Result<()> {
        let structure = self.port.parameters.structure;
        let is_remote = self.defects & PW_ALARM_LINE_RDI != 0;
        let flags = if is_remote { PW_TDM_RDI } else { 0 };
        for frame in frames.chunks_exact(line.width) {
            self.unfinished.extend(frame);
            let (length, passed) = &mut self.multiframe;
            *passed = (*passed + 1) % *length;
            match self.paired {
                _ if *passed != 0 => {}
                Some(paired) => paired.offer(&line.signalling, 0)?,
                None => self
                    .unfinished
                    .extend(&line.signalling[..structure.signalling]),
            }
        }
        let size = structure.size().get();
        let whole = self.unfinished.len() / size * size;
        for structures in self.unfinished[..whole].chunks((self.port.mtu / size).max(1) * size) {
            self.port.offer(structures, flags | take(&mut self.start))?;
        }
        self.unfinished.drain(..whole);
        Ok(())
    }
}
