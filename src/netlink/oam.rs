// SPDX-License-Identifier: GPL-2.0

//! The associated channel as a generic netlink family, in the core's namespace.

use crate::common::counters::Counter;
use crate::link::oam::{self, Heard, Unsent, MAX_PACKET};
use crate::sys::compat::message_too_long;
use crate::sys::context::Softirq;
use crate::sys::genl::{self, Family};
use crate::sys::namespace::Namespace;
use crate::sys::netlink::{Ack, Attributes, Message, Policy};
use crate::uapi::*;
use crate::wire::label::Label;
use kernel::error::code::{EINVAL, EIO, ENODEV, ENOMEM};
use kernel::error::Result;

const COUNT: usize = __PW_A_OAM_MAX as usize;

struct Oam;

/// Registers the family.
pub(crate) fn register() -> Result<genl::Registration> {
    genl::Registration::new::<COUNT, Oam>()
}

impl Family<COUNT> for Oam {
    const NAME: &'static [u8] = PW_GENL_NAME;
    const VERSION: u32 = PW_GENL_VERSION;
    const GROUP: &'static [u8] = PW_GENL_MCGRP_OAM;
    const COMMAND: u32 = PW_CMD_OAM_SEND;
    const POLICY: &'static [Policy; COUNT] = &[
        Policy::REJECT,
        Policy::U32,
        Policy::U32,
        Policy::binary(MAX_PACKET),
    ];

    fn command(namespace: &Namespace, attributes: &Attributes<'_, COUNT>, ack: &Ack<'_>) -> Result {
        let label = attributes.get_u32(PW_A_OAM_LABEL).and_then(Label::new);
        let (Some(label), Some(packet @ [_, ..])) = (label, attributes.get(PW_A_OAM_PACKET)) else {
            return Err(ack.refuse(EINVAL, &"a label and a packet are required"));
        };
        let marks = attributes.get_u32(PW_A_OAM_MARKS).unwrap_or(0);
        if marks & !(PW_OAM_ROUTER_ALERT | PW_OAM_TTL_EXPIRY | PW_OAM_GAL) != 0 {
            return Err(ack.refuse(EINVAL, &"marks has an unknown bit"));
        }
        oam::send(namespace, label, marks, packet).map_err(|unsent| match unsent {
            Unsent::NoPseudowire => ack.refuse(ENODEV, &"no pseudowire has this local label"),
            Unsent::Unmarked => ack.refuse(EINVAL, &"the peer would take this packet for data"),
            Unsent::Dropped(Counter::TxNoMemory) => ENOMEM,
            Unsent::Dropped(Counter::TxTooBig) => {
                ack.refuse(message_too_long(), &"the packet exceeds the core's MTU")
            }
            Unsent::Dropped(Counter::TxDown) => {
                ack.refuse(EIO, &"the pseudowire has no remote label")
            }
            Unsent::Dropped(_) => ack.refuse(EIO, &"the peer cannot be reached"),
        })
    }
}

/// Tells the group of a packet.
pub(super) fn notify(heard: &Heard<'_>, softirq: &Softirq) -> Result {
    let length = heard.packet.len();
    let room = Message::room_for(length).saturating_add(const { 2 * Message::room_for(4) });
    genl::notify(heard.namespace, PW_CMD_OAM_NTF, room, softirq, |message| {
        message.put_u32(PW_A_OAM_LABEL, heard.label.value())?;
        message.put_u32(PW_A_OAM_MARKS, heard.marks)?;
        let room = message.reserve(PW_A_OAM_PACKET, length)?;
        heard.packet.read(0, room).then_some(()).ok_or(EIO)
    })
}
