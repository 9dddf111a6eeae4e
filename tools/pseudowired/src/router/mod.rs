// SPDX-License-Identifier: GPL-2.0

//! The whole daemon but its sockets: events go in, and [`Output`]s come out.
//!
//! An event only marks the pseudowires that it concerns. [`Router::poll`] then works out what
//! each should be like, and asks for the difference.

mod interfaces;
mod pings;
mod program;
mod step;

use crate::address::Own;
use crate::config::{self, Config};
use crate::frr;
use crate::interface::{Change, Interface, Master};
use crate::ldp::fec::Identity;
use crate::ldp::session::{Action, Session};
use crate::oam::{self, Oam};
use crate::signalling::pair::{Half, Teardown};
use crate::signalling::{Macs, Neighbour, News};
use interfaces::Interfaces;
use pw_control::Answer;
use std::collections::{BTreeMap, BTreeSet};
use std::mem;
use std::net::IpAddr;
use std::rc::Rc;
use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};

/// How many pseudowires one poll deals with, so that a great many cannot delay BFD or a keepalive.
const BATCH: usize = 32;
/// How long the labels found at start stay in force while nothing is heard from the peer.
const ADOPTION_TIME: Duration = Duration::from_secs(15);

/// What the daemon must do.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Output {
    /// For the session with the peer that has this address.
    Ldp(IpAddr, Action),
    /// Change the interface with this index, and report with [`Router::programmed`].
    Program(u32, Change),
    Oam(oam::Packet),
    /// Have a bridge forget these addresses, at the word of the peer behind `port`.
    Unlearn {
        bridge: u32,
        port: u32,
        macs: Macs,
    },
    /// The ping with this handle is over.
    Ping(u32, Answer),
}

/// Why the module did not make a change.
#[derive(Clone, Debug)]
pub struct Refusal {
    pub label_in_use: bool,
    pub message: String,
}

struct Pseudowire {
    settings: config::Pseudowire,
    /// The neighbour that knows it, and as what.
    attached: Option<(IpAddr, Identity)>,
    /// Whether the interface's labels are ours to clear.
    owns_labels: bool,
    owns_requested_vlan: bool,
    adopted_until: Option<Instant>,
    /// After a refusal, nothing is written until then.
    paused_until: Option<Instant>,
    labels_tried: u32,
    /// When its turn comes to have only its detail changed.
    explain_at: Option<Instant>,
    half: Option<Box<Half>>,
    teardown: Teardown,
    oam: Oam,
    /// When it must be stepped, if nothing happens before.
    wake: Option<Instant>,
    /// Its entry in [`Router::timers`].
    timer: Option<Instant>,
}

pub struct Router {
    config: Config,
    started: (Instant, SystemTime),
    random: fastrand::Rng,
    interfaces: Interfaces,
    addresses: Rc<Own>,
    pseudowires: BTreeMap<String, Box<Pseudowire>>,
    neighbours: BTreeMap<IpAddr, Neighbour>,
    /// What FRR last said, or why it says nothing.
    frr: Option<Result<frr::State, String>>,
    pings: BTreeMap<u32, pings::Pending>,
    stale: BTreeSet<String>,
    /// The last one stepped. The next comes after it, so that none can starve.
    cursor: String,
    timers: BTreeSet<(Instant, String)>,
    /// The last turn given out for changing only a detail.
    last_explanation: Instant,
    outputs: Vec<Output>,
}

impl Pseudowire {
    fn new(settings: config::Pseudowire, adopted_until: Option<Instant>) -> Box<Self> {
        Box::new(Self {
            settings,
            attached: None,
            owns_labels: false,
            owns_requested_vlan: false,
            adopted_until,
            paused_until: None,
            labels_tried: 0,
            explain_at: None,
            half: None,
            teardown: Teardown::default(),
            oam: Oam::default(),
            wake: None,
            timer: None,
        })
    }
}

impl Router {
    /// `time` is what the wall clock says at `now`.
    pub fn new(config: Config, now: Instant, time: SystemTime, seed: u64) -> Self {
        let mut router = Self {
            config: Config {
                pseudowires: BTreeMap::new(),
                ..config.clone()
            },
            started: (now, time),
            random: fastrand::Rng::with_seed(seed),
            interfaces: Interfaces::default(),
            addresses: Rc::default(),
            pseudowires: BTreeMap::new(),
            neighbours: BTreeMap::new(),
            frr: None,
            pings: BTreeMap::new(),
            stale: BTreeSet::new(),
            cursor: String::new(),
            timers: BTreeSet::new(),
            last_explanation: now,
            outputs: Vec::new(),
        };
        router.reload(config, now);
        for pseudowire in router.pseudowires.values_mut() {
            pseudowire.adopted_until = Some(now + ADOPTION_TIME);
        }
        router
    }

    pub fn config(&self) -> &Config {
        &self.config
    }

    /// Takes a new configuration. What it leaves the same sees no message and no change.
    ///
    /// Returns the last words of what it ends, which belong on the old sockets.
    pub fn reload(&mut self, config: Config, now: Instant) -> Vec<Output> {
        let keeps = |name: &String, old: &Pseudowire| {
            let new = config.pseudowires.get(name);
            config.follow_frr == self.config.follow_frr
                && (config.follow_frr
                    || new.is_some_and(|new| {
                        new.identity.is_some() == old.settings.identity.is_some()
                    }))
        };
        let gone = self
            .pseudowires
            .iter()
            .filter(|(name, old)| !keeps(name, old));
        for name in gone.map(|(name, _)| name.clone()).collect::<Vec<_>>() {
            self.forget(&name);
        }
        let who = |config: &Config| config.ldp().map(|own| (own.lsr_id, own.transport_address));
        let moved = who(&config) != who(&self.config);
        self.config = config;
        self.frr.take_if(|_| !self.config.follow_frr);
        for address in self.neighbours.keys().copied().collect::<Vec<_>>() {
            let password = self.config.peers.get(&address).and_then(Option::as_ref);
            match (self.neighbours.get_mut(&address), self.config.ldp()) {
                (Some(neighbour), Some(speaker))
                    if !moved && neighbour.session.password() == password =>
                {
                    neighbour.session.retime(speaker);
                }
                _ => self.dismiss(address, now),
            }
        }
        for address in self.config.peers.keys().copied().collect::<Vec<_>>() {
            self.neighbour(address, now);
        }
        for (name, pseudowire) in &mut self.pseudowires {
            pseudowire.settings = self
                .config
                .pseudowires
                .get(name)
                .unwrap_or(&config::Pseudowire::UNLISTED)
                .clone();
        }
        for (name, settings) in &self.config.pseudowires {
            self.pseudowires
                .entry(name.clone())
                .or_insert_with(|| Pseudowire::new(settings.clone(), None));
        }
        self.stale.extend(self.pseudowires.keys().cloned());
        mem::take(&mut self.outputs)
    }

    /// Tells the peers that we are leaving, and marks the pseudowires accordingly.
    pub fn stop(&mut self, now: Instant) -> Vec<Output> {
        for name in self.pseudowires.keys().cloned().collect::<Vec<_>>() {
            self.abandon(&name, now);
        }
        for address in self.neighbours.keys().copied().collect::<Vec<_>>() {
            self.dismiss(address, now);
        }
        mem::take(&mut self.outputs)
    }

    /// A pseudowire interface exists, and is like this.
    pub fn interface_changed(&mut self, interface: Interface) {
        match self.interfaces.numbered(interface.index) {
            Some(old) if *old == interface => return,
            Some(old) if old.name != interface.name => {
                let old_name = old.name.clone();
                self.give_back(&old_name);
                self.interface_gone(interface.index);
            }
            _ => self.mark_with_its_bond(interface.index),
        }
        let index = interface.index;
        self.interfaces.insert(interface);
        self.mark_with_its_bond(index);
    }

    pub fn interface_gone(&mut self, index: u32) {
        self.mark_with_its_bond(index);
        // At once, since a namesake made before the next poll is a new pseudowire.
        if let Some(interface) = self.interfaces.remove(index) {
            self.forget(&interface.name);
            if let Some(settings) = self.config.pseudowires.get(&interface.name) {
                self.pseudowires
                    .insert(interface.name, Pseudowire::new(settings.clone(), None));
            }
        }
    }

    /// These are all the pseudowire interfaces.
    pub fn interfaces_listed(&mut self, interfaces: Vec<Interface>) {
        let present: BTreeSet<_> = interfaces.iter().map(|interface| interface.index).collect();
        for index in self
            .interfaces
            .indexes()
            .filter(|index| !present.contains(index))
            .collect::<Vec<_>>()
        {
            self.interface_gone(index);
        }
        for interface in interfaces {
            self.interface_changed(interface);
        }
    }

    /// The configured interfaces that do not exist.
    pub fn missing(&self) -> impl Iterator<Item = &String> {
        self.config
            .pseudowires
            .keys()
            .filter(|name| self.interfaces.named(name).is_none())
    }

    /// These are all our addresses.
    pub fn addresses_listed(&mut self, own: Own, now: Instant) {
        if *self.addresses == own {
            return;
        }
        self.addresses = Rc::new(own);
        for neighbour in self.neighbours.values_mut() {
            neighbour.readdress(self.addresses.clone());
        }
        for address in self.neighbours.keys().copied().collect::<Vec<_>>() {
            self.with_session(address, now, |_| ());
        }
    }

    /// What FRR has now, or why it has nothing.
    pub fn frr_changed(&mut self, state: Result<frr::State, String>) {
        if self.config.follow_frr && self.frr.as_ref() != Some(&state) {
            self.stale.extend(
                self.pseudowires
                    .keys()
                    .chain(state.iter().flat_map(|state| state.circuits.keys()))
                    .cloned(),
            );
            self.frr = Some(state);
        }
    }

    /// The configured peer whose connections come from `source`.
    pub fn peer_at(&self, source: IpAddr) -> Option<IpAddr> {
        let matching = self
            .neighbours
            .iter()
            .filter(|(_, other)| other.session.transport_address() == source);
        // A peer that claims another's address in its hellos does not displace it.
        matching
            .map(|(&address, _)| address)
            .max_by_key(|&address| address == source)
    }

    /// Gives an input to the session with `peer`. Any other address gets no answer.
    pub fn with_session<T>(
        &mut self,
        peer: IpAddr,
        now: Instant,
        input: impl FnOnce(&mut Session) -> T,
    ) -> Option<T> {
        let neighbour = self.neighbours.get_mut(&peer)?;
        let result = input(&mut neighbour.session);
        for news in neighbour.digest(now) {
            match news {
                News::Changed(name) => drop(self.stale.insert(name)),
                News::MacsWithdrawn(name, macs) => {
                    if let Some(&Interface {
                        index: port,
                        master: Some(Master::Bridge(bridge)),
                        ..
                    }) = self.interfaces.named(&name)
                    {
                        self.outputs.push(Output::Unlearn { bridge, port, macs });
                    }
                }
            }
        }
        Some(result)
    }

    /// A packet has come over the associated channel of the pseudowire with this local label.
    pub fn oam_received(&mut self, label: u32, packet: &[u8], now: Instant) {
        let Some(name) = self
            .interfaces
            .labelled(label)
            .map(|interface| interface.name.clone())
        else {
            return;
        };
        let time = self.wall_clock(now);
        if let Some(Some(reply)) = self.with_oam(&name, |oam| oam.receive(packet, now, time)) {
            self.ping_replied(&name, &reply, now);
        }
    }

    /// Runs the timers that are due and a batch of the work that waits.
    pub fn poll(&mut self, now: Instant) -> Vec<Output> {
        let due = self
            .neighbours
            .iter()
            .filter(|(_, other)| now >= other.session.deadline());
        for address in due.map(|(&address, _)| address).collect::<Vec<_>>() {
            self.with_session(address, now, |session| session.poll(now));
        }
        let due = self.timers.iter().take_while(|timer| now >= timer.0);
        for name in due.map(|timer| timer.1.clone()).collect::<Vec<_>>() {
            let pseudowire = self.pseudowires.get_mut(&name);
            if pseudowire
                .and_then(|pseudowire| pseudowire.wake.take_if(|wake| now >= *wake))
                .is_some()
            {
                self.stale.insert(name.clone());
            }
            self.with_oam(&name, |oam| oam.poll(now));
        }
        self.expire_pings(now);

        let later = self
            .stale
            .range::<String, _>(&self.cursor..)
            .filter(|name| **name != self.cursor);
        let turn = later.chain(self.stale.range::<String, _>(..=&self.cursor));
        for name in turn.take(BATCH).cloned().collect::<Vec<_>>() {
            self.stale.remove(&name);
            self.step(&name, now);
            self.cursor = name;
        }

        if self.stale.is_empty() {
            let neighbours = self.neighbours.values_mut();
            self.stale
                .extend(neighbours.flat_map(Neighbour::mention_unclaimed));
        }

        let idle = |address: &IpAddr, other: &Neighbour| {
            other.is_unused() && !self.config.peers.contains_key(address)
        };
        let unused = self
            .neighbours
            .iter()
            .filter(|(address, other)| self.stale.is_empty() && idle(address, other));
        for address in unused.map(|(&address, _)| address).collect::<Vec<_>>() {
            self.dismiss(address, now);
        }
        for (&address, neighbour) in &mut self.neighbours {
            let actions = neighbour.session.take_actions();
            self.outputs.extend(
                actions
                    .into_iter()
                    .map(|action| Output::Ldp(address, action)),
            );
        }
        mem::take(&mut self.outputs)
    }

    /// When to poll next, if nothing happens before. It may be in the past.
    pub fn deadline(&self) -> Option<Instant> {
        let busy = !self.stale.is_empty() || !self.outputs.is_empty();
        let sessions = self
            .neighbours
            .values()
            .map(|neighbour| neighbour.session.deadline());
        sessions
            .chain(self.timers.first().map(|timer| timer.0))
            .chain(self.pings.values().map(|ping| ping.expiry))
            .chain(busy.then_some(self.started.0))
            .min()
    }

    fn wall_clock(&self, now: Instant) -> SystemTime {
        self.started.1 + now.duration_since(self.started.0)
    }

    fn mark_with_its_bond(&mut self, index: u32) {
        if let Some(interface) = self.interfaces.numbered(index) {
            let bonded = self.interfaces.bonded_with(interface);
            self.stale
                .extend(bonded.into_iter().map(|(other, _)| other.name.clone()));
            self.stale.insert(interface.name.clone());
        }
    }

    /// The neighbour with this address, made if need be.
    fn neighbour(&mut self, address: IpAddr, now: Instant) -> Option<&mut Neighbour> {
        let speaker = self.config.ldp()?;
        let since_1970 = self
            .wall_clock(now)
            .duration_since(UNIX_EPOCH)
            .unwrap_or_default();
        Some(self.neighbours.entry(address).or_insert_with(|| {
            let password = self.config.peers.get(&address).cloned().flatten();
            let configuration = since_1970.as_secs() as u32;
            let session = Session::new(speaker, address, password, configuration, now);
            Neighbour::new(session, self.addresses.clone())
        }))
    }

    fn dismiss(&mut self, address: IpAddr, now: Instant) {
        if let Some(Neighbour { mut session, .. }) = self.neighbours.remove(&address) {
            session.shut_down(now);
            self.outputs.extend(
                session
                    .take_actions()
                    .into_iter()
                    .map(|action| Output::Ldp(address, action)),
            );
        }
    }

    /// Gives an input to a pseudowire's OAM, and follows it up.
    fn with_oam<T>(&mut self, name: &str, input: impl FnOnce(&mut Oam) -> T) -> Option<T> {
        let pseudowire = self.pseudowires.get_mut(name)?;
        let before = pseudowire.oam.findings();
        let result = input(&mut pseudowire.oam);
        if pseudowire.oam.findings() != before {
            self.stale.insert(name.to_owned());
        }
        self.outputs
            .extend(pseudowire.oam.outbox.drain(..).map(Output::Oam));
        let timer = pseudowire
            .wake
            .into_iter()
            .chain(pseudowire.oam.deadline())
            .min();
        if let Some(old) = mem::replace(&mut pseudowire.timer, timer) {
            self.timers.remove(&(old, name.to_owned()));
        }
        self.timers
            .extend(timer.map(|time| (time, name.to_owned())));
        Some(result)
    }
}
