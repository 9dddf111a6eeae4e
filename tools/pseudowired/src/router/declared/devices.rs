// SPDX-License-Identifier: GPL-2.0

//! The network devices of the namespace, by each of their names.

use crate::model::device::{Device, Kind};
use crate::model::vpls::vlan_of;
use std::collections::{BTreeMap, BTreeSet};

#[derive(Default)]
pub(super) struct Devices {
    by_index: BTreeMap<u32, Device>,
    by_name: BTreeMap<String, u32>,
    by_pvc: BTreeMap<(u32, u32), u32>,
    /// The indexes of a master and of its port.
    by_master: BTreeSet<(u32, u32)>,
}

impl Devices {
    pub fn numbered(&self, index: u32) -> Option<&Device> {
        self.by_index.get(&index)
    }

    pub fn named(&self, name: &str) -> Option<&Device> {
        self.numbered(*self.by_name.get(name)?)
    }

    pub fn pvc(&self, port: &Device, dlci: u32) -> Option<&Device> {
        self.numbered(*self.by_pvc.get(&(port.index, dlci))?)
    }

    pub fn ports_of(&self, master: &Device) -> impl Iterator<Item = &Device> {
        let pairs = (self.by_master).range((master.index, 0)..=(master.index, u32::MAX));
        pairs.filter_map(|pair| self.numbered(pair.1))
    }

    pub fn master_of(&self, port: &Device) -> Option<&Device> {
        self.numbered(port.master?)
    }

    /// The port of a VLAN device.
    pub fn port_under(&self, device: &Device) -> Option<&Device> {
        match device.kind {
            Kind::Vlan(port) => self.numbered(port?),
            _ => None,
        }
    }

    /// Whether it is a VLAN device, and its port still has the name that its own begins with.
    pub fn is_vlan_as_named(&self, device: &Device) -> bool {
        (self.port_under(device).zip(vlan_of(&device.name)))
            .is_some_and(|(port, vlan)| port.name == vlan.0)
    }

    /// The device that has `name` as its main name, or else why there is none.
    pub fn find(&self, key: &str, name: &str) -> Result<&Device, String> {
        match self.named(name) {
            Some(device) if device.name == name => Ok(device),
            // Or two entries could share a port, and no check would know.
            Some(device) => Err(format!(
                "{key} {name} is an alternative name: give {}",
                device.name
            )),
            None => Err(format!("{key} {name} does not exist")),
        }
    }

    pub fn all(&self) -> impl Iterator<Item = &Device> {
        self.by_index.values()
    }

    /// Returns what had its index.
    pub fn insert(&mut self, device: Device) -> Option<Device> {
        let (index, old) = (device.index, self.remove(device.index));
        (self.by_name).extend(device.names().map(|name| (name.clone(), index)));
        self.by_pvc.extend(device.pvc.map(|pvc| (pvc, index)));
        (self.by_master).extend(device.master.map(|master| (master, index)));
        self.by_index.insert(index, device);
        old
    }

    pub fn remove(&mut self, index: u32) -> Option<Device> {
        let device = self.by_index.remove(&index)?;
        self.by_master.remove(&(device.master.unwrap_or(0), index));
        // In a listing, another device may have taken a name before this one is seen to lose it.
        for name in device.names() {
            if self.by_name.get(name) == Some(&index) {
                self.by_name.remove(name);
            }
        }
        if let Some(pvc) = device
            .pvc
            .filter(|pvc| self.by_pvc.get(pvc) == Some(&index))
        {
            self.by_pvc.remove(&pvc);
        }
        Some(device)
    }
}
