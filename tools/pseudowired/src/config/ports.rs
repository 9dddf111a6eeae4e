// SPDX-License-Identifier: GPL-2.0

//! Who has which frames of each port, so that no two customers have the same.

use super::Config;
use crate::model::declaration::Declaration;
use crate::model::vpls::{vlan_of, Vpls, MAX_PORTS};
use pw_core::config::circuit::{Share, Vlan};
use pw_core::config::Services;
use pw_core::uapi::IFLA_PW_AC;
use pw_core::wire::ethernet::TPID_CUSTOMER;
use std::collections::BTreeMap;
use std::rc::Rc;

#[derive(Default)]
pub(super) struct Ports(BTreeMap<String, Port>);

struct Port {
    is_ethernet: bool,
    owners: BTreeMap<Share, Rc<str>>,
}

/// The argument to blame, and the problem.
type Conflict = (u32, String);

/// Why a VPLS cannot be, with the circuit to blame, if one is.
pub(super) type Objection = (Option<String>, String);

impl Ports {
    /// Those of all that `config` declares, which has been checked.
    pub fn of(config: &Config) -> Self {
        let mut ports = Self::default();
        for (name, declaration) in &config.declarations {
            ports.claim_for(name, declaration).ok();
        }
        for (bridge, vpls) in &config.vpls {
            for circuit in &vpls.circuits {
                ports.claim_circuit(bridge, circuit).ok();
            }
        }
        ports
    }

    pub fn claim_for(&mut self, name: &str, declaration: &Declaration) -> Result<(), Conflict> {
        let is_ethernet = declaration.is(Services::ETHERNET);
        (declaration.device(IFLA_PW_AC)).map_or(Ok(()), |port| {
            self.claim(name, port, &declaration.shares, is_ethernet)
        })
    }

    fn claim(
        &mut self,
        name: &str,
        port: &str,
        shares: &[Share],
        is_ethernet: bool,
    ) -> Result<(), Conflict> {
        let owners = BTreeMap::new();
        let taken = (self.0.entry(port.into())).or_insert(Port {
            is_ethernet,
            owners,
        });
        let at_port = |rule: String| Err((IFLA_PW_AC, format!("ac {rule}")));
        match taken.owners.first_key_value() {
            Some((Share::Whole, owner)) => return at_port(format!("is taken whole by {owner}")),
            Some((_, owner)) if shares == [Share::Whole] => {
                return at_port(format!(
                    "is shared with {owner}, so it cannot be taken whole"
                ))
            }
            Some((_, owner)) if taken.is_ethernet != is_ethernet => {
                return at_port(format!("carries another kind of frame for {owner}"))
            }
            _ => {}
        }
        let name = Rc::<str>::from(name);
        for &share in shares {
            if let Some(owner) = taken.owners.insert(share, name.clone()) {
                let problem = format!("{owner} already takes some of these frames of {port}");
                return Err((share.attribute(), problem));
            }
        }
        Ok(())
    }

    /// Checks a VPLS against all that `config` has so far, and claims its circuits.
    pub fn admit(&mut self, bridge: &str, vpls: &Vpls, config: &Config) -> Result<(), Objection> {
        let is_made = |name: &str| {
            config.vpls.contains_key(name)
                || config.declarations.contains_key(name)
                || vpls.members.contains_key(name)
        };
        let object = |problem| Err((None, problem));
        if vpls.circuits.len() + vpls.members.len() > MAX_PORTS {
            return object(format!(
                "a VPLS may have {MAX_PORTS} circuits and pseudowires"
            ));
        } else if bridge.contains('%') {
            return object("bridge cannot have %, which the kernel would replace".into());
        } else if is_made(bridge) || config.pseudowires.contains_key(bridge) {
            return object(format!(
                "bridge: {bridge} is the name of another bridge or pseudowire"
            ));
        }
        let mut made = vpls.members.keys().map(String::as_str).chain([bridge]);
        if let Some(name) =
            made.find(|&name| self.0.contains_key(name) || config.core.contains(name))
        {
            return object(format!("{name} is the name of an ac or of a core device"));
        }
        for circuit in &vpls.circuits {
            let vlan = vlan_of(circuit);
            let mut devices = [circuit.as_str()]
                .into_iter()
                .chain(vlan.map(|vlan| vlan.0));
            let outcome = if devices.any(|name| name == bridge || is_made(name)) {
                Err(format!("ac {circuit} is a bridge or a pseudowire"))
            } else if config.core.contains(circuit) {
                Err(format!(
                    "ac would take the packets of the core from {circuit}"
                ))
            } else {
                (self.claim_circuit(bridge, circuit)).map_err(|conflict| conflict.1)
            };
            outcome.map_err(|problem| (Some(circuit.clone()), problem))?;
        }
        Ok(())
    }

    fn claim_circuit(&mut self, bridge: &str, circuit: &str) -> Result<(), Conflict> {
        if let Some((port, id)) = vlan_of(circuit) {
            let protocol = TPID_CUSTOMER;
            self.claim(bridge, port, &[Share::Vlan(Vlan { protocol, id })], true)?;
        }
        self.claim(bridge, circuit, &[Share::Whole], true)
    }
}
