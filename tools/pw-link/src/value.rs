// SPDX-License-Identifier: GPL-2.0

//! The value of one attribute: as a word, as a netlink payload and as JSON.

use crate::nla;
use pw_core::config::bundle::Bundle;
use pw_core::config::schema::{name_of, Kind, Names};
use pw_core::config::settings::{addresses, mapped, words};
use pw_core::uapi::*;
use serde_json::Value as Json;
use std::{collections::BTreeSet, fmt, net::IpAddr};

/// What an attribute holds. Its [`Kind`] gives it a meaning.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Value {
    /// A number, a switch, a choice or a set of flags.
    Number(u32),
    /// An IP address.
    Address(IpAddr),
    /// Several.
    Addresses(Vec<IpAddr>),
    /// An Ethernet address.
    Mac([u8; 6]),
    /// A device's name, or words for the operator.
    Text(String),
    /// Labels, traffic classes or channels.
    List(Vec<u32>),
    /// A set of VLANs.
    Vlans(Box<Bundle>),
}

impl Value {
    /// Reads a word of the command line. The range is left to [`pw_core::config::Settings`].
    pub(crate) fn parse(kind: Kind, word: &str) -> Option<Self> {
        let list = |separator| word.split(separator).map(number).collect::<Option<_>>();
        Some(match kind {
            Kind::Number(..) => Self::Number(number(word)?),
            Kind::Switch => Self::Number(named(&[("off", 0), ("on", 1)], word)?),
            Kind::Choice(names) => Self::Number(named(names, word)?),
            Kind::Flags(names) => Self::Number(
                word.split(',')
                    .try_fold(0, |bits, name| Some(bits | named(names, name)?))?,
            ),
            Kind::TrafficClass if word == "inherit" => Self::Number(PW_TC_INHERIT),
            Kind::TrafficClass => Self::Number(number(word).filter(|&tc| tc < PW_TC_INHERIT)?),
            Kind::Address => Self::Address(word.parse().ok()?),
            Kind::Addresses(_) => {
                let addresses = word.split(',').map(|address| address.parse().ok());
                Self::Addresses(addresses.collect::<Option<_>>()?)
            }
            Kind::Mac => Self::Mac(mac(word)?),
            Kind::Device if !(1..libc::IFNAMSIZ).contains(&word.len()) => return None,
            Kind::Device | Kind::Text => Self::Text(word.to_owned()),
            Kind::Labels => Self::List(list('/')?),
            Kind::ClassMap => Self::List(list(',')?),
            Kind::Channels(last) => Self::List(channels(word, last)?),
            Kind::Vlans => Self::Vlans(bundle(word)?.into()),
        })
    }

    /// Reads a netlink payload.
    pub fn decode(kind: Kind, payload: &[u8]) -> Option<Self> {
        Some(match kind {
            Kind::Address => Self::Address(match <[u8; 4]>::try_from(payload) {
                Ok(v4) => v4.into(),
                Err(_) => <[u8; 16]>::try_from(payload).ok()?.into(),
            }),
            Kind::Addresses(_) => Self::Addresses(addresses(payload)?.collect()),
            Kind::Mac => Self::Mac(payload.try_into().ok()?),
            Kind::Device | Kind::Text => Self::Text(nla::string(payload)),
            Kind::Labels | Kind::ClassMap | Kind::Channels(_) => {
                Self::List(words(payload)?.collect())
            }
            Kind::Vlans => Self::Vlans(Bundle::parse(payload)?.into()),
            _ => Self::Number(u32::from_ne_bytes(payload.try_into().ok()?)),
        })
    }

    /// The netlink payload.
    pub fn encode(&self) -> Vec<u8> {
        match self {
            Self::Number(number) => number.to_ne_bytes().to_vec(),
            Self::Address(IpAddr::V4(address)) => address.octets().to_vec(),
            Self::Address(IpAddr::V6(address)) => address.octets().to_vec(),
            Self::Addresses(list) => list.iter().copied().flat_map(mapped).collect(),
            Self::Mac(address) => address.to_vec(),
            Self::Text(text) => [text.as_bytes(), &[0]].concat(),
            Self::List(list) => list.iter().flat_map(|item| item.to_ne_bytes()).collect(),
            Self::Vlans(bundle) => bundle.payload().to_vec(),
        }
    }
}

impl From<u32> for Value {
    fn from(number: u32) -> Self {
        Self::Number(number)
    }
}

impl From<&str> for Value {
    fn from(text: &str) -> Self {
        Self::Text(text.to_owned())
    }
}

impl From<String> for Value {
    fn from(text: String) -> Self {
        Self::Text(text)
    }
}

/// A value with its kind. It displays as the word that would set it.
#[derive(Clone, Copy)]
pub struct Shown<'a>(pub Kind, pub &'a Value);

impl Shown<'_> {
    /// The value as `ip -j` gives it.
    pub fn to_json(self) -> Json {
        match (self.0, self.1) {
            (Kind::Switch, &Value::Number(on)) => (on != 0).into(),
            (Kind::Flags(names), &Value::Number(bits)) => flag_names(names, bits).into(),
            (Kind::Choice(_), _) | (Kind::TrafficClass, &Value::Number(PW_TC_INHERIT)) => {
                self.to_string().into()
            }
            (_, &Value::Number(number)) => number.into(),
            (_, Value::List(list)) => list.as_slice().into(),
            (_, Value::Addresses(list)) => list.iter().map(IpAddr::to_string).collect(),
            (_, Value::Vlans(bundle)) => bundle_items(bundle).into(),
            _ => self.to_string().into(),
        }
    }
}

impl fmt::Display for Shown<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&match (self.0, self.1) {
            (Kind::Switch, Value::Number(0)) => "off".into(),
            (Kind::Switch, _) => "on".into(),
            (Kind::Choice(names), &Value::Number(number)) => {
                name_of(names, number).map_or_else(|| number.to_string(), String::from)
            }
            (Kind::Flags(names), &Value::Number(bits)) => flag_names(names, bits).join(","),
            (Kind::TrafficClass, &Value::Number(PW_TC_INHERIT)) => "inherit".into(),
            (Kind::Labels, Value::List(labels)) => join(labels, "/"),
            (Kind::Channels(_), Value::List(numbers)) => ranges(numbers).join(","),
            (_, Value::List(classes)) => join(classes, ","),
            (_, Value::Number(number)) => number.to_string(),
            (_, Value::Address(address)) => address.to_string(),
            (_, Value::Addresses(addresses)) => join(addresses, ","),
            (_, Value::Mac(address)) => address.map(|octet| format!("{octet:02x}")).join(":"),
            (_, Value::Text(text)) => text.clone(),
            (_, Value::Vlans(bundle)) => bundle_items(bundle).join(","),
        })
    }
}

fn join(list: &[impl ToString], separator: &str) -> String {
    let items: Vec<_> = list.iter().map(ToString::to_string).collect();
    items.join(separator)
}

/// The members of a bundle that are no VLAN.
const BUNDLE_WORDS: Names = &[
    ("untagged", PW_VLANS_UNTAGGED),
    ("default", PW_VLANS_DEFAULT),
];

fn is_vlan(member: &u32) -> bool {
    (PW_VLANS_UNTAGGED + 1..PW_VLANS_DEFAULT).contains(member)
}

fn bundle(word: &str) -> Option<Bundle> {
    let range = |item: &str| {
        if let Some(member) = named(BUNDLE_WORDS, item) {
            return Some(member..=member);
        }
        let (first, last) = item.split_once('-').unwrap_or((item, item));
        let [first, last] = [first, last].map(|id| number(id).filter(is_vlan));
        Some(first?..=last?).filter(|range| !range.is_empty())
    };
    let ranges: Option<Vec<_>> = word.split(',').map(range).collect();
    Bundle::of(ranges?.into_iter().flatten())
}

/// Its VLANs, and then the words.
fn bundle_items(bundle: &Bundle) -> Vec<String> {
    let mut items = ranges(&Vec::from_iter(bundle.members().filter(is_vlan)));
    let words = BUNDLE_WORDS.iter().filter(|word| bundle.contains(word.1));
    items.extend(words.map(|word| word.0.into()));
    items
}

/// The fewest ranges that make up some ascending numbers.
pub fn ranges(numbers: &[u32]) -> Vec<String> {
    let runs = numbers.chunk_by(|a, b| a.checked_add(1) == Some(*b));
    runs.map(|run| match run {
        [first, .., last] => format!("{first}-{last}"),
        _ => join(run, ""),
    })
    .collect()
}

/// The numbers of a list such as `1-15,17`, in ascending order, if all lie from 1 to `highest`.
pub fn channels(list: &str, highest: u32) -> Option<Vec<u32>> {
    let mut numbers = BTreeSet::new();
    for item in list.split(',') {
        let (first, last) = item.split_once('-').unwrap_or((item, item));
        let (first, last) = (number(first)?, number(last)?);
        (1 <= first && first <= last && last <= highest).then_some(())?;
        numbers.extend(first..=last);
    }
    Some(numbers.into_iter().collect())
}

/// The name of each bit that is set; a bit that only a newer module knows is given in hex.
pub fn flag_names(names: Names, bits: u32) -> Vec<String> {
    (0..u32::BITS)
        .map(|position| 1 << position)
        .filter(|bit| bits & bit != 0)
        .map(|bit| name_of(names, bit).map_or_else(|| format!("{bit:#x}"), String::from))
        .collect()
}

/// What [`Value::parse`] takes, in words that can follow "must be".
pub(crate) fn allowed(kind: Kind) -> String {
    let list = |names: Names| names.iter().map(|entry| entry.0).collect::<Vec<_>>();
    match kind {
        Kind::Number(min, max) => format!("{min} to {max}"),
        Kind::Switch => "on or off".into(),
        Kind::Choice(names) => match list(names).split_last() {
            Some((last, rest)) if !rest.is_empty() => format!("{} or {last}", rest.join(", ")),
            _ => list(names).concat(),
        },
        Kind::Flags(names) => format!("any of {}, joined by commas", list(names).join(", ")),
        Kind::TrafficClass => "0 to 7, or inherit".into(),
        Kind::Address => "a unicast IPv4 or IPv6 address".into(),
        Kind::Addresses(most) => format!("A,B,...: up to {most} unicast IPv4 or IPv6 addresses"),
        Kind::Mac => "a MAC address".into(),
        Kind::Device => "the name of a device".into(),
        Kind::Labels => format!(
            "A/B/C, outermost first: up to {PW_MAX_TUNNEL_LABELS} labels, each 0, 2 or 16 to 1048575"
        ),
        Kind::ClassMap => {
            "T0,T1,...: classes 0 to 7, eight by VLAN priority or two by the DE bit".into()
        }
        Kind::Channels(last) => {
            format!("a list such as 1-15,17-31, of up to {PW_MAX_CHANNELS} numbers from 1 to {last}")
        }
        Kind::Vlans => {
            "a list such as 10,20-29,untagged, of VLANs 1 to 4094; or default alone".into()
        }
        Kind::Text => format!("up to {PW_MAX_DETAIL} printable ASCII characters"),
    }
}

fn number(word: &str) -> Option<u32> {
    match word.strip_prefix("0x").or(word.strip_prefix("0X")) {
        Some(digits) => unsigned(digits, 16),
        None => unsigned(word, 10),
    }
}

fn unsigned(digits: &str, radix: u32) -> Option<u32> {
    u32::from_str_radix(digits, radix)
        .ok()
        .filter(|_| !digits.starts_with('+'))
}

fn named(names: Names, word: &str) -> Option<u32> {
    let entry = names
        .iter()
        .find(|(name, _)| name.eq_ignore_ascii_case(word));
    entry.map(|entry| entry.1)
}

fn mac(word: &str) -> Option<[u8; 6]> {
    let octet = |digits| u8::try_from(unsigned(digits, 16)?).ok();
    let octets: Option<Vec<u8>> = word.split(':').map(octet).collect();
    octets?.try_into().ok()
}
