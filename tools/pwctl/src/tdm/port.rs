// SPDX-License-Identifier: GPL-2.0

//! The interface of a TDM pseudowire.

use crate::sys::packet::PacketSocket;
use anyhow::{anyhow, bail, ensure, Context, Result};
use pw_core::config::schema::{Owner, ATTRIBUTES};
use pw_core::config::{Config, Service, Settings};
use pw_core::engine::tdm::{Layout, Parameters, Report};
use pw_core::uapi::*;
use pw_link::{sys::ethtool, Attributes, Client, Link};
use std::io;

/// An open pseudowire.
pub struct Port {
    pub name: String,
    pub attributes: Attributes,
    pub parameters: Parameters,
    pub mtu: usize,
    dropped: u64,
    /// The first release's module would take a report for a part of the stream.
    takes_reports: bool,
    pub socket: PacketSocket,
    /// Whether it shares a trunk with others, which must go on when it is down.
    pub is_shared: bool,
}

/// The circuit that `link` emulates, by the module's own rules.
pub fn parameters(link: &Link) -> Result<Parameters> {
    let name = &link.name;
    let mut settings = Settings::default();
    let arguments = ATTRIBUTES.iter().filter(|a| a.owner == Owner::Operator);
    let config = arguments
        .filter_map(|argument| Some((argument.id, link.attributes.get(argument.id)?)))
        .try_for_each(|(id, value)| settings.set(id, &value.encode()))
        .and_then(|()| Config::new(&mut settings))
        .map_err(|refusal| anyhow!("{name} is of another version of pw: {refusal}"))?;
    let Service::Tdm(tdm) = config.service else {
        bail!("{name} is not a TDM pseudowire");
    };
    Ok(tdm.parameters)
}

/// Whether a socket has failed only because its interface is down, which need not last.
pub fn is_set_down(error: &io::Error) -> bool {
    error.raw_os_error() == Some(libc::ENETDOWN)
}

fn dropped(link: &Link) -> u64 {
    link.stats.tx_dropped + link.stats.tx_errors
}

impl Port {
    pub fn open(name: &str) -> Result<Self> {
        Self::of(Client::new()?.pseudowire(name)?)
    }

    pub fn of(link: Link) -> Result<Self> {
        let (name, parameters) = (&link.name, parameters(&link)?);
        let counters = ethtool::statistics(name).context("cannot read the counters")?;
        ensure!(link.is_up(), "{name} is down: admin-down");
        Ok(Self {
            name: name.to_owned(),
            parameters,
            mtu: link.mtu.clamp(1, PW_TDM_MAX_PAYLOAD) as usize,
            dropped: dropped(&link),
            takes_reports: counters.iter().any(|counter| counter.0 == "tx_line_slips"),
            socket: PacketSocket::new(link.index).context("cannot open a packet socket")?,
            attributes: link.attributes,
            is_shared: false,
        })
    }

    /// Whether its CAS is on another pseudowire.
    pub fn is_paired(&self) -> bool {
        self.attributes.number(IFLA_PW_SIGNALLING) == Some(PW_SIGNALLING_PAIRED)
    }

    /// Checks that `other` can carry its CAS.
    pub fn check_pair(&self, other: &Self) -> Result<()> {
        let same = |id| self.attributes.number(id) == other.attributes.number(id);
        ensure!(
            other.parameters.layout == Layout::Signalling
                && same(IFLA_PW_TIMESLOTS)
                && same(IFLA_PW_TRUNK),
            "{} must have \"signalling only\", and the timeslots and trunk of {}",
            other.name,
            self.name
        );
        Ok(())
    }

    /// Checks that it carries timeslots, as `option` needs.
    pub fn check_timeslots(&self, option: &str) -> Result<()> {
        let structure = self.parameters.structure;
        ensure!(
            structure.timeslots != 0 && structure.data != 0,
            "{option} needs a pseudowire that carries timeslots, which {} does not",
            self.name
        );
        Ok(())
    }

    /// Checks that it takes what a program writes.
    pub fn check_input(&self) -> Result<()> {
        match self.attributes.text(IFLA_PW_AC) {
            Some(ac) => bail!("{} takes its input from ac {ac}", self.name),
            None => Ok(()),
        }
    }

    /// Writes a frame with its `PW_TDM_*` flags. One that the module refuses is counted there.
    pub fn offer(&self, frame: &[u8], flags: u32) -> Result<()> {
        match self.socket.send(frame, (PW_TDM_PROTOCOL | flags) as u16) {
            Err(error) if !is_set_down(&error) && error.raw_os_error() != Some(libc::ENOBUFS) => {
                Err(error).with_context(|| format!("cannot write to {}", self.name))
            }
            _ => Ok(()),
        }
    }

    /// Has the module count and show what has been seen on the line.
    pub fn report(&self, report: Report) -> Result<()> {
        if !self.takes_reports || report == Report::default() {
            return Ok(());
        }
        self.offer(report.emit().as_flattened(), PW_TDM_REPORT)
    }

    /// Why the pseudowire is down at present, if it is.
    pub fn down_reason(&self) -> Result<Option<String>> {
        let attributes = Client::new()?.pseudowire(&self.name)?.attributes;
        let reason = attributes.show(IFLA_PW_DOWN_REASON);
        Ok(reason.map(|reason| reason.to_string()))
    }

    /// How many frames and packets for the core have been dropped since it was opened.
    pub fn drops(&self) -> Result<u64> {
        let link = Client::new()?.pseudowire(&self.name)?;
        Ok(dropped(&link).saturating_sub(self.dropped))
    }

    /// Octets of the stream in a second.
    pub fn rate(&self) -> f64 {
        let Parameters {
            structure, period, ..
        } = self.parameters;
        if structure.timeslots == 0 || structure.data == 0 {
            let packets = 8000.0 * period.packets.get() as f64 / period.frames as f64;
            return packets * self.parameters.max_span() as f64;
        }
        (8000 * structure.timeslots * structure.size().get()) as f64 / structure.data as f64
    }
}
