// SPDX-License-Identifier: GPL-2.0

//! Bindings from FRR.

use super::{Pseudowire, Router};
use crate::frr;
use crate::model::binding::Binding;
use crate::model::interface::Interface;
use pw_core::uapi::*;

impl Router {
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

    pub(super) fn frr_has(&self, name: &str) -> bool {
        matches!(&self.frr, Some(Ok(state)) if state.circuits.contains_key(name))
    }

    /// There is none until FRR has first been asked, so a restart changes nothing.
    pub(super) fn follow_frr(
        &self,
        pseudowire: &Pseudowire,
        interface: &Interface,
    ) -> Option<Binding> {
        let settings = &pseudowire.settings;
        let note = match self.frr.as_ref()? {
            Ok(state) => match state.binding(interface, settings) {
                Some(binding) => return Some(binding),
                None => "FRR has no such pseudowire".into(),
            },
            Err(problem) => problem.clone(),
        };
        let is_static = settings.identity.is_none() && !pseudowire.owns_labels;
        Some(
            if is_static && interface.get(IFLA_PW_REMOTE_LABEL).is_some() {
                Binding::of_static(interface, settings.bfd)
            } else {
                Binding {
                    is_static,
                    note,
                    ..Binding::default()
                }
            },
        )
    }
}
