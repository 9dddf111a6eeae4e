// SPDX-License-Identifier: GPL-2.0

//! The `l2vpn`s of ldpd's configuration, and the sessions that they need.

use crate::model::vpls::{L2vpn, L2vpnMember};
use serde::Deserialize;
use std::collections::BTreeMap;
use std::net::IpAddr;

/// The command whose output [`parse`] takes. No JSON has the members.
pub const COMMAND: &str = "show running-config";
/// Those of [`parse_sessions`]. The second leaves out a neighbour that has no connection.
pub const SESSION_COMMANDS: [&str; 2] = [
    "show mpls ldp discovery json",
    "show mpls ldp neighbor json",
];

/// It is not written if it is this.
const DEFAULT_MTU: u32 = 1500;

/// The neighbours that ldpd has heard from, by LSR ID, each with whether its session is up.
pub type Sessions = BTreeMap<IpAddr, bool>;

#[derive(Default, Deserialize)]
#[serde(default)]
struct Neighbours {
    #[serde(alias = "adjacencies")]
    neighbors: Vec<Neighbour>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Neighbour {
    neighbor_id: IpAddr,
    #[serde(default)]
    state: String,
}

pub fn parse_sessions(outputs: &[Vec<u8>]) -> serde_json::Result<Sessions> {
    let mut all = Vec::new();
    for output in outputs {
        all.extend(serde_json::from_slice::<Neighbours>(output)?.neighbors);
    }
    let session = |found: Neighbour| (found.neighbor_id, found.state == "OPERATIONAL");
    Ok(all.into_iter().map(session).collect())
}

pub fn parse(config: &str) -> Vec<L2vpn> {
    let lines: Vec<_> = config.lines().collect();
    blocks(&lines, "").filter_map(l2vpn).collect()
}

/// Each line that has this indentation, with those below it that have more.
fn blocks<'a>(lines: &'a [&'a str], indent: &'a str) -> impl Iterator<Item = &'a [&'a str]> {
    lines.chunk_by(move |_, next| {
        next.strip_prefix(indent)
            .is_some_and(|rest| rest.starts_with(' '))
    })
}

fn words(line: &str) -> Vec<&str> {
    line.split_whitespace().collect()
}

fn l2vpn(block: &[&str]) -> Option<L2vpn> {
    let (heading, body) = block.split_first()?;
    let ["l2vpn", name, "type", "vpls"] = words(heading)[..] else {
        return None;
    };
    let mut l2vpn = L2vpn {
        name: name.into(),
        mtu: DEFAULT_MTU,
        ..L2vpn::default()
    };
    for (line, keys) in blocks(body, " ").filter_map(<[_]>::split_first) {
        match words(line)[..] {
            ["bridge", name] => l2vpn.bridge = Some(name.into()),
            ["mtu", mtu] => l2vpn.mtu = mtu.parse().unwrap_or(DEFAULT_MTU),
            ["vc", "type", kind] => l2vpn.is_tagged = kind == "ethernet-tagged",
            ["member", "interface", name] => _ = l2vpn.circuits.insert(name.into()),
            ["member", "pseudowire", name] => l2vpn.pseudowires.extend(member(name, keys)),
            _ => {}
        }
    }
    Some(l2vpn)
}

/// Nothing while it lacks its neighbour or its ID, as ldpd then signals nothing.
fn member(name: &str, lines: &[&str]) -> Option<L2vpnMember> {
    let value = |key| lines.iter().find_map(|line| line.trim().strip_prefix(key));
    Some(L2vpnMember {
        name: name.into(),
        lsr_id: value("neighbor lsr-id ")?.parse().ok()?,
        address: value("neighbor address ").and_then(|text| text.parse().ok()),
        pw_id: value("pw-id ")?.parse().ok()?,
    })
}
