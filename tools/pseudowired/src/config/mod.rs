// SPDX-License-Identifier: GPL-2.0

//! The configuration file. Every later release must read it: add keys, and never change one.

mod identifiers;
mod values;

use crate::ldp::fec::{Identifier, Identity};
use identifiers::{Agi, Aii};
use pw_core::wire::label::Label;
use serde::Deserialize;
use std::collections::BTreeMap;
use std::fmt;
use std::net::{IpAddr, Ipv4Addr};
use std::ops::{Range, RangeInclusive};
use std::time::Duration;
use toml::Spanned;
pub use values::Password;
use values::{Bounded, Description, InterfaceName, Unicast};

/// The largest file, in octets.
pub const MAX_SIZE: usize = 4 << 20;
/// Far above the labels that FRR hands out, which start at 16.
const DEFAULT_LABELS: RangeInclusive<u32> = 900_000..=999_999;

/// A file that has been checked as a whole.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Config {
    /// Who we are in LDP, if the file says.
    pub speaker: Option<Speaker>,
    /// Whether FRR does the signalling.
    pub follow_frr: bool,
    pub labels: RangeInclusive<u32>,
    pub peers: BTreeMap<IpAddr, Option<Password>>,
    /// By the name of the interface.
    pub pseudowires: BTreeMap<String, Pseudowire>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Speaker {
    pub lsr_id: Ipv4Addr,
    pub transport_address: IpAddr,
    pub hello_hold_seconds: u16,
    pub keepalive_seconds: u16,
}

/// One `[[pseudowire]]`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Pseudowire {
    /// Absent if the labels are static.
    pub identity: Option<Identity>,
    pub ldp_peer: Option<IpAddr>,
    pub group: u32,
    pub mtu: Option<u16>,
    pub description: Option<String>,
    pub request_vlan: Option<u16>,
    pub pair: Option<String>,
    pub pw_status: bool,
    pub status_refresh_seconds: u16,
    pub standby: bool,
    pub bfd: Option<Bfd>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Bfd {
    pub interval: Duration,
    pub multiplier: u8,
    /// Whether to use IP and UDP headers even where the bare form is possible.
    pub udp: bool,
}

/// What is wrong with a file, and where.
#[derive(Debug, PartialEq, Eq)]
pub struct Error {
    pub line: usize,
    pub message: String,
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "line {}: {}", self.line, self.message)
    }
}

impl std::error::Error for Error {}

type LabelNumber = Bounded<{ Label::FIRST_UNRESERVED }, { Label::MAX }>;

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
struct File {
    lsr_id: Option<Unicast<Ipv4Addr>>,
    transport_address: Option<Spanned<Unicast<IpAddr>>>,
    follow: Option<Follow>,
    label_range: Option<Spanned<Vec<LabelNumber>>>,
    hello_hold_seconds: Option<Bounded<3, 0xfffe>>,
    keepalive_seconds: Option<Bounded<3, 0xffff>>,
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

#[derive(Deserialize, PartialEq)]
#[serde(rename_all = "kebab-case")]
enum BfdEncapsulation {
    Auto,
    Udp,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
struct PeerTable {
    address: Spanned<Unicast<IpAddr>>,
    password: Option<Password>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
struct PseudowireTable {
    interface: Spanned<InterfaceName>,
    pw_id: Option<Spanned<Bounded<1, { u32::MAX }>>>,
    agi: Option<Spanned<Agi>>,
    saii: Option<Spanned<Aii>>,
    taii: Option<Spanned<Aii>>,
    ldp_peer: Option<Spanned<Unicast<IpAddr>>>,
    group_id: Option<Spanned<Bounded<0, { u32::MAX }>>>,
    mtu: Option<Spanned<Bounded<1, 0xffff>>>,
    description: Option<Spanned<Description>>,
    request_vlan: Option<Spanned<Bounded<1, 4094>>>,
    pair: Option<Spanned<InterfaceName>>,
    pw_status: Option<Spanned<bool>>,
    status_refresh_seconds: Option<Spanned<Bounded<0, 0xffff>>>,
    standby: Option<Spanned<bool>>,
    #[serde(default)]
    bfd: bool,
    bfd_interval_ms: Option<Bounded<10, 60_000>>,
    bfd_multiplier: Option<Bounded<1, 255>>,
    bfd_encapsulation: Option<BfdEncapsulation>,
}

/// An error at an offset in the text.
struct Fault(usize, String);

fn refuse<T>(span: Range<usize>, message: impl Into<String>) -> Result<T, Fault> {
    Err(Fault(span.start, message.into()))
}

fn span<T>(value: &Option<Spanned<T>>) -> Option<Range<usize>> {
    value.as_ref().map(Spanned::span)
}

fn inner<T>(value: Option<Spanned<T>>) -> Option<T> {
    value.map(Spanned::into_inner)
}

impl Config {
    pub fn parse(file: &[u8]) -> Result<Self, Error> {
        let text = values::decode(file)?;
        if text.trim().is_empty() {
            // More likely a failed write than a wish to take every pseudowire down.
            let message = "the file is empty; to configure nothing, leave a comment".into();
            return Err(Error { line: 1, message });
        }
        toml::from_str(&text)
            .map_err(|error| explain(&text, &error))
            .and_then(File::check)
            .map_err(|Fault(offset, message)| Error {
                line: values::line_at(text.as_bytes(), offset),
                message,
            })
    }

    /// Who we are in LDP, if we are to speak it ourselves.
    pub fn ldp(&self) -> Option<Speaker> {
        let signalled = self
            .pseudowires
            .values()
            .any(|entry| entry.identity.is_some());
        self.speaker
            .filter(|_| !self.follow_frr && (signalled || !self.peers.is_empty()))
    }
}

/// Names the key of a bad value. The line is not quoted, since it may hold a password.
fn explain(text: &str, error: &toml::de::Error) -> Fault {
    let offset = error.span().map_or(0, |span| span.start);
    let line = text
        .get(..offset)
        .and_then(|before| before.rsplit('\n').next());
    let whole_line = text
        .lines()
        .nth(values::line_at(text.as_bytes(), offset) - 1);
    let lookalike = |c: char| !c.is_ascii() && c.is_whitespace() || "‘’“”".contains(c);
    let hint = match whole_line {
        Some(whole) if whole.contains(lookalike) => {
            " (the line has a no-break space or a curly quote)"
        }
        _ => "",
    };
    let message = format!("{}{hint}", error.message());
    Fault(
        offset,
        match line.and_then(|line| line.split_once('=')) {
            Some((key, _)) => format!("{}: {message}", key.trim()),
            None => message,
        },
    )
}

impl File {
    fn check(self) -> Result<Config, Fault> {
        if let (None, Some(span)) = (&self.lsr_id, span(&self.transport_address)) {
            return refuse(span, "transport-address needs lsr-id");
        }
        let mut config = Config {
            speaker: self.lsr_id.map(|Unicast(lsr_id)| Speaker {
                lsr_id,
                transport_address: inner(self.transport_address).map_or(lsr_id.into(), |own| own.0),
                hello_hold_seconds: self.hello_hold_seconds.map_or(45, Bounded::short),
                keepalive_seconds: self.keepalive_seconds.map_or(180, Bounded::short),
            }),
            follow_frr: self.follow.is_some(),
            labels: self.label_range.map_or(Ok(DEFAULT_LABELS), label_range)?,
            peers: BTreeMap::new(),
            pseudowires: BTreeMap::new(),
        };
        for PeerTable { address, password } in self.peer {
            check_peer(&config, &address)?;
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
        Ok(config)
    }
}

fn label_range(range: Spanned<Vec<LabelNumber>>) -> Result<RangeInclusive<u32>, Fault> {
    match range.get_ref()[..] {
        [Bounded(first), Bounded(last)] if first <= last => Ok(first..=last),
        _ => refuse(range.span(), "label-range must be [lowest, highest]"),
    }
}

fn check_peer(config: &Config, address: &Spanned<Unicast<IpAddr>>) -> Result<(), Fault> {
    let (span, peer) = (address.span(), address.get_ref().0);
    match config.speaker {
        _ if config.follow_frr => {
            refuse(span, "with follow = \"frr\", peers are configured in FRR")
        }
        None => refuse(span, "an LDP peer needs lsr-id at the top of the file"),
        Some(speaker) => speaker
            .check_peer(peer)
            .or_else(|problem| refuse(span, problem)),
    }
}

impl Speaker {
    /// Whether a session with `peer` is possible.
    pub fn check_peer(&self, peer: IpAddr) -> Result<(), String> {
        let own = self.transport_address;
        if peer == own {
            Err(format!("peer {peer} is our own transport address"))
        } else if peer.is_ipv4() != own.is_ipv4() {
            Err(format!(
                "peer {peer} and transport-address {own} are of different families"
            ))
        } else {
            Ok(())
        }
    }
}

impl PseudowireTable {
    fn check(self, config: &Config) -> Result<Pseudowire, Fault> {
        let identity = self.identity()?;
        self.check_keys_apply(config, identity.as_ref())?;
        if let Some(peer) = &self.ldp_peer {
            check_peer(config, peer)?;
        }
        Ok(Pseudowire {
            identity,
            ldp_peer: inner(self.ldp_peer).map(|peer| peer.0),
            group: inner(self.group_id).map_or(0, |group| group.0),
            mtu: inner(self.mtu).map(Bounded::short),
            description: inner(self.description).map(|text| text.0),
            request_vlan: inner(self.request_vlan).map(Bounded::short),
            pair: inner(self.pair).map(|name| name.0),
            pw_status: inner(self.pw_status).unwrap_or(true),
            status_refresh_seconds: inner(self.status_refresh_seconds).map_or(600, Bounded::short),
            standby: inner(self.standby).unwrap_or(false),
            bfd: self.bfd.then(|| Bfd {
                interval: Duration::from_millis(
                    self.bfd_interval_ms.map_or(1000, |ms| ms.0.into()),
                ),
                multiplier: self.bfd_multiplier.map_or(3, |count| count.0 as u8),
                udp: self.bfd_encapsulation == Some(BfdEncapsulation::Udp),
            }),
        })
    }

    fn identity(&self) -> Result<Option<Identity>, Fault> {
        let generalized = span(&self.agi).or(span(&self.saii)).or(span(&self.taii));
        match (&self.pw_id, generalized, &self.saii, &self.taii) {
            (id, None, ..) => Ok(id.as_ref().map(|id| Identity::PwId(id.get_ref().0))),
            (Some(_), Some(span), ..) => {
                refuse(span, "give pw-id, or agi, saii and taii, but not both")
            }
            (None, _, Some(saii), Some(taii)) => {
                Ok(Some(self.generalized(&saii.get_ref().0, &taii.get_ref().0)))
            }
            // RFC 4762 section 6.1.1.
            (None, _, None, None) => {
                Ok(Some(self.generalized(&Identifier::NULL, &Identifier::NULL)))
            }
            (None, Some(span), ..) => {
                refuse(span, "FEC 129 needs both saii and taii, or agi alone")
            }
        }
    }

    fn generalized(&self, saii: &Identifier, taii: &Identifier) -> Identity {
        let agi = self
            .agi
            .as_ref()
            .map_or(Identifier::NULL, |agi| agi.get_ref().0.clone());
        Identity::Generalized(Box::new([agi, saii.clone(), taii.clone()]))
    }

    /// A key that would have no effect is a mistake to point out.
    fn check_keys_apply(&self, config: &Config, identity: Option<&Identity>) -> Result<(), Fault> {
        let ldp_keys = [
            ("saii", span(&self.saii)),
            ("agi", span(&self.agi)),
            ("ldp-peer", span(&self.ldp_peer)),
            ("group-id", span(&self.group_id)),
            ("mtu", span(&self.mtu)),
            ("description", span(&self.description)),
            ("request-vlan", span(&self.request_vlan)),
            ("pair", span(&self.pair)),
        ];
        let refresh = [("status-refresh-seconds", span(&self.status_refresh_seconds))];
        let status_keys = [
            ("pw-status", span(&self.pw_status)),
            ("standby", span(&self.standby)),
        ];
        let forbid = |keys: &[(&str, Option<Range<usize>>)], rule: &str| {
            let given = keys
                .iter()
                .find_map(|(key, span)| Some((key, span.clone()?)));
            given.map_or(Ok(()), |(key, span)| refuse(span, format!("{key} {rule}")))
        };
        match identity {
            _ if config.follow_frr => forbid(
                &[&ldp_keys[..], &refresh, &status_keys].concat(),
                "cannot be used with follow = \"frr\"",
            ),
            None => forbid(&ldp_keys, "needs pw-id, or saii and taii"),
            Some(_) if config.speaker.is_none() => forbid(
                &[
                    ("pw-id", span(&self.pw_id)),
                    ("saii", span(&self.saii)),
                    ("agi", span(&self.agi)),
                ],
                "needs lsr-id at the top of the file",
            ),
            Some(identity) => {
                if !identity.is_generalized() {
                    forbid(
                        &[("pair", span(&self.pair))],
                        "is for FEC 129: a pw-id pairs with the next one",
                    )?;
                }
                forbid(&refresh, "is only for static pseudowires")
            }
        }
    }
}

impl Pseudowire {
    /// The settings of a pseudowire that only FRR's configuration names.
    pub const UNLISTED: Self = Self {
        identity: None,
        ldp_peer: None,
        group: 0,
        mtu: None,
        description: None,
        request_vlan: None,
        pair: None,
        pw_status: false,
        status_refresh_seconds: 0,
        standby: false,
        bfd: None,
    };
}
