// SPDX-License-Identifier: GPL-2.0

//! DAHDI's character devices (`dahdi/user.h`). Its structures are read as arrays of `int`.

use std::fs::File;
use std::io::{self, Read, Write};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};
use std::os::unix::fs::FileTypeExt;

pub const CONTROL: &str = "/dev/dahdi/ctl";
const ANY_CHANNEL: &str = "/dev/dahdi/channel";
/// What reads and writes fail with while an event waits.
const EVENT_WAITING: i32 = 500;

pub const MIN_BLOCK: usize = 16;
pub const MAX_BLOCKS: usize = 32;
/// The most octets of all blocks of one direction.
pub const MAX_SPACE: usize = 32768;

pub const ALARM_YELLOW: i32 = 1 << 2;
pub const ALARM_RED: i32 = 1 << 3;
pub const ALARM_BLUE: i32 = 1 << 4;

pub const EVENT_BITS_CHANGED: i32 = 13;
pub const EVENT_READ_OVERRUN: i32 = 29;
pub const EVENT_WRITE_UNDERRUN: i32 = 30;

pub const SIGNALLING_CLEAR: i32 = 1 << 7;
pub const SIGNALLING_CAS: i32 = 1 << 15;

/// A request: its direction, its number, and the size of its argument.
struct Request(u32, u32, usize);

const IN: u32 = 1;
const OUT: u32 = 2;
const FLUSH: Request = Request(IN, 3, 4);
const GET_PARAMS: Request = Request(IN | OUT, 5, 136);
const GET_EVENT: Request = Request(OUT, 8, 4);
const SPAN_STATUS: Request = Request(IN | OUT, 10, 314);
const SET_BUFFERS: Request = Request(IN, 27, 24);
const CHANNEL_NUMBER: Request = Request(OUT, 34, 4);
const SPECIFY: Request = Request(IN, 38, 4);
const GET_BITS: Request = Request(OUT, 43, 4);
const SET_BITS: Request = Request(IN, 43, 4);
const BUFFER_EVENTS: Request = Request(IN, 105, 4);

const RETURN_MASTER: i32 = 0x4000_0000;
const FLUSH_READ: i32 = 1;
const POLICY_WHEN_FULL: i32 = 1;

/// Room for the largest argument.
type Argument = [i32; 79];

/// Makes a request whose argument starts with `fields`, and returns it as DAHDI left it.
fn ask(
    file: &File,
    Request(direction, number, size): Request,
    fields: &[i32],
) -> io::Result<Argument> {
    let mut argument: Argument = [0; 79];
    argument[..fields.len()].copy_from_slice(fields);
    let command = (direction << 30) | ((size as u32) << 16) | (0xda << 8) | number;
    // SAFETY: none of the structures has a pointer, and `argument` has room for each.
    match unsafe { libc::ioctl(file.as_raw_fd(), command as _, &raw mut argument) } {
        0.. => Ok(argument),
        _ => Err(io::Error::last_os_error()),
    }
}

/// How a channel is configured.
#[derive(Clone, Copy)]
pub struct Parameters {
    /// The channel that is read and written for it: itself, unless it is bundled.
    pub master: u32,
    pub span: i32,
    /// Its number in the span, from 1.
    pub position: u32,
    pub signalling: i32,
}

/// How a span is doing.
pub struct Span {
    pub alarms: i32,
    pub crc_errors: u32,
    pub channels: u32,
}

fn span(file: &File, number: i32) -> io::Result<Span> {
    ask(file, SPAN_STATUS, &[number]).map(|status| Span {
        alarms: status[16],
        crc_errors: status[20] as u32,
        channels: status[31] as u32,
    })
}

/// The device that tells of every channel.
pub struct Control(File);

impl Control {
    pub fn open() -> io::Result<Self> {
        File::open(CONTROL).map(Self)
    }

    pub fn parameters(&self, channel: u16) -> io::Result<Parameters> {
        let found = ask(&self.0, GET_PARAMS, &[i32::from(channel) | RETURN_MASTER])?;
        Ok(Parameters {
            master: found[0] as u32 >> 16,
            span: found[1],
            position: found[2] as u32,
            signalling: found[3],
        })
    }

    pub fn span(&self, number: i32) -> io::Result<Span> {
        span(&self.0, number)
    }
}

/// Why a block could not be read or written.
pub enum Obstacle {
    /// There is none, or no room for one.
    NotYet,
    /// An event must be taken first.
    Event,
    Failure(io::Error),
}

/// An open channel, with any that are bundled with it.
pub struct Channel(File);

impl Channel {
    pub fn open(number: u32) -> io::Result<Self> {
        let file = File::options().read(true).write(true).open(ANY_CHANNEL)?;
        ask(&file, SPECIFY, &[number as i32])?;
        Self::new(file)
    }

    /// The number of the channel that `file` is, if it is one.
    pub fn number(file: &File) -> Option<u32> {
        // The channels' major number is dynamic, so we ask as `isatty` does.
        let kind = file.metadata().ok()?.file_type();
        kind.is_char_device().then_some(())?;
        ask(file, CHANNEL_NUMBER, &[])
            .ok()
            .map(|found| found[0] as u32)
    }

    /// Takes over a `file` that has a [`Self::number`].
    pub fn new(file: File) -> io::Result<Self> {
        let on: libc::c_int = 1;
        // SAFETY: `FIONBIO` reads one `int`.
        if unsafe { libc::ioctl(file.as_raw_fd(), libc::FIONBIO, &raw const on) } < 0 {
            return Err(io::Error::last_os_error());
        }
        ask(&file, BUFFER_EVENTS, &[1])?;
        Ok(Self(file))
    }

    /// Empties both directions. Sending starts once all `blocks` have been written.
    pub fn set_buffers(&self, blocks: usize, size: usize) -> io::Result<()> {
        let fields = [POLICY_WHEN_FULL, 0, blocks as i32, size as i32];
        ask(&self.0, SET_BUFFERS, &fields).map(drop)
    }

    pub fn discard_input(&self) -> io::Result<()> {
        ask(&self.0, FLUSH, &[FLUSH_READ]).map(drop)
    }

    pub fn next_event(&self) -> io::Result<Option<i32>> {
        ask(&self.0, GET_EVENT, &[]).map(|found| Some(found[0]).filter(|&event| event != 0))
    }

    /// The ABCD bits that it receives. A dynamic span leaves its neighbour's above them.
    pub fn signalling(&self) -> io::Result<u8> {
        ask(&self.0, GET_BITS, &[]).map(|found| found[0] as u8 & 0x0f)
    }

    pub fn signal(&self, abcd: u8) -> io::Result<()> {
        ask(&self.0, SET_BITS, &[abcd.into()]).map(drop)
    }

    pub fn span(&self) -> io::Result<Span> {
        span(&self.0, 0)
    }

    pub fn read(&self, block: &mut [u8]) -> Result<(), Obstacle> {
        whole((&self.0).read(block), block.len())
    }

    pub fn write(&self, block: &[u8]) -> Result<(), Obstacle> {
        whole((&self.0).write(block), block.len())
    }
}

fn whole(outcome: io::Result<usize>, size: usize) -> Result<(), Obstacle> {
    match outcome {
        Ok(length) if length == size => Ok(()),
        Ok(_) => Err(Obstacle::Failure(io::Error::other("a block was cut short"))),
        Err(error) if error.kind() == io::ErrorKind::WouldBlock => Err(Obstacle::NotYet),
        Err(error) if error.raw_os_error() == Some(EVENT_WAITING) => Err(Obstacle::Event),
        Err(error) => Err(Obstacle::Failure(error)),
    }
}

impl AsFd for Channel {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}
