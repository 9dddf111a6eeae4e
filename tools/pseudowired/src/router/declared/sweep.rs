// SPDX-License-Identifier: GPL-2.0

//! Deleting the devices that we have made and that nothing declares any more.

use super::order::Task;
use super::target::{hold_member, own_dlci};
use super::Declared;
use crate::config::Config;
use crate::model::declaration::Declaration;
use crate::model::device::{Device, Kind};
use crate::model::interface::Interface;
use pw_core::uapi::*;
use std::collections::BTreeSet;

impl Declared {
    /// Has one of our own interfaces deleted.
    pub fn delete(&mut self, interface: &Interface) {
        if self.doom(interface.index) {
            self.remainders.doomed(interface);
        }
    }

    /// Returns whether that is news.
    fn doom(&mut self, index: u32) -> bool {
        let is_news = self.doomed.insert(index);
        self.newly_doomed.extend(is_news.then_some(index));
        is_news
    }

    /// Has a bridge or a VLAN device deleted, if it is ours and of no use, nor `is_spared`.
    pub fn sweep(&mut self, index: u32, config: &Config, is_spared: impl Fn(&str) -> bool) {
        let Some(device) = self.devices.numbered(index).filter(|device| device.is_own) else {
            return;
        };
        let name = device.name.clone();
        let is_unused = match device.kind {
            Kind::Bridge(_) => !config.vpls.contains_key(&name) && !is_spared(&name),
            Kind::Vlan(_) if self.is_named_as_port(&name, config) => {
                !self.devices.is_vlan_as_named(device)
            }
            // With its port elsewhere, it may be another daemon's.
            Kind::Vlan(port) => port.is_some() && !is_spared(&name),
            _ => false,
        };
        if !is_unused || self.doomed.contains(&index) {
            return;
        }
        let kept =
            (self.devices.ports_of(device)).filter(|port| !self.doomed.contains(&port.index));
        (self.holds).extend(
            kept.filter_map(|port| hold_member(port, format!("it is leaving bridge {name}"))),
        );
        self.remainders.vlan_gone(&name);
        self.doom(index);
    }

    fn is_named_as_port(&self, name: &str, config: &Config) -> bool {
        self.dependants.contains_key(name)
            && !config.vpls.contains_key(name)
            && !config.declarations.contains_key(name)
    }

    /// The indexes of the VLAN devices that the entries among `names` have as circuits.
    pub fn vlans_of(&self, names: &[String], config: &Config) -> Vec<u32> {
        let circuits =
            (names.iter().filter_map(|name| config.vpls.get(name))).flat_map(|vpls| &vpls.circuits);
        circuits
            .filter_map(|name| Some(self.devices.named(name)?.index))
            .collect()
    }

    /// Orders the deletion of the PVCs that we have made and that `config` has no use for.
    pub fn delete_unused_pvcs(&mut self, config: &Config) {
        let pvc_of = |declaration: &Declaration| {
            let port = self.devices.named(declaration.device(IFLA_PW_AC)?)?;
            let named = declaration.device(IFLA_PW_PVC);
            (named.and_then(|name| self.devices.named(name)))
                .or_else(|| self.devices.pvc(port, own_dlci(declaration)?.into()))
        };
        let used: BTreeSet<_> = (config.declarations.values().filter_map(pvc_of))
            .map(|pvc| pvc.index)
            .collect();
        let deletion = |device: &Device| {
            let (port, dlci) = device.pvc?;
            Some(Task::DeletePvc {
                port: self.devices.numbered(port)?.name.clone(),
                dlci: dlci.try_into().ok()?,
                index: device.index,
            })
        };
        let unused = |device: &&Device| device.is_own && !used.contains(&device.index);
        let tasks: Vec<_> = self
            .devices
            .all()
            .filter(unused)
            .filter_map(deletion)
            .collect();
        self.order_each(tasks);
    }
}
