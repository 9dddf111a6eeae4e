// SPDX-License-Identifier: GPL-2.0

//! How the devices of one VPLS stand, and what each needs.
//!
//! Two rules keep frames where they belong. Nothing joins a bridge while that has a port which is
//! not its own. And a pseudowire is held down whenever it is not a port with the right settings.

use crate::config::Config;
use crate::model::device::{Device, Kind};
use crate::model::vpls::{port_settings, vlan_of, Role, Vpls};
use crate::router::declared::devices::Devices;
use crate::router::declared::order::Task;
use crate::router::declared::target::{hold_member, must_be_remade};
use crate::router::interfaces::Interfaces;

/// What a device needs: tasks, which may be none, or else what it must wait for.
pub(super) type Need = Result<Vec<Task>, String>;

pub(super) struct Survey<'a> {
    pub name: &'a str,
    pub vpls: &'a Vpls,
    pub config: &'a Config,
    pub devices: &'a Devices,
    pub interfaces: &'a Interfaces,
}

impl<'a> Survey<'a> {
    /// The bridge, if we have made it.
    pub fn bridge(&self) -> Option<&'a Device> {
        let is_it = |device: &&Device| device.is_own_bridge() && device.name == self.name;
        self.devices.named(self.name).filter(is_it)
    }

    /// Whether the device `name` is a port of the bridge, as its role has it.
    pub fn has_joined(&self, name: &str, role: Role) -> bool {
        (self.bridge().zip(self.devices.named(name))).is_some_and(|(bridge, device)| {
            device.name == name
                && device.master == Some(bridge.index)
                && device.port == Some(port_settings(role))
        })
    }

    /// The least of its circuits', where a VLAN device that is ours to make has its port's.
    pub fn mtu(&self) -> Option<u32> {
        let device = |name: &String| {
            let foreign = self.devices.named(name).filter(|device| !device.is_own);
            foreign.or_else(|| self.devices.named(vlan_of(name)?.0))
        };
        (self
            .vpls
            .circuits
            .iter()
            .filter_map(device)
            .map(|device| device.mtu))
        .min()
    }

    /// The ports of the bridge that it should not have.
    pub fn strangers(&self) -> impl Iterator<Item = &'a Device> + '_ {
        let ports = self
            .bridge()
            .into_iter()
            .flat_map(|bridge| self.devices.ports_of(bridge));
        ports.filter(|port| !self.is_member(port) && !self.is_circuit(port))
    }

    fn is_member(&self, device: &Device) -> bool {
        let declaration = (self.config.declarations.get(&device.name))
            .filter(|_| device.is_own && self.vpls.members.contains_key(&device.name));
        (self.interfaces.numbered(device.index).zip(declaration))
            .is_some_and(|(interface, declaration)| !must_be_remade(interface, declaration))
    }

    fn is_circuit(&self, device: &Device) -> bool {
        self.vpls.circuits.contains(&device.name)
            && (!device.is_own || self.devices.is_vlan_as_named(device))
    }

    /// `prepared` is the index of the bridge that we have tried to take off the customer's LAN.
    pub fn bridge_needs(&self, prepared: Option<u32>) -> Need {
        let (name, to) = (self.name.to_owned(), self.vpls.bridge_settings());
        let Some(&Device {
            index,
            kind: Kind::Bridge(from),
            ..
        }) = self.bridge()
        else {
            return match self.devices.named(self.name) {
                None => Ok(vec![Task::CreateBridge { name, settings: to }]),
                Some(device) if device.is_own => Err(format!("the old {name} has yet to go")),
                Some(_) => Err(format!(
                    "a device that pseudowired did not make has the name {name}"
                )),
            };
        };
        let mut tasks = Vec::new();
        for stranger in self.strangers() {
            let (index, bridge) = (stranger.index, None);
            tasks.extend(hold_member(
                stranger,
                format!("it is leaving bridge {name}"),
            ));
            tasks.push(Task::Enslave { index, bridge });
        }
        if tasks.is_empty() && prepared != Some(index) {
            return Ok(vec![
                Task::Silence(name.clone()),
                Task::Deafen { index, name },
            ]);
        }
        tasks.extend((from != to).then_some(Task::AmendBridge { index, from, to }));
        Ok(tasks)
    }

    /// The interface itself is kept as any other declared one is.
    pub fn member_needs(&self, name: &str, role: Role) -> Need {
        let member = self
            .devices
            .named(name)
            .filter(|device| self.is_member(device));
        match member {
            Some(device) if !self.has_joined(name, role) => {
                let hold = hold_member(device, format!("it is joining bridge {}", self.name));
                Ok(hold.into_iter().chain(self.joining(device, role)).collect())
            }
            _ => Ok(Vec::new()),
        }
    }

    pub fn circuit_needs(&self, name: &str) -> Need {
        let device = match (self.devices.named(name), vlan_of(name)) {
            (None, Some((port, id))) => {
                let port = self.devices.find("port", port)?;
                self.check_free(port, Some(id))?;
                // The port first, since its VLAN devices come up with it.
                let raise = (!port.is_up).then_some(Task::Raise(port.index));
                let (name, port) = (name.to_owned(), port.index);
                let silence = Task::Silence(name.clone());
                return Ok(raise
                    .into_iter()
                    .chain([Task::CreateVlan { name, port, id }, silence])
                    .collect());
            }
            _ => self.devices.find("ac", name)?,
        };
        if !self.is_circuit(device) {
            return Err(format!("the old {name} has yet to go"));
        }
        let (index, lower) = (device.index, self.devices.port_under(device));
        let resize = lower.filter(|port| device.is_own && port.mtu != device.mtu);
        let mut tasks = Vec::from_iter(resize.map(|port| Task::Resize {
            index,
            mtu: port.mtu,
        }));
        if self.has_joined(name, Role::Circuit) {
            return Ok(tasks);
        }
        self.check_free(device, None)?;
        if let Some((port, (_, id))) = lower.zip(vlan_of(name)) {
            self.check_free(port, Some(id))?;
        }
        let [silence, enslave, set_port] = self.joining(device, Role::Circuit);
        let raise = lower
            .filter(|port| !port.is_up)
            .map(|port| Task::Raise(port.index));
        tasks.extend(
            [silence, enslave]
                .into_iter()
                .chain(raise)
                .chain([set_port]),
        );
        Ok(tasks)
    }

    /// Whether no one else has the frames of `port`, or those of one of its VLANs.
    fn check_free(&self, port: &Device, vlan: Option<u16>) -> Result<(), String> {
        let name = &port.name;
        // A VLAN device gets its frames before the port's master does, but one of our bridges
        // would send another customer's to it.
        let is_rival = |master: &&Device| match vlan {
            None => master.name != self.name,
            Some(_) => master.is_own,
        };
        if let Some(master) = self.devices.master_of(port).filter(is_rival) {
            return Err(format!("{name} is a port of {}", master.name));
        }
        let mut users = self.interfaces.on_port(name);
        match users.find(|user| vlan.is_none_or(|id| user.takes_vlan(id))) {
            Some(user) => Err(format!("{} takes these frames of {name}", user.name)),
            None => Ok(()),
        }
    }

    /// A circuit is set up last, and only as it first joins: later it is the operator's to set down.
    fn joining(&self, device: &Device, role: Role) -> [Task; 3] {
        let (index, settings) = (device.index, port_settings(role));
        let bridge = self.bridge().map(|bridge| bridge.index);
        let is_new = device
            .port
            .is_none_or(|port| port.group_fwd_mask != settings.group_fwd_mask);
        let raise = role == Role::Circuit && is_new;
        [
            Task::Silence(device.name.clone()),
            Task::Enslave { index, bridge },
            Task::SetPort {
                index,
                settings,
                raise,
            },
        ]
    }
}
