// SPDX-License-Identifier: GPL-2.0

//! OAM over a pseudowire's associated channel: VCCV (RFC 5085) and static status.

pub mod bfd;
pub mod channel;
pub mod ping;
pub mod status;

use crate::model::binding::Presence;
use crate::model::interface::Interface;
use crate::model::settings;
use crate::model::vccv::{Vccv, BARE_BFD, BFD_IN_UDP, LSP_PING};
use channel::{Content, Datagram};
use ping::{Echo, Target};
use pw_core::uapi::*;
use std::net::SocketAddr;
use std::time::{Instant, SystemTime};

/// The control channel types, in order of preference (RFC 5085 section 7), with their marks.
const CHANNELS: [(u8, u32); 3] = [
    (0x01, 0),
    (0x02, PW_OAM_ROUTER_ALERT),
    (0x04, PW_OAM_TTL_EXPIRY),
];

/// What OAM needs to know of a pseudowire that has both its labels.
#[derive(Clone, Debug)]
pub struct Path {
    pub target: Target,
    pub control_word: bool,
    /// What both ends take.
    pub vccv: Vccv,
    pub bfd: Option<settings::Bfd>,
    pub presence: Presence,
    /// Our status and its refresh period in seconds, if they are to go over the channel.
    pub status: Option<(u32, u16)>,
}

/// A packet for `PW_CMD_OAM_SEND`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Packet {
    pub local_label: u32,
    pub marks: u32,
    pub octets: Vec<u8>,
}

/// What OAM has found out.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Findings {
    pub bfd_fault: Option<&'static str>,
    pub remote_status: u32,
}

/// What an earlier daemon had found out, as the interface shows it.
#[derive(Clone, Copy)]
struct Legacy {
    is_sound: bool,
    remote_status: u32,
}

/// The OAM of one pseudowire.
#[derive(Default)]
pub struct Oam {
    path: Option<Path>,
    bfd: Option<Box<bfd::Session>>,
    status: Option<status::Exchange>,
    legacy: Option<Legacy>,
    /// Packets to send.
    pub outbox: Vec<Packet>,
}

impl Path {
    /// The marks of the channel in use, if it serves any of `checks` (RFC 5085 section 5.3).
    fn marks(&self, checks: u8) -> Option<u32> {
        let channel = CHANNELS
            .iter()
            .find(|channel| self.vccv.channels & channel.0 != 0);
        channel
            .filter(|_| self.vccv.checks & checks != 0)
            .map(|channel| channel.1)
    }

    pub fn allows_bfd(&self) -> bool {
        self.marks(BARE_BFD | BFD_IN_UDP).is_some()
    }

    fn packet(&self, marks: u32, octets: Vec<u8>) -> Packet {
        Packet {
            local_label: self.target.local_label,
            marks,
            octets,
        }
    }

    /// A datagram that only the far end of the pseudowire will take.
    fn datagram(&self, ports: [u16; 2], payload: &[u8], alerting: bool) -> Option<Vec<u8>> {
        let source = SocketAddr::new(self.target.source, ports[0]);
        let destination = SocketAddr::new(channel::unroutable(source.ip()), ports[1]);
        Datagram {
            source,
            destination,
            payload,
        }
        .emit(self.control_word, alerting)
    }

    fn bfd_packet(&self, session: &bfd::Session, packet: bfd::Packet) -> Option<Packet> {
        let octets = if self.vccv.checks & BARE_BFD != 0 {
            channel::with_header(channel::BFD, &packet.emit())
        } else {
            self.datagram([session.source_port(), bfd::PORT], &packet.emit(), false)?
        };
        Some(self.packet(self.marks(BARE_BFD | BFD_IN_UDP)?, octets))
    }

    /// RFC 6478 section 5.4.1.
    fn status_packet(&self, message: status::Message) -> Packet {
        let marks = PW_OAM_TTL_EXPIRY | if self.control_word { 0 } else { PW_OAM_GAL };
        self.packet(
            marks,
            channel::with_header(channel::STATUS, &message.emit()),
        )
    }

    /// The reply goes back over the channel, whatever mode was asked for.
    fn reply(&self, request: &Datagram<'_>, echo: &Echo, time: SystemTime) -> Option<Packet> {
        let same_family = self.target.source.is_ipv4() == request.source.is_ipv4();
        let own = if same_family {
            self.target.source
        } else {
            request.destination.ip()
        };
        let payload = &echo.reply(&self.target, time)?.emit();
        let reply = Datagram {
            source: (own, ping::PORT).into(),
            destination: request.source,
            payload,
        };
        Some(self.packet(self.marks(LSP_PING)?, reply.emit(self.control_word, false)?))
    }
}

impl Oam {
    /// Has the protocols start from the state in which we found `interface`.
    pub fn inherit(&mut self, interface: &Interface) {
        self.legacy = Some(Legacy {
            is_sound: interface.get(IFLA_PW_HOLD) != Some(PW_DOWN_BFD),
            remote_status: interface.number(IFLA_PW_REMOTE_STATUS),
        });
    }

    /// Starts, changes or stops each protocol.
    pub fn configure(&mut self, path: Option<Path>, seed: u64, now: Instant) {
        match (
            path.as_ref()
                .filter(|path| path.allows_bfd())
                .and_then(|path| path.bfd),
            &mut self.bfd,
        ) {
            (Some(settings), Some(session)) => session.configure(settings),
            (Some(settings), None) => {
                self.bfd = Some(Box::new(bfd::Session::new(settings, seed, now)))
            }
            (None, _) => {
                if let (Some(session), Some(old)) = (self.bfd.take(), &self.path) {
                    self.outbox
                        .extend(old.bfd_packet(&session, session.farewell()));
                }
            }
        }
        match (path.as_ref().and_then(|path| path.status), &mut self.status) {
            (Some((local, refresh)), Some(exchange)) => exchange.configure(local, refresh, now),
            (wanted, _) => {
                self.status =
                    wanted.map(|(local, refresh)| status::Exchange::new(local, refresh, now))
            }
        }
        let presence = path
            .as_ref()
            .map_or(Presence::Doubtful, |path| path.presence);
        if let Some(session) = &mut self.bfd {
            session.expect(presence, now);
        }
        let legacy = self.legacy.take_if(|_| presence != Presence::Restarting);
        if let Some(legacy) = legacy.filter(|_| presence == Presence::Present) {
            self.resume(legacy, now);
        }
        self.path = path;
    }

    fn resume(&mut self, legacy: Legacy, now: Instant) {
        if let Some(session) = self.bfd.as_mut().filter(|_| legacy.is_sound) {
            session.allow_handshake(now);
        }
        if let Some(exchange) = &mut self.status {
            exchange.remember(legacy.remote_status, now);
        }
    }

    pub fn findings(&self) -> Findings {
        Findings {
            bfd_fault: self.bfd.as_ref().and_then(|session| session.fault()),
            remote_status: self.status.as_ref().map_or(0, |exchange| exchange.remote),
        }
    }

    /// Takes a packet from the channel. An echo reply is returned, for whoever waits for it.
    pub fn receive(&mut self, packet: &[u8], now: Instant, time: SystemTime) -> Option<Echo> {
        let path = self.path.as_ref()?;
        let answer = match Content::parse(packet)? {
            Content::Udp(datagram) if datagram.destination.port() != bfd::PORT => {
                [datagram.source, datagram.destination]
                    .iter()
                    .find(|end| end.port() == ping::PORT)?;
                let echo = Echo::parse(datagram.payload)?;
                if echo.is_reply() {
                    return Some(echo);
                }
                path.reply(&datagram, &echo, time)
            }
            Content::Bfd(payload) | Content::Udp(Datagram { payload, .. }) => {
                let session = self.bfd.as_mut()?;
                let answer = session.receive(bfd::Packet::parse(payload)?, now)?;
                path.bfd_packet(session, answer)
            }
            Content::Status(payload) => {
                let answer = self
                    .status
                    .as_mut()?
                    .receive(status::Message::parse(payload)?, now)?;
                Some(path.status_packet(answer))
            }
        };
        self.outbox.extend(answer);
        None
    }

    /// Sends an echo request, or says why not.
    pub fn ping(
        &mut self,
        handle: u32,
        sequence: u32,
        time: SystemTime,
    ) -> Result<(), &'static str> {
        let path = self
            .path
            .as_ref()
            .ok_or("it does not have both labels yet")?;
        let marks = path
            .marks(LSP_PING)
            .ok_or("the peer does not advertise VCCV LSP ping")?;
        let request = Echo::request(&path.target, handle, sequence, time).emit();
        let octets = path.datagram([ping::PORT, ping::PORT], &request, true);
        self.outbox
            .extend(octets.map(|octets| path.packet(marks, octets)));
        Ok(())
    }

    /// Runs the timers.
    pub fn poll(&mut self, now: Instant) {
        let Some(path) = &self.path else { return };
        if let Some(session) = &mut self.bfd {
            let packet = session.poll(now);
            self.outbox
                .extend(packet.and_then(|packet| path.bfd_packet(session, packet)));
        }
        let message = self.status.as_mut().and_then(|exchange| exchange.poll(now));
        self.outbox
            .extend(message.map(|message| path.status_packet(message)));
    }

    pub fn deadline(&self) -> Option<Instant> {
        let status = self.status.as_ref().and_then(status::Exchange::deadline);
        self.bfd
            .as_ref()
            .map(|session| session.deadline())
            .into_iter()
            .chain(status)
            .min()
    }
}
