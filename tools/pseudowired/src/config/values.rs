// SPDX-License-Identifier: GPL-2.0

//! Values that check themselves as they are read.

use crate::model::address::is_routable;
use crate::model::settings::MAX_DESCRIPTION;
use serde::de::{self, Deserializer, Visitor};
use serde::Deserialize;
use std::fmt;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};

/// A number within inclusive bounds.
#[derive(Clone, Copy)]
pub(super) struct Bounded<const MIN: u32, const MAX: u32>(pub u32);

impl<const MIN: u32, const MAX: u32> Bounded<MIN, MAX> {
    pub fn short(self) -> u16 {
        const { assert!(MAX <= 0xffff) };
        self.0 as u16
    }
}

impl<'de, const MIN: u32, const MAX: u32> Deserialize<'de> for Bounded<MIN, MAX> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_i64(Self(MIN))
    }
}

impl<const MIN: u32, const MAX: u32> Visitor<'_> for Bounded<MIN, MAX> {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "a number from {MIN} to {MAX}")
    }

    fn visit_i64<E: de::Error>(self, value: i64) -> Result<Self, E> {
        let number = u32::try_from(value)
            .ok()
            .filter(|number| (MIN..=MAX).contains(number));
        number
            .map(Self)
            .ok_or_else(|| E::invalid_value(de::Unexpected::Signed(value), &self))
    }
}

/// The address of one router.
#[derive(Clone, Deserialize)]
#[serde(try_from = "String", bound = "Self: TryFrom<String, Error = String>")]
pub(super) struct Unicast<T>(pub T);

impl TryFrom<String> for Unicast<IpAddr> {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let address: IpAddr = text
            .parse()
            .map_err(|_| format!("{text:?} is not an IP address"))?;
        if !is_routable(address) {
            return Err(format!("{address} is not a routable unicast address"));
        }
        Ok(Self(address.to_canonical()))
    }
}

impl TryFrom<String> for Unicast<Ipv4Addr> {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        match Unicast::<IpAddr>::try_from(text)?.0 {
            IpAddr::V4(address) => Ok(Self(address)),
            other => Err(format!(
                "{other} is not an IPv4 address; give it as transport-address"
            )),
        }
    }
}

#[derive(Clone, Deserialize)]
#[serde(try_from = "String")]
pub(super) struct InterfaceName(pub String);

impl TryFrom<String> for InterfaceName {
    type Error = String;

    fn try_from(name: String) -> Result<Self, String> {
        let forbidden = |c: char| c == '/' || c == ':' || c.is_whitespace() || c.is_control();
        if !(1..libc::IFNAMSIZ).contains(&name.len()) || name.contains(forbidden) {
            return Err(format!(
                "{name:?} is not an interface name: 1 to 15 octets, with no space, / or :"
            ));
        }
        Ok(Self(name))
    }
}

#[derive(Clone, Deserialize)]
#[serde(try_from = "String")]
pub(super) struct Description(pub String);

impl TryFrom<String> for Description {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        match text.len() {
            0..=MAX_DESCRIPTION => Ok(Self(text)),
            length => Err(format!(
                "has {length} octets, and may have {MAX_DESCRIPTION}"
            )),
        }
    }
}

/// Where to listen.
#[derive(Deserialize)]
#[serde(try_from = "String")]
pub(super) struct Endpoint(pub SocketAddr);

impl TryFrom<String> for Endpoint {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let address = text.parse().ok().filter(|end: &SocketAddr| end.port() != 0);
        address.map(Self).ok_or_else(|| {
            format!("{text:?} is not an address and a port, such as 127.0.0.1:9646 or [::1]:9646")
        })
    }
}
