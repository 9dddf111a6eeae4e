// SPDX-License-Identifier: GPL-2.0

//! From the pseudowire to the line.
//!
//! Play-out keeps the far circuit's time and the line keeps its own. DAHDI's buffers are kept full,
//! and a queue of ours takes what is over. When either has used up its slack, frames are slipped.

use super::line::{Line, Step, ALL_ONES};
use crate::tdm::port::{is_set_down, Port};
use crate::tdm::receive::{lock, Reader, Signalling, Sink};
use anyhow::{Context, Result};
use pw_core::engine::tdm::Structure;
use pw_core::uapi::*;
use std::time::{Duration, Instant};

/// After this long without play-out, every channel signals all ones. A slip must drop no call.
const SIGNALLING_HOLD: Duration = Duration::from_millis(500);
/// The bit of every timeslot that a T1 superframe clears for its remote alarm.
const YELLOW: u8 = 0x40;

/// The play-out that waits for the line.
struct Queue {
    structure: Structure,
    /// Whole frames, and perhaps a part of one.
    data: Vec<u8>,
    signalling: Vec<u8>,
    is_ais: bool,
    /// Whether we have all of a line whose timeslots carry the remote alarm.
    can_send_yellow: bool,
}

impl Sink for Queue {
    fn put(&mut self, mut octets: &[u8], mut position: usize, flags: u32) {
        let (structure, start) = (self.structure, self.data.len());
        while structure.signalling != 0 && !octets.is_empty() {
            let is_data = position < structure.data;
            let end = if is_data {
                structure.data
            } else {
                structure.size().get()
            };
            let (run, rest) = octets.split_at(octets.len().min(end - position));
            if is_data {
                self.data.extend(run);
            } else {
                self.signalling[position - structure.data..][..run.len()].copy_from_slice(run);
            }
            (octets, position) = (rest, (position + run.len()) % structure.size());
        }
        self.data.extend(octets);
        self.is_ais = flags & PW_TDM_AIS != 0;
        if self.is_ais {
            self.data[start..].fill(ALL_ONES);
        } else if self.can_send_yellow && flags & PW_TDM_RDI != 0 {
            self.data[start..]
                .iter_mut()
                .for_each(|octet| *octet &= !YELLOW);
        }
    }
}

pub struct Outbound<'a> {
    port: (&'a Port, Reader),
    paired: Option<(&'a Port, Reader, Signalling)>,
    queue: Queue,
    /// When play-out last came.
    heard: Option<Instant>,
    /// Whether the queue is being sent, and not all ones while it fills.
    is_flowing: bool,
    /// How many blocks DAHDI is short of being full.
    owed: usize,
    all_ones: Vec<u8>,
    pub slips: u32,
}

fn read_all(port: &Port, reader: &mut Reader, sink: &mut impl Sink) -> Result<bool> {
    let mut any = false;
    loop {
        match reader.next(port, sink, false) {
            Ok(true) => any = true,
            Err(error) if !is_set_down(&error) => {
                return Err(error).context(format!("cannot read from {}", port.name))
            }
            _ => return Ok(any),
        }
    }
}

impl<'a> Outbound<'a> {
    pub fn new(port: &'a Port, paired: Option<&'a Port>, line: &Line) -> Self {
        let is_superframe = port.attributes.number(IFLA_PW_TRUNK) == Some(PW_TRUNK_T1_SF);
        Self {
            port: (port, Reader::new()),
            paired: paired.map(|port| (port, Reader::new(), Signalling::default())),
            queue: Queue {
                structure: port.parameters.structure,
                data: Vec::new(),
                signalling: vec![ALL_ONES; line.signalling.len()],
                is_ais: false,
                can_send_yellow: is_superframe && line.width == 24,
            },
            heard: None,
            is_flowing: false,
            owed: 0,
            all_ones: vec![ALL_ONES; line.block_size()],
            slips: 0,
        }
    }

    /// Whether the line's next room is wanted at once.
    pub fn has_block(&self, line: &Line) -> bool {
        !self.is_flowing || self.queue.data.len() >= line.block_size()
    }

    /// Takes note that the line has been started again, and drops what was meant for it before.
    pub fn restart(&mut self, line: &Line) -> Result<()> {
        read_all(self.port.0, &mut self.port.1, &mut self.queue)?;
        self.drop_frames(self.queue.data.len(), line);
        self.stop_flowing();
        Ok(())
    }

    fn stop_flowing(&mut self) {
        self.slips += u32::from(std::mem::take(&mut self.is_flowing));
    }

    fn drop_frames(&mut self, octets: usize, line: &Line) {
        self.queue.data.drain(..octets / line.width * line.width);
    }

    /// Gives the line what it has room for, now that it has moved `passed` blocks on.
    pub fn run(&mut self, line: &mut Line, passed: usize, now: Instant) -> Result<Step> {
        if read_all(self.port.0, &mut self.port.1, &mut self.queue)? {
            self.heard = Some(now);
        }
        self.signal(line, now)?;
        self.owed += passed;
        if self.write(line)? == Step::Upset {
            return Ok(Step::Upset);
        }
        // With this much, the queue has a block whenever there is room.
        let enough = line.block_size() + self.port.0.parameters.max_span();
        let queued = self.queue.data.len();
        if !self.is_flowing {
            self.is_flowing = queued >= enough;
        } else if 4 * self.owed >= 3 * line.blocks {
            self.stop_flowing();
            return self.write(line);
        } else if queued > enough + (line.blocks + 1) * line.block_size() {
            self.drop_frames(queued - enough, line);
            self.slips += 1;
        }
        Ok(Step::Done)
    }

    fn write(&mut self, line: &mut Line) -> Result<Step> {
        let size = line.block_size();
        while self.has_block(line) {
            let source = if self.is_flowing {
                &self.queue.data
            } else {
                &self.all_ones
            };
            match line.write(&source[..size])? {
                Step::Done if self.is_flowing => self.drop_frames(size, line),
                Step::Done => {}
                step => {
                    self.owed = 0;
                    return Ok(step);
                }
            }
            self.owed = self.owed.saturating_sub(1);
        }
        Ok(Step::Done)
    }

    fn signal(&mut self, line: &mut Line, now: Instant) -> Result<()> {
        if let Some((port, reader, latest)) = &mut self.paired {
            if read_all(port, reader, latest)? {
                self.queue.signalling.clone_from(&lock(&latest.0));
            }
        }
        let is_heard = self.heard.is_some_and(|time| now - time < SIGNALLING_HOLD);
        Ok(line.signal(if is_heard && !self.queue.is_ais {
            &self.queue.signalling
        } else {
            &self.all_ones[..self.queue.signalling.len()]
        })?)
    }
}
