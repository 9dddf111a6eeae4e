// SPDX-License-Identifier: GPL-2.0

//! A network device of any kind, as far as what is declared depends on it.

use pw_link::bridge;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Device {
    pub index: u32,
    pub name: String,
    pub other_names: Vec<String>,
    pub mtu: u32,
    /// Whether it is administratively up.
    pub is_up: bool,
    /// Whether it is operationally up.
    pub is_running: bool,
    /// Whether a pseudowired has made it.
    pub is_own: bool,
    /// If it is a PVC: the index of its port, and its DLCI.
    pub pvc: Option<(u32, u32)>,
    pub kind: Kind,
    /// The index of its bridge, bond or VRF.
    pub master: Option<u32>,
    /// Its settings, if that is a bridge.
    pub port: Option<bridge::Port>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Kind {
    #[default]
    Other,
    Pseudowire,
    Bridge(bridge::Settings),
    /// With the index of its port, unless that is in another namespace.
    Vlan(Option<u32>),
}

impl Device {
    pub fn is_own_bridge(&self) -> bool {
        self.is_own && matches!(self.kind, Kind::Bridge(_))
    }

    pub fn is_own_pseudowire(&self) -> bool {
        self.is_own && self.kind == Kind::Pseudowire
    }

    pub fn names(&self) -> impl Iterator<Item = &String> {
        [&self.name].into_iter().chain(&self.other_names)
    }
}
