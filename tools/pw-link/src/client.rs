// SPDX-License-Identifier: GPL-2.0

//! Blocking rtnetlink sockets, in the caller's network namespace.

use crate::message::{messages, Body, LinkEvent, Message, Request};
use crate::sys::hdlc;
use crate::{bridge, Change, Link};
use netlink_sys::protocols::{NETLINK_GENERIC, NETLINK_ROUTE};
use netlink_sys::{Socket, SocketAddr};
use std::io::{self, ErrorKind};
use std::os::fd::{AsFd, BorrowedFd};

/// The size of the longest name that a device can have, with its NUL.
const ALTIFNAMSIZ: usize = 128;
/// How often a dump is started before giving up on a table that never stops changing.
const DUMP_ATTEMPTS: usize = 20;
/// The kernel fills a dump's datagrams up to the size of the reader's buffer, and at most this.
const DUMP_BUFFER: usize = 32 << 10;
/// Room for notifications; the kernel lowers it to `net.core.rmem_max`.
const MONITOR_BUFFER: libc::c_int = 4 << 20;

/// Sends requests and waits for their answers.
pub struct Client {
    socket: Socket,
    sequence: u32,
}

impl Client {
    /// Opens the socket.
    pub fn new() -> io::Result<Self> {
        Self::for_protocol(NETLINK_ROUTE)
    }

    /// Opens a generic netlink socket instead.
    pub fn generic() -> io::Result<Self> {
        Self::for_protocol(NETLINK_GENERIC)
    }

    fn for_protocol(protocol: isize) -> io::Result<Self> {
        Ok(Self {
            socket: open(protocol)?,
            sequence: 0,
        })
    }

    /// Every device.
    pub fn links(&mut self) -> io::Result<Vec<Link>> {
        self.request(&Request::dump_links())
    }

    /// Every pseudowire, in the order of their indexes.
    pub fn pseudowires(&mut self) -> io::Result<Vec<Link>> {
        let mut links = self.request(&Request::dump_pseudowires())?;
        links.retain(Link::is_pseudowire);
        links.sort_by_key(|link| link.index);
        Ok(links)
    }

    /// The device called `name`.
    pub fn link(&mut self, name: &str) -> io::Result<Link> {
        let missing =
            || io::Error::new(ErrorKind::NotFound, format!("no device is called {name:?}"));
        if name.is_empty() || name.len() >= ALTIFNAMSIZ {
            return Err(missing());
        }
        match self.request(&Request::get_by_name(name)) {
            Err(error) if error.raw_os_error() == Some(libc::ENODEV) => Err(missing()),
            links => links?.pop().ok_or_else(missing),
        }
    }

    /// The pseudowire called `name`.
    pub fn pseudowire(&mut self, name: &str) -> io::Result<Link> {
        let link = self.link(name)?;
        if !link.is_pseudowire() {
            let message = format!("{name} is not a pseudowire");
            return Err(io::Error::new(ErrorKind::InvalidInput, message));
        }
        Ok(link)
    }

    /// The addresses that the bridge with this index has learnt.
    pub fn learnt_by(&mut self, bridge: u32) -> io::Result<Vec<bridge::Entry>> {
        self.collect(&bridge::Entry::dump(bridge), |_, payload| {
            bridge::Entry::parse(payload)
        })
    }

    /// Makes the device of a DLCI of `port`, and returns it if it is in this namespace.
    pub fn create_pvc(&mut self, port: &str, dlci: u16) -> io::Result<Option<Link>> {
        let is_it = |link: &Link| {
            link.hardware_type == libc::ARPHRD_DLCI
                && link.address == dlci.to_be_bytes()
                && hdlc::pvc_owner(&link.name)
                    .is_ok_and(|owner| owner == (port.into(), dlci.into()))
        };
        // The ioctl does not name it. Its announcement does, at less cost than a dump.
        let mut monitor = Monitor::new()?;
        monitor.set_nonblocking()?;
        hdlc::create_pvc(port, dlci)?;
        while let Ok(Some(events)) = monitor.wait() {
            for event in events {
                match event {
                    LinkEvent::New(link) if is_it(&link) => return Ok(Some(link)),
                    _ => {}
                }
            }
        }
        Ok(self.links()?.into_iter().find(is_it))
    }

    /// Changes the pseudowire that has this interface index.
    pub fn change(&mut self, index: u32, change: &Change) -> io::Result<()> {
        self.request(&Request::change(index, change)).map(drop)
    }

    /// Sends any request, and returns the devices in its answer.
    pub fn request(&mut self, request: &Request) -> io::Result<Vec<Link>> {
        self.collect(request, |kind, payload| {
            Link::parse(payload).filter(|_| kind == libc::RTM_NEWLINK)
        })
    }

    /// Sends any request, and returns what `read` makes of the type and payload of each answer.
    pub fn collect<T>(
        &mut self,
        request: &Request,
        read: impl Fn(u16, &[u8]) -> Option<T>,
    ) -> io::Result<Vec<T>> {
        for _ in 0..DUMP_ATTEMPTS {
            if let Some(items) = self.attempt(request, &read)? {
                return Ok(items);
            }
        }
        Err(io::Error::other("the devices keep changing; try again"))
    }

    fn attempt<T>(
        &mut self,
        request: &Request,
        read: impl Fn(u16, &[u8]) -> Option<T>,
    ) -> io::Result<Option<Vec<T>>> {
        self.sequence = self.sequence.wrapping_add(1);
        self.socket.send(&request.to_bytes(self.sequence), 0)?;
        let (mut items, mut interrupted) = (Vec::new(), false);
        loop {
            let datagram = receive(&self.socket, 0)?;
            for message in messages(&datagram).filter(|m| m.sequence == self.sequence) {
                interrupted |= message.interrupted;
                match message.body {
                    Body::Data(kind, payload) => items.extend(read(kind, payload)),
                    Body::Done(outcome) => {
                        outcome?;
                        return Ok((!interrupted).then_some(items));
                    }
                }
            }
        }
    }
}

/// Hears of every change to a device.
pub struct Monitor(Socket);

impl Monitor {
    /// Subscribes. Do so before the first dump, so that no change falls between the two.
    pub fn new() -> io::Result<Self> {
        Self::for_group(libc::RTNLGRP_LINK)
    }

    /// Subscribes to another `RTNLGRP_*` instead. [`Self::wait`] then tells only that it has news.
    pub fn for_group(group: u32) -> io::Result<Self> {
        let socket = open(NETLINK_ROUTE)?;
        socket.set_rx_buf_sz(MONITOR_BUFFER)?;
        socket.add_membership(group)?;
        Ok(Self(socket))
    }

    /// Makes [`Self::wait`] fail with [`ErrorKind::WouldBlock`] when there is no news.
    pub fn set_nonblocking(&self) -> io::Result<()> {
        self.0.set_non_blocking(true)
    }

    /// Waits for news. `None` means that some was lost, and that the caller must dump again.
    pub fn wait(&mut self) -> io::Result<Option<Vec<LinkEvent>>> {
        self.collect(|message| message.link_event())
    }

    /// The same, with what `read` makes of each message.
    pub fn collect<T>(
        &mut self,
        read: impl Fn(Message<'_>) -> Option<T>,
    ) -> io::Result<Option<Vec<T>>> {
        match receive(&self.0, 0) {
            Err(error) if is_overrun(&error) => self.discard_stale().map(|()| None),
            datagram => Ok(Some(messages(&datagram?).filter_map(read).collect())),
        }
    }

    /// What is still queued is older than the coming dump, and must not be applied after it.
    fn discard_stale(&mut self) -> io::Result<()> {
        loop {
            match receive(&self.0, libc::MSG_DONTWAIT) {
                Err(error) if error.kind() == ErrorKind::WouldBlock => return Ok(()),
                Err(error) if !is_overrun(&error) => return Err(error),
                _ => {}
            }
        }
    }
}

impl AsFd for Monitor {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

fn is_overrun(error: &io::Error) -> bool {
    error.raw_os_error() == Some(libc::ENOBUFS)
}

fn open(protocol: isize) -> io::Result<Socket> {
    let mut socket = Socket::new(protocol)?;
    socket.bind_auto()?;
    socket.connect(&SocketAddr::new(0, 0))?;
    socket.set_ext_ack(true)?;
    socket.set_cap_ack(true)?;
    Ok(socket)
}

fn receive(socket: &Socket, flags: libc::c_int) -> io::Result<Vec<u8>> {
    let mut datagram = Vec::new();
    let size = socket.recv(&mut datagram, flags | libc::MSG_PEEK | libc::MSG_TRUNC)?;
    let mut datagram = Vec::with_capacity(size.max(DUMP_BUFFER));
    socket.recv(&mut datagram, flags)?;
    Ok(datagram)
}
