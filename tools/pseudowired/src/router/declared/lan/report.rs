// SPDX-License-Identifier: GPL-2.0

//! What the operator is told of a VPLS.

use super::survey::Survey;
use super::Lan;
use crate::config::Config;
use crate::model::device::Kind;
use crate::model::interface::word_for;
use crate::model::vpls::{vlan_of, Role};
use crate::router::declared::Declared;
use crate::router::interfaces::Interfaces;
use pw_control::{Member, Vpls, ABSENT};
use pw_core::uapi::{IFLA_PW_DOWN_REASON, PW_DOWN_AC};
use std::collections::BTreeMap;

impl Declared {
    /// Each VPLS, but for its counts.
    pub fn lan_reports(&self, config: &Config, interfaces: &Interfaces) -> Vec<Vpls> {
        let vlans: BTreeMap<_, _> = (self.devices.all())
            .filter_map(|device| match device.kind {
                Kind::Vlan(port) => Some((port?, device.name.as_str())),
                _ => None,
            })
            .collect();
        let report = |(name, lan): (&String, &Lan)| {
            let survey = self.survey(name, config, interfaces)?;
            let circuits = survey
                .vpls
                .circuits
                .iter()
                .map(|name| circuit(name, &survey, lan));
            let mut members: Vec<_> = circuits.chain(self.pseudowires(&survey)).collect();
            members.sort_by_key(|member| member.peer);
            Some(Vpls {
                bridge: name.clone(),
                identity: survey.vpls.identity.clone(),
                index: survey.bridge().map(|bridge| bridge.index),
                fault: fault(&survey, lan, &members),
                warnings: warnings(&survey, lan, &vlans),
                members,
                ..Vpls::default()
            })
        };
        self.lans.iter().filter_map(report).collect()
    }

    fn pseudowires<'a>(&'a self, survey: &'a Survey<'_>) -> impl Iterator<Item = Member> + 'a {
        survey.vpls.members.iter().map(|(name, member)| {
            let (down_reason, detail) = match survey.interfaces.own(name) {
                Some(interface) => {
                    let reason = interface.get(IFLA_PW_DOWN_REASON);
                    (
                        reason.map(|reason| word_for(IFLA_PW_DOWN_REASON, reason)),
                        &*interface.detail,
                    )
                }
                None => (Some(ABSENT.into()), self.absence(name)),
            };
            Member {
                interface: name.clone(),
                role: member.role,
                peer: Some(member.peer),
                down_reason,
                detail: detail.into(),
            }
        })
    }
}

fn circuit(name: &str, survey: &Survey<'_>, lan: &Lan) -> Member {
    let joined = (survey.devices.named(name)).filter(|_| survey.has_joined(name, Role::Circuit));
    let fault = match joined {
        Some(device) if device.is_running => None,
        Some(device) if device.is_up => Some("it has no carrier"),
        Some(_) => Some("it is set down"),
        None => Some(
            lan.causes
                .get(name)
                .map_or("it is not in the bridge yet", String::as_str),
        ),
    };
    Member {
        interface: name.into(),
        role: Role::Circuit,
        peer: None,
        down_reason: fault.map(|_| word_for(IFLA_PW_DOWN_REASON, PW_DOWN_AC)),
        detail: fault.unwrap_or_default().into(),
    }
}

/// A frame needs two ports, and the split horizon allows one of them at most to be a peer.
fn fault(survey: &Survey<'_>, lan: &Lan, members: &[Member]) -> Option<String> {
    let working = || members.iter().filter(|member| member.down_reason.is_none());
    match survey.bridge() {
        None => (lan.causes.get(survey.name).cloned()).or(Some("its bridge is being made".into())),
        Some(bridge) if !bridge.is_up => Some("its bridge is set down".into()),
        _ if working().all(|member| member.role == Role::Peer) => {
            Some("no circuit or spoke is up".into())
        }
        _ if working().count() == 1 => working()
            .next()
            .map(|only| format!("only {} is up", only.interface)),
        _ => None,
    }
}

/// `vlans` has a VLAN device of each port that has any.
fn warnings(survey: &Survey<'_>, lan: &Lan, vlans: &BTreeMap<u32, &str>) -> Vec<String> {
    let pseudowires = survey
        .vpls
        .members
        .keys()
        .filter_map(|name| survey.interfaces.named(name));
    let mtu = pseudowires.map(|interface| interface.mtu).max();
    let is_reported = |name: &str| name != survey.name || survey.bridge().is_some();
    let causes = lan.causes.iter().filter(|(name, _)| is_reported(name));
    let mut warnings: Vec<_> = causes.map(|(_, cause)| cause.clone()).collect();
    warnings.extend(lan.presence.clone());
    for device in (survey.vpls.circuits.iter()).filter_map(|name| survey.devices.named(name)) {
        let (name, own) = (&device.name, device.mtu);
        if let Some(mtu) = mtu.filter(|&mtu| own < mtu) {
            let port = vlan_of(name).map_or(name.as_str(), |vlan| vlan.0);
            warnings.push(format!(
                "its pseudowires have an MTU of {mtu}, but the bridge drops frames beyond the {own} \
                 of {name}: ip link set {port} mtu {mtu}"
            ));
        }
        warnings.extend(vlans.get(&device.index).map(|vlan| {
            format!("{vlan} takes one VLAN of {name} from it, and the other sites can still send into that VLAN")
        }));
    }
    warnings
}
