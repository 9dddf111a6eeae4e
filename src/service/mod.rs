// SPDX-License-Identifier: GPL-2.0

//! What differs by PW type: how a customer's frame becomes a payload, and back.

mod ethernet;
pub(crate) mod fcs;
pub(crate) mod frame_relay;
mod hdlc;
pub(crate) mod tdm;

use crate::config::{Fcs, PortMode, Service};
use crate::link::{counters::Counter, Pass};
use crate::sys::driver::Shape;
use crate::sys::skb::Skb;
use crate::uapi::{ARPHRD_CISCO, ARPHRD_FRAD, ARPHRD_PPP, ARPHRD_VOID};
use crate::wire::control_word::ControlWord;
use crate::wire::ethernet::{Tag, HEADER};
use crate::wire::q922::Address;

/// What a frame asks of the packets that carry it.
#[derive(Clone, Copy)]
pub(crate) struct Marks {
    /// The control word's flags.
    pub(crate) flags: u8,
    /// The labels' traffic class.
    pub(crate) class: u8,
    /// The hash of the frame's flow if there is a flow label, and otherwise 0.
    pub(crate) flow: u32,
}

impl Marks {
    /// The marks of a frame with this VLAN priority or DE bit.
    fn for_priority(pass: &Pass<'_>, priority: u8) -> Self {
        let class = pass
            .active
            .config
            .classes
            .get(usize::from(priority))
            .copied();
        Self {
            flags: 0,
            class: class.unwrap_or(0),
            flow: 0,
        }
    }
}

/// The kind of device that carries `service`.
pub(crate) fn shape(service: &Service) -> Shape {
    // RFC 4619 section 7.2 recommends 1600 octets.
    let raw = |link_type, header: usize| Shape::Raw {
        link_type,
        header: header as u16,
        mtu: 1600,
    };
    match service {
        Service::Ethernet(_) => Shape::Ethernet,
        Service::FrameRelay(_) | Service::Port(PortMode::FrameRelay) => {
            raw(ARPHRD_FRAD, Address::MAX_SIZE)
        }
        Service::Port(PortMode::Hdlc) => raw(ARPHRD_CISCO, 0),
        // With its protocol field. GSO warns of a link header shorter than a VLAN tag.
        Service::Port(PortMode::Ppp) => raw(ARPHRD_PPP, const { hdlc::PPP_HEADER.len() + 2 }),
        Service::Tdm(_) => raw(ARPHRD_VOID, 0),
    }
}

/// Turns a customer's frame into the payload of a packet.
#[inline(always)]
pub(crate) fn to_payload(pass: &Pass<'_>, frame: &mut Skb) -> Result<Marks, Counter> {
    let config = &pass.active.config;
    let marks = match &config.service {
        Service::Ethernet(service) => ethernet::to_payload(pass, service, frame),
        Service::FrameRelay(service) => frame_relay::to_payload(pass, service, frame),
        Service::Port(mode) => hdlc::to_payload(pass, *mode, frame),
        // A circuit's octets go to its emulator instead.
        Service::Tdm(_) => Err(Counter::TxDown),
    }?;
    if let Some(kind) = config.fcs {
        fcs::append(kind, &config.service, frame)?;
    }
    Ok(marks)
}

/// Turns a payload into the customer's frame, and marks its network header.
///
/// Returns whether GRO could coalesce it.
#[inline(always)]
pub(crate) fn to_frame(pass: &Pass<'_>, payload: &mut Skb, flags: u8) -> Result<bool, Counter> {
    let config = &pass.active.config;
    if let Some(kind) = config.fcs {
        fcs::strip(kind, &config.service, payload)?;
    }
    match &config.service {
        Service::Ethernet(service) => ethernet::to_frame(pass, service, payload),
        Service::FrameRelay(service) => {
            frame_relay::to_frame(pass, service, payload, flags).map(|()| false)
        }
        Service::Port(mode) => hdlc::to_frame(pass, *mode, payload).map(|()| false),
        Service::Tdm(_) => Err(Counter::RxDown),
    }
}

/// The payload of a full-size frame, with no tag of the customer's own.
pub(crate) fn full_payload(pass: &Pass<'_>) -> usize {
    let config = &pass.active.config;
    let mtu = pass.pw.device().mtu();
    let (mtu, header) = match &config.service {
        Service::Ethernet(service) if service.tagged => (ethernet::mtu(pass), HEADER + Tag::SIZE),
        Service::Ethernet(_) => (ethernet::mtu(pass), HEADER),
        Service::Port(PortMode::FrameRelay) => (mtu, Address::MAX_SIZE),
        Service::FrameRelay(_) | Service::Port(_) => (mtu, 0),
        Service::Tdm(tdm) => (
            tdm.parameters
                .max_packet()
                .saturating_sub(ControlWord::SIZE),
            0,
        ),
    };
    mtu.saturating_add(header)
        .saturating_add(config.fcs.map_or(0, Fcs::size))
}

/// The longest payload that [`to_frame`] might accept, which bounds reassembly.
pub(crate) fn longest_payload(pass: &Pass<'_>) -> usize {
    // Large runs of free pages are scarce, so a user namespace gets no more than a jumbo frame.
    const UNPRIVILEGED: usize = 9300;

    let is_ethernet = matches!(pass.active.config.service, Service::Ethernet(_));
    let longest =
        full_payload(pass).saturating_add(if is_ethernet { ethernet::FREE_TAGS } else { 0 });
    if pass.pw.core.namespace().is_unprivileged() {
        longest.min(UNPRIVILEGED)
    } else {
        longest
    }
}
