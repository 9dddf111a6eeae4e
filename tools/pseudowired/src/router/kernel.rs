// SPDX-License-Identifier: GPL-2.0

//! News of the interfaces.

use super::{Pseudowire, Router};
use crate::model::interface::Interface;
use std::collections::BTreeSet;

impl Router {
    /// A pseudowire interface exists, and is like this.
    pub fn interface_changed(&mut self, interface: Interface) {
        match self.interfaces.numbered(interface.index) {
            Some(old) if *old == interface => return,
            Some(old) if old.name != interface.name => {
                let old_name = old.name.clone();
                self.give_back(&old_name);
                self.interface_gone(interface.index);
            }
            _ => self.mark_with_its_bond(interface.index),
        }
        let index = interface.index;
        self.interfaces.insert(interface);
        self.mark_with_its_bond(index);
    }

    pub fn interface_gone(&mut self, index: u32) {
        self.mark_with_its_bond(index);
        // At once, since a namesake made before the next poll is a new pseudowire.
        if let Some(interface) = self.interfaces.remove(index) {
            self.forget(&interface.name);
            if let Some(settings) = self.config.pseudowires.get(&interface.name) {
                self.pseudowires
                    .insert(interface.name, Pseudowire::new(settings.clone(), None));
            }
        }
    }

    /// These are all the pseudowire interfaces.
    pub fn interfaces_listed(&mut self, interfaces: Vec<Interface>) {
        let present: BTreeSet<_> = interfaces.iter().map(|interface| interface.index).collect();
        for index in self
            .interfaces
            .indexes()
            .filter(|index| !present.contains(index))
            .collect::<Vec<_>>()
        {
            self.interface_gone(index);
        }
        for interface in interfaces {
            self.interface_changed(interface);
        }
        self.inherit_once();
    }

    /// The configured interfaces that do not exist.
    pub fn missing(&self) -> impl Iterator<Item = &String> {
        self.config
            .pseudowires
            .keys()
            .filter(|name| self.interfaces.named(name).is_none())
    }

    fn mark_with_its_bond(&mut self, index: u32) {
        if let Some(interface) = self.interfaces.numbered(index) {
            let bonded = self.interfaces.bonded_with(interface);
            self.stale
                .extend(bonded.into_iter().map(|(other, _)| other.name.clone()));
            self.stale.insert(interface.name.clone());
        }
    }
}
