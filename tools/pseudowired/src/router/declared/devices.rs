// SPDX-License-Identifier: GPL-2.0

//! The network devices of the namespace, by each of their names.

use crate::model::device::Device;
use std::collections::BTreeMap;

#[derive(Default)]
pub(super) struct Devices {
    by_index: BTreeMap<u32, Device>,
    by_name: BTreeMap<String, u32>,
    by_pvc: BTreeMap<(u32, u32), u32>,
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

    pub fn all(&self) -> impl Iterator<Item = &Device> {
        self.by_index.values()
    }

    /// Returns what had its index.
    pub fn insert(&mut self, device: Device) -> Option<Device> {
        let (index, old) = (device.index, self.remove(device.index));
        (self.by_name).extend(device.names().map(|name| (name.clone(), index)));
        self.by_pvc.extend(device.pvc.map(|pvc| (pvc, index)));
        self.by_index.insert(index, device);
        old
    }

    pub fn remove(&mut self, index: u32) -> Option<Device> {
        let device = self.by_index.remove(&index)?;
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
