// SPDX-License-Identifier: GPL-2.0

//! Following FRR: what its ldpd has negotiated, as bindings.

pub mod circuits;
pub mod l2vpns;
pub mod routers;

use crate::model::binding::Binding;
use crate::model::identity::Identity;
use crate::model::interface::Interface;
use crate::model::settings;
use crate::model::vpls::L2vpn;
use circuits::Circuit;

/// All that ldpd has said.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct State {
    pub circuits: circuits::Table,
    pub routers: routers::Routers,
    /// These two are read only for `create-interfaces`.
    pub l2vpns: Vec<L2vpn>,
    pub sessions: l2vpns::Sessions,
}

impl State {
    /// Nothing if FRR has no pseudowire for `interface`.
    pub fn binding(
        &self,
        interface: &Interface,
        settings: &settings::Pseudowire,
    ) -> Option<Binding> {
        let circuit = self.circuit(interface, settings.identity.as_ref())?;
        let directory = self.routers.directory(circuit.peer_id);
        Some(circuit.binding(interface, settings.bfd, &directory))
    }

    /// The one with this PW ID and the interface's peer, or else with its name.
    fn circuit(&self, interface: &Interface, identity: Option<&Identity>) -> Option<&Circuit> {
        let named = self.circuits.get(&interface.name);
        let Some(&Identity::PwId(id)) = identity else {
            return named;
        };
        let same =
            |circuit: &&Circuit| circuit.vc_id == id && Some(circuit.peer_id) == interface.peer;
        named
            .filter(|circuit| circuit.vc_id == id)
            .or_else(|| self.circuits.values().find(same))
    }
}
