// SPDX-License-Identifier: GPL-2.0

//! A network device of any kind, as far as a declared pseudowire depends on it.

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Device {
    pub index: u32,
    pub name: String,
    pub other_names: Vec<String>,
    pub mtu: u32,
    /// Whether it is administratively up.
    pub is_up: bool,
    /// Whether a pseudowired has made it.
    pub is_own: bool,
    /// If it is a PVC: the index of its port, and its DLCI.
    pub pvc: Option<(u32, u32)>,
}

impl Device {
    pub fn names(&self) -> impl Iterator<Item = &String> {
        [&self.name].into_iter().chain(&self.other_names)
    }
}
