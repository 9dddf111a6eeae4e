// SPDX-License-Identifier: GPL-2.0

//! From arguments to a validated [`Config`]. Uses only `core` and `heap`, so the host builds it too.

#![forbid(unsafe_code)]

pub mod bundle;
pub mod circuit;
pub mod ethernet;
pub mod frame_relay;
mod refusal;
pub mod schema;
mod services;
pub mod settings;
pub mod tdm;

pub use refusal::{Problem, Refusal};
pub use services::Services;
pub use settings::Settings;

use crate::uapi::*;
use crate::wire::control_word::LengthField;
use crate::wire::label::{Label, Stack};
use core::net::IpAddr;

/// A pseudowire's configuration, checked as a whole, less what the peer has declined.
#[derive(Clone)]
pub struct Config {
    /// The PW type, and what is particular to it.
    pub service: Service,
    /// The label that we receive on.
    pub local_label: Option<Label>,
    /// The label that we send.
    pub remote_label: Option<Label>,
    /// Where packets go.
    pub destination: Destination,
    /// Used in place of the route's labels, unless empty.
    pub tunnel_labels: Stack,
    /// Whether a next hop without labels must be known to be the peer.
    pub tunnel_required: bool,
    /// The TTL of every label but the flow label.
    pub ttl: u8,
    /// The traffic class for each VLAN priority, or for each value of the DE bit.
    pub classes: [u8; 8],
    /// What lies between the PW label and the payload.
    pub framing: Framing,
    /// The frame check sequence that packets carry.
    pub fcs: Option<Fcs>,
    /// The `PW_DOWN_*` reason for which signalling keeps the carrier off.
    pub hold: Option<u32>,
}

/// The PW type.
#[derive(Clone)]
pub enum Service {
    /// RFC 4448.
    Ethernet(ethernet::Ethernet),
    /// RFC 4619, one-to-one.
    FrameRelay(frame_relay::FrameRelay),
    /// RFC 4618.
    Port(PortMode),
    /// RFC 4553, RFC 5086 and RFC 5087.
    Tdm(tdm::Tdm),
}

/// The protocol on an HDLC port that is carried whole.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum PortMode {
    /// Every DLCI, LMI included.
    FrameRelay,
    /// Any HDLC-like protocol.
    Hdlc,
    /// PPP, less its address and control fields.
    Ppp,
}

/// How the next hop is found.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Destination {
    /// By the route to this peer.
    Routed(IpAddr),
    /// It is this neighbour on `dev`.
    Fixed([u8; 6]),
}

/// Which way a feature applies.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Directions {
    /// Toward the core.
    pub tx: bool,
    /// From the core.
    pub rx: bool,
}

/// What lies between the PW label and the payload.
#[derive(Clone, Copy)]
pub struct Framing {
    /// RFC 6391. Never set together with sequencing.
    pub flow_label: Directions,
    /// RFC 4385.
    pub control_word: Option<ControlWordUse>,
}

/// What the control word is used for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct ControlWordUse {
    /// How Length is filled in and read; Ethernet leaves it alone.
    pub length: Option<LengthField>,
    /// RFC 4385 section 4.
    pub sequencing: Directions,
    /// How many out-of-window packets show that the peer has restarted; 0 for never.
    pub resync: u16,
    /// RFC 4623. Set only with sequencing in both directions.
    pub fragment: Directions,
    /// Whether Ethernet fragments are joined however the peer numbers them, and whatever it signals.
    pub reassemble: bool,
}

/// A retained frame check sequence (RFC 4720).
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Fcs {
    /// Two octets.
    Crc16,
    /// Four octets.
    Crc32,
}

impl Fcs {
    /// Its length in octets.
    pub const fn size(self) -> usize {
        match self {
            Self::Crc16 => 2,
            Self::Crc32 => 4,
        }
    }
}

impl Directions {
    fn from_uapi(value: u32) -> Self {
        Self {
            tx: value & PW_DIRECTION_TX != 0,
            rx: value & PW_DIRECTION_RX != 0,
        }
    }
}

impl Framing {
    /// Which way packets are numbered.
    pub fn sequencing(&self) -> Directions {
        self.control_word
            .map(|word| word.sequencing)
            .unwrap_or_default()
    }
}

impl Config {
    /// Checks `settings` as a whole, and records in it the defaults that apply.
    pub fn new(settings: &mut Settings) -> Result<Self, Refusal> {
        settings.forget_defaults();
        let pw_type = settings.get_or(IFLA_PW_SERVICE, PW_SERVICE_ETH);
        for attribute in schema::ATTRIBUTES {
            if settings.is_given(attribute.id) && !attribute.services.contains(pw_type) {
                return Err(Refusal {
                    attribute: attribute.id,
                    problem: Problem::NotFor(pw_type),
                });
            }
        }
        let declined = settings.get(IFLA_PW_DECLINED).unwrap_or(0);
        Ok(Self {
            framing: framing(settings, pw_type, declined)?,
            fcs: fcs(settings, pw_type)?.filter(|_| declined & PW_FEATURE_FCS == 0),
            service: service(settings, pw_type)?,
            local_label: settings.get(IFLA_PW_LOCAL_LABEL).and_then(Label::new),
            remote_label: settings.get(IFLA_PW_REMOTE_LABEL).and_then(Label::new),
            destination: destination(settings)?,
            tunnel_labels: *settings.tunnel_labels(),
            tunnel_required: settings.get_or(IFLA_PW_TUNNEL, PW_TUNNEL_AUTO) == PW_TUNNEL_REQUIRED
                || settings.is_given(IFLA_PW_LEARNT_ADDRESSES),
            ttl: settings.get_or(IFLA_PW_TTL, 255) as u8,
            classes: classes(settings, pw_type)?,
            hold: settings.get(IFLA_PW_HOLD),
        })
    }
}

fn service(settings: &mut Settings, pw_type: u32) -> Result<Service, Refusal> {
    Ok(match pw_type {
        PW_SERVICE_ETH | PW_SERVICE_ETH_TAGGED => {
            Service::Ethernet(ethernet::Ethernet::new(settings, pw_type)?)
        }
        PW_SERVICE_FR | PW_SERVICE_FR_MARTINI => {
            Service::FrameRelay(frame_relay::FrameRelay::new(settings, pw_type)?)
        }
        PW_SERVICE_FR_PORT => Service::Port(PortMode::FrameRelay),
        PW_SERVICE_HDLC => Service::Port(PortMode::Hdlc),
        PW_SERVICE_PPP => Service::Port(PortMode::Ppp),
        _ if Services::TDM.contains(pw_type) => Service::Tdm(tdm::Tdm::new(settings, pw_type)?),
        _ => return Err(Refusal::new(IFLA_PW_SERVICE, "is not supported")),
    })
}

fn destination(settings: &Settings) -> Result<Destination, Refusal> {
    let has_dev = settings.is_given(IFLA_PW_DEV);
    if let Some(lladdr) = settings.lladdr() {
        Refusal::unless(has_dev, IFLA_PW_LLADDR, "needs dev")?;
        return Ok(Destination::Fixed(lladdr));
    }
    let peer = settings.peer().ok_or(Refusal::new(
        IFLA_PW_PEER,
        "is required, unless dev and lladdr are given",
    ))?;
    let link_local = matches!(peer, IpAddr::V6(v6) if v6.is_unicast_link_local());
    Refusal::unless(
        has_dev || !link_local,
        IFLA_PW_PEER,
        "is link-local, so it needs dev",
    )?;
    Ok(Destination::Routed(peer))
}

fn framing(settings: &mut Settings, pw_type: u32, declined: u32) -> Result<Framing, Refusal> {
    let agreed = |feature| declined & feature == 0;
    let tdm = Services::TDM.contains(pw_type);
    let control_word = settings.is_on(IFLA_PW_CONTROL_WORD, true);
    let default_sequencing = if tdm {
        PW_DIRECTION_BOTH
    } else {
        PW_DIRECTION_OFF
    };
    let sequencing = settings.get_or(IFLA_PW_SEQUENCING, default_sequencing);
    let resync = settings.get_or(IFLA_PW_RESYNC, 8) as u16;
    let flow_label = settings.get_or(IFLA_PW_FLOW_LABEL, PW_DIRECTION_OFF);
    let fragment = settings.is_on(IFLA_PW_FRAGMENT, false);
    let reassemble =
        Services::ETHERNET.contains(pw_type) && settings.is_on(IFLA_PW_REASSEMBLE, false);
    let sequenced = sequencing != PW_DIRECTION_OFF;
    let uses_control_word = control_word && agreed(PW_FEATURE_CONTROL_WORD);

    Refusal::unless(
        uses_control_word || !Services::DLCI.and(Services::TDM).contains(pw_type),
        IFLA_PW_CONTROL_WORD,
        "cannot be off for Frame Relay DLCIs or TDM",
    )?;
    Refusal::unless(
        control_word || !sequenced,
        IFLA_PW_SEQUENCING,
        "needs control-word on",
    )?;
    Refusal::unless(
        !tdm || sequencing == PW_DIRECTION_BOTH,
        IFLA_PW_SEQUENCING,
        "is always both for TDM",
    )?;
    Refusal::unless(
        flow_label == PW_DIRECTION_OFF || !sequenced,
        IFLA_PW_FLOW_LABEL,
        "cannot be used with sequencing (RFC 6391 section 8)",
    )?;
    Refusal::unless(
        !fragment || sequencing == PW_DIRECTION_BOTH,
        IFLA_PW_FRAGMENT,
        "needs sequencing both",
    )?;
    Refusal::unless(
        !fragment || !tdm || pw_type == PW_SERVICE_CESOPSN_CAS,
        IFLA_PW_FRAGMENT,
        "is forbidden for this TDM service (RFC 5287 section 3.7)",
    )?;
    Refusal::unless(
        control_word || !reassemble,
        IFLA_PW_REASSEMBLE,
        "needs control-word on",
    )?;

    let length = Services::DLCI
        .and(Services::PORT)
        .contains(pw_type)
        .then(
            || match settings.get_or(IFLA_PW_LENGTH_FIELD, PW_LENGTH_FIELD_PACKET) {
                PW_LENGTH_FIELD_PAYLOAD => LengthField::Payload,
                _ => LengthField::Packet,
            },
        );
    let flow_label = Directions::from_uapi(flow_label);
    Ok(Framing {
        flow_label: Directions {
            tx: flow_label.tx && agreed(PW_FEATURE_FLOW_TX),
            rx: flow_label.rx && agreed(PW_FEATURE_FLOW_RX),
        },
        control_word: uses_control_word.then_some(ControlWordUse {
            length,
            sequencing: Directions::from_uapi(sequencing),
            resync,
            fragment: Directions {
                tx: fragment && agreed(PW_FEATURE_FRAGMENT_TX),
                rx: fragment,
            },
            reassemble,
        }),
    })
}

fn fcs(settings: &mut Settings, pw_type: u32) -> Result<Option<Fcs>, Refusal> {
    let port = Services::PORT.contains(pw_type);
    let fcs = match port.then(|| settings.get_or(IFLA_PW_FCS_LENGTH, 2)) {
        Some(2) => Fcs::Crc16,
        Some(4) | None => Fcs::Crc32,
        Some(_) => return Err(Refusal::new(IFLA_PW_FCS_LENGTH, "must be 2 or 4")),
    };
    let on = settings.is_on(IFLA_PW_FCS, false);
    Refusal::unless(
        !on || port || pw_type == PW_SERVICE_ETH,
        IFLA_PW_FCS,
        "is only for eth, fr-port, hdlc and ppp (RFC 4720 section 1)",
    )?;
    Ok(on.then_some(fcs))
}

fn classes(settings: &mut Settings, pw_type: u32) -> Result<[u8; 8], Refusal> {
    let ethernet = Services::ETHERNET.contains(pw_type);
    let tc = settings.get_or(IFLA_PW_TC, 0);
    Refusal::unless(
        ethernet || tc != PW_TC_INHERIT,
        IFLA_PW_TC,
        "inherit is only for Ethernet",
    )?;
    match (settings.tc_map(), ethernet) {
        ([], _) if tc == PW_TC_INHERIT => Ok([0, 1, 2, 3, 4, 5, 6, 7]),
        ([], _) => Ok([tc as u8; 8]),
        (&[committed, discardable], false) => Ok([committed, discardable, 0, 0, 0, 0, 0, 0]),
        (_, false) => Err(Refusal::new(
            IFLA_PW_TC_MAP,
            "needs 2 classes: DE clear, then DE set",
        )),
        (map, true) => map
            .try_into()
            .map_err(|_| Refusal::new(IFLA_PW_TC_MAP, "needs 8 classes, one per VLAN priority")),
    }
}
