// SPDX-License-Identifier: GPL-2.0

//! What the module reports about one pseudowire.

use crate::{nla, Shown, Value};
use pw_core::config::schema::{self, Attribute, Kind, ATTRIBUTES};
use pw_core::uapi::*;
use serde_json::{Map, Value as Json};
use std::{collections::BTreeMap, fmt, net::IpAddr};

/// For each feature that a peer may decline, the bits of an attribute that go with it.
const WITHDRAWN: &[(u32, u32, u32)] = &[
    (PW_FEATURE_CONTROL_WORD, IFLA_PW_CONTROL_WORD, 1),
    (
        PW_FEATURE_CONTROL_WORD,
        IFLA_PW_SEQUENCING,
        PW_DIRECTION_BOTH,
    ),
    (PW_FEATURE_CONTROL_WORD, IFLA_PW_FRAGMENT, 1),
    (PW_FEATURE_CONTROL_WORD, IFLA_PW_REASSEMBLE, 1),
    (PW_FEATURE_FRAGMENT_TX, IFLA_PW_FRAGMENT, 1),
    (PW_FEATURE_FLOW_TX, IFLA_PW_FLOW_LABEL, PW_DIRECTION_TX),
    (PW_FEATURE_FLOW_RX, IFLA_PW_FLOW_LABEL, PW_DIRECTION_RX),
    (PW_FEATURE_FCS, IFLA_PW_FCS, 1),
];

/// A pseudowire's arguments and state, by `IFLA_PW_*` number. It displays as `ip` words.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Attributes(BTreeMap<u32, Value>);

impl Attributes {
    /// Reads the payload of `IFLA_INFO_DATA`.
    pub fn parse(data: &[u8]) -> Self {
        Self::decode(nla::iter(data).map(|(id, payload)| (id.into(), payload)))
    }

    /// Reads numbered payloads, passing over those that only a newer module knows.
    pub fn decode<'a>(payloads: impl IntoIterator<Item = (u32, &'a [u8])>) -> Self {
        let decode =
            |(id, payload)| Some((id, Value::decode(schema::attribute(id)?.kind, payload)?));
        payloads.into_iter().filter_map(decode).collect()
    }

    /// The same, with what the peer has declined turned off. A dump gives the preferences.
    pub fn in_force(&self) -> Self {
        let declined = self.flags(IFLA_PW_DECLINED);
        let mut agreed = self.clone();
        for (_, id, bits) in WITHDRAWN.iter().filter(|row| declined & row.0 != 0) {
            if let Some(Value::Number(value)) = agreed.0.get_mut(id) {
                *value &= !bits;
            }
        }
        agreed
    }

    /// Each that is present, by its number.
    pub fn values(&self) -> impl Iterator<Item = (u32, &Value)> {
        self.0.iter().map(|(&id, value)| (id, value))
    }

    /// Any attribute.
    pub fn get(&self, id: u32) -> Option<&Value> {
        self.0.get(&id)
    }

    /// A number, a choice or a switch.
    pub fn number(&self, id: u32) -> Option<u32> {
        match self.get(id)? {
            Value::Number(number) => Some(*number),
            _ => None,
        }
    }

    /// A set of flags, which is empty if absent.
    pub fn flags(&self, id: u32) -> u32 {
        self.number(id).unwrap_or(0)
    }

    /// Whether a switch is on.
    pub fn is_on(&self, id: u32) -> bool {
        self.flags(id) != 0
    }

    /// A device's name, or the detail text.
    pub fn text(&self, id: u32) -> Option<&str> {
        match self.get(id)? {
            Value::Text(text) => Some(text),
            _ => None,
        }
    }

    /// `peer`.
    pub fn peer(&self) -> Option<IpAddr> {
        self.address(IFLA_PW_PEER)
    }

    /// An IP address.
    pub fn address(&self, id: u32) -> Option<IpAddr> {
        match self.get(id)? {
            Value::Address(address) => Some(*address),
            _ => None,
        }
    }

    /// A list of IP addresses, which is empty if absent.
    pub fn addresses(&self, id: u32) -> &[IpAddr] {
        match self.get(id) {
            Some(Value::Addresses(addresses)) => addresses,
            _ => &[],
        }
    }

    /// A list of numbers, which is empty if absent.
    pub fn list(&self, id: u32) -> &[u32] {
        match self.get(id) {
            Some(Value::List(numbers)) => numbers,
            _ => &[],
        }
    }

    /// An attribute, ready to print, unless it is absent or empty.
    pub fn show(&self, id: u32) -> Option<Shown<'_>> {
        match (schema::attribute(id)?.kind, self.get(id)?) {
            (Kind::Flags(_), Value::Number(0)) => None,
            (_, Value::Text(text)) if text.is_empty() => None,
            (kind, value) => Some(Shown(kind, value)),
        }
    }

    /// Each attribute that has something to show, in the schema's order.
    pub fn iter(&self) -> impl Iterator<Item = (&'static Attribute, Shown<'_>)> {
        ATTRIBUTES
            .iter()
            .filter_map(|attribute| Some((attribute, self.show(attribute.id)?)))
    }

    /// The members of `linkinfo.info_data`.
    pub fn to_json(&self) -> Map<String, Json> {
        self.iter()
            .map(|(attribute, value)| (attribute.name.replace('-', "_"), value.to_json()))
            .collect()
    }
}

impl FromIterator<(u32, Value)> for Attributes {
    fn from_iter<I: IntoIterator<Item = (u32, Value)>>(values: I) -> Self {
        Self(values.into_iter().collect())
    }
}

impl fmt::Display for Attributes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut separator = "";
        for (attribute, value) in self.iter() {
            let quote = if attribute.kind == Kind::Text {
                "\""
            } else {
                ""
            };
            write!(f, "{separator}{} {quote}{value}{quote}", attribute.name)?;
            separator = " ";
        }
        Ok(())
    }
}
