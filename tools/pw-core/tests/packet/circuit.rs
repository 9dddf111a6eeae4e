// SPDX-License-Identifier: GPL-2.0

//! What pseudowires take of a port, and which of them overlap.

use crate::config::apply;
use proptest::{collection::btree_set, prelude::*};
use pw_core::config::bundle::Bundle;
use pw_core::config::circuit::{shares, Share, Shares, Vlan};
use pw_core::config::Settings;
use pw_core::uapi::*;
use pw_core::wire::ethernet::{TPID_CUSTOMER, TPID_SERVICE};

fn taken_by(line: &str) -> Vec<Share> {
    let mut settings = Settings::default();
    let config = apply(&mut settings, &format!("peer 192.0.2.2 ac eth1 {line}")).unwrap();
    shares(&config, &settings).collect()
}

/// What the second is told.
fn overlap(first: &str, second: &str) -> Option<String> {
    let first = taken_by(first);
    let common = taken_by(second).into_iter().find(|s| first.contains(s));
    common.map(|share| share.taken().to_string())
}

#[test]
fn an_overlap_blames_the_argument_that_was_given() {
    for (first, second, words) in [
        ("vlan 25", "vlans 10,20-29", "vlans 25"),
        ("vlans 10,20-29", "vlan 25", "vlan"),
        (
            "vlans 1,untagged",
            "vlans untagged vlan-protocol 802.1ad",
            "vlans untagged",
        ),
        ("vlans default", "vlans default", "vlans default"),
        ("vlan 1 inner-vlan 2", "vlan 1 inner-vlan 2", "inner-vlan"),
        ("service fr dlci 16", "service fr-martini dlci 16", "dlci"),
    ] {
        let expected = format!("{words} is in use on this ac");
        assert_eq!(overlap(first, second), Some(expected));
    }
}

#[test]
fn what_is_more_specific_does_not_overlap() {
    for (first, second) in [
        ("vlans 1-4094,untagged", "vlans default"),
        ("vlans 1-4094", "vlans 1-4094 vlan-protocol 802.1ad"),
        ("vlans 1-4094", "vlan 1 inner-vlan 2"),
        ("vlan 1", "vlan 1 inner-vlan 1"),
        ("vlan 2 inner-vlan 1", "vlan 1 inner-vlan 2"),
    ] {
        assert_eq!(overlap(first, second), None, "{first} and {second}");
    }
}

#[test]
fn the_untagged_side_is_known() {
    let takes = |line| taken_by(line).into_iter().any(Share::takes_untagged);
    assert_eq!(
        ["", "service hdlc", "vlans 5,untagged", "vlans default"].map(takes),
        [true; 4]
    );
    assert_eq!(
        ["vlan 5", "vlans 1-4094", "vlan 5 inner-vlan 6"].map(takes),
        [false; 3]
    );
}

#[test]
fn a_payload_must_be_a_whole_bitmap_of_something() {
    let mut bitmap = [0; PW_VLANS_SIZE as usize];
    assert_eq!(Bundle::parse(&bitmap), None);
    bitmap[1] = 0x04;
    assert!(Bundle::parse(&bitmap).unwrap().members().eq([10]));
    assert_eq!(Bundle::parse(&bitmap[..511]), None);
    bitmap[511] = 0x80;
    assert_eq!(Bundle::parse(&bitmap), None, "default is not alone");
}

proptest! {
    #![proptest_config(crate::seeded())]

    /// A change releases those of the old shares that the new do not contain.
    #[test]
    fn a_bundle_contains_just_what_it_lists(
        members in btree_set(0..40u32, 1..20),
        id in 1..40u16,
    ) {
        let bundle = Bundle::of(members.iter().copied()).unwrap();
        let own = Shares::Bundle(&bundle, TPID_CUSTOMER);
        let listed: Vec<_> = own.iter().collect();
        prop_assert_eq!(listed.len(), members.len());
        let [vlan, other] = [TPID_CUSTOMER, TPID_SERVICE].map(|protocol| Vlan { protocol, id });
        for share in [
            Share::Whole,
            Share::Default,
            Share::Untagged,
            Share::Vlan(vlan),
            Share::Bundled(other),
            Share::Inner(vlan, id),
        ] {
            prop_assert_eq!(own.contains(share), listed.contains(&share));
        }
    }
}
