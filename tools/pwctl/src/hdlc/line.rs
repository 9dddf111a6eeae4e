// SPDX-License-Identifier: GPL-2.0

//! A card's physical interface, clock and slot map.

use super::{device_error, number};
use anyhow::{anyhow, bail, ensure, Context, Result};
use clap::Subcommand;
use pw_core::config::schema::{name_of, Names};
use pw_link::sys::hdlc::Line;
use pw_link::Link;
use std::io::{self, Write};

const INTERFACES: Names = &[
    ("v35", 0x1000),
    ("v24", 0x1001),
    ("x21", 0x1002),
    ("t1", Line::T1),
    ("e1", Line::E1),
    ("serial", 0x1005),
    ("x21d", 0x1006),
];
const CLOCKS: Names = &[("ext", 1), ("int", 2), ("txint", 3), ("txfromrx", 4)];

#[derive(clap::Args)]
pub struct Rest {
    #[arg(value_name = "WORD")]
    words: Vec<String>,
}

/// The first of the words. Any of the others may follow it.
#[derive(Subcommand)]
pub enum First {
    /// Set the card's clock: int|ext|txint|txfromrx [rate BITS]
    Clock(Rest),
    /// Set the timeslots that the card uses, such as 1-15,17-31
    Slotmap(Rest),
    /// Loop the line back, until the card is next set without this
    #[command(alias = "lb")]
    Loopback(Rest),
    /// Use the card's E1 interface
    E1(Rest),
    /// Use its T1 interface
    T1(Rest),
    /// Use its V.24 interface
    V24(Rest),
    /// Use its V.35 interface
    V35(Rest),
    /// Use its X.21 interface
    X21(Rest),
}

impl First {
    fn words(&self) -> impl Iterator<Item = &str> {
        let (first, rest) = match self {
            Self::Clock(rest) => ("clock", rest),
            Self::Slotmap(rest) => ("slotmap", rest),
            Self::Loopback(rest) => ("loopback", rest),
            Self::E1(rest) => ("e1", rest),
            Self::T1(rest) => ("t1", rest),
            Self::V24(rest) => ("v24", rest),
            Self::V35(rest) => ("v35", rest),
            Self::X21(rest) => ("x21", rest),
        };
        [first]
            .into_iter()
            .chain(rest.words.iter().map(String::as_str))
    }
}

fn named(names: Names, word: Option<&str>) -> Option<u32> {
    (names.iter().find(|entry| Some(entry.0) == word)).map(|entry| entry.1)
}

/// What is not named stays as it is in `line`, but for the loop.
fn amend<'a>(mut line: Line, mut words: impl Iterator<Item = &'a str>) -> Result<Line> {
    let mut slots = None;
    line.loopback = false;
    while let Some(word) = words.next() {
        match word {
            "clock" => {
                line.clock = named(CLOCKS, words.next())
                    .context("clock must be int, ext, txint or txfromrx")?;
            }
            "rate" => line.rate = number(word, words.next(), 1..=u32::MAX)?,
            "loopback" | "lb" => line.loopback = true,
            "slotmap" => {
                let list = words.next().and_then(|list| pw_link::channels(list, 31));
                slots = Some(list.context("slotmap must be a list such as 1-15,17-31")?);
            }
            _ => match named(INTERFACES, Some(word)) {
                Some(interface) => line.interface = interface,
                None => bail!("unknown word {word:?}; a line takes an interface, clock, rate, loopback and slotmap"),
            },
        }
    }
    if let Some(slots) = slots {
        ensure!(line.has_slots(), "slotmap is only for e1 and t1");
        let fits = line.interface == Line::E1 || slots.last() <= Some(&24);
        ensure!(fits, "a t1 has timeslots 1 to 24");
        line.slots = slots.iter().map(|slot| 1 << slot).sum();
    }
    Ok(line)
}

fn describe(line: &Line) -> String {
    let mut text = String::from(name_of(INTERFACES, line.interface).unwrap_or("unknown"));
    text.extend(name_of(CLOCKS, line.clock).map(|clock| format!(" clock {clock}")));
    text.extend((line.rate != 0).then(|| format!(" rate {}", line.rate)));
    text.extend(line.loopback.then_some(" loopback"));
    let slots = Vec::from_iter((1..32).filter(|slot| (line.slots >> slot) & 1 != 0));
    if line.has_slots() && !slots.is_empty() {
        text += &format!(" slotmap {}", pw_link::ranges(&slots).join(","));
    }
    text
}

fn current(device: &Link) -> Result<Line> {
    Line::of(&device.name).map_err(|error| match error.raw_os_error() {
        Some(libc::EINVAL) => anyhow!(
            "{} has no clock or slot map here; those of a DAHDI line are in /etc/dahdi/system.conf",
            device.name
        ),
        _ => device_error(device, error),
    })
}

pub fn show(device: &Link) -> Result<()> {
    Ok(writeln!(io::stdout(), "{}", describe(&current(device)?))?)
}

pub fn set(device: &Link, first: &First) -> Result<()> {
    let line = amend(current(device)?, first.words())?;
    line.apply(&device.name)
        .map_err(|error| match error.raw_os_error() {
            Some(libc::EINVAL) => {
                anyhow!("the card of {} refuses {}", device.name, describe(&line))
            }
            _ => device_error(device, error),
        })
}
