// SPDX-License-Identifier: GPL-2.0

//! From all that is known about one pseudowire to a plan for its interface.

use super::{Pseudowire, Router};
use crate::config;
use crate::frr::Circuit;
use crate::interface::{bits, Interface};
use crate::ldp::fec::Identity;
use crate::next_hops;
use crate::oam::{self, ping::Target, Path};
use crate::signalling::offer::Agreement;
use crate::signalling::pair::Half;
use crate::signalling::{Hold, Local, Outcome, FAULTS};
use pw_core::uapi::*;
use std::mem;
use std::net::{IpAddr, Ipv4Addr};
use std::time::{Duration, Instant};

/// How long to wait before trying again what depends on other interfaces or on the module.
pub(super) const RETRY: Duration = Duration::from_secs(2);

/// Where a pseudowire's labels come from, and what that source has to say.
#[derive(Default)]
pub(super) struct Plan {
    /// Whether the operator gave the labels, so that we leave them alone.
    pub is_static: bool,
    pub local_label: Option<u32>,
    pub signalled: Option<(IpAddr, Identity)>,
    pub outcome: Outcome,
}

impl Plan {
    fn stalled(interface: &Interface, note: String, wake: Option<Instant>) -> Self {
        let outcome = Outcome {
            note,
            wake,
            ..Outcome::default()
        };
        Self {
            local_label: interface.get(IFLA_PW_LOCAL_LABEL),
            outcome,
            ..Self::default()
        }
    }
}

impl Router {
    pub(super) fn step(&mut self, name: &str, now: Instant) {
        let Some(interface) = self.interfaces.named(name).cloned() else {
            return;
        };
        let known = self.pseudowires.remove(name);
        let unlisted = || Pseudowire::new(config::Pseudowire::UNLISTED, None);
        let Some(mut pseudowire) =
            known.or_else(|| self.frr_circuit(&interface, None).map(|_| unlisted()))
        else {
            return;
        };
        let reserve = pseudowire.settings.standby || self.interfaces.is_reserve(&interface);
        let status = interface.reported_faults() | bits([(PW_STATUS_STANDBY, reserve)]);
        let plan = match pseudowire.settings.identity.clone() {
            _ if self.config.follow_frr => self.follow_frr(&pseudowire, &interface),
            Some(identity) => Some(self.signal(&mut pseudowire, &interface, identity, status, now)),
            None => Some(static_plan(&pseudowire, &interface)),
        };
        if let Some(plan) = plan {
            let path = self.path(&pseudowire, &interface, &plan, status);
            self.carry_out(&mut pseudowire, &interface, plan, path, now);
        }
        self.pseudowires.insert(name.to_owned(), pseudowire);
        self.with_oam(name, |_| ());
    }

    fn signal(
        &mut self,
        pseudowire: &mut Pseudowire,
        interface: &Interface,
        identity: Identity,
        status: u32,
        now: Instant,
    ) -> Plan {
        let peer = match self.attach(pseudowire, interface, &identity, now) {
            Ok(peer) => peer,
            Err(problem) => return Plan::stalled(interface, problem, Some(now + RETRY)),
        };
        let labels = &self.config.labels;
        let given = interface.get(IFLA_PW_LOCAL_LABEL);
        let lsr_id = self.neighbours[&peer].session.speaker().lsr_id;
        let Some(local_label) = given.or_else(|| self.interfaces.allocate_label(labels, lsr_id))
        else {
            let note = format!(
                "label-range {} to {} is used up",
                labels.start(),
                labels.end()
            );
            return Plan::stalled(interface, note, Some(now + RETRY));
        };

        let partner = match &identity {
            Identity::PwId(id) => self.neighbours[&peer]
                .member(&Identity::PwId(id ^ 1))
                .map(str::to_owned),
            Identity::Generalized(_) => pseudowire.settings.pair.clone(),
        };
        let other = partner
            .as_ref()
            .and_then(|name| self.pseudowires.get(name)?.half.clone());
        let mut half = Half::new(interface, peer, partner).map(Box::new);
        let problem = half
            .as_ref()
            .and_then(|half| half.check(&identity, other.as_deref()).err());
        let other_mapped = half.is_none() || other.as_ref().is_some_and(|other| other.mapped);
        let torn_down = pseudowire.teardown.is_due(other_mapped, now);

        let withheld = problem.is_some() || torn_down;
        let local = Local {
            interface,
            settings: &pseudowire.settings,
            status,
            withheld,
        };
        let neighbour = self.neighbours.get_mut(&peer);
        let mut outcome = neighbour
            .map(|other| other.step(&identity, &local, now))
            .unwrap_or_default();

        if let Some(half) = &mut half {
            half.mapped = outcome.agreed.is_some();
            let faults = (status | outcome.remote_status) & FAULTS;
            half.sound =
                half.mapped && faults == 0 && pseudowire.oam.findings().bfd_fault.is_none();
            let due = pseudowire.teardown.arm(half.mapped && !other_mapped, now);
            outcome.wake = outcome.wake.into_iter().chain(due).min();
            if let Some(problem) = problem {
                outcome.hold = Some(Hold::new(PW_DOWN_PARAMETER_MISMATCH, problem));
            } else if (half.mapped || torn_down) && !other.is_some_and(|other| other.sound) {
                let detail = format!(
                    "its pair, {}, is down",
                    half.partner.as_deref().unwrap_or_default()
                );
                outcome.hold.get_or_insert(Hold::new(PW_DOWN_PAIR, detail));
            }
        }
        self.show_to_partner(pseudowire, half);
        Plan {
            is_static: false,
            local_label: Some(local_label),
            signalled: Some((peer, identity)),
            outcome,
        }
    }

    fn show_to_partner(&mut self, pseudowire: &mut Pseudowire, half: Option<Box<Half>>) {
        if half != pseudowire.half {
            let old = mem::replace(&mut pseudowire.half, half);
            self.stale.extend(
                old.iter()
                    .chain(&pseudowire.half)
                    .filter_map(|half| half.partner.clone()),
            );
        }
    }

    /// Makes the pseudowire known to its neighbour, whose address is returned.
    fn attach(
        &mut self,
        pseudowire: &mut Pseudowire,
        interface: &Interface,
        identity: &Identity,
        now: Instant,
    ) -> Result<IpAddr, String> {
        let peer = pseudowire.settings.ldp_peer.or(interface.peer);
        if pseudowire
            .attached
            .as_ref()
            .is_some_and(|old| (Some(old.0), &old.1) != (peer, identity))
        {
            self.detach(pseudowire);
        }
        let peer =
            peer.ok_or("LDP needs a peer on the interface, or ldp-peer in the configuration")?;
        self.config
            .ldp()
            .map_or(Ok(()), |speaker| speaker.check_peer(peer))?;
        let neighbour = self.neighbour(peer, now).ok_or("LDP needs lsr-id")?;
        neighbour
            .attach(identity, &interface.name)
            .map_err(|owner| format!("{owner} already has {identity} toward {peer}"))?;
        pseudowire.attached = Some((peer, identity.clone()));
        Ok(peer)
    }

    pub(super) fn detach(&mut self, pseudowire: &mut Pseudowire) {
        self.show_to_partner(pseudowire, None);
        if let Some((peer, identity)) = pseudowire.attached.take() {
            if let Some(neighbour) = self.neighbours.get_mut(&peer) {
                neighbour.detach(&identity);
            }
        }
    }

    /// FRR's pseudowire with this PW ID and the interface's peer, or else with its name.
    fn frr_circuit(&self, interface: &Interface, identity: Option<&Identity>) -> Option<&Circuit> {
        let table = &self.frr.as_ref()?.as_ref().ok()?.circuits;
        let named = table.get(&interface.name);
        let Some(&Identity::PwId(id)) = identity else {
            return named;
        };
        let same =
            |circuit: &&Circuit| circuit.vc_id == id && Some(circuit.peer_id) == interface.peer;
        named
            .filter(|circuit| circuit.vc_id == id)
            .or_else(|| table.values().find(same))
    }

    /// There is no plan until FRR has first been asked, so a restart changes nothing.
    fn follow_frr(&self, pseudowire: &Pseudowire, interface: &Interface) -> Option<Plan> {
        let (state, settings) = (self.frr.as_ref()?, &pseudowire.settings);
        let Some(circuit) = self.frr_circuit(interface, settings.identity.as_ref()) else {
            let has_labels = interface.get(IFLA_PW_REMOTE_LABEL).is_some();
            if settings.identity.is_none() && !pseudowire.owns_labels && has_labels {
                return Some(static_plan(pseudowire, interface));
            }
            let note = state
                .as_ref()
                .err()
                .cloned()
                .unwrap_or("FRR has no such pseudowire".into());
            let is_static = settings.identity.is_none() && !pseudowire.owns_labels;
            return Some(Plan {
                is_static,
                outcome: Outcome {
                    note,
                    ..Outcome::default()
                },
                ..Plan::default()
            });
        };
        let directory = state.as_ref().ok()?.routers.directory(circuit.peer_id);
        let mut outcome = Outcome {
            hold: circuit.mismatch(interface, &directory),
            ..Outcome::default()
        };
        match circuit.remote_label().filter(|_| outcome.hold.is_none()) {
            None => outcome.note = format!("FRR has no label from {}", circuit.peer_id),
            Some(label) => {
                // FRR signals no feature but the control word, and no VCCV: the file decides that.
                let control_word = circuit.control_word();
                let declined =
                    interface.wanted_features() & !bits([(PW_FEATURE_CONTROL_WORD, control_word)]);
                let vccv = oam::capabilities(control_word, settings.bfd);
                outcome.hold = circuit.fault();
                outcome.note = circuit.warning(interface, &directory);
                outcome.learnt_addresses = next_hops::learnt_addresses(interface, &directory);
                outcome.restart = interface.get(IFLA_PW_REMOTE_LABEL) != Some(label);
                outcome.agreed = Some((
                    label,
                    Agreement {
                        declined,
                        control_word,
                        vccv,
                        ..Agreement::default()
                    },
                ));
            }
        }
        let signalled = Some((circuit.peer_id, Identity::PwId(circuit.vc_id)));
        Some(Plan {
            is_static: false,
            local_label: circuit.local_label(),
            signalled,
            outcome,
        })
    }

    fn path(
        &self,
        pseudowire: &Pseudowire,
        interface: &Interface,
        plan: &Plan,
        status: u32,
    ) -> Option<Path> {
        let (remote_label, agreement) = plan.outcome.agreed.as_ref()?;
        let settings = &pseudowire.settings;
        let own = self.config.speaker.map(|speaker| speaker.transport_address);
        let usable = |own: &IpAddr| {
            plan.signalled
                .as_ref()
                .is_none_or(|(peer, _)| peer.is_ipv4() == own.is_ipv4())
        };
        Some(Path {
            target: Target {
                local_label: plan.local_label?,
                remote_label: *remote_label,
                pw_type: interface.pw_type(),
                source: own.filter(usable).unwrap_or(Ipv4Addr::LOCALHOST.into()),
                signalled: plan.signalled.clone(),
            },
            control_word: agreement.control_word,
            vccv: agreement.vccv,
            bfd: settings.bfd,
            status: (plan.is_static && settings.pw_status)
                .then_some((status, settings.status_refresh_seconds)),
        })
    }
}

fn static_plan(pseudowire: &Pseudowire, interface: &Interface) -> Plan {
    let control_word = interface.uses_control_word();
    let vccv = oam::capabilities(control_word, pseudowire.settings.bfd);
    let agreement = Agreement {
        control_word,
        vccv,
        ..Agreement::default()
    };
    let agreed = interface
        .get(IFLA_PW_REMOTE_LABEL)
        .map(|label| (label, agreement));
    Plan {
        is_static: true,
        local_label: interface.get(IFLA_PW_LOCAL_LABEL),
        signalled: None,
        outcome: Outcome {
            agreed,
            ..Outcome::default()
        },
    }
}
