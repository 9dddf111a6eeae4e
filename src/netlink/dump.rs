// SPDX-License-Identifier: GPL-2.0

//! A pseudowire's arguments and state, as attributes.

use crate::config::schema::{Kind, ATTRIBUTES};
use crate::config::{settings::Mapped, Service};
use crate::link::{Pass, Pw};
use crate::service;
use crate::sys::context::Softirq;
use crate::sys::device::Device;
use crate::sys::netlink::Message;
use crate::uapi::*;
use crate::wire::control_word::ControlWord;
use core::net::IpAddr;
use kernel::error::Result;

/// The most that [`write`] writes.
pub(crate) const ROOM: usize = {
    let mut room = 0;
    let mut rest = ATTRIBUTES;
    while let [attribute, others @ ..] = rest {
        room += Message::room_for(match attribute.kind {
            Kind::Text => PW_MAX_DETAIL as usize + 1,
            Kind::Addresses(most) => most as usize * size_of::<Mapped>(),
            kind if kind.is_scalar() => 4,
            _ => 4 * PW_MAX_TUNNEL_LABELS as usize,
        });
        rest = others;
    }
    room
};

/// Writes `IFLA_INFO_DATA`.
pub(crate) fn write(pw: &Pw, message: &mut Message<'_>) -> Result {
    Softirq::run(|softirq| match pw.begin_pass(softirq) {
        Some(pass) => write_arguments(&pass, message).and_then(|()| write_state(&pass, message)),
        None => Ok(()),
    })
}

fn write_arguments(pass: &Pass<'_>, message: &mut Message<'_>) -> Result {
    let active = pass.active;
    let settings = &active.settings;
    for attribute in ATTRIBUTES
        .iter()
        .filter(|attribute| attribute.kind.is_scalar())
    {
        if let Some(value) = settings.get(attribute.id) {
            message.put_u32(attribute.id, value)?;
        }
    }
    match settings.peer() {
        Some(IpAddr::V4(peer)) => message.put(IFLA_PW_PEER, &peer.octets())?,
        Some(IpAddr::V6(peer)) => message.put(IFLA_PW_PEER, &peer.octets())?,
        None => {}
    }
    if let Some(lladdr) = settings.lladdr() {
        message.put(IFLA_PW_LLADDR, &lladdr)?;
    }
    put_words(
        message,
        IFLA_PW_TUNNEL_LABELS,
        settings.tunnel_labels(),
        |label| label.value(),
    )?;
    put_words(message, IFLA_PW_TC_MAP, settings.tc_map(), |&class| {
        class.into()
    })?;
    for (id, addresses) in [
        (IFLA_PW_PEER_ADDRESSES, settings.peer_addresses()),
        (IFLA_PW_LEARNT_ADDRESSES, settings.learnt_addresses()),
    ] {
        if !addresses.is_empty() {
            message.put(id, addresses.as_flattened())?;
        }
    }
    if !settings.detail().is_empty() {
        message.put_string(IFLA_PW_DETAIL, settings.detail())?;
    }
    for (id, watched) in [
        (IFLA_PW_DEV, &active.path.through),
        (IFLA_PW_AC, &active.ac),
        (IFLA_PW_PVC, &active.pvc),
    ] {
        if let Some(device) = watched
            .as_ref()
            .and_then(|watched| watched.get(pass.softirq))
        {
            put_device(message, id, device)?;
        }
    }
    Ok(())
}

fn write_state(pass: &Pass<'_>, message: &mut Message<'_>) -> Result {
    let (active, status) = (pass.active, pass.pw.status.get());
    if let Some(reason) = status.down_reason {
        message.put_u32(IFLA_PW_DOWN_REASON, reason)?;
    }
    message.put_u32(IFLA_PW_LOCAL_STATUS, status.local)?;
    message.put_u32(IFLA_PW_ALARMS, status.alarms)?;
    if let (Service::Ethernet(_), Some(port)) = (&active.config.service, pass.port()) {
        message.put_u32(IFLA_PW_AC_MTU, port.mtu() as u32)?;
    }

    let mut labels = &*active.config.tunnel_labels;
    if let Some((hop, tunnel)) = active.tunnel(active.hash, pass.softirq) {
        labels = tunnel;
        put_device(message, IFLA_PW_CORE_DEV, &hop.device)?;
        put_words(message, IFLA_PW_CORE_LABELS, labels, |label| label.value())?;
        message.put_u32(IFLA_PW_CORE_MTU, hop.mtu() as u32)?;
    }
    let control_word = active
        .config
        .framing
        .control_word
        .map_or(0, |_| ControlWord::SIZE);
    let needed = active
        .stack_size(labels)
        .saturating_add(control_word)
        .saturating_add(service::full_payload(pass));
    message.put_u32(IFLA_PW_CORE_MTU_NEEDED, needed as u32)
}

/// Writes a `u32[]`, unless it is empty.
fn put_words<T>(
    message: &mut Message<'_>,
    id: u32,
    items: &[T],
    word: impl Fn(&T) -> u32,
) -> Result {
    if !items.is_empty() {
        let room = message.reserve(id, items.len().saturating_mul(4))?;
        let octets = items.iter().flat_map(|item| word(item).to_ne_bytes());
        room.iter_mut()
            .zip(octets)
            .for_each(|(to, octet)| *to = octet);
    }
    Ok(())
}

fn put_device(message: &mut Message<'_>, id: u32, device: &Device) -> Result {
    message.put_string(
        id,
        device
            .name()
            .split(|&octet| octet == 0)
            .next()
            .unwrap_or_default(),
    )
}
