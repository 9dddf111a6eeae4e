// SPDX-License-Identifier: GPL-2.0

//! The top of the file, its peers, and the checks that span its tables.

use super::fault::{inner, refuse, span, Fault};
use super::pseudowire::PseudowireTable;
use super::values::{Bounded, Unicast};
use super::Config;
use crate::model::settings::{Password, Speaker};
use pw_core::wire::label::Label;
use serde::Deserialize;
use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr};
use std::ops::RangeInclusive;
use toml::Spanned;

/// Far above the labels that FRR hands out, which start at 16.
const DEFAULT_LABELS: RangeInclusive<u32> = 900_000..=999_999;
const DEFAULT_RESTART_SECONDS: u16 = 120;

type LabelNumber = Bounded<{ Label::FIRST_UNRESERVED }, { Label::MAX }>;

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub(super) struct File {
    lsr_id: Option<Unicast<Ipv4Addr>>,
    transport_address: Option<Spanned<Unicast<IpAddr>>>,
    follow: Option<Follow>,
    label_range: Option<Spanned<Vec<LabelNumber>>>,
    hello_hold_seconds: Option<Bounded<3, 0xfffe>>,
    keepalive_seconds: Option<Bounded<3, 0xffff>>,
    graceful_restart_seconds: Option<Bounded<0, 0xffff>>,
    #[serde(default)]
    peer: Vec<PeerTable>,
    #[serde(default)]
    pseudowire: Vec<PseudowireTable>,
}

#[derive(Deserialize)]
#[serde(rename_all = "kebab-case")]
enum Follow {
    Frr,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
struct PeerTable {
    address: Spanned<Unicast<IpAddr>>,
    password: Option<Password>,
}

impl File {
    pub fn check(self) -> Result<Config, Fault> {
        if let (None, Some(span)) = (&self.lsr_id, span(&self.transport_address)) {
            return refuse(span, "transport-address needs lsr-id");
        }
        let declares_any = self.declares_any();
        let mut config = Config {
            speaker: self.lsr_id.map(|Unicast(lsr_id)| Speaker {
                lsr_id,
                transport_address: inner(self.transport_address).map_or(lsr_id.into(), |own| own.0),
                hello_hold_seconds: self.hello_hold_seconds.map_or(45, Bounded::short),
                keepalive_seconds: self.keepalive_seconds.map_or(180, Bounded::short),
                restart_seconds: 0,
            }),
            follow_frr: self.follow.is_some(),
            labels: self.label_range.map_or(Ok(DEFAULT_LABELS), label_range)?,
            peers: BTreeMap::new(),
            pseudowires: BTreeMap::new(),
        };
        for PeerTable { address, password } in self.peer {
            config.check_peer(&address)?;
            if config.peers.insert(address.get_ref().0, password).is_some() {
                return refuse(address.span(), "this peer is listed twice");
            }
        }
        let mut pairs = Vec::new();
        for table in self.pseudowire {
            let (span, name) = (table.interface.span(), table.interface.get_ref().0.clone());
            pairs.extend(
                table
                    .pair
                    .as_ref()
                    .map(|pair| (pair.span(), name.clone(), pair.get_ref().0.clone())),
            );
            let pseudowire = table.check(&config)?;
            if config
                .pseudowires
                .insert(name.clone(), pseudowire)
                .is_some()
            {
                return refuse(span, format!("interface {name} is listed twice"));
            }
        }
        for (span, name, other) in pairs {
            let answer = config
                .pseudowires
                .get(&other)
                .and_then(|entry| entry.pair.as_ref());
            if name == other || answer != Some(&name) {
                return refuse(
                    span,
                    format!("pair: {other} must be another [[pseudowire]], with pair = \"{name}\""),
                );
            }
        }
        // A file that the first release would take must still mean that a stop is a stop.
        let mut entries = config.pseudowires.values();
        let default = if entries.any(|entry| entry.identity.is_some()) && !declares_any {
            0
        } else {
            DEFAULT_RESTART_SECONDS
        };
        if let Some(speaker) = &mut config.speaker {
            speaker.restart_seconds = self
                .graceful_restart_seconds
                .map_or(default, Bounded::short);
        }
        Ok(config)
    }

    /// Whether the daemon is to make any interface itself.
    fn declares_any(&self) -> bool {
        false
    }
}

fn label_range(range: Spanned<Vec<LabelNumber>>) -> Result<RangeInclusive<u32>, Fault> {
    match range.get_ref()[..] {
        [Bounded(first), Bounded(last)] if first <= last => Ok(first..=last),
        _ => refuse(range.span(), "label-range must be [lowest, highest]"),
    }
}
