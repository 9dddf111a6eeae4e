// SPDX-License-Identifier: GPL-2.0

//! Why a request is refused, in words that name the argument.

use super::circuit::Share;
use super::schema::{self, Kind};
use crate::uapi::{PW_MAX_CHANNELS, PW_MAX_DETAIL, PW_MAX_TUNNEL_LABELS};
use core::fmt;

/// A wrong value or combination. Its text must fit the 79 octets of an extended ack.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Refusal {
    /// The `IFLA_PW_*` number of the argument at fault.
    pub attribute: u32,
    /// What is wrong with it.
    pub problem: Problem,
}

/// What is wrong with an argument.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Problem {
    /// Its value is outside what the schema allows.
    Invalid,
    /// It does not apply to this `PW_SERVICE_*`.
    NotFor(u32),
    /// It breaks a rule, given as the words that follow the argument's name.
    Rule(&'static str),
    /// Another pseudowire has this share of the port.
    Taken(Share),
    /// There is no memory to keep it in.
    NoMemory,
}

impl Refusal {
    /// `attribute` has a value that the schema does not allow.
    pub const fn invalid(attribute: u32) -> Self {
        Self {
            attribute,
            problem: Problem::Invalid,
        }
    }

    /// `attribute` breaks `rule`.
    pub const fn new(attribute: u32, rule: &'static str) -> Self {
        Self {
            attribute,
            problem: Problem::Rule(rule),
        }
    }

    /// Fails unless `holds`.
    pub const fn unless(holds: bool, attribute: u32, rule: &'static str) -> Result<(), Self> {
        if holds {
            Ok(())
        } else {
            Err(Self::new(attribute, rule))
        }
    }
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Some(attribute) = schema::attribute(self.attribute) else {
            return write!(f, "attribute {} is not an argument", self.attribute);
        };
        write!(f, "{} ", attribute.name)?;
        match self.problem {
            Problem::Rule(rule) => f.write_str(rule),
            Problem::Taken(share) => share.explain_taken(f),
            Problem::NoMemory => f.write_str("cannot be stored: out of memory"),
            Problem::NotFor(service) => {
                let service = schema::name_of(schema::SERVICES, service).unwrap_or_default();
                write!(f, "does not apply to service {service}")
            }
            Problem::Invalid => {
                match attribute.kind {
                    Kind::Number(min, max) => write!(f, "must be from {min} to {max}"),
                    Kind::Switch => f.write_str("must be on or off"),
                    Kind::Choice(_) | Kind::Flags(_) => f.write_str("has an unknown value"),
                    Kind::TrafficClass => f.write_str("must be from 0 to 7, or inherit"),
                    Kind::Address => f.write_str("must be a unicast IPv4 or IPv6 address"),
                    Kind::Addresses(most) => {
                        write!(f, "must be 1 to {most} unicast IPv4 or IPv6 addresses")
                    }
                    Kind::Mac => f.write_str("must be a MAC address"),
                    Kind::Device => f.write_str("must be the name of a device"),
                    Kind::Labels => {
                        write!(f, "must be 1 to {PW_MAX_TUNNEL_LABELS} labels, each 0, 2 or 16 to 1048575")
                    }
                    Kind::ClassMap => f.write_str("must be 8 or 2 classes, each from 0 to 7"),
                    Kind::Channels(last) => write!(
                        f,
                        "must be 1 to {PW_MAX_CHANNELS} ascending numbers, each from 1 to {last}"
                    ),
                    Kind::Vlans => {
                        f.write_str("must be VLANs from 1 to 4094 or untagged, or default alone")
                    }
                    Kind::Text => write!(
                        f,
                        "must be at most {PW_MAX_DETAIL} octets of printable text"
                    ),
                }
            }
        }
    }
}
