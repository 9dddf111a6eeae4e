// SPDX-License-Identifier: GPL-2.0

//! The exchange of addresses, and the next hops that it allows (RFC 5036 section 2.7).

use crate::lab::*;
use pseudowired::ldp::session::Action;
use pseudowired::ldp::signalling::MAX_ADDRESSES;
use pseudowired::ldp::wire::fec::Fec;
use pseudowired::ldp::wire::message::{Kind, Tlvs};
use pseudowired::ldp::wire::pdu::Pdu;
use pseudowired::model::address::{Own, Prefix};
use pseudowired::router::Output;
use pw_core::uapi::*;
use std::net::{IpAddr, Ipv4Addr};

const GATEWAY: &str = "203.0.113.2";

fn own(addresses: &[&str]) -> Own {
    let mut own = Own::default();
    for text in addresses {
        let address = text.split('/').next().unwrap().parse().unwrap();
        own.insert(address, Prefix::parse(text).unwrap());
    }
    own
}

fn readdress(lab: &mut Lab, end: usize, own: Own) {
    let now = lab.now;
    lab.router(end).addresses_listed(own, now);
    lab.wait(0);
}

fn list(addresses: &[&str]) -> Vec<IpAddr> {
    addresses.iter().map(|text| text.parse().unwrap()).collect()
}

fn many(count: usize) -> impl Iterator<Item = IpAddr> {
    (0..count as u32).map(|n| Ipv4Addr::from(0x0a00_0000 + n).into())
}

fn tell(lab: &mut Lab, kind: Kind, addresses: &[IpAddr]) {
    for part in addresses.chunks(1000) {
        lab.send(kind, Tlvs::address_list(part));
    }
}

/// A's messages about addresses since the last call.
fn advertised(lab: &mut Lab) -> Vec<(Kind, Vec<IpAddr>)> {
    let mut found = Vec::new();
    for output in lab.ends[A].outputs.drain(..) {
        if let Output::Ldp(_, Action::Send(octets)) = output {
            let mut rest = &octets[..];
            let messages = std::iter::from_fn(|| Pdu::take(&mut rest).unwrap()).flatten();
            found.extend(
                messages
                    .flatten()
                    .filter_map(|m| Some((m.kind, m.tlvs.addresses?))),
            );
        }
    }
    found
}

/// A has a labelled route to a puppet that has these addresses.
fn facing(addresses: &[IpAddr]) -> Lab {
    let mut lab = Lab::with_puppet(PW0, "");
    readdress(&mut lab, A, own(&["203.0.113.1/30"]));
    lab.route(A, GATEWAY, true);
    tell(&mut lab, Kind::Address, addresses);
    lab.map(ethernet(100), 500);
    assert_eq!(lab.state(A, "pw0"), "up");
    lab
}

#[test]
fn ours_are_advertised_as_they_come_and_go() {
    let mut lab = Lab::with_puppet(PW0, "");
    advertised(&mut lab);
    readdress(
        &mut lab,
        A,
        own(&["127.0.0.1/8", "203.0.113.1/30", "2001:db8::1/64"]),
    );
    assert_eq!(
        advertised(&mut lab),
        [(Kind::Address, list(&["203.0.113.1"]))]
    );
    readdress(&mut lab, A, own(&["203.0.113.5/30"]));
    let expected = [
        (Kind::AddressWithdraw, list(&["203.0.113.1"])),
        (Kind::Address, list(&["203.0.113.5"])),
    ];
    assert_eq!(advertised(&mut lab), expected);

    let addresses = many(MAX_ADDRESSES + 10).collect();
    readdress(
        &mut lab,
        A,
        Own {
            addresses,
            ..Own::default()
        },
    );
    let added = advertised(&mut lab)
        .into_iter()
        .filter(|sent| sent.0 == Kind::Address);
    assert_eq!(
        added.map(|sent| sent.1.len()).sum::<usize>(),
        MAX_ADDRESSES - 1
    );
    assert!(lab.is_connected());
}

#[test]
fn a_tunnel_router_has_them_only_from_the_speaker_beside_us() {
    for shared in [false, true] {
        let mut lab = Lab::with_puppet(PW0, "");
        readdress(
            &mut lab,
            A,
            Own {
                shared,
                ..own(&["203.0.113.1/30"])
            },
        );
        advertised(&mut lab);
        let fec = Some(Fec::Prefixes(hex("02 0001 08 0A")));
        lab.send(
            Kind::Mapping,
            Tlvs {
                fec,
                label: Some(3),
                ..Tlvs::default()
            },
        );
        let withdrawal = shared.then(|| (Kind::AddressWithdraw, list(&["203.0.113.1"])));
        assert_eq!(advertised(&mut lab), Vec::from_iter(withdrawal));
    }
}

#[test]
fn a_bare_next_hop_must_be_the_peer_where_its_list_can_tell() {
    for (addresses, gateway, state) in [
        (&["192.0.2.2", "203.0.113.6"][..], GATEWAY, "no-tunnel"),
        (&["192.0.2.2", GATEWAY], GATEWAY, "up"),
        (&["192.0.2.2", "198.51.100.9"], "198.51.100.9", "up"),
        // These say nothing of such a gateway.
        (&[], GATEWAY, "up"),
        (&["192.0.2.2"], GATEWAY, "up"),
        (&["192.0.2.2", "203.0.113.6"], "fe80::2", "up"),
        (&["192.0.2.2", "203.0.113.6"], "169.254.0.1", "up"),
        (&["2001:db8::2"], "fe80::2", "up"),
        (&["2001:db8::2", "fe80::2"], "fe80::2", "up"),
        (&["2001:db8::2", "fe80::3"], "fe80::2", "no-tunnel"),
    ] {
        let mut lab = facing(&list(addresses));
        lab.route(A, gateway, false);
        assert_eq!(lab.state(A, "pw0"), state, "{addresses:?}");
    }
}

#[test]
fn the_list_comes_with_the_label() {
    let mut lab = facing(&list(&["192.0.2.2", "203.0.113.6"]));
    let with_label = lab.ends[A].outputs.iter().find_map(|output| match output {
        Output::Program(_, change) if change.values.contains_key(&IFLA_PW_REMOTE_LABEL) => {
            Some(change)
        }
        _ => None,
    });
    assert_eq!(with_label.unwrap().learnt_addresses, Some(vec![address(B)]));
    lab.stop(A);
    assert!(lab.pw0(A).learnt_addresses.is_empty());
}

#[test]
fn unnumbered_routers_of_ours_can_tell() {
    let mut lab = Lab::new(PW0, [""; 2]);
    for (gateway, state) in [("192.0.2.2", "up"), ("192.0.2.3", "no-tunnel")] {
        lab.route(A, gateway, false);
        assert_eq!(lab.state(A, "pw0"), state);
    }
}

#[test]
fn the_next_hop_follows_the_peers_addresses() {
    let mut lab = facing(&list(&["192.0.2.2", GATEWAY]));
    lab.route(A, GATEWAY, false);
    for (kind, state) in [(Kind::AddressWithdraw, "no-tunnel"), (Kind::Address, "up")] {
        tell(&mut lab, kind, &list(&[GATEWAY]));
        assert_eq!(lab.state(A, "pw0"), state);
    }
}

#[test]
fn any_of_many_addresses_can_be_the_next_hop() {
    let mut lab = facing(&many(500).collect::<Vec<_>>());
    readdress(&mut lab, A, own(&["10.0.200.1/16"]));
    assert_eq!(
        lab.pw0(A).learnt_addresses.len(),
        PW_MAX_LEARNT_ADDRESSES as usize
    );
    for gateway in ["10.0.1.200", "10.0.0.99", "10.0.0.1"] {
        lab.route(A, gateway, false);
        assert_eq!(lab.state(A, "pw0"), "up");
    }
}

#[test]
fn addresses_that_are_on_no_link_of_ours_cost_no_request() {
    let mut lab = facing(&list(&["192.0.2.2", GATEWAY]));
    let writes = lab.ends[A].links["pw0"].writes;
    for kind in [Kind::Address, Kind::AddressWithdraw] {
        tell(
            &mut lab,
            kind,
            &many(MAX_ADDRESSES + 10).collect::<Vec<_>>(),
        );
    }
    readdress(&mut lab, A, own(&["203.0.113.1/30", "198.51.100.1/24"]));
    lab.route(A, GATEWAY, false);
    assert_eq!(
        (&*lab.state(A, "pw0"), lab.ends[A].links["pw0"].writes),
        ("up", writes)
    );
}

#[test]
fn ldp_peer_must_be_the_router_that_the_interface_leads_to() {
    let mut lab = Lab::new(PW0, [""; 2]);
    lab.reload(A, &format!("{PW0}ldp-peer = '192.0.2.2'"));
    lab.ip(A, "pw0", "peer 192.0.2.3");
    assert_eq!(lab.states("pw0"), ["peer-mismatch", "remote-fault"]);
    // Without a label, frames get no further than a next hop that is that router.
    lab.route(A, "192.0.2.2", false);
    assert_eq!(lab.states("pw0"), ["up"; 2]);
    lab.route(A, "192.0.2.2", true);
    assert_eq!(lab.states("pw0"), ["peer-mismatch", "remote-fault"]);
    readdress(&mut lab, B, own(&["192.0.2.3/32"]));
    assert_eq!(lab.states("pw0"), ["up"; 2]);
}
