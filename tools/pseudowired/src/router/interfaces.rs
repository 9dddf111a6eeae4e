// SPDX-License-Identifier: GPL-2.0

//! The pseudowire interfaces of the namespace, and the labels that they leave free.

use crate::model::interface::{Interface, Master};
use pw_core::uapi::*;
use std::collections::BTreeMap;
use std::net::Ipv4Addr;
use std::ops::RangeInclusive;

#[derive(Default)]
pub(super) struct Interfaces {
    by_name: BTreeMap<String, Interface>,
    by_index: BTreeMap<u32, String>,
    by_label: BTreeMap<u32, u32>,
    last_label: Option<u32>,
}

impl Interfaces {
    pub fn named(&self, name: &str) -> Option<&Interface> {
        self.by_name.get(name)
    }

    pub fn numbered(&self, index: u32) -> Option<&Interface> {
        self.named(self.by_index.get(&index)?)
    }

    pub fn labelled(&self, label: u32) -> Option<&Interface> {
        self.numbered(*self.by_label.get(&label)?)
    }

    pub fn indexes(&self) -> impl Iterator<Item = u32> + '_ {
        self.by_index.keys().copied()
    }

    pub fn insert(&mut self, interface: Interface) {
        self.remove(interface.index);
        if let Some(namesake) = self.named(&interface.name) {
            self.remove(namesake.index);
        }
        if let Some(label) = interface.get(IFLA_PW_LOCAL_LABEL) {
            self.by_label.insert(label, interface.index);
        }
        self.by_index
            .insert(interface.index, interface.name.clone());
        self.by_name.insert(interface.name.clone(), interface);
    }

    pub fn remove(&mut self, index: u32) -> Option<Interface> {
        let interface = self.by_name.remove(&self.by_index.remove(&index)?)?;
        let label = interface.number(IFLA_PW_LOCAL_LABEL);
        if self.by_label.get(&label) == Some(&index) {
            self.by_label.remove(&label);
        }
        Some(interface)
    }

    /// Goes round the range, so that a freed label rests as long as it can (RFC 8077 section 7.4.1).
    pub fn allocate_label(&mut self, range: &RangeInclusive<u32>, lsr_id: Ipv4Addr) -> Option<u32> {
        let (&first, &last) = (range.start(), range.end());
        let previous = self.last_label.filter(|label| range.contains(label));
        let next = previous.map_or_else(|| starting_label(range, lsr_id), |label| label + 1);
        let label = (next..=last)
            .chain(first..next)
            .find(|label| !self.by_label.contains_key(label))?;
        self.last_label = Some(label);
        Some(label)
    }

    /// The pseudowires in the same bond as `interface`, each with whether the bond has it active.
    pub fn bonded_with(&self, interface: &Interface) -> Vec<(&Interface, bool)> {
        let Some(Master::Bond { index: bond, .. }) = interface.master else {
            return Vec::new();
        };
        let member = |other: &Interface| match other.master {
            Some(Master::Bond { index, active }) if index == bond => Some(active),
            _ => None,
        };
        self.by_name
            .values()
            .filter_map(|other| Some((other, member(other)?)))
            .collect()
    }

    /// Whether a bond keeps it in reserve behind a pseudowire that works. Saying standby any
    /// sooner would hold down every pseudowire of a bond that has yet to choose.
    pub fn is_reserve(&self, interface: &Interface) -> bool {
        let works = |&(other, active): &(&Interface, bool)| {
            active && other.get(IFLA_PW_DOWN_REASON).is_none()
        };
        matches!(interface.master, Some(Master::Bond { active: false, .. }))
            && self.bonded_with(interface).iter().any(works)
    }
}

/// Each PE starts at its own place, so that a stray packet is unlikely to match a label. Steps of
/// the golden ratio keep neighbouring LSR IDs the furthest apart.
fn starting_label(range: &RangeInclusive<u32>, lsr_id: Ipv4Addr) -> u32 {
    const GOLDEN_RATIO: u32 = 0x9e37_79b9;
    let fraction = u64::from(lsr_id.to_bits().wrapping_mul(GOLDEN_RATIO));
    let size = u64::from(range.end() - range.start() + 1);
    range.start() + ((fraction * size) >> u32::BITS) as u32
}
