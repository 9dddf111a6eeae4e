// SPDX-License-Identifier: GPL-2.0

//! The pseudowires that FRR's ldpd has negotiated, read from its `show` commands.

use crate::model::binding::{Agreement, Binding};
use crate::model::hold::Hold;
use crate::model::identity::Identity;
use crate::model::interface::{bits, Interface};
use crate::model::next_hops::{self, Directory, Owner};
use crate::model::settings::Bfd;
use pw_core::uapi::*;
use serde::Deserialize;
use serde_json::Value;
use std::collections::BTreeMap;
use std::net::IpAddr;

/// The commands whose output [`parse`] takes, in that order.
pub const COMMANDS: [&str; 2] = ["show l2vpn atom vc json", "show l2vpn atom binding json"];

/// By the name in `member pseudowire NAME`.
pub type Table = BTreeMap<String, Circuit>;

#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Circuit {
    pub peer_id: IpAddr,
    pub vc_id: u32,
    status: String,
    #[serde(skip)]
    labels: Labels,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct Labels {
    /// A number, or "unassigned".
    local_label: Value,
    remote_label: Value,
    local_vc_type: String,
    local_if_mtu: u32,
    remote_if_mtu: u32,
    /// Despite its name, this is the result of the negotiation; `localControlWord` is not.
    remote_control_word: u8,
    last_failure_reason: String,
}

pub fn parse(circuits: &[u8], bindings: &[u8]) -> serde_json::Result<Table> {
    let mut table: Table = serde_json::from_slice(circuits)?;
    let bindings: BTreeMap<String, Labels> = serde_json::from_slice(bindings)?;
    for circuit in table.values_mut() {
        let key = format!("{}: {}", circuit.peer_id, circuit.vc_id);
        circuit.labels = bindings.get(&key).cloned().unwrap_or_default();
    }
    Ok(table)
}

fn label(value: &Value) -> Option<u32> {
    value.as_u64()?.try_into().ok()
}

impl Circuit {
    /// What `interface` must have to carry it.
    pub(super) fn binding(
        &self,
        interface: &Interface,
        bfd: Option<Bfd>,
        directory: &impl Directory,
    ) -> Binding {
        let unagreed = Binding {
            signalled: Some((self.peer_id, Identity::PwId(self.vc_id))),
            local_label: self.local_label(),
            hold: self.mismatch(interface, directory),
            note: format!("FRR has no label from {}", self.peer_id),
            ..Binding::default()
        };
        let Some(label) = self.remote_label().filter(|_| unagreed.hold.is_none()) else {
            return unagreed;
        };
        // FRR signals no feature but the control word.
        let granted = bits([(PW_FEATURE_CONTROL_WORD, self.control_word())]);
        let agreement = Agreement {
            declined: interface.wanted_features() & !granted,
            ..Agreement::unsignalled(self.control_word(), bfd)
        };
        Binding {
            agreed: Some((label, agreement)),
            learnt_addresses: next_hops::learnt_addresses(interface, directory),
            hold: self.fault(),
            note: self.warning(interface, directory),
            restart: interface.get(IFLA_PW_REMOTE_LABEL) != Some(label),
            ..unagreed
        }
    }

    fn local_label(&self) -> Option<u32> {
        label(&self.labels.local_label)
    }

    fn remote_label(&self) -> Option<u32> {
        label(&self.labels.remote_label)
    }

    fn control_word(&self) -> bool {
        self.labels.remote_control_word != 0
    }

    /// Why `interface` cannot carry what FRR has negotiated, if so.
    fn mismatch(&self, interface: &Interface, directory: &impl Directory) -> Option<Hold> {
        let labels = &self.labels;
        let service = match &*labels.local_vc_type {
            "Eth Tagged" => PW_SERVICE_ETH_TAGGED,
            _ => PW_SERVICE_ETH,
        };
        self.remote_label()?;
        if matches!(
            next_hops::destination(interface, directory),
            Owner::Other | Owner::Unknown
        ) {
            Some(next_hops::peer_mismatch(interface, self.peer_id))
        } else if u32::from(interface.pw_type()) != service {
            Some(Hold::for_types(interface.pw_type(), service as u16))
        } else if labels.local_if_mtu != labels.remote_if_mtu {
            Some(Hold::differing(
                PW_DOWN_MTU_MISMATCH,
                "mtu in FRR",
                labels.local_if_mtu,
                labels.remote_if_mtu,
            ))
        } else if self.control_word() && !interface.is_on(IFLA_PW_CONTROL_WORD) {
            let detail = "FRR has negotiated the control word, which is off on this interface";
            Some(Hold::new(PW_DOWN_CONTROL_WORD_MISMATCH, detail))
        } else {
            None
        }
    }

    /// What may go wrong on `interface`, although it carries what FRR has negotiated.
    fn warning(&self, interface: &Interface, directory: &impl Directory) -> String {
        let (signalled, own) = (self.labels.local_if_mtu, interface.mtu);
        let mtu = (signalled != own).then(|| {
            format!(
                "FRR signals mtu {signalled}, but this interface has {own}: larger frames are lost"
            )
        });
        let unsure = next_hops::destination(interface, directory) == Owner::LikelyPeer;
        let peer = interface.peer.filter(|_| unsure).map(|peer| {
            format!(
                "FRR cannot confirm that {peer} is its neighbour {}",
                self.peer_id
            )
        });
        let warnings: Vec<_> = mtu
            .into_iter()
            .chain(peer)
            .map(|text| format!("warning: {text}"))
            .collect();
        warnings.join("; ")
    }

    /// Why FRR has it down, although it has both labels.
    fn fault(&self) -> Option<Hold> {
        let detail = format!("FRR has it down: {}", self.labels.last_failure_reason);
        (self.status != "up").then(|| Hold::new(PW_DOWN_REMOTE_FAULT, detail))
    }
}
