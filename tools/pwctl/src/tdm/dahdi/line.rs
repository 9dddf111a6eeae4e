// SPDX-License-Identifier: GPL-2.0

//! Some channels of a span, read and written in blocks of whole frames.
//!
//! Channels that are not bundled have buffers of their own, which must start on the same tick, or a
//! frame would be put together from octets of different frames. DAHDI serves a span's channels in
//! ascending order, and we start them in descending order. So if a tick comes between two, the last
//! channel is ahead of the first, which it never is otherwise. That shows, and we start again.

use super::layout::{self, Layout};
use crate::sys::dahdi::{self, Channel, Obstacle, Span};
use crate::sys::scheduling;
use crate::tdm::port::Port;
use anyhow::{anyhow, ensure, Context, Result};
use pw_core::engine::tdm::{Parameters, MILLISECOND};
use pw_core::wire::cas;
use std::fs::File;
use std::io;
use std::os::fd::AsFd;
use std::time::Duration;

/// DAHDI moves this many frames at a time: a millisecond.
const TICK: usize = 8;
/// The longest block, in ticks.
const LONGEST_BLOCK: usize = 8;
/// The least that the buffers hold, in ticks and in blocks. A longer stall is a slip.
const LEAST_DEPTH: (usize, usize) = (16, 4);
/// What a line carries when there is nothing: AIS, as far as timeslots can.
pub const ALL_ONES: u8 = 0xff;

/// What has come of reading or writing a block.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Step {
    Done,
    NotYet,
    /// Frames have been lost, or the channels are out of step. The line needs [`Line::start`].
    Upset,
}

/// An open channel, and the places that its octets have in a frame.
struct Bundle {
    channel: Channel,
    places: Vec<usize>,
}

pub struct Line {
    /// In descending order.
    bundles: Vec<Bundle>,
    /// In ascending order, with how they were bundled when they were opened.
    channels: (Vec<u32>, Layout),
    /// Timeslots in a frame.
    pub width: usize,
    /// Frames in a block.
    pub frames: usize,
    /// Blocks that each direction holds.
    pub blocks: usize,
    pub reads: bool,
    pub writes: bool,
    has_cas: bool,
    /// The signalling substructure that comes from the line.
    pub signalling: Vec<u8>,
    signalled: Vec<u8>,
    scratch: Vec<u8>,
}

fn carries_cas(port: &Port) -> bool {
    port.parameters.structure.signalling != 0 || port.is_paired()
}

fn layout_for(channels: &[u32], port: &Port) -> Result<Layout> {
    port.check_timeslots("DAHDI")?;
    let (timeslots, count) = (port.parameters.structure.timeslots, channels.len());
    ensure!(
        timeslots == count,
        "{} has timeslots {timeslots}, but DAHDI gives {count}",
        port.name
    );
    layout::find(channels, carries_cas(port))
}

impl Line {
    /// Opens these ascending `channels` for the pseudowire of `port`.
    pub fn open(channels: &[u32], port: &Port) -> Result<Self> {
        let open = |(master, places): (u32, Vec<usize>)| match Channel::open(master) {
            Ok(channel) => Ok(Bundle { channel, places }),
            Err(error) if error.raw_os_error() == Some(libc::EBUSY) => {
                Err(anyhow!("DAHDI channel {master} is in use"))
            }
            Err(error) => Err(error).context(format!("cannot open DAHDI channel {master}")),
        };
        let layout = layout_for(channels, port)?;
        let bundles: Result<_> = layout.clone().into_iter().rev().map(open).collect();
        Ok(Self::new(bundles?, (channels.into(), layout), port))
    }

    /// Takes whichever of the two files is a DAHDI channel, or both if they are the same one.
    pub fn adopt(
        input: &mut Option<File>,
        output: &mut Option<File>,
        port: &Port,
    ) -> Result<Option<Self>> {
        let numbers = [&input, &output].map(|file| Channel::number(file.as_ref()?));
        let Some(master) = numbers[0].or(numbers[1]) else {
            return Ok(None);
        };
        ensure!(
            numbers.iter().flatten().all(|&number| number == master),
            "standard input and output are different DAHDI channels"
        );
        let channels = layout::bundle_of(master)?;
        let layout = layout_for(&channels, port)?;
        let places = (0..channels.len()).collect();
        let [reads, writes] = numbers.map(|number| number.is_some());
        let file = input.take_if(|_| reads).or(output.take_if(|_| writes));
        let channel = Channel::new(file.context("the DAHDI channel has gone")?)?;
        Ok(Some(Self {
            reads,
            writes,
            ..Self::new(vec![Bundle { channel, places }], (channels, layout), port)
        }))
    }

    fn new(bundles: Vec<Bundle>, channels: (Vec<u32>, Layout), port: &Port) -> Self {
        let width = port.parameters.structure.timeslots;
        let narrowest = bundles.iter().map(|bundle| bundle.places.len()).min();
        let (ticks, blocks) = buffers(&port.parameters, narrowest.unwrap_or(width));
        Self {
            bundles,
            channels,
            width,
            frames: ticks * TICK,
            blocks,
            reads: true,
            writes: true,
            has_cas: carries_cas(port),
            signalling: vec![0; width.div_ceil(2)],
            signalled: Vec::new(),
            scratch: vec![0; ticks * TICK * width],
        }
    }

    /// The octets of a block.
    pub fn block_size(&self) -> usize {
        self.frames * self.width
    }

    pub fn block_time(&self) -> Duration {
        Duration::from_millis((self.frames / TICK) as u64)
    }

    /// Drops what the buffers hold, and fills those toward the line with all ones.
    pub fn start(&mut self) -> io::Result<()> {
        for bundle in &self.bundles {
            (bundle.channel).set_buffers(self.blocks, self.frames * bundle.places.len())?;
        }
        self.scratch.fill(ALL_ONES);
        for _ in 0..if self.writes { self.blocks } else { 0 } {
            for Bundle { channel, places } in &self.bundles {
                while let Err(obstacle) = channel.write(&self.scratch[..self.frames * places.len()])
                {
                    match obstacle {
                        Obstacle::Event => drop(channel.next_event()?),
                        Obstacle::NotYet => break,
                        Obstacle::Failure(error) => return Err(error),
                    }
                }
            }
        }
        for index in 0..self.bundles.len() {
            self.take_events(index)?;
            self.read_signalling(index)?;
        }
        (self.bundles.iter()).try_for_each(|bundle| bundle.channel.discard_input())
    }

    /// Waits for a block or an event, and if there is a block `to_write`, for room.
    pub fn wait(&self, to_write: bool) -> io::Result<()> {
        // A block that is read means room for one. Only separate channels need to see it at once.
        let watches_room = to_write && (self.bundles.len() > 1 || !self.reads);
        let events = if self.reads { libc::POLLIN } else { 0 }
            | if watches_room { libc::POLLOUT } else { 0 };
        let patience = self.block_time() * self.blocks as u32 / 4;
        scheduling::wait(self.bundles[0].channel.as_fd(), events, patience)
    }

    /// Reads a block of [`Self::block_size`].
    pub fn read(&mut self, block: &mut [u8]) -> io::Result<Step> {
        let (width, frames) = (self.width, self.frames);
        self.each_bundle(|Bundle { channel, places }, scratch| {
            if places.len() == width {
                return channel.read(block);
            }
            let own = &mut scratch[..frames * places.len()];
            channel.read(own)?;
            for (frame, octets) in block
                .chunks_exact_mut(width)
                .zip(own.chunks_exact(places.len()))
            {
                (places.iter().zip(octets)).for_each(|(&place, &octet)| frame[place] = octet);
            }
            Ok(())
        })
    }

    /// Writes one.
    pub fn write(&mut self, block: &[u8]) -> io::Result<Step> {
        let (width, frames) = (self.width, self.frames);
        self.each_bundle(|Bundle { channel, places }, scratch| {
            if places.len() == width {
                return channel.write(block);
            }
            let own = &mut scratch[..frames * places.len()];
            for (frame, octets) in block
                .chunks_exact(width)
                .zip(own.chunks_exact_mut(places.len()))
            {
                (places.iter().zip(octets)).for_each(|(&place, octet)| *octet = frame[place]);
            }
            channel.write(own)
        })
    }

    fn each_bundle(
        &mut self,
        mut transfer: impl FnMut(&Bundle, &mut [u8]) -> Result<(), Obstacle>,
    ) -> io::Result<Step> {
        for index in 0..self.bundles.len() {
            while let Err(obstacle) = transfer(&self.bundles[index], &mut self.scratch) {
                match obstacle {
                    Obstacle::Event if !self.take_events(index)? => {}
                    Obstacle::NotYet if index == 0 => return Ok(Step::NotYet),
                    Obstacle::Event | Obstacle::NotYet => return Ok(Step::Upset),
                    Obstacle::Failure(error) => return Err(error),
                }
            }
        }
        Ok(Step::Done)
    }

    /// Returns whether any tells of lost frames. Alarms are left to [`Self::span`], since no event
    /// tells when one turns into another.
    fn take_events(&mut self, index: usize) -> io::Result<bool> {
        let mut has_slipped = false;
        while let Some(event) = self.bundles[index].channel.next_event()? {
            match event {
                dahdi::EVENT_READ_OVERRUN => has_slipped |= self.reads,
                dahdi::EVENT_WRITE_UNDERRUN => has_slipped |= self.writes,
                dahdi::EVENT_BITS_CHANGED => self.read_signalling(index)?,
                _ => {}
            }
        }
        Ok(has_slipped)
    }

    /// A channel with CAS is never bundled.
    fn read_signalling(&mut self, index: usize) -> io::Result<()> {
        let Bundle { channel, places } = &self.bundles[index];
        if self.has_cas {
            cas::set_abcd(&mut self.signalling, places[0], channel.signalling()?);
        }
        Ok(())
    }

    /// Has the line send this signalling substructure from now on.
    pub fn signal(&mut self, signalling: &[u8]) -> io::Result<()> {
        if !self.has_cas || self.signalled == signalling {
            return Ok(());
        }
        for Bundle { channel, places } in &self.bundles {
            let abcd = cas::abcd(signalling, places[0]);
            if self.signalled.is_empty() || abcd != cas::abcd(&self.signalled, places[0]) {
                channel.signal(abcd)?;
            }
        }
        signalling.clone_into(&mut self.signalled);
        Ok(())
    }

    /// `dahdi_cfg` bundles open channels anew, with no event, and perhaps with another customer's.
    pub fn check_layout(&self) -> Result<()> {
        let (channels, layout) = &self.channels;
        let is_same = layout::find(channels, self.has_cas)? == *layout;
        ensure!(is_same, "its DAHDI channels have been bundled anew");
        Ok(())
    }

    pub fn span(&self) -> io::Result<Span> {
        self.bundles[0].channel.span()
    }
}

/// The ticks in a block, and the number of blocks. A block is no longer than a packet, so that
/// packets leave evenly, and all hold about as much as the jitter buffer.
fn buffers(parameters: &Parameters, narrowest: usize) -> (usize, usize) {
    let ticks = |nanoseconds: u64| (nanoseconds / MILLISECOND) as usize;
    let shortest = dahdi::MIN_BLOCK.div_ceil(TICK * narrowest);
    let block = ticks(parameters.period.nanoseconds().get()).clamp(shortest, LONGEST_BLOCK);
    let wanted = ticks(parameters.delay).max(LEAST_DEPTH.0).div_ceil(block);
    let room = dahdi::MAX_SPACE / (block * TICK * parameters.structure.timeslots);
    (
        block,
        wanted.max(LEAST_DEPTH.1).min(dahdi::MAX_BLOCKS).min(room),
    )
}
