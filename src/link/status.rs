// SPDX-License-Identifier: GPL-2.0

//! Whether a pseudowire can forward, and why not.

use super::active::Active;
use super::{Pass, Pw, PORTS};
use crate::ac::{self, pvc::Pvc};
use crate::common::rounds;
use crate::config::{circuit::Share, Service};
use crate::engine::link_loss::{Hold, Seen};
use crate::sys::context::{Rtnl, Softirq};
use crate::sys::device::DeviceRef;
use crate::sys::relaxed::Relaxed;
use crate::sys::time;
use crate::uapi::*;

/// The state attributes that are announced when they change.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Status {
    /// A `PW_DOWN_*`.
    pub(crate) down_reason: Option<u32>,
    /// This end's own `PW_STATUS_*` faults.
    pub(crate) local: u32,
    /// `PW_ALARM_*`.
    pub(crate) alarms: u32,
    /// Whether link-loss forwarding has the port closed.
    pub(crate) holds_port: bool,
}

/// A [`Status`] that is written under RTNL, and read anywhere.
pub(crate) struct Published {
    down_reason: Relaxed<u32>,
    local: Relaxed<u32>,
    alarms: Relaxed<u32>,
    holds_port: Relaxed<bool>,
}

impl Default for Published {
    fn default() -> Self {
        Self {
            down_reason: Relaxed::new(PW_DOWN_ADMIN),
            local: Relaxed::new(0),
            alarms: Relaxed::new(0),
            holds_port: Relaxed::new(false),
        }
    }
}

impl Published {
    /// Whether frames may pass.
    pub(crate) fn is_forwarding(&self) -> bool {
        self.down_reason.get() == 0
    }

    /// The whole status.
    pub(crate) fn get(&self) -> Status {
        let down_reason = Some(self.down_reason.get()).filter(|&reason| reason != 0);
        Status {
            down_reason,
            local: self.local.get(),
            alarms: self.alarms.get(),
            holds_port: self.holds_port.get(),
        }
    }

    fn set(&self, status: Status, _: &Rtnl) {
        self.down_reason.set(status.down_reason.unwrap_or(0));
        self.local.set(status.local);
        self.alarms.set(status.alarms);
        self.holds_port.set(status.holds_port);
    }
}

/// Everything that can keep a pseudowire down.
struct Faults {
    hold: Option<u32>,
    no_label: bool,
    /// Why the peer cannot be reached.
    core: Option<u32>,
    /// Why the circuit gives no frames.
    circuit: Option<u32>,
    /// Whether that is only because we have closed its port, so that it is no fault of its own.
    is_circuit_excused: bool,
    admin_down: bool,
}

impl Faults {
    /// The one that the operator should look at first.
    fn down_reason(&self) -> Option<u32> {
        self.hold
            .filter(|reason| (PW_DOWN_MTU_MISMATCH..=PW_DOWN_PEER_MISMATCH).contains(reason))
            .or(self.no_label.then_some(PW_DOWN_NO_LABEL))
            .or(self.core)
            .or(self.circuit_fault())
            .or(self.hold)
            .or(self.admin_down.then_some(PW_DOWN_ADMIN))
            .or(self.circuit)
    }

    fn circuit_fault(&self) -> Option<u32> {
        self.circuit.filter(|_| !self.is_circuit_excused)
    }

    fn local_status(&self) -> u32 {
        let bits = |fault, bits| if fault { bits } else { 0 };
        bits(self.admin_down, PW_STATUS_NOT_FORWARDING)
            | bits(
                self.circuit_fault().is_some(),
                PW_STATUS_AC_RX_FAULT | PW_STATUS_AC_TX_FAULT,
            )
            | bits(self.core.is_some(), PW_STATUS_PSN_TX_FAULT)
    }

    /// Whether all is well beyond the circuit, which is what LMI or its link reports to it.
    fn is_clear_but_for_circuit(&self) -> bool {
        Self {
            circuit: None,
            ..*self
        }
        .down_reason()
        .is_none()
    }
}

/// The port, if it is Ethernet and taken whole, and whether link loss is forwarded to it.
fn whole_ethernet_port(active: &Active) -> Option<(DeviceRef, bool)> {
    match &active.config.service {
        Service::Ethernet(service) if active.shares().contains(Share::Whole) => {
            Some((active.ac.as_ref()?.hold()?, service.forwards_link_loss))
        }
        _ => None,
    }
}

impl Pw {
    /// Works the status out again, and sets the carrier by it. Returns whether it has changed.
    pub(crate) fn update_status(&self, rtnl: &Rtnl) -> bool {
        let assessment = Softirq::run(|softirq| {
            let pass = Pass::new(self, softirq)?;
            let faults = self.faults(pass.active, softirq);
            let alarms = match (&pass.active.tdm, &pass.active.config.service) {
                (Some(emulator), Service::Tdm(tdm)) => {
                    emulator.review(&pass, faults.down_reason(), tdm.has_line)
                }
                _ => self.alarms(pass.active, softirq),
            };
            let is_silent = pass.active.tunnel.path.health(softirq).is_silent;
            let alarms = alarms
                | if is_silent {
                    PW_ALARM_SILENT_NEXT_HOP
                } else {
                    0
                };
            let pvc = pass.active.pvc.as_deref();
            Some((
                faults,
                alarms,
                pvc.map(|pvc| Pvc::new(pvc, pass.active.ac.as_deref())),
                whole_ethernet_port(pass.active),
            ))
        });
        let Some((mut faults, alarms, pvc, port)) = assessment else {
            return false;
        };
        if let Some(pvc) = pvc {
            pvc.report(faults.is_clear_but_for_circuit(), rtnl);
            if !pvc.is_active(rtnl) {
                faults.circuit = Some(PW_DOWN_AC);
            }
        }
        let link = port.and_then(|(port, forwards)| {
            PORTS.forward_link_loss(&port, forwards && !faults.is_clear_but_for_circuit(), rtnl)
        });
        if let Some((seen, hold)) = link {
            // The carrier can change at any time, so a fault and its excuse come from one look.
            faults.circuit = (seen != Seen::Link).then_some(PW_DOWN_AC);
            faults.is_circuit_excused = hold.excuses_link();
        }
        // Nothing tells when these clear.
        if alarms & (PW_ALARM_MISORDERING | PW_ALARM_UNEXPECTED_FRAGMENTS) != 0 {
            rounds::review_later();
        }

        let status = Status {
            down_reason: faults.down_reason(),
            local: faults.local_status(),
            alarms,
            holds_port: matches!(link, Some((_, Hold::Held))),
        };
        let changed = status != self.status.get();
        self.status.set(status, rtnl);
        self.set_carrier(status.down_reason.is_none(), rtnl);
        changed
    }

    fn faults(&self, active: &Active, softirq: &Softirq) -> Faults {
        let config = &active.config;
        Faults {
            hold: config.hold,
            no_label: config.local_label.is_none() || config.remote_label.is_none(),
            core: active.tunnel.path.health(softirq).down_reason,
            circuit: (active.ac.as_ref())
                .and_then(|port| ac::fault(port.get(softirq), active.shares(), softirq)),
            is_circuit_excused: false,
            admin_down: !self.device().is_running(),
        }
    }

    fn alarms(&self, active: &Active, softirq: &Softirq) -> u32 {
        let (state, now) = (self.receiver.lock(softirq), time::now());
        // A packet that saw the last configuration may have been dropped since.
        let reassembles = (active.config.framing.control_word).is_some_and(|word| word.reassemble);
        let bits = |raised, bits| if raised { bits } else { 0 };
        bits(state.misordering.is_raised(now), PW_ALARM_MISORDERING)
            | bits(
                state.detector.is_raised(now) && !reassembles,
                PW_ALARM_UNEXPECTED_FRAGMENTS,
            )
    }
}
