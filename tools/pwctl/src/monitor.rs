// SPDX-License-Identifier: GPL-2.0

//! `pwctl monitor`: each pseudowire's state, then state changes and alarms as they happen.

use crate::show::{state, value_or};
use anyhow::Result;
use pw_core::config::schema::ALARMS;
use pw_core::uapi::*;
use pw_link::{flag_names, message::LinkEvent, Client, Link, Monitor};
use std::collections::BTreeMap;
use std::io::{self, Write};
use std::time::SystemTime;

/// What is reported when it changes, besides the state and the alarms.
const WATCHED: [(u32, &str); 4] = [
    (IFLA_PW_LOCAL_STATUS, "local status"),
    (IFLA_PW_REMOTE_STATUS, "remote status"),
    (IFLA_PW_DECLINED, "peer declined"),
    (IFLA_PW_DETAIL, "signalling"),
];

pub fn run() -> Result<()> {
    let mut monitor = Monitor::new()?;
    let mut client = Client::new()?;
    let mut known = Known::default();
    known.replace(client.pseudowires()?)?;
    loop {
        match monitor.wait()? {
            Some(events) => events
                .into_iter()
                .try_for_each(|event| known.apply(event))?,
            None => {
                report("pwctl", "some events were lost; reading the state again")?;
                known.replace(client.pseudowires()?)?;
            }
        }
    }
}

/// The pseudowires as last reported, by interface index.
#[derive(Default)]
struct Known(BTreeMap<u32, Link>);

impl Known {
    fn apply(&mut self, event: LinkEvent) -> io::Result<()> {
        match event {
            LinkEvent::New(link) if link.is_pseudowire() => {
                for change in changes(self.0.get(&link.index), &link) {
                    report(&link.name, &change)?;
                }
                self.0.insert(link.index, link);
            }
            LinkEvent::New(_) | LinkEvent::Port(..) => {}
            LinkEvent::Gone(link) => {
                if self.0.remove(&link.index).is_some() {
                    report(&link.name, "deleted")?;
                }
            }
        }
        Ok(())
    }

    /// Reports how a dump, which is sorted by index, differs from what is known.
    fn replace(&mut self, links: Vec<Link>) -> io::Result<()> {
        let is_gone = |old: &&Link| links.binary_search_by_key(&old.index, |l| l.index).is_err();
        let gone: Vec<_> = self.0.values().filter(is_gone).cloned().collect();
        let gone = gone.into_iter().map(LinkEvent::Gone);
        gone.chain(links.into_iter().map(LinkEvent::New))
            .try_for_each(|event| self.apply(event))
    }
}

fn changes(old: Option<&Link>, new: &Link) -> Vec<String> {
    let mut lines = Vec::new();
    if let Some(old) = old.filter(|old| old.name != new.name) {
        lines.push(format!("renamed from {}", old.name));
    }
    if old.map(state) != Some(state(new)) {
        lines.push(state(new));
    }
    let unknown = Link::default();
    let old = old.unwrap_or(&unknown);
    for (id, title) in WATCHED {
        let [before, after] = [old, new].map(|link| value_or(link, id, "clear"));
        if before != after {
            lines.push(format!("{title}: {after}"));
        }
    }
    let [before, after] = [old, new].map(|link| link.attributes.flags(IFLA_PW_ALARMS));
    for (alarms, verb) in [(after & !before, "raised"), (before & !after, "cleared")] {
        let names = flag_names(ALARMS, alarms);
        lines.extend(names.iter().map(|name| format!("alarm {name} {verb}")));
    }
    lines
}

/// Standard output is line buffered, even into a pipe.
fn report(name: &str, event: &str) -> io::Result<()> {
    let time = humantime::format_rfc3339_millis(SystemTime::now());
    writeln!(io::stdout(), "{time} {name}: {event}")
}
