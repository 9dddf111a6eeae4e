// SPDX-License-Identifier: GPL-2.0

//! The file's encoding, and values that check themselves as they are read.

use super::Error;
use crate::address::is_routable;
use crate::ldp::parameters::MAX_DESCRIPTION;
use serde::de::{self, Deserializer, Visitor};
use serde::Deserialize;
use std::fmt;
use std::net::{IpAddr, Ipv4Addr};

/// Reads UTF-8, or UTF-16 with a byte-order mark, with any of the usual line ends.
pub(super) fn decode(file: &[u8]) -> Result<String, Error> {
    let text = match file {
        [0xff, 0xfe, rest @ ..] => utf16(rest, u16::from_le_bytes),
        [0xfe, 0xff, rest @ ..] => utf16(rest, u16::from_be_bytes),
        _ => match (
            std::str::from_utf8(file),
            file.iter().position(|&octet| octet == 0),
        ) {
            (Ok(text), None) => Ok(text.trim_start_matches('\u{feff}').to_owned()),
            (_, Some(offset)) => Err(line_at(file, offset)),
            (Err(error), _) => Err(line_at(file, error.valid_up_to())),
        },
    };
    let message = "this is not UTF-8 text: save the file as UTF-8".to_owned();
    let text = text.map_err(|line| Error { line, message })?;
    Ok(text.replace("\r\n", "\n").replace('\r', "\n"))
}

/// Fails with the number of the line.
fn utf16(octets: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String, usize> {
    const LONE_SURROGATE: u16 = 0xdc00;
    let units = octets
        .chunks(2)
        .map(|pair| pair.try_into().map_or(LONE_SURROGATE, unit));
    let mut text = String::new();
    for decoded in char::decode_utf16(units) {
        let character = decoded.ok().filter(|&character| character != '\0');
        text.push(character.ok_or_else(|| line_at(text.as_bytes(), text.len()))?);
    }
    Ok(text)
}

pub(super) fn line_at(text: &[u8], offset: usize) -> usize {
    1 + text
        .iter()
        .take(offset)
        .filter(|&&octet| octet == b'\n')
        .count()
}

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
#[derive(Deserialize)]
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

#[derive(Deserialize)]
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

#[derive(Deserialize)]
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

/// A TCP MD5 key. It is never printed.
#[derive(Clone, PartialEq, Eq)]
pub struct Password(String);

impl Password {
    pub fn as_bytes(&self) -> &[u8] {
        self.0.as_bytes()
    }
}

impl<'de> Deserialize<'de> for Password {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        // The usual error would quote the value.
        String::deserialize(deserializer)
            .ok()
            .filter(|text| (1..=libc::TCP_MD5SIG_MAXKEYLEN).contains(&text.len()))
            .map(Self)
            .ok_or_else(|| de::Error::custom("must be a string of 1 to 80 octets, in quotes"))
    }
}

impl fmt::Debug for Password {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Password(..)")
    }
}
