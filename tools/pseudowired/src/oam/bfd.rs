// SPDX-License-Identifier: GPL-2.0

//! BFD in asynchronous mode (RFC 5880), as RFC 5885 runs it over a pseudowire.

use crate::model::binding::Presence;
use crate::model::settings;
use bytes::{Buf, BufMut};
use std::mem;
use std::time::{Duration, Instant};

pub const PORT: u16 = 3784;

const VERSION: u8 = 1;
const SIZE: u8 = 24;
const POLL: u8 = 0x20;
const FINAL: u8 = 0x10;
const AUTHENTICATED: u8 = 0x04;
const DEMAND: u8 = 0x02;
const MULTIPOINT: u8 = 0x01;
/// Section 6.8.3: the shortest interval while the session is not up.
const SLOW: Duration = Duration::from_secs(1);
/// The fewest slow intervals that a new session is given to come up in.
const HANDSHAKE: u8 = 3;

const TIME_EXPIRED: u8 = 1;
const NEIGHBOUR_DOWN: u8 = 3;
const ADMINISTRATIVELY_DOWN: u8 = 7;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum State {
    AdminDown,
    #[default]
    Down,
    Init,
    Up,
}

/// Section 4.1.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Packet {
    pub diagnostic: u8,
    pub state: State,
    pub poll: bool,
    pub is_final: bool,
    pub demand: bool,
    pub multiplier: u8,
    pub mine: u32,
    pub yours: u32,
    pub desired_tx: Duration,
    pub required_rx: Duration,
}

impl Packet {
    /// Makes the checks of section 6.8.6 that need no session.
    pub fn parse(octets: &[u8]) -> Option<Self> {
        let (&[first, flags, multiplier, length], mut rest) = octets.split_first_chunk()?;
        let mut word = || rest.try_get_u32().ok();
        let packet = Self {
            diagnostic: first & 0x1f,
            state: [State::AdminDown, State::Down, State::Init, State::Up][usize::from(flags >> 6)],
            poll: flags & POLL != 0,
            is_final: flags & FINAL != 0,
            demand: flags & DEMAND != 0,
            multiplier,
            mine: word()?,
            yours: word()?,
            desired_tx: Duration::from_micros(word()?.into()),
            required_rx: Duration::from_micros(word()?.into()),
        };
        let valid = first >> 5 == VERSION
            && (SIZE.into()..=octets.len()).contains(&length.into())
            && flags & (AUTHENTICATED | MULTIPOINT) == 0
            && multiplier != 0
            && packet.mine != 0
            && (packet.yours != 0 || matches!(packet.state, State::AdminDown | State::Down));
        valid.then_some(packet)
    }

    pub fn emit(&self) -> Vec<u8> {
        let flag = |set, bit| if set { bit } else { 0 };
        let flags = flag(self.poll, POLL) | flag(self.is_final, FINAL) | flag(self.demand, DEMAND);
        let mut out = vec![
            (VERSION << 5) | self.diagnostic,
            ((self.state as u8) << 6) | flags,
            self.multiplier,
            SIZE,
        ];
        let [tx, rx] = [self.desired_tx, self.required_rx].map(|time| time.as_micros() as u32);
        for word in [self.mine, self.yours, tx, rx, 0] {
            out.put_u32(word);
        }
        out
    }
}

pub struct Session {
    settings: settings::Bfd,
    state: State,
    diagnostic: u8,
    discriminator: u32,
    /// The peer's last packet, while it is recent.
    remote: Option<Packet>,
    /// Whether the peer turned BFD off, which is no fault of the path (RFC 5882 section 3.2).
    excused: bool,
    /// Whether its control plane is restarting, which is none either (RFC 5882 section 4.3.2).
    awaited: bool,
    /// Until when a path that was sound counts as such, while one end starts its session anew.
    grace: Option<Instant>,
    /// While a poll sequence runs: the interval from before it (section 6.8.3).
    previous: Option<Duration>,
    next_send: Instant,
    expiry: Option<Instant>,
    jitter: fastrand::Rng,
}

impl Session {
    pub fn new(settings: settings::Bfd, seed: u64, now: Instant) -> Self {
        let mut jitter = fastrand::Rng::with_seed(seed);
        Self {
            settings,
            state: State::Down,
            diagnostic: 0,
            discriminator: jitter.u32(1..),
            remote: None,
            excused: false,
            awaited: false,
            grace: None,
            previous: None,
            next_send: now,
            expiry: None,
            jitter,
        }
    }

    /// Why the path cannot be trusted, if so.
    pub fn fault(&self) -> Option<&'static str> {
        let explained = self.excused || self.awaited || self.grace.is_some();
        (self.state != State::Up && !explained).then_some(match self.diagnostic {
            TIME_EXPIRED => "BFD packets have stopped coming from the peer",
            NEIGHBOUR_DOWN => "the peer has taken BFD down: ours may not be reaching it",
            _ => "BFD has not come up yet",
        })
    }

    /// A source port of the range that RFC 5881 section 4 demands, the same for the whole session.
    pub fn source_port(&self) -> u16 {
        0xc000 | self.discriminator as u16
    }

    pub fn configure(&mut self, settings: settings::Bfd) {
        if self.state == State::Up && settings.interval != self.settings.interval {
            self.previous.get_or_insert(self.settings.interval);
        }
        self.settings = settings;
    }

    /// Finds no fault for as long as the session may take to come up.
    pub fn allow_handshake(&mut self, now: Instant) {
        let settings::Bfd {
            interval,
            multiplier,
            ..
        } = self.settings;
        self.grace = Some(now + interval.max(SLOW) * multiplier.max(HANDSHAKE).into());
    }

    /// Takes what signalling knows of the peer. While labels are stale, that alone excuses it.
    pub fn expect(&mut self, presence: Presence, now: Instant) {
        let was_awaited = mem::replace(&mut self.awaited, presence == Presence::Restarting);
        self.excused &= presence == Presence::Present && !was_awaited;
        match presence {
            Presence::Present if was_awaited => self.allow_handshake(now),
            Presence::Doubtful if self.state != State::Up => {
                self.grace = None;
                if was_awaited {
                    self.diagnostic = TIME_EXPIRED;
                }
            }
            _ => {}
        }
    }

    /// Section 6.8.6. Returns the answer to a poll.
    pub fn receive(&mut self, packet: Packet, now: Instant) -> Option<Packet> {
        if packet.yours != 0 && packet.yours != self.discriminator {
            return None;
        }
        // A peer that has lost our packets keeps its discriminator, and one that has restarted
        // does not.
        let renamed = self.remote.is_some_and(|old| old.mine != packet.mine);
        if self.excused || self.state == State::Up && renamed {
            self.allow_handshake(now);
        }
        self.remote = Some(packet);
        self.excused = packet.state == State::AdminDown;
        if packet.is_final {
            self.previous = None;
        }
        match (self.state, packet.state) {
            (State::Init | State::Up, State::AdminDown) | (State::Up, State::Down) => {
                self.enter(State::Down, NEIGHBOUR_DOWN, now);
            }
            (State::Down, State::Down) => self.enter(State::Init, self.diagnostic, now),
            (State::Down, State::Init) | (State::Init, State::Init | State::Up) => {
                self.enter(State::Up, 0, now)
            }
            _ => {}
        }
        self.grace.take_if(|_| self.state == State::Up);
        let required_rx = self
            .settings
            .interval
            .max(self.previous.unwrap_or_default());
        self.expiry = Some(now + required_rx.max(packet.desired_tx) * packet.multiplier.into());
        self.next_send = self.next_send.min(now + self.send_interval());
        packet.poll.then(|| Packet {
            poll: false,
            is_final: true,
            ..self.packet()
        })
    }

    /// Sections 6.8.4 and 6.8.7. Returns the packet that is due.
    pub fn poll(&mut self, now: Instant) -> Option<Packet> {
        self.grace.take_if(|end| now >= *end);
        if self.expiry.take_if(|expiry| now >= *expiry).is_some() {
            self.remote = None;
            if self.state != State::Down {
                self.enter(State::Down, TIME_EXPIRED, now);
            }
        }
        if now < self.next_send {
            return None;
        }
        let most = if self.settings.multiplier == 1 {
            90
        } else {
            100
        };
        self.next_send = now + self.send_interval() * self.jitter.u32(75..=most) / 100;
        let unwanted = self.remote.is_some_and(|remote| {
            let both_up = self.state == State::Up && remote.state == State::Up;
            remote.required_rx.is_zero() || remote.demand && both_up && self.previous.is_none()
        });
        (!unwanted).then(|| self.packet())
    }

    pub fn deadline(&self) -> Instant {
        (self.expiry.into_iter().chain(self.grace)).fold(self.next_send, Instant::min)
    }

    /// The last packet, which tells the peer that the silence to come is no fault.
    pub fn farewell(&self) -> Packet {
        Packet {
            state: State::AdminDown,
            diagnostic: ADMINISTRATIVELY_DOWN,
            poll: false,
            ..self.packet()
        }
    }

    fn enter(&mut self, state: State, diagnostic: u8, now: Instant) {
        (self.state, self.diagnostic, self.next_send) = (state, diagnostic, now);
        let speeds_up = state == State::Up && self.settings.interval < SLOW;
        self.previous = speeds_up.then_some(self.settings.interval);
    }

    fn desired_tx(&self) -> Duration {
        match self.state {
            State::Up => self.settings.interval,
            _ => self.settings.interval.max(SLOW),
        }
    }

    fn send_interval(&self) -> Duration {
        let ours = self
            .desired_tx()
            .min(self.previous.unwrap_or(Duration::MAX));
        self.remote
            .map_or(ours, |remote| ours.max(remote.required_rx))
    }

    fn packet(&self) -> Packet {
        Packet {
            diagnostic: self.diagnostic,
            state: self.state,
            poll: self.previous.is_some(),
            multiplier: self.settings.multiplier,
            mine: self.discriminator,
            yours: self.remote.map_or(0, |remote| remote.mine),
            desired_tx: self.desired_tx(),
            required_rx: self.settings.interval,
            ..Packet::default()
        }
    }
}
