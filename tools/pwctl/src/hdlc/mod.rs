// SPDX-License-Identifier: GPL-2.0

//! `pwctl hdlc`: sets up the kernel's generic HDLC, in the words of `sethdlc`.

mod line;

use anyhow::{anyhow, bail, ensure, Context, Result};
use clap::{value_parser, Subcommand};
use pw_link::sys::hdlc::{self, Lmi, Protocol, LMI_DEFAULTS, MAX_SECONDS};
use pw_link::{Client, Link};
use std::io::{self, Write};
use std::ops::RangeInclusive;

#[derive(clap::Args)]
#[command(after_help = "With no command, it prints the settings of the card's line.")]
pub struct Args {
    /// A generic HDLC device: a WAN card's port, or one end of a vhdlc pair
    #[arg(value_name = "DEV")]
    device: String,
    #[command(subcommand)]
    action: Option<Action>,
}

#[derive(Subcommand)]
enum Action {
    /// Run Frame Relay: [lmi ansi|ccitt|cisco|none] [dce] [t391 S] [t392 S] [n391 N] [n392 N] [n393 N]
    Fr {
        /// The defaults are: lmi ansi t391 10 t392 15 n391 6 n392 3 n393 4
        #[arg(value_name = "WORD")]
        words: Vec<String>,
    },
    /// Make the device of a Frame Relay PVC, and print its name
    Create {
        #[arg(value_parser = value_parser!(u16).range(1..1024))]
        dlci: u16,
    },
    /// Delete the device of a Frame Relay PVC
    Delete {
        #[arg(value_parser = value_parser!(u16).range(1..1024))]
        dlci: u16,
    },
    /// Run raw HDLC, which leaves frames as they are
    Hdlc,
    /// Run Cisco HDLC: [interval S] [timeout S]
    Cisco {
        /// The defaults are: interval 10 timeout 25
        #[arg(value_name = "WORD")]
        words: Vec<String>,
    },
    /// Run PPP
    Ppp,
    #[command(flatten)]
    Line(line::First),
}

pub fn run(args: Args) -> Result<()> {
    let mut client = Client::new()?;
    let device = client.link(&args.device)?;
    let Some(action) = args.action else {
        return line::show(&device);
    };
    match action {
        Action::Line(first) => line::set(&device, &first),
        Action::Fr { words } => {
            let protocol = frame_relay(&words)?;
            check_room(&mut client, &device, protocol, 0)?;
            attach(&device, protocol)
        }
        Action::Hdlc => attach(&device, Protocol::Raw),
        Action::Cisco { words } => attach(&device, cisco(&words)?),
        Action::Ppp => attach(&device, Protocol::Ppp),
        Action::Create { dlci } => {
            if let Some(protocol) = hdlc::frame_relay_of(&device.name) {
                check_room(&mut client, &device, protocol, 1)?;
            }
            let made = client.create_pvc(&device.name, dlci);
            let pvc = made
                .map_err(|e| pvc_error(&device, dlci, e))?
                .with_context(|| {
                    format!("DLCI {dlci} was made, but its device is not in this namespace")
                })?;
            Ok(writeln!(io::stdout(), "{}", pvc.name)?)
        }
        Action::Delete { dlci } => {
            hdlc::delete_pvc(&device.name, dlci).map_err(|e| pvc_error(&device, dlci, e))
        }
    }
}

/// Checks that `protocol` can report the PVCs of `port`, and so many `more`.
fn check_room(client: &mut Client, port: &Link, protocol: Protocol, more: usize) -> Result<()> {
    if protocol.check_pvcs(&port.name, usize::MAX).is_ok() {
        return Ok(());
    }
    let is_its = |link: &&Link| {
        link.hardware_type == libc::ARPHRD_DLCI
            && hdlc::pvc_owner(&link.name).is_ok_and(|owner| owner.0 == port.name)
    };
    let count = client.links()?.iter().filter(is_its).count();
    (protocol.check_pvcs(&port.name, count + more)).map_err(anyhow::Error::msg)
}

fn frame_relay(words: &[String]) -> Result<Protocol> {
    let (mut lmi, mut dce) = (Lmi::Ansi, false);
    let [mut t391, mut t392, mut n391, mut n392, mut n393] = LMI_DEFAULTS;
    let mut words = words.iter().map(String::as_str);
    while let Some(word) = words.next() {
        match word {
            "lmi" => {
                lmi = match words.next() {
                    Some("ansi") => Lmi::Ansi,
                    Some("ccitt") => Lmi::Ccitt,
                    Some("cisco") => Lmi::Cisco,
                    Some("none") => Lmi::None,
                    _ => bail!("lmi must be ansi, ccitt, cisco or none"),
                }
            }
            "dce" => dce = true,
            "t391" => t391 = number(word, words.next(), 1..=MAX_SECONDS)?,
            "t392" => t392 = number(word, words.next(), 2..=MAX_SECONDS)?,
            "n391" => n391 = number(word, words.next(), 1..=255)?,
            "n392" => n392 = number(word, words.next(), 1..=32)?,
            "n393" => n393 = number(word, words.next(), 1..=32)?,
            _ => bail!("unknown word {word:?}; fr takes lmi, dce, t391, t392, n391, n392 and n393"),
        }
    }
    ensure!(n392 <= n393, "n392 ({n392}) must not exceed n393 ({n393})");
    Ok(Protocol::FrameRelay {
        lmi,
        dce,
        parameters: [t391, t392, n391, n392, n393],
    })
}

fn cisco(words: &[String]) -> Result<Protocol> {
    let (mut interval, mut timeout) = (10, 25);
    let mut words = words.iter().map(String::as_str);
    while let Some(word) = words.next() {
        match word {
            "interval" => interval = number(word, words.next(), 1..=MAX_SECONDS)?,
            "timeout" => timeout = number(word, words.next(), 2..=MAX_SECONDS)?,
            _ => bail!("unknown word {word:?}; cisco takes interval and timeout"),
        }
    }
    Ok(Protocol::Cisco { interval, timeout })
}

fn number(name: &str, word: Option<&str>, range: RangeInclusive<u32>) -> Result<u32> {
    word.and_then(|word| word.parse().ok())
        .filter(|value| range.contains(value))
        .with_context(|| format!("{name} must be {} to {}", range.start(), range.end()))
}

fn attach(device: &Link, protocol: Protocol) -> Result<()> {
    let name = &device.name;
    hdlc::attach(name, protocol).map_err(|error| match error.raw_os_error() {
        Some(libc::EBUSY) if device.is_up() => {
            anyhow!("{name} is up; first run: ip link set {name} down")
        }
        _ => device_error(device, error),
    })
}

fn pvc_error(device: &Link, dlci: u16, error: io::Error) -> anyhow::Error {
    let name = &device.name;
    match error.raw_os_error() {
        Some(libc::EEXIST) => anyhow!("{name} already has DLCI {dlci}"),
        Some(libc::ENOENT) => anyhow!("{name} has no DLCI {dlci}"),
        Some(libc::EBUSY) => anyhow!("the device of DLCI {dlci} is up; set it down first"),
        Some(libc::EINVAL) => {
            anyhow!("{name} does not run Frame Relay; first run: pwctl hdlc {name} fr")
        }
        _ => device_error(device, error),
    }
}

fn device_error(device: &Link, error: io::Error) -> anyhow::Error {
    let name = &device.name;
    match error.raw_os_error() {
        Some(libc::EOPNOTSUPP) => anyhow!("{name} is not a generic HDLC device"),
        Some(libc::EPERM) => anyhow!("setting up {name} needs CAP_NET_ADMIN"),
        _ => anyhow::Error::new(error).context(format!("cannot set up {name}")),
    }
}
