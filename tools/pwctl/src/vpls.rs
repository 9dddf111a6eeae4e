// SPDX-License-Identifier: GPL-2.0

//! `pwctl vpls`: each VPLS with its members, or one with its MAC addresses too.

use crate::{control, table};
use anyhow::Context;
use pw_control::{Answer, Member, Request, Vpls};
use pw_link::bridge::Entry;
use pw_link::{Client, Link};
use serde_json::{json, Value as Json};
use std::collections::BTreeMap;
use std::io::{self, BufWriter, Write};

#[derive(clap::Args)]
pub struct Args {
    /// The bridge; without it, all are listed
    name: Option<String>,
    /// Print JSON: an array, or with NAME one object that also has the addresses
    #[arg(short, long)]
    json: bool,
}

/// What the daemon and the kernel know of one.
struct Service<'a> {
    vpls: &'a Vpls,
    bridge: Option<&'a Link>,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let all = match control::ask(&Request::Overview)? {
        Answer::Overview(overview) => overview.vpls,
        other => return Err(control::unexpected(other)),
    };
    let mut client = Client::new()?;
    let links: BTreeMap<_, _> = (client.links()?.into_iter())
        .map(|link| (link.index, link))
        .collect();
    let mut services = all.iter().map(|vpls| {
        let bridge = vpls.index.and_then(|index| links.get(&index));
        Service { vpls, bridge }
    });
    let mut out = BufWriter::new(io::stdout().lock());
    if let Some(name) = &args.name {
        let service = (services.find(|service| service.vpls.bridge == *name))
            .with_context(|| format!("no VPLS has the bridge {name:?}; pwctl vpls lists them"))?;
        let learnt = service.bridge.map(|bridge| client.learnt_by(bridge.index));
        let mut entries = learnt.transpose()?.unwrap_or_default();
        entries.sort_by_key(|entry| entry.mac);
        let places = entries
            .iter()
            .filter_map(|entry| service.place(entry, &links));
        if args.json {
            let mut object = service.to_json();
            object["macs"] = places.map(Place::into_json).collect();
            writeln!(out, "{object:#}")?;
        } else {
            service.describe(&mut out)?;
            writeln!(out)?;
            table::print(
                &mut out,
                ["MAC", "INTERFACE", "PEER", "AGE"],
                places.map(Place::into_row),
            )?;
        }
    } else if args.json {
        writeln!(
            out,
            "{:#}",
            Json::from_iter(services.map(|service| service.to_json()))
        )?;
    } else {
        for (place, service) in services.enumerate() {
            write!(out, "{}", if place == 0 { "" } else { "\n" })?;
            service.describe(&mut out)?;
        }
    }
    Ok(out.flush()?)
}

/// For `pwctl show`: by the name of a pseudowire that is up, what is wrong with its VPLS.
pub fn warnings(all: &[Vpls]) -> BTreeMap<&str, Vec<String>> {
    let mut warnings = BTreeMap::new();
    for vpls in all {
        let fault = vpls
            .fault
            .iter()
            .map(|fault| format!("it carries nothing, as {fault}"));
        let lines = fault.chain(vpls.warnings.iter().cloned());
        let lines: Vec<_> = lines
            .map(|line| format!("VPLS {}: {line}", vpls.bridge))
            .collect();
        let is_up = |member: &&Member| member.peer.is_some() && member.down_reason.is_none();
        let members = vpls.members.iter().filter(is_up);
        warnings.extend(members.map(|member| (member.interface.as_str(), lines.clone())));
    }
    warnings
}

impl Service<'_> {
    /// How many addresses the bridge has learnt, and how many it may.
    fn macs(&self) -> Option<(u32, u32)> {
        self.bridge
            .and_then(|link| Some((link.learnt_macs, link.bridge?.mac_limit)))
    }

    fn warnings(&self) -> Vec<String> {
        let full = self.macs().filter(|(learnt, limit)| learnt >= limit).map(|(_, limit)| {
            format!("it has reached its mac-limit of {limit}, so frames for any other address are flooded")
        });
        self.vpls.warnings.iter().cloned().chain(full).collect()
    }

    fn to_json(&self) -> Json {
        let Vpls {
            bridge,
            identity,
            fault,
            members,
            withdrawals,
            ..
        } = self.vpls;
        let member = |member: &Member| {
            json!({
                "interface": member.interface,
                "role": member.role,
                "peer": member.peer,
                "state": state(&member.down_reason),
                "down_reason": member.down_reason,
                "detail": member.detail,
            })
        };
        json!({
            "name": bridge,
            "identity": identity,
            "state": state(fault),
            "detail": fault,
            "warnings": self.warnings(),
            "members": Json::from_iter(members.iter().map(member)),
            "mac_count": self.macs().map(|macs| macs.0),
            "mac_limit": self.macs().map(|macs| macs.1),
            "withdrawals": withdrawals,
        })
    }

    fn describe(&self, out: &mut impl Write) -> io::Result<()> {
        let Vpls {
            bridge,
            identity,
            fault,
            members,
            ..
        } = self.vpls;
        let macs = self
            .macs()
            .map(|(learnt, limit)| format!(", {learnt} of {limit} MAC addresses"));
        write!(out, "{bridge} ({identity}{}): ", macs.unwrap_or_default())?;
        match fault {
            Some(fault) => writeln!(out, "down: {fault}")?,
            None => writeln!(out, "up")?,
        }
        for warning in self.warnings() {
            writeln!(out, "Warning: {warning}")?;
        }
        let row = |member: &Member| {
            let down = member
                .down_reason
                .as_ref()
                .map(|reason| format!("down ({reason})"));
            let (name, role) = (member.interface.clone(), member.role.name().into());
            [
                name,
                role,
                peer(Some(member)),
                down.unwrap_or("up".into()),
                member.detail.clone(),
            ]
        };
        table::print(
            out,
            ["INTERFACE", "ROLE", "PEER", "STATE", "DETAIL"],
            members.iter().map(row),
        )
    }

    fn place<'a>(&'a self, entry: &'a Entry, links: &'a BTreeMap<u32, Link>) -> Option<Place<'a>> {
        let port = &links.get(&entry.port)?.name;
        let member = (self.vpls.members.iter()).find(|member| member.interface == *port);
        Some(Place {
            entry,
            port,
            member,
        })
    }
}

/// Where an address is.
struct Place<'a> {
    entry: &'a Entry,
    port: &'a str,
    member: Option<&'a Member>,
}

impl Place<'_> {
    fn mac(&self) -> String {
        self.entry.mac.map(|octet| format!("{octet:02x}")).join(":")
    }

    fn into_json(self) -> Json {
        json!({
            "mac": self.mac(),
            "interface": self.port,
            "peer": self.member.and_then(|member| member.peer),
            "age_seconds": self.entry.age.as_secs(),
        })
    }

    fn into_row(self) -> [String; 4] {
        let age = format!("{}s", self.entry.age.as_secs());
        [self.mac(), self.port.into(), peer(self.member), age]
    }
}

fn state(fault: &Option<String>) -> &'static str {
    fault.as_ref().map_or("up", |_| "down")
}

fn peer(member: Option<&Member>) -> String {
    let address = member.and_then(|member| member.peer);
    address.map_or("-".into(), |address| address.to_string())
}
