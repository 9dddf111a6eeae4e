// SPDX-License-Identifier: GPL-2.0

//! Netlink requests and replies as bytes, for any kind of socket to carry.

use crate::link::ifinfomsg;
use crate::{bridge, nla, Change, Link, KIND};
use netlink_packet_core::{
    NetlinkBuffer, NLMSG_DONE, NLMSG_ERROR, NLM_F_ACK, NLM_F_ACK_TLVS, NLM_F_CAPPED, NLM_F_CREATE,
    NLM_F_DUMP, NLM_F_DUMP_INTR, NLM_F_EXCL, NLM_F_REQUEST,
};
use std::{fmt, io};

const HEADER_SIZE: usize = size_of::<libc::nlmsghdr>();
const NLMSGERR_ATTR_MSG: u16 = 1;

/// A request that still needs its sequence number. Each ends in one [`Body::Done`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Request {
    /// Its `nlmsg_type`.
    pub kind: u16,
    /// `NLM_F_DUMP`, or `NLM_F_ACK` and any others; `NLM_F_REQUEST` is added.
    pub flags: u16,
    /// All that follows the netlink header.
    pub payload: Vec<u8>,
}

impl Request {
    pub(crate) fn link(kind: u16, flags: u16, index: u32) -> Self {
        let mut payload = vec![0; ifinfomsg::SIZE];
        payload[ifinfomsg::INDEX..ifinfomsg::FLAGS].copy_from_slice(&index.to_ne_bytes());
        Self {
            kind,
            flags,
            payload,
        }
    }

    /// Adds a link kind, and the attributes of that kind, if any.
    pub fn of_kind(mut self, kind: &str, data: Option<&[u8]>) -> Self {
        let mut info = Vec::new();
        nla::put_string(&mut info, libc::IFLA_INFO_KIND, kind);
        if let Some(data) = data {
            nla::put_nested(&mut info, libc::IFLA_INFO_DATA, data);
        }
        nla::put_nested(&mut self.payload, libc::IFLA_LINKINFO, &info);
        self
    }

    /// Asks for every device.
    pub fn dump_links() -> Self {
        Self::link(libc::RTM_GETLINK, NLM_F_DUMP, 0)
    }

    /// Asks for every pseudowire. While the module is not loaded, the kernel sends every device.
    pub fn dump_pseudowires() -> Self {
        Self::dump_links().of_kind(KIND, None)
    }

    /// Asks for one device, by its name or an alternative name.
    pub fn get_by_name(name: &str) -> Self {
        let mut request = Self::link(libc::RTM_GETLINK, NLM_F_ACK, 0);
        nla::put_string(&mut request.payload, libc::IFLA_ALT_IFNAME, name);
        request
    }

    /// Asks for one device.
    pub fn get_by_index(index: u32) -> Self {
        Self::link(libc::RTM_GETLINK, NLM_F_ACK, index)
    }

    /// Changes a pseudowire.
    pub fn change(index: u32, change: &Change) -> Self {
        Self::amend(index).of_kind(KIND, Some(&change.encode()))
    }

    /// Makes a pseudowire.
    pub fn create(name: &str, arguments: &Change) -> Self {
        Self::add(name).of_kind(KIND, Some(&arguments.encode()))
    }

    /// Makes a device of the kind that is added to the request.
    pub fn add(name: &str) -> Self {
        let mut request = Self::link(libc::RTM_NEWLINK, NLM_F_ACK | NLM_F_CREATE | NLM_F_EXCL, 0);
        nla::put_string(&mut request.payload, libc::IFLA_IFNAME, name);
        request
    }

    /// Changes the attributes of a device's kind, by what is added to the request.
    pub fn amend(index: u32) -> Self {
        Self::link(libc::RTM_NEWLINK, NLM_F_ACK, index)
    }

    /// Changes any device, by what is added to the request.
    pub fn set(index: u32) -> Self {
        Self::link(libc::RTM_SETLINK, NLM_F_ACK, index)
    }

    /// Deletes every device of a group.
    pub fn delete_group(group: u32) -> Self {
        Self::link(libc::RTM_DELLINK, NLM_F_ACK, 0).with(libc::IFLA_GROUP, Some(group))
    }

    /// Adds an `IFLA_*` number, if there is one.
    pub fn with(mut self, id: u16, number: Option<u32>) -> Self {
        if let Some(number) = number {
            nla::put(&mut self.payload, id, &number.to_ne_bytes());
        }
        self
    }

    /// Also sets the device up, or down.
    pub fn up(mut self, up: bool) -> Self {
        let flag = libc::IFF_UP as u32;
        let (flags, change) = self.payload[ifinfomsg::FLAGS..ifinfomsg::SIZE]
            .split_at_mut(ifinfomsg::CHANGE - ifinfomsg::FLAGS);
        flags.copy_from_slice(&(flag * u32::from(up)).to_ne_bytes());
        change.copy_from_slice(&flag.to_ne_bytes());
        self
    }

    /// The datagram to send.
    pub fn to_bytes(&self, sequence: u32) -> Vec<u8> {
        let mut bytes = [&[0; HEADER_SIZE], self.payload.as_slice()].concat();
        let length = bytes.len() as u32;
        let mut header = NetlinkBuffer::new(&mut bytes);
        header.set_length(length);
        header.set_message_type(self.kind);
        header.set_flags(self.flags | NLM_F_REQUEST);
        header.set_sequence_number(sequence);
        bytes
    }
}

/// A message from the kernel.
#[derive(Debug)]
pub struct Message<'a> {
    /// The sequence number of the request that it answers.
    pub sequence: u32,
    /// Whether the dump that it belongs to met a change, and so may have missed something.
    pub interrupted: bool,
    /// What it says.
    pub body: Body<'a>,
}

/// What a message says.
#[derive(Debug)]
pub enum Body<'a> {
    /// The end of a request: its acknowledgement, its refusal or the end of its dump.
    Done(Result<(), KernelError>),
    /// Any other message: its type and its payload.
    Data(u16, &'a [u8]),
}

/// News of a device.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum LinkEvent {
    /// It exists, and is like this.
    New(Link),
    /// It was deleted, or has left the namespace.
    Gone(Link),
    /// The one with this index is a bridge's port, and has these settings.
    Port(u32, bridge::Port),
}

impl Message<'_> {
    /// What a message from a `NETLINK_ROUTE` socket says about a device, if anything.
    pub fn link_event(&self) -> Option<LinkEvent> {
        match self.body {
            Body::Data(libc::RTM_NEWLINK, payload) => (Link::parse(payload).map(LinkEvent::New))
                .or_else(|| {
                    bridge::Port::parse_news(payload)
                        .map(|(index, port)| LinkEvent::Port(index, port))
                }),
            Body::Data(libc::RTM_DELLINK, payload) => Link::parse(payload).map(LinkEvent::Gone),
            _ => None,
        }
    }
}

/// The messages of a datagram, up to the first malformed one.
pub fn messages(mut datagram: &[u8]) -> impl Iterator<Item = Message<'_>> {
    std::iter::from_fn(move || {
        let header = NetlinkBuffer::new_checked(datagram).ok()?;
        let (flags, payload) = (header.flags(), header.payload());
        let next = (header.length() as usize).next_multiple_of(4);
        datagram = datagram.get(next..).unwrap_or_default();
        let body = match header.message_type() {
            NLMSG_DONE => Body::Done(outcome(payload, flags, 0)),
            NLMSG_ERROR if flags & NLM_F_CAPPED != 0 => {
                Body::Done(outcome(payload, flags, HEADER_SIZE))
            }
            NLMSG_ERROR => Body::Done(outcome(payload, flags, nla::u32_at(payload, 4)? as usize)),
            kind => Body::Data(kind, payload),
        };
        Some(Message {
            sequence: header.sequence_number(),
            interrupted: flags & NLM_F_DUMP_INTR != 0,
            body,
        })
    })
}

/// Reads an error number, then `echoed` octets of the request, then the extended ack.
fn outcome(payload: &[u8], flags: u16, echoed: usize) -> Result<(), KernelError> {
    let errno = (nla::u32_at(payload, 0).unwrap_or(0) as i32).wrapping_neg();
    if errno == 0 {
        return Ok(());
    }
    let message = payload
        .get(4 + echoed.next_multiple_of(4)..)
        .filter(|_| flags & NLM_F_ACK_TLVS != 0)
        .and_then(|attributes| nla::find(attributes, NLMSGERR_ATTR_MSG))
        .map(nla::string);
    Err(KernelError { errno, message })
}

/// The kernel's refusal of a request.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct KernelError {
    /// The error number, such as `libc::EADDRINUSE`.
    pub errno: i32,
    /// The text of the extended ack, if the socket has `NETLINK_EXT_ACK` on.
    pub message: Option<String>,
}

impl fmt::Display for KernelError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.message {
            Some(message) => f.write_str(message),
            None => io::Error::from_raw_os_error(self.errno).fmt(f),
        }
    }
}

impl std::error::Error for KernelError {}

impl From<KernelError> for io::Error {
    fn from(error: KernelError) -> Self {
        let plain = Self::from_raw_os_error(error.errno);
        match error.message {
            Some(_) => Self::new(plain.kind(), error),
            None => plain,
        }
    }
}
