// SPDX-License-Identifier: GPL-2.0

//! All our LDP peers: which there are, and when each comes and goes.

use super::session::{Action, Session};
use super::signalling::{Neighbour, News};
use crate::model::address::Own;
use crate::model::settings::{Password, Speaker};
use std::collections::BTreeMap;
use std::mem;
use std::net::IpAddr;
use std::rc::Rc;
use std::time::{Instant, SystemTime, UNIX_EPOCH};

/// By the address that the configuration knows each by.
#[derive(Default)]
pub struct Neighbours {
    /// Nothing while we speak no LDP.
    speaker: Option<Speaker>,
    /// Those that have a session even with no pseudowire.
    listed: BTreeMap<IpAddr, Option<Password>>,
    addresses: Rc<Own>,
    all: BTreeMap<IpAddr, Neighbour>,
    /// The last actions of those that have gone.
    farewells: Vec<(IpAddr, Action)>,
}

impl Neighbours {
    /// Ends only the sessions that cannot go on as they are. `time` is the wall clock's at `now`.
    pub fn configure(
        &mut self,
        speaker: Option<Speaker>,
        listed: &BTreeMap<IpAddr, Option<Password>>,
        now: Instant,
        time: SystemTime,
    ) {
        let who = |speaker: Speaker| (speaker.lsr_id, speaker.transport_address);
        let kept = speaker.filter(|&new| self.speaker.map(who) == Some(who(new)));
        (self.speaker, self.listed) = (speaker, listed.clone());
        let password = |address| listed.get(&address).and_then(Option::as_ref);
        self.dismiss(now, |Neighbour { session, .. }, _| {
            kept.is_none() || session.password() != password(session.address())
        });
        if let Some(speaker) = kept {
            for neighbour in self.all.values_mut() {
                neighbour.session.retime(speaker);
            }
        }
        for &address in listed.keys() {
            self.get_or_add(address, now, time);
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = &Neighbour> {
        self.all.values()
    }

    pub fn get(&self, address: IpAddr) -> Option<&Neighbour> {
        self.all.get(&address)
    }

    pub fn get_mut(&mut self, address: IpAddr) -> Option<&mut Neighbour> {
        self.all.get_mut(&address)
    }

    /// Nothing if we speak no LDP.
    pub fn get_or_add(
        &mut self,
        address: IpAddr,
        now: Instant,
        time: SystemTime,
    ) -> Option<&mut Neighbour> {
        let speaker = self.speaker?;
        Some(self.all.entry(address).or_insert_with(|| {
            let password = self.listed.get(&address).cloned().flatten();
            let configuration = time
                .duration_since(UNIX_EPOCH)
                .unwrap_or_default()
                .as_secs() as u32;
            let session = Session::new(speaker, address, password, configuration, now);
            Neighbour::new(session, self.addresses.clone())
        }))
    }

    /// The one whose connections come from `source`.
    pub fn peer_at(&self, source: IpAddr) -> Option<IpAddr> {
        let sessions = self.all.values().map(|neighbour| &neighbour.session);
        // A peer that claims another's address in its hellos does not displace it.
        sessions
            .filter(|session| session.transport_address() == source)
            .map(Session::address)
            .max_by_key(|&address| address == source)
    }

    /// Takes this router's addresses.
    pub fn readdress(&mut self, own: Own, now: Instant) -> Vec<News> {
        if *self.addresses == own {
            return Vec::new();
        }
        self.addresses = Rc::new(own);
        let tell = |neighbour: &mut Neighbour| {
            neighbour.readdress(self.addresses.clone());
            neighbour.digest(now)
        };
        self.all.values_mut().flat_map(tell).collect()
    }

    /// Runs the timers that are due.
    pub fn poll(&mut self, now: Instant) -> Vec<News> {
        let due = self
            .all
            .values_mut()
            .filter(|neighbour| now >= neighbour.session.deadline());
        due.flat_map(|neighbour| {
            neighbour.session.poll(now);
            neighbour.digest(now)
        })
        .collect()
    }

    /// When [`Self::poll`] next has work.
    pub fn deadline(&self) -> Option<Instant> {
        self.all
            .values()
            .map(|neighbour| neighbour.session.deadline())
            .min()
    }

    /// See [`Neighbour::mention_unclaimed`].
    pub fn mention_unclaimed(&mut self) -> impl Iterator<Item = String> + '_ {
        self.all.values_mut().flat_map(Neighbour::mention_unclaimed)
    }

    /// See [`Neighbour::end_purge`].
    pub fn end_purges(&mut self) -> impl Iterator<Item = String> + '_ {
        self.all.values_mut().flat_map(Neighbour::end_purge)
    }

    /// Ends the sessions that neither a pseudowire nor the file calls for.
    pub fn dismiss_unused(&mut self, now: Instant) {
        self.dismiss(now, |neighbour, listed| neighbour.is_unused() && !listed);
    }

    pub fn dismiss_all(&mut self, now: Instant) {
        self.dismiss(now, |_, _| true);
    }

    /// Ends every session, but so that labels outlast it where they can.
    pub fn leave_all(&mut self, now: Instant) {
        for mut neighbour in mem::take(&mut self.all).into_values() {
            neighbour.session.leave(now);
            self.farewells.extend(actions_of(&mut neighbour));
        }
    }

    /// What the sessions that have ended need done, which belongs on the sockets that they had.
    pub fn take_farewells(&mut self) -> Vec<(IpAddr, Action)> {
        mem::take(&mut self.farewells)
    }

    /// What any session needs done.
    pub fn take_actions(&mut self) -> Vec<(IpAddr, Action)> {
        let mut actions = self.take_farewells();
        actions.extend(self.all.values_mut().flat_map(actions_of));
        actions
    }

    /// `goes` is also told whether the file lists the neighbour.
    fn dismiss(&mut self, now: Instant, goes: impl Fn(&Neighbour, bool) -> bool) {
        self.all.retain(|address, neighbour| {
            let goes = goes(neighbour, self.listed.contains_key(address));
            if goes {
                neighbour.session.shut_down(now);
                self.farewells.extend(actions_of(neighbour));
            }
            !goes
        });
    }
}

fn actions_of(neighbour: &mut Neighbour) -> impl Iterator<Item = (IpAddr, Action)> {
    let address = neighbour.session.address();
    let actions = neighbour.session.take_actions();
    actions.into_iter().map(move |action| (address, action))
}
