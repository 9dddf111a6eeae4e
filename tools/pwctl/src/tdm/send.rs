// SPDX-License-Identifier: GPL-2.0

//! Toward the circuit.
//!
//! The module times the packets. All that is needed here is to stay ahead of it, by enough to ride
//! out a stall of this process and by less than it can hold.

use super::port::{is_set_down, Port};
use super::prbs::Pattern;
use anyhow::{ensure, Context, Result};
use pw_core::engine::tdm::Layout;
use pw_core::uapi::*;
use std::io::{ErrorKind, Read};
use std::time::{Duration, Instant};
use std::{sync::Arc, thread::sleep};

const LEAD: Duration = Duration::from_millis(PW_TDM_INPUT_MS as u64 * 3 / 4);
/// How much to write at each awakening, so that there are few.
const BATCH: Duration = Duration::from_millis(20);
/// How long a pseudowire that is still down when the input begins is given to come up.
const PATIENCE: Duration = Duration::from_secs(3);

/// Writes a stream to a pseudowire.
pub struct Sender {
    pub port: Arc<Port>,
    live: bool,
    pub rdi: bool,
    pub written: usize,
    /// The latest signalling substructure.
    signalling: Vec<u8>,
    retries: u64,
    last_write: Instant,
    /// When the module will have sent all that has been written.
    drained: Instant,
}

impl Sender {
    pub fn new(port: Arc<Port>, live: bool) -> Self {
        let now = Instant::now();
        Self {
            signalling: vec![0xff; port.parameters.structure.signalling],
            port,
            live,
            rdi: false,
            written: 0,
            retries: 0,
            last_write: now,
            drained: now,
        }
    }

    pub fn write(&mut self, octets: &[u8]) -> Result<()> {
        if self.written == 0 && !octets.is_empty() {
            self.await_carrier()?;
        }
        for frame in octets.chunks(self.port.mtu) {
            let now = Instant::now();
            if self.drained > now + LEAD {
                sleep(self.drained - now - LEAD + BATCH);
            }
            self.write_frame(frame)?;
        }
        Ok(())
    }

    fn await_carrier(&self) -> Result<()> {
        let port = &self.port;
        port.check_input()?;
        let start = Instant::now();
        while let Some(reason) = port.down_reason()?.filter(|_| !port.is_shared) {
            ensure!(
                start.elapsed() < PATIENCE,
                "{} is down: {reason}",
                port.name
            );
            sleep(BATCH * 5);
        }
        Ok(())
    }

    fn write_frame(&mut self, frame: &[u8]) -> Result<()> {
        let flag = |flag, set: bool| if set { flag } else { 0 };
        let protocol = PW_TDM_PROTOCOL
            | flag(PW_TDM_PACED, !self.live)
            | flag(PW_TDM_RDI, self.rdi)
            | flag(PW_TDM_START, self.written == 0);
        // The frame is refused whole while the module's buffer is full.
        while let Err(error) = self.port.socket.send(frame, protocol as u16) {
            if self.port.is_shared && is_set_down(&error) {
                break;
            } else if error.raw_os_error() != Some(libc::ENOBUFS) {
                return Err(error).context(format!("cannot write to {}", self.port.name));
            }
            self.retries += 1;
            sleep(BATCH);
        }
        // After a pause, the module makes up for lost time unless the input has failed.
        let now = Instant::now();
        let timeout = Duration::from_nanos(self.port.parameters.input_timeout());
        if self.written == 0 || now > self.last_write + timeout || now > self.drained + timeout {
            self.drained = self.drained.max(now);
        }
        if self.written == 0 && !self.live {
            self.drained += Duration::from_millis(PW_TDM_HEAD_START_MS.into());
        }
        self.drained += self.duration(frame.len());
        self.last_write = now;
        if !self.signalling.is_empty() {
            for (offset, &octet) in (self.written..).zip(frame) {
                if let Some(index) = self.signalling_index(offset) {
                    self.signalling[index] = octet;
                }
            }
        }
        self.written += frame.len();
        if self.live {
            // A line's clock is not ours, so the difference must not add up.
            self.drained -= self.duration(frame.len()) / 5000;
        }
        Ok(())
    }

    /// Which octet of a substructure lies at `offset` in the stream, if any.
    fn signalling_index(&self, offset: usize) -> Option<usize> {
        let structure = &self.port.parameters.structure;
        (offset % structure.size()).checked_sub(structure.data)
    }

    fn duration(&self, octets: usize) -> Duration {
        Duration::from_secs_f64(octets as f64 / self.port.rate())
    }

    /// Waits until all has been sent, and then for `time`.
    pub fn pause(&mut self, time: Duration) {
        self.drained += time;
        sleep(self.drained.saturating_duration_since(Instant::now()));
    }

    /// Completes the last packet with the idle code, and no change of signalling.
    pub fn pad(&mut self) -> Result<()> {
        let parameters = &self.port.parameters;
        let (size, span) = (parameters.structure.size().get(), parameters.max_span());
        let end = match parameters.layout {
            Layout::CesopsnCas { .. } | Layout::Signalling => self.written.next_multiple_of(size),
            Layout::Satop { .. } => self.written.next_multiple_of(span),
            Layout::Aal1 { .. } if parameters.structure.timeslots != 0 => {
                (self.written + span - 1).next_multiple_of(size)
            }
            _ if parameters.structure.signalling == 0 => self.written.next_multiple_of(span),
            _ => (self.written + span - 1).next_multiple_of(size),
        };
        let octet = |offset| match self.signalling_index(offset) {
            Some(index) => self.signalling[index],
            None => parameters.idle_code,
        };
        self.write(&Vec::from_iter((self.written..end).map(octet)))
    }

    /// Waits until a far end with a jitter buffer like ours has played everything.
    pub fn finish(&mut self) -> Result<()> {
        self.pause(Duration::from_nanos(self.port.parameters.delay) + 2 * BATCH);
        // Loss is part of a circuit's life, so it is no failure.
        if let drops @ 1.. = self.port.drops()?.saturating_sub(self.retries) {
            let name = &self.port.name;
            eprintln!("pwctl: {name} dropped {drops} packets for the core: see pwctl show {name}");
        }
        Ok(())
    }
}

/// Hands each piece of the input to `take`. Returns whether there was any.
pub fn read_all(mut input: impl Read, mut take: impl FnMut(&[u8]) -> Result<()>) -> Result<bool> {
    let (mut buffer, mut any) = (vec![0; 16384], false);
    loop {
        match input.read(&mut buffer) {
            Ok(0) => return Ok(any),
            Ok(length) => take(&buffer[..length])?,
            Err(error) if error.kind() == ErrorKind::Interrupted => continue,
            // nohup replaces a terminal with a file that is not open for reading.
            Err(error) if !any && error.raw_os_error() == Some(libc::EBADF) => return Ok(false),
            Err(error) => return Err(error).context("cannot read standard input"),
        }
        any = true;
    }
}

/// Sends the input as it is. Returns whether there was any.
pub fn raw(input: impl Read, mut sender: Sender) -> Result<bool> {
    let any = read_all(input, |octets| sender.write(octets))?;
    if any {
        sender.pad()?;
        sender.finish()?;
    }
    Ok(any)
}

/// Sends a pattern in the timeslots, for ever or for some `seconds`.
pub fn pattern(mut pattern: Pattern, seconds: Option<u32>, mut sender: Sender) -> Result<bool> {
    let structure = sender.port.parameters.structure;
    let total = seconds.map_or(f64::INFINITY, |s| f64::from(s) * sender.port.rate());
    let mut octets = Vec::new();
    while (sender.written as f64) < total {
        octets.clear();
        while octets.len() < 1024 {
            octets.extend(pattern.by_ref().take(structure.data));
            octets.resize(octets.len() + structure.signalling, 0xff);
        }
        sender.write(&octets)?;
    }
    sender.finish()?;
    Ok(true)
}
