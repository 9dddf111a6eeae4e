// SPDX-License-Identifier: GPL-2.0

//! From words to attributes and back, and netlink messages without a socket.

use pw_core::config::schema::{Owner, ATTRIBUTES};
use pw_core::uapi::*;
use pw_link::message::{messages, Body, KernelError, LinkEvent, Request};
use pw_link::{nla, Attributes, Change};
use serde_json::{json, Value as Json};

fn encoded(line: &str) -> Vec<u8> {
    Change::parse(line.split(' ')).unwrap().encode()
}

fn attributes(line: &str) -> Attributes {
    Attributes::parse(&encoded(line))
}

#[test]
fn help_names_every_argument() {
    let help = pw_link::help();
    for attribute in ATTRIBUTES {
        let listed = help.contains(&format!("\n  {} ", attribute.name));
        assert_eq!(
            listed,
            attribute.owner != Owner::Module,
            "{}",
            attribute.name
        );
    }
    assert!(help.lines().all(|line| line.len() < 80));
}

#[test]
fn text_is_what_was_typed() {
    let line = "service eth-tagged local-label 16 peer 2001:db8::2 dev core0 \
        lladdr 02:00:00:00:0a:0b tunnel-labels 200/0 control-word off sequencing rx tc inherit \
        tc-map 1,0,2,3,4,5,6,7 vlan-protocol 802.1ad declined control-word,fcs";
    assert_eq!(attributes(line).to_string(), line);
}

#[test]
fn json_has_the_documented_types() {
    let line = "local-label 0x64 peer 192.0.2.2 tunnel-labels 200/300 control-word on \
        flow-label off tc 5 tc-map 1,2 vlan-protocol 802.1Q remote-status standby";
    let expected = json!({
        "local_label": 100, "peer": "192.0.2.2", "tunnel_labels": [200, 300],
        "control_word": true, "flow_label": "off", "tc": 5, "tc_map": [1, 2],
        "vlan_protocol": "802.1q", "remote_status": ["standby"],
    });
    assert_eq!(Json::from(attributes(line).to_json()), expected);
}

#[test]
fn empty_flags_are_left_out_and_unknown_ones_kept() {
    let alarms = |bits: u32| Attributes::from_iter([(IFLA_PW_ALARMS, bits.into())]).to_string();
    assert_eq!(alarms(0), "");
    assert_eq!(alarms(0x8000_0001), "alarms misordering,0x80000000");
}

#[test]
fn what_is_declined_is_not_in_force() {
    for (line, expected) in [
        (
            "control-word on sequencing both fragment on declined control-word",
            "control-word off sequencing off fragment off declined control-word",
        ),
        (
            "flow-label both fcs on declined flow-label-tx,fcs",
            "flow-label rx fcs off declined flow-label-tx,fcs",
        ),
    ] {
        assert_eq!(attributes(line).in_force().to_string(), expected);
    }
}

#[test]
fn a_bundle_has_one_spelling() {
    for (word, canonical) in [
        ("untagged,29,20-28,10,0xa", "10,20-29,untagged"),
        ("1-4094,7-9", "1-4094"),
        ("5,6,8-8", "5-6,8"),
        ("default", "default"),
    ] {
        let bundle = attributes(&format!("vlans {word}"));
        assert_eq!(bundle, attributes(&format!("vlans {canonical}")));
        assert_eq!(bundle.to_string(), format!("vlans {canonical}"));
        let items: Vec<_> = canonical.split(',').collect();
        assert_eq!(bundle.to_json()["vlans"], serde_json::json!(items));
    }
}

#[test]
fn a_wrong_bundle_is_refused() {
    for word in [
        "",
        "0",
        "4095",
        "0-5",
        "1-4095",
        "9-5",
        "5-",
        "-5",
        "1-2-3",
        "5,",
        "1-4294967295",
        "default,5",
        "untagged,default",
        "untagged-5",
    ] {
        let error = Change::parse(["vlans", word]).unwrap_err().to_string();
        assert!(error.starts_with("vlans must be a list"), "{word}: {error}");
    }
}

#[test]
fn none_clears() {
    let data = encoded("vlan none ac none restart");
    let cleared = [IFLA_PW_AC, IFLA_PW_VLAN].map(u32::to_ne_bytes).concat();
    let expected = [
        (IFLA_PW_CLEAR as u16, &cleared[..]),
        (IFLA_PW_RESTART as u16, &[]),
    ];
    assert_eq!(nla::iter(&data).collect::<Vec<_>>(), expected);
}

#[test]
fn errors_name_the_argument_and_its_values() {
    for (line, start) in [
        ("ttl 1", "ttl must be 2 to 255, not \"1\""),
        ("ttl +9", "ttl must be"),
        (
            "local-label 4294967312",
            "local-label must be 16 to 1048575",
        ),
        ("sequencing on", "sequencing must be off, tx, rx or both"),
        ("tc 8", "tc must be 0 to 7, or inherit"),
        ("tc-map 1,2,3", "tc-map must be"),
        ("tunnel-labels 200/3", "tunnel-labels must be"),
        ("tunnel-labels 200//300", "tunnel-labels must be"),
        ("peer 224.0.0.2", "peer must be a unicast"),
        ("lladdr 02:00:00:00:00", "lladdr must be a MAC address"),
        ("ac sixteen-letters!", "ac must be the name of a device"),
        ("vlan", "vlan needs a value: 1 to 4094"),
        ("vlan 1 vlan none", "vlan is given twice"),
        ("alarms none", "alarms is state"),
        ("colour red", "unknown argument \"colour\""),
    ] {
        let error = Change::parse(line.split(' ')).unwrap_err().to_string();
        assert!(error.starts_with(start), "{line}: {error}");
    }
}

#[test]
fn a_change_reads_back_as_a_link() {
    let request = Request::change(7, Change::default().set(IFLA_PW_TTL, 9));
    let datagram = [request.to_bytes(1), request.to_bytes(2)].concat();
    let message = messages(&datagram).nth(1).unwrap();
    let Some(LinkEvent::New(link)) = message.link_event() else {
        panic!("{message:?}");
    };
    assert_eq!((message.sequence, link.index), (2, 7));
    assert_eq!(link.attributes.to_string(), "ttl 9");
    for length in 0..datagram.len() {
        assert!(messages(&datagram[..length]).count() < 2);
    }
}

#[test]
fn the_extended_ack_is_found_with_or_without_the_echoed_request() {
    const CAPPED: u16 = 0x100;
    const ACK_TLVS: u16 = 0x200;
    let request = Request::get_by_index(7).to_bytes(1);
    for (flags, echo) in [
        (ACK_TLVS, &request[..]),
        (ACK_TLVS | CAPPED, &request[..16]),
    ] {
        let mut payload = [&(-libc::EINVAL).to_ne_bytes(), echo].concat();
        nla::put_string(&mut payload, 1, "ttl is wrong");
        let kind = libc::NLMSG_ERROR as u16;
        let datagram = Request {
            kind,
            flags,
            payload,
        }
        .to_bytes(1);
        let Body::Done(outcome) = messages(&datagram).next().unwrap().body else {
            panic!("not an acknowledgement");
        };
        let message = Some("ttl is wrong".into());
        assert_eq!(
            outcome,
            Err(KernelError {
                errno: libc::EINVAL,
                message
            })
        );
    }
}
