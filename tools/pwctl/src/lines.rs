// SPDX-License-Identifier: GPL-2.0

//! `pwctl lines`: keeps each pseudowire that has `dahdi` joined to its channels.
//!
//! It is a process of its own, so that restarting `pseudowired` interrupts no line.

use crate::sys::scheduling;
use crate::tdm::dahdi::{self, Line};
use crate::tdm::port::{parameters, Port};
use anyhow::{Context, Result};
use pw_core::engine::tdm::Parameters;
use pw_core::uapi::*;
use pw_link::{message::LinkEvent, Client, Link, Monitor};
use std::collections::BTreeMap;
use std::io::{self, ErrorKind, Write};
use std::os::fd::AsFd;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

/// The pause before a line that has failed is joined again.
const RETRY: Duration = Duration::from_secs(1);
/// How long `--until-idle` waits for a line.
const IDLE: Duration = Duration::from_secs(5);

#[derive(clap::Args)]
pub struct Args {
    /// End once no pseudowire has had a line for 5 s
    #[arg(long)]
    until_idle: bool,
}

/// What a joint is made for. A change to any of it makes it anew.
#[derive(PartialEq)]
struct Purpose {
    channels: Vec<u32>,
    name: String,
    mtu: u32,
    trunk: Option<u32>,
    parameters: Option<Parameters>,
    /// The interface that has its CAS.
    paired: Option<u32>,
}

/// A thread that keeps one line joined. Dropping it lets go of the channels.
struct Keeper {
    purpose: Purpose,
    stop: Arc<AtomicBool>,
    thread: Option<JoinHandle<()>>,
}

pub fn run(args: Args) -> Result<()> {
    let _presence = pw_control::lines::claim().context("cannot serve the lines")?;
    let mut monitor = Monitor::new()?;
    monitor.set_nonblocking()?;
    let (mut links, mut keepers) = (with_lines()?, BTreeMap::new());
    let mut busy = Instant::now();
    while !args.until_idle || busy.elapsed() < IDLE {
        review(&links, &mut keepers)?;
        scheduling::wait(monitor.as_fd(), libc::POLLIN, RETRY)?;
        match monitor.wait() {
            Ok(Some(events)) => events.into_iter().for_each(|event| note(event, &mut links)),
            Ok(None) => links = with_lines()?,
            Err(error) if error.kind() == ErrorKind::WouldBlock => {}
            Err(error) => return Err(error.into()),
        }
        if !links.is_empty() {
            busy = Instant::now();
        }
    }
    Ok(())
}

fn channels(link: &Link) -> &[u32] {
    link.attributes.list(IFLA_PW_DAHDI)
}

fn has_line(link: &Link) -> bool {
    link.is_up() && !channels(link).is_empty()
}

fn with_lines() -> io::Result<BTreeMap<u32, Link>> {
    let links = Client::new()?.pseudowires()?.into_iter().filter(has_line);
    Ok(links.map(|link| (link.index, link)).collect())
}

fn note(event: LinkEvent, links: &mut BTreeMap<u32, Link>) {
    match event {
        LinkEvent::New(link) if has_line(&link) => drop(links.insert(link.index, link)),
        LinkEvent::New(link) | LinkEvent::Gone(link) => drop(links.remove(&link.index)),
        LinkEvent::Port(..) => {}
    }
}

/// The two pseudowires of a pair name the same channels.
fn review(links: &BTreeMap<u32, Link>, keepers: &mut BTreeMap<u32, Keeper>) -> io::Result<()> {
    let role = |link: &Link| link.attributes.number(IFLA_PW_SIGNALLING);
    let (signalling, data): (Vec<_>, Vec<_>) =
        (links.values()).partition(|link| role(link) == Some(PW_SIGNALLING_ONLY));
    let wanted = data.into_iter().map(|link| {
        let paired = signalling.iter().copied().find(|other| {
            role(link) == Some(PW_SIGNALLING_PAIRED) && channels(other) == channels(link)
        });
        let purpose = Purpose {
            channels: channels(link).to_vec(),
            name: link.name.clone(),
            mtu: link.mtu,
            trunk: link.attributes.number(IFLA_PW_TRUNK),
            parameters: parameters(link).ok(),
            paired: paired.map(|link| link.index),
        };
        (link.index, (purpose, link, paired))
    });
    let mut wanted = BTreeMap::from_iter(wanted);
    // Those that end go first, since another may be waiting for their channels.
    keepers.retain(|index, keeper| wanted.get(index).is_some_and(|new| new.0 == keeper.purpose));
    wanted.retain(|index, _| !keepers.contains_key(index));
    for (index, (purpose, link, paired)) in wanted {
        keepers.insert(
            index,
            Keeper::start(purpose, link.clone(), paired.cloned())?,
        );
    }
    Ok(())
}

impl Keeper {
    fn start(purpose: Purpose, link: Link, paired: Option<Link>) -> io::Result<Self> {
        let stop = Arc::new(AtomicBool::new(false));
        let stopped = Arc::clone(&stop);
        let thread = thread::Builder::new().spawn(move || {
            let mut said = String::new();
            let mut say = |news: String| {
                if news != said {
                    // Whoever started us may have gone.
                    writeln!(io::stderr(), "pwctl: {}: {news}", link.name).ok();
                    said = news;
                }
            };
            while !stopped.load(Relaxed) {
                if let Err(cause) = join(&link, paired.as_ref(), &stopped, &mut say) {
                    say(format!("{cause:#}"));
                    thread::park_timeout(RETRY);
                }
            }
        })?;
        Ok(Self {
            purpose,
            stop,
            thread: Some(thread),
        })
    }
}

fn join(
    link: &Link,
    paired: Option<&Link>,
    stop: &AtomicBool,
    say: &mut impl FnMut(String),
) -> Result<()> {
    let port = Port::of(link.clone())?;
    let paired = paired.cloned().map(Port::of).transpose()?;
    (paired.iter()).try_for_each(|paired| port.check_pair(paired))?;
    let line = Line::open(channels(link), &port)?;
    say(format!(
        "joined to DAHDI {}",
        pw_link::ranges(channels(link)).join(",")
    ));
    dahdi::join(line, &port, paired.as_ref(), stop)
}

impl Drop for Keeper {
    fn drop(&mut self) {
        self.stop.store(true, Relaxed);
        if let Some(thread) = self.thread.take() {
            thread.thread().unpark();
            thread.join().ok();
        }
    }
}
