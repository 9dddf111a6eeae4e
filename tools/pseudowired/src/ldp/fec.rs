// SPDX-License-Identifier: GPL-2.0

//! The FEC TLV (RFC 5036 section 3.4.1, RFC 8077 sections 6.1 and 6.2).

use super::parameters::Parameters;
use super::status::Code;
use super::take;
use bytes::{Buf, BufMut};
use std::fmt;
use std::net::Ipv4Addr;

const WILDCARD: u8 = 0x01;
const PREFIX: u8 = 0x02;
const PW_ID: u8 = 0x80;
const GENERALIZED: u8 = 0x81;
const C_BIT: u16 = 0x8000;

/// An AGI, SAII or TAII.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Identifier {
    pub kind: u8,
    pub value: Vec<u8>,
}

/// What names a pseudowire between two routers.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Identity {
    /// FEC 128.
    PwId(u32),
    /// FEC 129: the AGI, SAII and TAII.
    Generalized(Box<[Identifier; 3]>),
}

/// The pseudowires that a FEC element covers.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Scope {
    One(Identity),
    /// All of a group, in one of the two kinds of FEC (RFC 8077 section 6.5).
    Group {
        generalized: bool,
    },
}

/// A FEC 128 or 129 element, with the two fields that FEC 129 moves to TLVs of their own.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PwFec {
    pub scope: Scope,
    pub pw_type: u16,
    pub control_word: bool,
    pub group: u32,
    pub parameters: Parameters,
}

/// The value of a FEC TLV.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Fec {
    Wildcard,
    /// Address prefixes, kept only to be quoted in an answer.
    Prefixes(Vec<u8>),
    Pw(PwFec),
}

impl Identifier {
    /// The null AGI. Its type means nothing, so every one is read as this.
    pub const NULL: Self = Self {
        kind: 1,
        value: Vec::new(),
    };

    fn parse(input: &mut &[u8]) -> Result<Self, Code> {
        let kind = input.try_get_u8()?;
        Ok(match input.try_get_u8()? {
            0 => Self::NULL,
            length => Self {
                kind,
                value: take(input, length.into())?.to_vec(),
            },
        })
    }
}

impl Identity {
    /// Reads the AGI, SAII and TAII of a FEC 129.
    pub fn parse_generalized(mut input: &[u8]) -> Result<Self, Code> {
        let mut next = || Identifier::parse(&mut input);
        Ok(Self::Generalized(Box::new([next()?, next()?, next()?])))
    }

    /// The same pseudowire as the other end names it.
    pub fn reversed(&self) -> Self {
        let mut other = self.clone();
        if let Self::Generalized(identifiers) = &mut other {
            identifiers.swap(1, 2);
        }
        other
    }

    pub fn is_generalized(&self) -> bool {
        matches!(self, Self::Generalized(_))
    }

    pub fn emit(&self, out: &mut Vec<u8>) {
        match self {
            Self::PwId(id) => out.put_u32(*id),
            Self::Generalized(identifiers) => {
                for identifier in identifiers.iter() {
                    out.extend([identifier.kind, identifier.value.len() as u8]);
                    out.extend(&identifier.value);
                }
            }
        }
    }
}

/// As the configuration file would have it, where it can.
impl fmt::Display for Identifier {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let number = |octets: &[u8]| {
            octets
                .iter()
                .fold(0, |high, &low| (high << 8) | u64::from(low))
        };
        let address = |octets: &[u8]| Ipv4Addr::from(number(octets) as u32);
        match (self.kind, &self.value[..]) {
            (1, all @ [_, _, _, _]) if all[0] == 0 => write!(f, "{}", number(all)),
            (1, all @ [_, _, _, _]) => write!(f, "{}", address(all)),
            (1, [0, 0, rest @ ..]) if rest.len() == 6 => {
                write!(f, "{}:{}", number(&rest[..2]), number(&rest[2..]))
            }
            (1, [0, 1, rest @ ..]) if rest.len() == 6 => {
                write!(f, "{}:{}", address(&rest[..4]), number(&rest[4..]))
            }
            (1, [0, 2, rest @ ..]) if rest.len() == 6 => {
                write!(f, "{}:{}", number(&rest[..4]), number(&rest[4..]))
            }
            (2, all) if all.len() == 12 => {
                write!(
                    f,
                    "{}:{}:{}",
                    number(&all[..4]),
                    address(&all[4..8]),
                    number(&all[8..])
                )
            }
            (_, all) => {
                f.write_str("0x")?;
                all.iter().try_for_each(|octet| write!(f, "{octet:02x}"))
            }
        }
    }
}

impl fmt::Display for Identity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::PwId(id) => write!(f, "pw-id {id}"),
            Self::Generalized(identifiers) => {
                let named = ["agi", "saii", "taii"].iter().zip(identifiers.iter());
                let given: Vec<_> = named
                    .filter(|(_, identifier)| !identifier.value.is_empty())
                    .map(|(key, identifier)| format!("{key} {identifier}"))
                    .collect();
                f.write_str(&given.join(" "))
            }
        }
    }
}

impl PwFec {
    pub fn is_generalized(&self) -> bool {
        match &self.scope {
            Scope::One(identity) => identity.is_generalized(),
            Scope::Group { generalized } => *generalized,
        }
    }

    /// As every message but a mapping carries it (RFC 8077 section 6.5).
    pub fn bare(&self) -> Self {
        Self {
            scope: self.scope.clone(),
            parameters: Parameters::default(),
            ..*self
        }
    }

    fn parse(generalized: bool, mut input: &[u8]) -> Result<Self, Code> {
        let word = input.try_get_u16()?;
        let length = input.try_get_u8()?;
        let group = if generalized { 0 } else { input.try_get_u32()? };
        let mut info = take(&mut input, length.into())?;
        let mut parameters = Parameters::default();
        let scope = if info.is_empty() {
            Scope::Group { generalized }
        } else if generalized {
            Scope::One(Identity::parse_generalized(info)?)
        } else {
            let id = info.try_get_u32()?;
            parameters = Parameters::parse(info)?;
            Scope::One(Identity::PwId(id))
        };
        Ok(Self {
            scope,
            pw_type: word & !C_BIT,
            control_word: word & C_BIT != 0,
            group,
            parameters,
        })
    }

    fn emit(&self, out: &mut Vec<u8>) {
        let generalized = self.is_generalized();
        let mut info = Vec::new();
        if let Scope::One(identity) = &self.scope {
            identity.emit(&mut info);
            if !generalized {
                self.parameters.emit(&mut info);
            }
        }
        out.put_u8(if generalized { GENERALIZED } else { PW_ID });
        out.put_u16(self.pw_type | if self.control_word { C_BIT } else { 0 });
        out.put_u8(info.len() as u8);
        if !generalized {
            out.put_u32(self.group);
        }
        out.extend(info);
    }
}

impl Fec {
    pub fn parse(value: &[u8]) -> Result<Self, Code> {
        match value {
            [WILDCARD] => Ok(Self::Wildcard),
            [] | [WILDCARD, ..] => Err(Code::MALFORMED_TLV),
            [PREFIX, ..] => check_prefixes(value).map(|()| Self::Prefixes(value.to_vec())),
            [PW_ID, rest @ ..] => PwFec::parse(false, rest).map(Self::Pw),
            [GENERALIZED, rest @ ..] => PwFec::parse(true, rest).map(Self::Pw),
            _ => Err(Code::UNKNOWN_FEC),
        }
    }

    pub fn emit(&self, out: &mut Vec<u8>) {
        match self {
            Self::Wildcard => out.put_u8(WILDCARD),
            Self::Prefixes(elements) => out.extend(elements),
            Self::Pw(fec) => fec.emit(out),
        }
    }
}

fn check_prefixes(mut input: &[u8]) -> Result<(), Code> {
    while !input.is_empty() {
        if input.try_get_u8()? != PREFIX {
            return Err(Code::UNKNOWN_FEC);
        }
        super::message::check_family(input.try_get_u16()?)?;
        let bits = input.try_get_u8()?;
        take(&mut input, bits.div_ceil(8).into())?;
    }
    Ok(())
}
