// SPDX-License-Identifier: GPL-2.0

//! From the circuit.

use super::port::{is_set_down, Port};
use super::prbs::Checker;
use anyhow::{ensure, Context, Result};
use pw_core::engine::tdm::Structure;
use pw_core::uapi::*;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::{fs::File, io, io::Write};

/// At most this many frames are read before the output is flushed.
const BATCH: usize = 256;

/// Where the stream goes. It begins at the start of a structure.
pub trait Sink: Send + 'static {
    /// Takes octets that begin at `position` in the structure, with their `PW_TDM_*` flags.
    fn put(&mut self, octets: &[u8], position: usize, flags: u32);

    /// Takes note that nothing will come until the interface is up again.
    fn pause(&mut self) {}

    /// Passes on what has been put.
    fn flush(&mut self) -> Result<()> {
        Ok(())
    }
}

/// Reads a circuit that is listened to, so that its stream has no gap within a structure.
pub struct Reader {
    buffer: Vec<u8>,
    position: usize,
}

impl Reader {
    pub fn new() -> Self {
        Self {
            buffer: vec![0; 1 << 16],
            position: 0,
        }
    }

    /// Puts the next frame into `sink`. Returns whether there was one, if need be after a `wait`.
    pub fn next(&mut self, port: &Port, sink: &mut impl Sink, wait: bool) -> io::Result<bool> {
        let structure = port.parameters.structure;
        let Some(frame) = port.socket.receive(&mut self.buffer, wait)? else {
            return Ok(false);
        };
        let start = frame.mark as usize % structure.size();
        if start != self.position {
            let filler = vec![port.parameters.idle_code; structure.distance(self.position, start)];
            sink.put(&filler, self.position, PW_TDM_FILLER);
        }
        let flags = u32::from(frame.protocol) & PW_TDM_FLAGS;
        sink.put(&self.buffer[..frame.length], start, flags);
        self.position = (start + frame.length) % structure.size();
        Ok(true)
    }
}

/// Copies the circuit to `sink` until told to `stop`, and then what is still queued.
pub fn run(port: &Port, mut sink: impl Sink, stop: &AtomicBool) -> Result<()> {
    let (mut reader, mut batch) = (Reader::new(), 0);
    loop {
        let stopping = stop.load(Relaxed);
        let received = match reader.next(port, &mut sink, batch == 0 && !stopping) {
            Ok(true) if batch + 1 < BATCH => {
                batch += 1;
                continue;
            }
            Err(error) if port.is_shared && is_set_down(&error) => {
                sink.pause();
                Ok(false)
            }
            received => received,
        };
        sink.flush().context("cannot write standard output")?;
        batch = 0;
        if !received.context(format!("cannot read from {}", port.name))? && stopping {
            break;
        }
    }
    let drops = port.socket.take_drops()?;
    ensure!(
        drops == 0,
        "{drops} payloads were lost because the output was not taken in time"
    );
    Ok(())
}

pub fn lock<T>(shared: &Mutex<T>) -> MutexGuard<'_, T> {
    shared.lock().unwrap_or_else(PoisonError::into_inner)
}

/// The stream as it is.
pub struct Raw {
    output: File,
    pending: Vec<u8>,
}

impl Raw {
    pub fn new(output: File) -> Self {
        let pending = Vec::new();
        Self { output, pending }
    }
}

impl Sink for Raw {
    fn put(&mut self, octets: &[u8], _position: usize, _flags: u32) {
        self.pending.extend(octets);
    }

    fn flush(&mut self) -> Result<()> {
        Ok(self.output.write_all(self.pending.drain(..).as_slice())?)
    }
}

/// The latest substructure from a paired pseudowire.
#[derive(Clone, Default)]
pub struct Signalling(pub Arc<Mutex<Vec<u8>>>);

impl Sink for Signalling {
    fn put(&mut self, octets: &[u8], _position: usize, _flags: u32) {
        octets.clone_into(&mut lock(&self.0));
    }
}

/// The timeslots, into a bit-error test.
pub struct Checked(pub Arc<Mutex<Checker>>, pub Structure);

impl Sink for Checked {
    fn put(&mut self, octets: &[u8], position: usize, flags: u32) {
        let Self(checker, structure) = self;
        let mut checker = lock(checker);
        if flags & PW_TDM_AIS != 0 {
            return checker.interrupt();
        }
        let positions = (0..structure.size().get()).cycle().skip(position);
        let data = octets.iter().zip(positions);
        let data = data.filter_map(|(&octet, at)| (at < structure.data).then_some(octet));
        checker.check(data, flags & PW_TDM_FILLER != 0);
    }
}
