// SPDX-License-Identifier: GPL-2.0

//! Interface parameter sub-TLVs (RFC 8077 section 6.4, RFC 5287 section 3).

use super::status::Code;
use super::{exactly, take};
use crate::model::settings::MAX_DESCRIPTION;
use crate::model::vccv::Vccv;
use bytes::{Buf, BufMut};

const MTU: u8 = 0x01;
const DESCRIPTION: u8 = 0x03;
const PAYLOAD_BYTES: u8 = 0x04;
const REQUESTED_VLAN: u8 = 0x06;
const BIT_RATE: u8 = 0x07;
const HEADER_LENGTH: u8 = 0x08;
const FRAGMENTATION: u8 = 0x09;
const FCS_RETENTION: u8 = 0x0a;
const TDM_OPTIONS: u8 = 0x0b;
const VCCV: u8 = 0x0c;
const AAL1_CELLS: u8 = 0x0e;
const AAL1_MODE: u8 = 0x10;
const AAL2_OPTIONS: u8 = 0x11;
const FLOW_LABEL: u8 = 0x17;

/// The parameters of one label mapping, each as present or absent on the wire.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Parameters {
    pub mtu: Option<u16>,
    pub description: Option<Vec<u8>>,
    pub payload_bytes: Option<u16>,
    pub requested_vlan: Option<u16>,
    /// In units of 64 kbit/s.
    pub bit_rate: Option<u32>,
    /// Of a Frame Relay address.
    pub header_length: Option<u16>,
    /// Whether the advertiser can reassemble.
    pub fragmentation: bool,
    pub fcs_length: Option<u16>,
    pub tdm: Option<TdmOptions>,
    pub vccv: Option<Vccv>,
    pub aal1_cells: Option<u16>,
    pub aal1_mode: Option<u16>,
    pub aal2: Option<Aal2Options>,
    pub flow_label: Option<FlowLabel>,
}

/// What the advertiser expects to receive (RFC 5287 section 3.8).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct TdmOptions {
    pub rtp: bool,
    pub differential: bool,
    /// The SP field, numbered like `PW_SIGNALLING_*`.
    pub signalling: u8,
    /// The CAS field: 0, or numbered like `PW_TRUNK_*`.
    pub cas: u8,
    /// 0 is not checked.
    pub payload_type: u8,
    /// In units of 8 kHz; 0 if absent.
    pub frequency: u16,
    /// 0 is not checked.
    pub ssrc: u32,
}

/// RFC 5287 section 3.6.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Aal2Options {
    pub vad: u8,
    pub encoding: u16,
    /// In units of 125 µs.
    pub max_duration: u32,
    pub cid_bases: Vec<u8>,
}

/// RFC 6391 section 4.1.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct FlowLabel {
    pub transmit: bool,
    pub receive: bool,
}

impl Parameters {
    pub fn parse(mut input: &[u8]) -> Result<Self, Code> {
        let mut found = Self::default();
        while !input.is_empty() {
            let id = input.try_get_u8()?;
            let length = input
                .try_get_u8()?
                .checked_sub(2)
                .ok_or(Code::MALFORMED_TLV)?;
            found.store(id, take(&mut input, length.into())?)?;
        }
        Ok(found)
    }

    fn store(&mut self, id: u8, value: &[u8]) -> Result<(), Code> {
        let short = || exactly(value).map(u16::from_be_bytes).map(Some);
        match id {
            MTU => self.mtu = short()?,
            DESCRIPTION => {
                self.description = Some(value.iter().copied().take(MAX_DESCRIPTION).collect());
            }
            PAYLOAD_BYTES => self.payload_bytes = short()?,
            REQUESTED_VLAN => self.requested_vlan = short()?,
            BIT_RATE => self.bit_rate = Some(u32::from_be_bytes(exactly(value)?)),
            HEADER_LENGTH => self.header_length = short()?,
            FRAGMENTATION => self.fragmentation = true,
            FCS_RETENTION => self.fcs_length = short()?,
            TDM_OPTIONS => self.tdm = Some(TdmOptions::parse(value)?),
            VCCV => {
                let [channels, checks] = exactly(value)?;
                self.vccv = Some(Vccv { channels, checks });
            }
            AAL1_CELLS => self.aal1_cells = short()?,
            AAL1_MODE => self.aal1_mode = short()?,
            AAL2_OPTIONS => self.aal2 = Some(Aal2Options::parse(value)?),
            FLOW_LABEL => {
                let [flags, _] = exactly(value)?;
                self.flow_label = Some(FlowLabel {
                    transmit: flags & 0x80 != 0,
                    receive: flags & 0x40 != 0,
                });
            }
            _ => {}
        }
        Ok(())
    }

    pub fn emit(&self, out: &mut Vec<u8>) {
        fn put(out: &mut Vec<u8>, id: u8, value: Option<impl AsRef<[u8]>>) {
            if let Some(value) = value {
                out.extend([id, (value.as_ref().len() + 2) as u8]);
                out.extend(value.as_ref());
            }
        }
        put(out, MTU, self.mtu.map(u16::to_be_bytes));
        put(out, DESCRIPTION, self.description.as_ref());
        put(out, PAYLOAD_BYTES, self.payload_bytes.map(u16::to_be_bytes));
        put(
            out,
            REQUESTED_VLAN,
            self.requested_vlan.map(u16::to_be_bytes),
        );
        put(out, BIT_RATE, self.bit_rate.map(u32::to_be_bytes));
        put(out, HEADER_LENGTH, self.header_length.map(u16::to_be_bytes));
        put(out, FRAGMENTATION, self.fragmentation.then_some([0, 0]));
        put(out, FCS_RETENTION, self.fcs_length.map(u16::to_be_bytes));
        put(out, TDM_OPTIONS, self.tdm.map(TdmOptions::to_bytes));
        put(
            out,
            VCCV,
            self.vccv.map(|vccv| [vccv.channels, vccv.checks]),
        );
        put(out, AAL1_CELLS, self.aal1_cells.map(u16::to_be_bytes));
        put(out, AAL1_MODE, self.aal1_mode.map(u16::to_be_bytes));
        put(
            out,
            AAL2_OPTIONS,
            self.aal2.as_ref().map(Aal2Options::to_bytes),
        );
        let flags =
            |flow: FlowLabel| (u8::from(flow.transmit) << 7) | (u8::from(flow.receive) << 6);
        put(
            out,
            FLOW_LABEL,
            self.flow_label.map(|flow| [flags(flow), 0]),
        );
    }
}

impl TdmOptions {
    fn parse(value: &[u8]) -> Result<Self, Code> {
        if !matches!(value.len(), 2 | 6 | 10) {
            return Err(Code::MALFORMED_TLV);
        }
        let mut whole = [0; 10];
        whole[..value.len()].copy_from_slice(value);
        let [flags, _, payload_type, _, high, low, ssrc @ ..] = whole;
        Ok(Self {
            rtp: flags & 0x80 != 0,
            differential: flags & 0x40 != 0,
            signalling: (flags >> 2) & 3,
            cas: flags & 3,
            payload_type: payload_type & 0x7f,
            frequency: u16::from_be_bytes([high, low]),
            ssrc: u32::from_be_bytes(ssrc),
        })
    }

    fn to_bytes(self) -> Vec<u8> {
        let modes = (u8::from(self.rtp) << 7) | (u8::from(self.differential) << 6);
        let mut out = vec![modes | (self.signalling << 2) | self.cas, 0];
        if self.rtp {
            out.extend([self.payload_type, 0]);
            out.put_u16(self.frequency);
            if self.ssrc != 0 {
                out.put_u32(self.ssrc);
            }
        }
        out
    }
}

impl Aal2Options {
    fn parse(mut value: &[u8]) -> Result<Self, Code> {
        let first = value.try_get_u16()?;
        Ok(Self {
            vad: (first >> 14) as u8,
            encoding: first & 0x3fff,
            max_duration: value.try_get_u32()?,
            cid_bases: value.to_vec(),
        })
    }

    fn to_bytes(&self) -> Vec<u8> {
        let mut out = Vec::new();
        out.put_u16((u16::from(self.vad) << 14) | self.encoding);
        out.put_u32(self.max_duration);
        out.extend(&self.cid_bases);
        out
    }
}
