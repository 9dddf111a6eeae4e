// SPDX-License-Identifier: GPL-2.0

//! Messages and their TLVs (RFC 5036 sections 3.3 to 3.5).

use super::exactly;
use super::fault_tolerance::FaultTolerance;
use super::fec::{Fec, PwFec, Scope};
use super::parameters::Parameters;
use super::pdu::LdpId;
use super::status::{Code, Status};
use crate::model::address::octets;
use crate::model::tlv::{put_item, take_item};
use bytes::{Buf, BufMut};
use pw_core::wire::label::Label;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

/// The U bit: ignore this silently if it is unknown.
const OPTIONAL: u16 = 0x8000;
/// The F bit of a TLV.
const FORWARD: u16 = 0x4000;

const FEC: u16 = 0x0100;
const ADDRESS_LIST: u16 = 0x0101;
const GENERIC_LABEL: u16 = 0x0200;
const STATUS: u16 = 0x0300;
const HELLO_PARAMETERS: u16 = 0x0400;
const IPV4_TRANSPORT: u16 = 0x0401;
const CONFIGURATION: u16 = 0x0402;
const IPV6_TRANSPORT: u16 = 0x0403;
const MAC_LIST: u16 = 0x0404;
const MAC_FLUSH: u16 = 0x0406;
const SESSION_PARAMETERS: u16 = 0x0500;
const FT_SESSION: u16 = 0x0503;
const REQUEST_ID: u16 = 0x0600;
const PW_STATUS: u16 = 0x096a;
const PW_PARAMETERS: u16 = 0x096b;
const PW_GROUP: u16 = 0x096c;
/// Known, but of no use to a pseudowire: loop detection, ATM and Frame Relay labels and sessions,
/// and what a notification quotes.
const UNUSED: [u16; 10] = [
    0x103, 0x104, 0x201, 0x202, 0x301, 0x302, 0x303, 0x304, 0x501, 0x502,
];

/// Address families, as IANA numbers them.
const IPV4: u16 = 1;
const IPV6: u16 = 2;

const TARGETED: u16 = 0x8000;
const REQUEST_TARGETED: u16 = 0x4000;

const FLUSH_PBB: u8 = 0x80;
const FLUSH_NEGATIVE: u8 = 0x40;

/// The type of a message.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u16)]
pub enum Kind {
    Notification = 0x0001,
    Hello = 0x0100,
    Initialization = 0x0200,
    KeepAlive = 0x0201,
    Address = 0x0300,
    AddressWithdraw = 0x0301,
    Mapping = 0x0400,
    Request = 0x0401,
    Withdraw = 0x0402,
    Release = 0x0403,
    Abort = 0x0404,
}

/// The Common Hello Parameters.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Hello {
    pub hold_seconds: u16,
    pub targeted: bool,
}

/// The Common Session Parameters. We always propose downstream unsolicited, which then prevails.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Proposal {
    pub version: u16,
    pub keepalive_seconds: u16,
    pub max_pdu_length: u16,
    pub receiver: LdpId,
}

/// The MAC Flush Parameters (RFC 7361 section 5.1.1).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Flush {
    /// The C flag: it concerns the customers of a PBB network, and not our bridge.
    pub pbb: bool,
    /// The N flag: the sender's own addresses go, in place of all others.
    pub negative: bool,
}

/// The TLVs of a message.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Tlvs {
    pub hello: Option<Hello>,
    pub ipv4_transport: Option<Ipv4Addr>,
    pub ipv6_transport: Option<Ipv6Addr>,
    pub configuration: Option<u32>,
    pub proposal: Option<Proposal>,
    pub fault_tolerance: Option<FaultTolerance>,
    /// An Address List, which is of one family.
    pub addresses: Option<Vec<IpAddr>>,
    pub fec: Option<Fec>,
    pub label: Option<u32>,
    pub request_id: Option<u32>,
    pub status: Option<Status>,
    pub pw_status: Option<u32>,
    pub macs: Option<Vec<[u8; 6]>>,
    pub flush: Option<Flush>,
}

/// A message that has all its mandatory TLVs.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Message {
    pub kind: Kind,
    pub id: u32,
    pub tlvs: Tlvs,
}

impl Kind {
    fn new(value: u16) -> Option<Self> {
        use Kind::*;
        let session = [
            Notification,
            Hello,
            Initialization,
            KeepAlive,
            Address,
            AddressWithdraw,
        ];
        let labels = [Mapping, Request, Withdraw, Release, Abort];
        session
            .into_iter()
            .chain(labels)
            .find(|&kind| kind as u16 == value)
    }
}

impl Message {
    /// Takes one message from `input`. `Ok(None)` is one to ignore, and an error is what to tell
    /// the peer (RFC 5036 section 3.5.1.2). Unless that is fatal, the next message can be read.
    pub fn take(input: &mut &[u8]) -> Result<Option<Self>, Status> {
        let (number, mut body) = take_item(input).ok_or(Code::BAD_MESSAGE_LENGTH)?;
        let id = body.try_get_u32().map_err(|_| Code::BAD_MESSAGE_LENGTH)?;
        let error = |code| Status::about(code, number & !OPTIONAL, id);
        let Some(kind) = Kind::new(number & !OPTIONAL) else {
            return if number & OPTIONAL != 0 {
                Ok(None)
            } else {
                Err(error(Code::UNKNOWN_MESSAGE))
            };
        };
        let tlvs = Tlvs::parse(body).map_err(error)?;
        tlvs.check(kind).map_err(error)?;
        Ok(Some(Self { kind, id, tlvs }))
    }

    /// A status that refers to this message.
    pub fn status(&self, code: Code) -> Status {
        Status::about(code, self.kind as u16, self.id)
    }

    pub fn emit(&self, out: &mut Vec<u8>) {
        put_item(out, self.kind as u16, |out| {
            out.put_u32(self.id);
            // Mandatory TLVs come first.
            if self.kind == Kind::Notification {
                self.tlvs.emit_status(out);
                self.tlvs.emit_bindings(out);
            } else {
                self.tlvs.emit_session(out);
                self.tlvs.emit_bindings(out);
                self.tlvs.emit_status(out);
            }
        });
    }
}

impl Tlvs {
    /// Those of a message about a pseudowire's label.
    pub fn binding(fec: PwFec, label: Option<u32>) -> Self {
        Self {
            fec: Some(Fec::Pw(fec)),
            label,
            ..Self::default()
        }
    }

    /// Those of an Address or Address Withdraw message.
    pub fn address_list(addresses: &[IpAddr]) -> Self {
        Self {
            addresses: Some(addresses.to_vec()),
            ..Self::default()
        }
    }

    fn parse(mut input: &[u8]) -> Result<Self, Code> {
        let mut tlvs = Self::default();
        let (mut parameters, mut group) = (Parameters::default(), None);
        while !input.is_empty() {
            let (number, value) = take_item(&mut input).ok_or(Code::BAD_TLV_LENGTH)?;
            let long = || exactly(value).map(u32::from_be_bytes).map(Some);
            match number & !(OPTIONAL | FORWARD) {
                FEC => tlvs.fec = Some(Fec::parse(value)?),
                ADDRESS_LIST => tlvs.addresses = Some(parse_addresses(value)?),
                GENERIC_LABEL => tlvs.label = long()?,
                STATUS => tlvs.status = Some(Status::parse(value)?),
                HELLO_PARAMETERS => tlvs.hello = Some(Hello::parse(value)?),
                // RFC 7552 section 6.1: the first of each family counts.
                IPV4_TRANSPORT => _ = tlvs.ipv4_transport.get_or_insert(exactly(value)?.into()),
                IPV6_TRANSPORT => {
                    _ = tlvs
                        .ipv6_transport
                        .get_or_insert(exactly::<16>(value)?.into())
                }
                CONFIGURATION => tlvs.configuration = long()?,
                MAC_LIST => {
                    tlvs.macs = Some(value.chunks(6).map(exactly).collect::<Result<_, _>>()?)
                }
                MAC_FLUSH => tlvs.flush = Some(Flush::parse(value)?),
                SESSION_PARAMETERS => tlvs.proposal = Some(Proposal::parse(value)?),
                FT_SESSION => tlvs.fault_tolerance = FaultTolerance::parse(value)?,
                REQUEST_ID => tlvs.request_id = long()?,
                PW_STATUS => tlvs.pw_status = long()?,
                PW_PARAMETERS => parameters = Parameters::parse(value)?,
                PW_GROUP => group = long()?,
                other if UNUSED.contains(&other) || number & OPTIONAL != 0 => {}
                _ => return Err(Code::UNKNOWN_TLV),
            }
        }
        match &mut tlvs.fec {
            Some(Fec::Pw(fec)) if fec.is_generalized() => {
                if group.is_none() && matches!(fec.scope, Scope::Group { .. }) {
                    return Err(Code::MISSING_PARAMETERS);
                }
                (fec.parameters, fec.group) = (parameters, group.unwrap_or(0));
            }
            _ => {}
        }
        Ok(tlvs)
    }

    fn check(&self, kind: Kind) -> Result<(), Code> {
        let complete = match kind {
            Kind::Notification => self.status.is_some(),
            Kind::Hello => self.hello.is_some(),
            Kind::Initialization => self.proposal.is_some(),
            Kind::KeepAlive => true,
            Kind::Address => self.addresses.is_some(),
            // RFC 4762 section 6.2.1: a MAC withdrawal may leave the Address List out.
            Kind::AddressWithdraw => self.addresses.is_some() || self.macs.is_some(),
            Kind::Mapping => self.fec.is_some() && self.label.is_some(),
            Kind::Request | Kind::Withdraw | Kind::Release => self.fec.is_some(),
            Kind::Abort => self.fec.is_some() && self.request_id.is_some(),
        };
        let lowest = match (kind, &self.fec) {
            (Kind::Mapping, Some(Fec::Pw(_))) => Label::FIRST_UNRESERVED,
            _ => 0,
        };
        if self
            .label
            .is_some_and(|label| !(lowest..=Label::MAX).contains(&label))
        {
            return Err(Code::MALFORMED_TLV);
        }
        complete.then_some(()).ok_or(Code::MISSING_PARAMETERS)
    }

    fn emit_session(&self, out: &mut Vec<u8>) {
        if let Some(hello) = self.hello {
            put_item(out, HELLO_PARAMETERS, |out| hello.emit(out));
        }
        if let Some(address) = self.ipv4_transport {
            put_item(out, IPV4_TRANSPORT, |out| out.extend(address.octets()));
        }
        if let Some(address) = self.ipv6_transport {
            put_item(out, IPV6_TRANSPORT, |out| out.extend(address.octets()));
        }
        put_long(out, CONFIGURATION, self.configuration);
        if let Some(proposal) = self.proposal {
            put_item(out, SESSION_PARAMETERS, |out| proposal.emit(out));
        }
        if let Some(times) = self.fault_tolerance {
            put_item(out, OPTIONAL | FT_SESSION, |out| times.emit(out));
        }
        if let Some(addresses) = &self.addresses {
            put_item(out, ADDRESS_LIST, |out| emit_addresses(addresses, out));
        }
    }

    fn emit_bindings(&self, out: &mut Vec<u8>) {
        let Some(fec) = &self.fec else { return };
        put_item(out, FEC, |out| fec.emit(out));
        put_long(out, GENERIC_LABEL, self.label);
        put_long(out, REQUEST_ID, self.request_id);
        match fec {
            Fec::Pw(fec) if fec.is_generalized() => {
                if fec.parameters != Parameters::default() {
                    put_item(out, PW_PARAMETERS, |out| fec.parameters.emit(out));
                }
                let needed = fec.group != 0 || matches!(fec.scope, Scope::Group { .. });
                put_long(out, PW_GROUP, needed.then_some(fec.group));
            }
            _ => {}
        }
        if let Some(macs) = &self.macs {
            put_item(out, OPTIONAL | MAC_LIST, |out| {
                out.extend(macs.as_flattened())
            });
        }
        if let Some(flush) = self.flush {
            put_item(out, OPTIONAL | FORWARD | MAC_FLUSH, |out| flush.emit(out));
        }
    }

    fn emit_status(&self, out: &mut Vec<u8>) {
        if let Some(status) = self.status {
            put_item(out, STATUS, |out| status.emit(out));
        }
        put_long(out, OPTIONAL | PW_STATUS, self.pw_status);
    }
}

impl Hello {
    fn parse(value: &[u8]) -> Result<Self, Code> {
        let [a, b, c, d] = exactly(value)?;
        Ok(Self {
            hold_seconds: u16::from_be_bytes([a, b]),
            targeted: u16::from_be_bytes([c, d]) & TARGETED != 0,
        })
    }

    fn emit(self, out: &mut Vec<u8>) {
        out.put_u16(self.hold_seconds);
        out.put_u16(if self.targeted {
            TARGETED | REQUEST_TARGETED
        } else {
            0
        });
    }
}

impl Proposal {
    fn parse(value: &[u8]) -> Result<Self, Code> {
        let [v0, v1, k0, k1, _modes, _path_limit, m0, m1, receiver @ ..] = exactly::<14>(value)?;
        Ok(Self {
            version: u16::from_be_bytes([v0, v1]),
            keepalive_seconds: u16::from_be_bytes([k0, k1]),
            max_pdu_length: u16::from_be_bytes([m0, m1]),
            receiver: LdpId::parse(receiver),
        })
    }

    fn emit(self, out: &mut Vec<u8>) {
        for word in [self.version, self.keepalive_seconds, 0, self.max_pdu_length] {
            out.put_u16(word);
        }
        self.receiver.emit(out);
    }
}

impl Flush {
    fn parse(mut value: &[u8]) -> Result<Self, Code> {
        let flags = value.try_get_u8()?;
        Ok(Self {
            pbb: flags & FLUSH_PBB != 0,
            negative: flags & FLUSH_NEGATIVE != 0,
        })
    }

    fn emit(self, out: &mut Vec<u8>) {
        out.put_u8((u8::from(self.pbb) * FLUSH_PBB) | (u8::from(self.negative) * FLUSH_NEGATIVE));
    }
}

fn parse_addresses(mut value: &[u8]) -> Result<Vec<IpAddr>, Code> {
    match value.try_get_u16()? {
        IPV4 => value
            .chunks(4)
            .map(|one| exactly::<4>(one).map(IpAddr::from))
            .collect(),
        IPV6 => value
            .chunks(16)
            .map(|one| exactly::<16>(one).map(IpAddr::from))
            .collect(),
        _ => Err(Code::UNSUPPORTED_FAMILY),
    }
}

fn emit_addresses(addresses: &[IpAddr], out: &mut Vec<u8>) {
    out.put_u16(if addresses.iter().all(IpAddr::is_ipv4) {
        IPV4
    } else {
        IPV6
    });
    out.extend(addresses.iter().copied().flat_map(octets));
}

pub(super) fn check_family(family: u16) -> Result<(), Code> {
    matches!(family, IPV4 | IPV6)
        .then_some(())
        .ok_or(Code::UNSUPPORTED_FAMILY)
}

fn put_long(out: &mut Vec<u8>, number: u16, value: Option<u32>) {
    if let Some(value) = value {
        put_item(out, number, |out| out.put_u32(value));
    }
}
