// SPDX-License-Identifier: GPL-2.0

//! The FEC TLV (RFC 5036 section 3.4.1, RFC 8077 sections 6.1 and 6.2).

use super::parameters::Parameters;
use super::status::Code;
use super::take;
use crate::model::identity::Identity;
use bytes::{Buf, BufMut};

const WILDCARD: u8 = 0x01;
const PREFIX: u8 = 0x02;
const PW_ID: u8 = 0x80;
const GENERALIZED: u8 = 0x81;
const C_BIT: u16 = 0x8000;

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
            Scope::One(Identity::parse_generalized(info).ok_or(Code::MALFORMED_TLV)?)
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
