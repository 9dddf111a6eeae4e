// SPDX-License-Identifier: GPL-2.0

//! Joining a circuit to the channels of a real line.
//!
//! One thread does both directions, and is woken by the line.

mod inbound;
pub mod layout;
mod line;
mod outbound;

pub use line::Line;

use super::port::Port;
use crate::sys::dahdi::{ALARM_BLUE, ALARM_RED, ALARM_YELLOW};
use crate::sys::scheduling;
use anyhow::{Context, Result};
use inbound::Inbound;
use line::Step;
use outbound::Outbound;
use pw_core::engine::tdm::Report;
use pw_core::uapi::*;
use std::mem::take;
use std::str::FromStr;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

/// How often the span's alarms are read, and the module is told of them.
const SUPERVISION: Duration = Duration::from_millis(50);

/// Channel numbers, from a list such as `1-15,17-31`.
#[derive(Clone)]
pub struct Numbers(pub Vec<u32>);

impl FromStr for Numbers {
    type Err = &'static str;

    fn from_str(list: &str) -> Result<Self, Self::Err> {
        let numbers = pw_link::channels(list, u16::MAX.into()).map(Self);
        numbers.ok_or("it must be a list such as 1-15,17-31")
    }
}

/// Carries `line` until told to `stop`. `paired` has its CAS, if `port` does not.
pub fn join(mut line: Line, port: &Port, paired: Option<&Port>, stop: &AtomicBool) -> Result<()> {
    for port in [port].into_iter().chain(paired) {
        port.check_input()?;
        if line.writes {
            port.socket.listen().context(port.name.clone())?;
        }
    }
    scheduling::prefer_this_thread();
    let mut joint = Joint {
        port,
        inbound: Inbound::new(port, paired),
        outbound: Outbound::new(port, paired, &line),
        crc_errors: None,
    };
    (joint.run(&mut line, stop)).with_context(|| format!("the line of {} has failed", port.name))
}

struct Joint<'a> {
    port: &'a Port,
    inbound: Inbound<'a>,
    outbound: Outbound<'a>,
    /// The span's count, as last read.
    crc_errors: Option<u32>,
}

impl Joint<'_> {
    fn run(&mut self, line: &mut Line, stop: &AtomicBool) -> Result<()> {
        line.start()?;
        let mut supervision = Instant::now();
        while !stop.load(Relaxed) {
            let now = Instant::now();
            if now >= supervision {
                self.supervise(line)?;
                supervision = now + SUPERVISION;
            }
            if self.exchange(line, now)? == Step::Upset {
                line.start()?;
                self.inbound.restart();
                self.outbound.restart(line)?;
            }
            line.wait(line.writes && self.outbound.has_block(line))?;
        }
        Ok(())
    }

    fn exchange(&mut self, line: &mut Line, now: Instant) -> Result<Step> {
        let passed = if line.reads {
            self.inbound.run(line, now)?
        } else {
            Some(0)
        };
        match passed {
            Some(passed) if line.writes => self.outbound.run(line, passed, now),
            Some(_) => Ok(Step::Done),
            None => Ok(Step::Upset),
        }
    }

    fn supervise(&mut self, line: &Line) -> Result<()> {
        line.check_layout()?;
        let span = line.span()?;
        // A card that gets AIS has no frames either.
        let defects = [
            (ALARM_BLUE, PW_ALARM_LINE_AIS),
            (ALARM_RED, PW_ALARM_LINE_LOSS),
            (ALARM_YELLOW, PW_ALARM_LINE_RDI),
        ];
        let worst = defects.iter().find(|defect| span.alarms & defect.0 != 0);
        self.inbound.defects = worst.map_or(0, |defect| defect.1);
        let counted = self.crc_errors.replace(span.crc_errors);
        self.port.report(Report {
            defects: self.inbound.defects,
            input_slips: take(&mut self.inbound.slips),
            output_slips: take(&mut self.outbound.slips),
            errors: counted.map_or(0, |before| span.crc_errors.saturating_sub(before)),
        })
    }
}
