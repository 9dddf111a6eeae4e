// SPDX-License-Identifier: GPL-2.0

//! The associated channel: the module's generic netlink family.

use netlink_packet_core::NLM_F_ACK;
use netlink_sys::{protocols::NETLINK_GENERIC, Socket};
use pseudowired::oam::Packet;
use pseudowired::sys::Doorbell;
use pw_core::uapi::*;
use pw_link::message::{messages, Body, Request};
use pw_link::{nla, Client};
use std::io::{self, ErrorKind};
use tracing::debug;

/// The size of `struct genlmsghdr`.
const HEADER: usize = 4;
/// How many packets are read before other work gets its turn.
const BATCH: usize = 1024;
const RECEIVE_BUFFER: libc::c_int = 4 << 20;

pub struct Channel {
    client: Client,
    /// The member of the multicast group.
    listener: Socket,
    doorbell: Doorbell,
    /// The family's number, while the module is loaded.
    family: Option<u16>,
    /// Whether the last read left packets behind.
    backlog: bool,
    buffer: Vec<u8>,
}

impl Channel {
    pub fn open() -> io::Result<Self> {
        let mut socket = Socket::new(NETLINK_GENERIC)?;
        socket.bind_auto()?;
        socket.set_non_blocking(true)?;
        socket.set_rx_buf_sz(RECEIVE_BUFFER)?;
        // The controller's group, which has the controller's number, tells when the module goes.
        socket.add_membership(libc::GENL_ID_CTRL as u32)?;
        let mut channel = Self {
            client: Client::generic()?,
            doorbell: Doorbell::new(&socket)?,
            listener: socket,
            family: None,
            backlog: false,
            buffer: Vec::with_capacity(4 * PW_OAM_MAX_PACKET as usize),
        };
        channel.join();
        Ok(channel)
    }

    /// Looks the family up and joins its group, unless that is done. Returns whether it is new.
    pub fn join(&mut self) -> bool {
        if self.family.is_some() {
            return false;
        }
        self.family = (self
            .look_up()
            .inspect_err(|error| debug!("no OAM yet: {error}")))
        .ok();
        self.family.is_some()
    }

    fn look_up(&mut self) -> io::Result<u16> {
        let mut payload = vec![libc::CTRL_CMD_GETFAMILY as u8, 1, 0, 0];
        nla::put(
            &mut payload,
            libc::CTRL_ATTR_FAMILY_NAME as u16,
            PW_GENL_NAME,
        );
        let request = Request {
            kind: libc::GENL_ID_CTRL as u16,
            flags: NLM_F_ACK,
            payload,
        };
        let found = self
            .client
            .collect(&request, |_, reply| family_and_group(reply))?;
        let &(family, group) = found.first().ok_or(ErrorKind::NotFound)?;
        self.listener.add_membership(group)?;
        Ok(family)
    }

    /// Waits until [`Self::receive`] has something to read.
    pub async fn readable(&self) -> io::Result<()> {
        if self.backlog {
            tokio::task::yield_now().await;
        } else {
            self.doorbell.rung().await?;
        }
        Ok(())
    }

    /// Delivers the packets that wait, each with the local label that it came on.
    pub fn receive(&mut self, mut deliver: impl FnMut(u32, &[u8])) {
        self.backlog = (0..BATCH).all(|_| {
            self.buffer.clear();
            if let Err(error) = self.listener.recv(&mut self.buffer, 0) {
                return error.raw_os_error() == Some(libc::ENOBUFS);
            }
            for message in messages(&self.buffer) {
                match message.body {
                    Body::Data(kind, payload) if Some(kind) == self.family => {
                        if let Some((label, packet)) = labelled_packet(payload) {
                            deliver(label, packet);
                        }
                    }
                    // A lookup would load the module again, so the next waits for an interface.
                    Body::Data(_, payload) if is_our_removal(payload) => self.family = None,
                    _ => {}
                }
            }
            true
        });
    }

    /// A packet that cannot leave is like one that is lost, which each protocol copes with.
    pub fn send(&mut self, packet: &Packet) {
        let Some(kind) = self.family else { return };
        let mut payload = vec![PW_CMD_OAM_SEND as u8, PW_GENL_VERSION as u8, 0, 0];
        nla::put(
            &mut payload,
            PW_A_OAM_LABEL as u16,
            &packet.local_label.to_ne_bytes(),
        );
        nla::put(
            &mut payload,
            PW_A_OAM_MARKS as u16,
            &packet.marks.to_ne_bytes(),
        );
        nla::put(&mut payload, PW_A_OAM_PACKET as u16, &packet.octets);
        if let Err(error) = self.client.request(&Request {
            kind,
            flags: NLM_F_ACK,
            payload,
        }) {
            debug!("cannot send OAM for label {}: {error}", packet.local_label);
        }
    }
}

fn family_and_group(reply: &[u8]) -> Option<(u16, u32)> {
    let attributes = reply.get(HEADER..)?;
    let family = nla::find(attributes, libc::CTRL_ATTR_FAMILY_ID as u16)?;
    let groups = nla::find(attributes, libc::CTRL_ATTR_MCAST_GROUPS as u16)?;
    let is_oam =
        |group| nla::find(group, libc::CTRL_ATTR_MCAST_GRP_NAME as u16) == Some(PW_GENL_MCGRP_OAM);
    let (_, group) = nla::iter(groups).find(|&(_, group)| is_oam(group))?;
    let number = nla::find(group, libc::CTRL_ATTR_MCAST_GRP_ID as u16)?;
    Some((
        u16::from_ne_bytes(*family.first_chunk()?),
        nla::u32_at(number, 0)?,
    ))
}

fn labelled_packet(payload: &[u8]) -> Option<(u32, &[u8])> {
    let attributes = payload.get(HEADER..)?;
    let label = nla::u32_at(nla::find(attributes, PW_A_OAM_LABEL as u16)?, 0)?;
    Some((label, nla::find(attributes, PW_A_OAM_PACKET as u16)?))
}

fn is_our_removal(payload: &[u8]) -> bool {
    let name = payload
        .get(HEADER..)
        .and_then(|attributes| nla::find(attributes, libc::CTRL_ATTR_FAMILY_NAME as u16));
    payload.first() == Some(&(libc::CTRL_CMD_DELFAMILY as u8)) && name == Some(PW_GENL_NAME)
}
