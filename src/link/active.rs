// SPDX-License-Identifier: GPL-2.0

//! The configuration in force, and how one replaces another.
//!
//! A change claims what it needs, is published, and only then gives up what the old one had. So a
//! frame always finds a whole configuration, and a refused change leaves no trace.

use super::counters::Counter;
use super::watched::Watched;
use super::Pw;
use crate::ac::{self, Circuit};
use crate::config::{Config, Refusal, Settings};
use crate::netlink::{request::Plan, Failure};
use crate::psn::{path::Path, trust::Trust};
use crate::service::tdm::{self, Emulator};
use crate::sys::context::{Rtnl, Softirq};
use crate::sys::rcu::RcuBox;
use crate::sys::skb::Lane;
use crate::uapi::IFLA_PW_AC;
use kernel::prelude::*;
use kernel::sync::Arc;

/// A configuration, with what it refers to. It never changes once published.
#[derive(Clone)]
pub(crate) struct Active {
    /// What the packet path goes by.
    pub(crate) config: Config,
    /// The way to the peer.
    pub(crate) path: Arc<Path>,
    /// The attachment circuit.
    pub(crate) ac: Option<Arc<Watched>>,
    /// The emulated circuit of a TDM service.
    pub(crate) tdm: Option<Arc<Emulator>>,
    /// Tells this pseudowire from others when a next hop or a queue is chosen.
    pub(crate) lane: Lane,
    /// The device through which LMI is followed.
    pub(crate) pvc: Option<Arc<Watched>>,
    /// What dumps show, and the next change starts from.
    pub(crate) settings: Arc<Settings>,
}

impl Active {
    /// Whether what the device receives ends with us, once taps and filters have seen it. The stack
    /// has no protocol for a TDM stream, and would count it as dropped even while it is read.
    pub(super) fn diverts(&self) -> bool {
        self.ac.is_some() || self.tdm.is_some()
    }
}

/// The circuit of `active`, unless `other` has the same.
fn own_circuit(active: &Active, other: Option<&Active>) -> Option<Circuit> {
    Circuit::of(active).filter(|circuit| other.and_then(Circuit::of).as_ref() != Some(circuit))
}

impl Pw {
    /// Puts `plan` in force, or changes nothing.
    pub(crate) fn apply(&self, plan: Plan, rtnl: &Rtnl) -> Result<(), Failure> {
        let old = self.active.cloned();
        let label = plan.config.remote_label.unwrap_or_default();
        let new = Active {
            tdm: Emulator::for_config(&plan.config, old.as_ref())?,
            path: self.core.paths.acquire(
                self.core.namespace(),
                plan.config.destination,
                plan.dev,
                Trust::new(&plan.config, plan.settings.clone()),
                rtnl,
            )?,
            lane: Lane::new(label.hash()),
            config: plan.config,
            ac: plan.ac,
            pvc: plan.pvc,
            settings: plan.settings,
        };
        let claimed = RcuBox::new(new.clone())
            .map_err(Failure::from)
            .and_then(|boxed| self.claim(&new, old.as_ref(), rtnl).map(|()| boxed))
            .inspect_err(|_| self.release(&new, old.as_ref(), rtnl))?;
        self.active.replace(Some(claimed));

        if let Some(old) = &old {
            self.restart_sequences(&old.config, &new.config, plan.restart);
            self.release(old, Some(&new), rtnl);
            ac::pvc::release(old, Some(&new), rtnl);
        }
        if !new.diverts() {
            self.stop_diverting(rtnl);
        }
        self.update_status(rtnl);
        Ok(())
    }

    /// Gives up the configuration and all that it has claimed.
    pub(super) fn withdraw(&self, rtnl: &Rtnl) {
        if let Some(old) = self.active.replace(None) {
            self.release(&old, None, rtnl);
            ac::pvc::release(&old, None, rtnl);
        }
    }

    /// Claims what `new` needs and `old` does not have. On failure, some may be claimed.
    fn claim(&self, new: &Active, old: Option<&Active>, rtnl: &Rtnl) -> Result<(), Failure> {
        tdm::claim(new, old, self.core.namespace(), rtnl)?;
        if let Some(label) = new.config.local_label {
            self.core.claim_label(label, self, rtnl)?;
        }
        if let Some(circuit) = own_circuit(new, old) {
            circuit.claim(self, rtnl)?;
        }
        if new.diverts() {
            let refusal = Refusal::new(
                IFLA_PW_AC,
                "cannot be set on a port of a bridge, bond or pseudowire",
            );
            self.divert(rtnl)
                .map_err(|error| Failure::new(error, refusal))?;
        }
        Ok(())
    }

    /// Gives up what was claimed for `gone`, unless `kept` needs it too.
    fn release(&self, gone: &Active, kept: Option<&Active>, rtnl: &Rtnl) {
        let kept_label = kept.and_then(|kept| kept.config.local_label);
        if let Some(label) = gone
            .config
            .local_label
            .filter(|&label| Some(label) != kept_label)
        {
            self.core.release_label(label, self, rtnl);
        }
        if let Some(circuit) = own_circuit(gone, kept) {
            circuit.release(self, rtnl);
        }
        tdm::release(gone, kept, rtnl);
        self.core.paths.release(&gone.path, rtnl);
    }

    /// A new label is a new pseudowire in that direction (RFC 8077 section 7.4).
    fn restart_sequences(&self, old: &Config, new: &Config, both: bool) {
        Softirq::run(|softirq| {
            if both || old.remote_label != new.remote_label {
                *self.sender.lock(softirq) = Default::default();
            }
            if both || old.local_label != new.local_label {
                self.receiver.lock(softirq).window = Default::default();
                self.abandon_reassembly(Counter::RxFragmentLost, softirq);
            }
        });
    }
}
