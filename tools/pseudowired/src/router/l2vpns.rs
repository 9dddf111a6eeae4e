// SPDX-License-Identifier: GPL-2.0

//! `create-interfaces`: what is remembered of FRR's `l2vpn`s from one answer to the next.

use super::interfaces::Interfaces;
use crate::config::Config;
use crate::frr::l2vpns::Sessions;
use crate::model::vpls::{L2vpn, L2vpnMember, Vpls};
use std::collections::BTreeSet;
use std::time::{Duration, Instant};
use tracing::warn;

/// ldpd starts with no configuration, and vtysh may take this long to give it one.
const LOADING_TIME: Duration = Duration::from_secs(60);
/// A neighbour that is there answers within ldpd's hello interval of 5 s.
const DISCOVERY_TIME: Duration = Duration::from_secs(6);

#[derive(Default)]
pub(super) struct L2vpns {
    /// As ldpd last gave them. They stay while it is away.
    known: Vec<L2vpn>,
    refusals: Vec<pw_control::Vpls>,
    /// When this ldpd first answered, and whether it has had its time since.
    connected: Option<Instant>,
    is_loaded: bool,
    /// The devices that it has declared.
    confirmed: BTreeSet<String>,
    /// Its sessions, and since when they and `known` have been the same.
    sessions: Option<(Sessions, Instant)>,
}

impl L2vpns {
    /// Takes an answer, or the lack of one. Returns whether the configuration must be made anew.
    pub fn update(&mut self, answer: Option<(&[L2vpn], &Sessions)>, now: Instant) -> bool {
        let Some((l2vpns, sessions)) = answer else {
            (self.connected, self.is_loaded, self.sessions) = (None, false, None);
            self.confirmed.clear();
            return false;
        };
        let has_changed = self.known != l2vpns;
        if has_changed || self.sessions.as_ref().is_none_or(|old| old.0 != *sessions) {
            (self.known, self.sessions) = (l2vpns.to_vec(), Some((sessions.clone(), now)));
        }
        let is_first = self.connected.is_none();
        let is_loaded = now >= *self.connected.get_or_insert(now) + LOADING_TIME;
        let was_loaded = std::mem::replace(&mut self.is_loaded, is_loaded);
        has_changed || is_first || is_loaded != was_loaded
    }

    /// Adds them to what the file says.
    pub fn add_to(&mut self, config: &mut Config, interfaces: &Interfaces) {
        if !config.create_interfaces {
            *self = Self::default();
        }
        // A mistake in a new one must not cost a running one its place.
        let is_made = |member: &L2vpnMember| interfaces.own(&member.name).is_some();
        let mut l2vpns = self.known.clone();
        l2vpns.sort_by_key(|l2vpn| !l2vpn.pseudowires.iter().any(is_made));
        let refusal = |(bridge, vpls, cause): (String, Vpls, String)| pw_control::Vpls {
            bridge,
            identity: vpls.identity,
            fault: Some(format!("it cannot be made: {cause}")),
            ..pw_control::Vpls::default()
        };
        let refusals: Vec<_> = (config.add_l2vpns(&l2vpns).into_iter().map(refusal)).collect();
        for news in refusals.iter().filter(|new| !self.refusals.contains(new)) {
            warn!(
                "{}: {}",
                news.identity,
                news.fault.as_deref().unwrap_or_default()
            );
        }
        self.refusals = refusals;
        if self.connected.is_some() && !self.is_loaded {
            for (bridge, vpls) in &config.vpls {
                self.confirmed.extend(vpls.ports().chain([bridge]).cloned());
            }
        }
    }

    pub fn refusals(&self) -> impl Iterator<Item = &pw_control::Vpls> {
        self.refusals.iter()
    }

    /// Whether a device that nothing declares may be that of an `l2vpn` which is yet to be loaded.
    pub fn may_want(&self, name: &str, config: &Config) -> bool {
        config.create_interfaces && !self.is_loaded && !self.confirmed.contains(name)
    }

    /// Why a circuit of `vpls` that is down must not be changed now.
    ///
    /// On any news of such a member, ldpd 10.3 sends a MAC withdrawal to each neighbour of its
    /// `l2vpn`, and crashes if one of them has no connection yet.
    pub fn caution(&self, vpls: &Vpls, now: Instant) -> Option<String> {
        let Some((sessions, since)) = &self.sessions else {
            return Some("FRR's ldpd does not answer".into());
        };
        let is_unsafe = |peer: &_| match sessions.get(peer) {
            Some(is_up) => !is_up,
            None => now < *since + DISCOVERY_TIME,
        };
        let peer = vpls
            .members
            .values()
            .map(|member| member.peer)
            .find(is_unsafe)?;
        Some(format!(
            "changing it could crash ldpd, until that has a session with {peer}"
        ))
    }
}
