// SPDX-License-Identifier: GPL-2.0

//! The threads that carry a circuit's two directions, and how they end.

use super::port::Port;
use super::receive;
use anyhow::{bail, Context, Result};
use signal_hook::consts::{SIGINT, SIGTERM};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{mpsc, Arc};
use std::{io, thread, time::Duration};

/// How one direction has ended.
enum End {
    /// With whether there was any input.
    Sending(Result<bool>),
    Receiving(Result<()>),
}

/// The threads of both directions. Either may be blocked in a pipe, so none is ever joined.
pub struct Session {
    stop: Arc<AtomicBool>,
    report: mpsc::Sender<End>,
    ends: mpsc::Receiver<End>,
    sending: bool,
    receiving: usize,
}

/// A flag that is set when we are interrupted.
pub fn interruption() -> io::Result<Arc<AtomicBool>> {
    let stop = Arc::new(AtomicBool::new(false));
    for signal in [SIGINT, SIGTERM] {
        signal_hook::flag::register(signal, Arc::clone(&stop))?;
    }
    Ok(stop)
}

impl Session {
    pub fn new() -> Result<Self> {
        let (report, ends) = mpsc::channel();
        Ok(Self {
            stop: interruption()?,
            report,
            ends,
            sending: false,
            receiving: 0,
        })
    }

    pub fn send(&mut self, job: impl FnOnce() -> Result<bool> + Send + 'static) {
        let report = self.report.clone();
        self.sending = true;
        thread::spawn(move || report.send(End::Sending(job())));
    }

    pub fn receive(&mut self, port: &Arc<Port>, sink: impl receive::Sink) -> Result<()> {
        port.socket.listen().context(port.name.clone())?;
        let port = Arc::clone(port);
        self.until_stopped(move |stop| receive::run(&port, sink, stop));
        Ok(())
    }

    pub fn until_stopped(&mut self, job: impl FnOnce(&AtomicBool) -> Result<()> + Send + 'static) {
        let (report, stop) = (self.report.clone(), Arc::clone(&self.stop));
        self.receiving += 1;
        thread::spawn(move || report.send(End::Receiving(job(&stop))));
    }

    pub fn wait(mut self) -> Result<()> {
        while !self.stop.load(Relaxed) && (self.sending || self.receiving > 0) {
            match self.ends.recv_timeout(Duration::from_millis(100)) {
                Ok(End::Sending(had_input)) => {
                    self.sending = false;
                    self.stop.fetch_or(had_input?, Relaxed);
                }
                // A reader that has had enough must not cut the input short.
                Ok(End::Receiving(Err(error))) if self.sending && crate::is_closed_pipe(&error) => {
                    self.receiving -= 1;
                }
                Ok(End::Receiving(outcome)) => {
                    self.receiving -= 1;
                    outcome?;
                }
                Err(_) => {}
            }
        }
        while self.receiving > 0 {
            match self.ends.recv_timeout(Duration::from_secs(10)) {
                Ok(End::Receiving(outcome)) => self.receiving -= outcome.map(|()| 1)?,
                Ok(End::Sending(_)) => {}
                Err(_) => bail!("standard output is not being read, so it lacks the end"),
            }
        }
        Ok(())
    }
}
