// SPDX-License-Identifier: GPL-2.0

//! Which arguments go together, and what a refusal says.

use proptest::{collection::vec, prelude::*};
use pw_core::config::schema::{Attribute, Kind, Owner, ATTRIBUTES, SERVICES};
use pw_core::config::{Config, Problem, Refusal, Settings};
use pw_core::uapi::*;
use pw_link::{nla, Change};
use std::{fs, path::Path};

/// What `NL_SET_ERR_MSG_FMT` has room for.
const EXTENDED_ACK: usize = 79;

pub(crate) fn apply(settings: &mut Settings, line: &str) -> Result<Config, Refusal> {
    let data = Change::parse(line.split_whitespace()).unwrap().encode();
    for (id, payload) in nla::iter(&data) {
        settings.set(id.into(), payload)?;
    }
    Config::new(settings)
}

fn config(line: &str) -> Result<Config, Refusal> {
    apply(&mut Settings::default(), &format!("peer 192.0.2.2 {line}"))
}

#[test]
fn the_defaults_are_the_documented_ones() {
    let mut settings = Settings::default();
    apply(&mut settings, "peer 192.0.2.2").unwrap();
    for (id, value) in [
        (IFLA_PW_SERVICE, PW_SERVICE_ETH),
        (IFLA_PW_CONTROL_WORD, 1),
        (IFLA_PW_SEQUENCING, PW_DIRECTION_OFF),
        (IFLA_PW_RESYNC, 8),
        (IFLA_PW_TTL, 255),
        (IFLA_PW_TC, 0),
        (IFLA_PW_FLOW_LABEL, PW_DIRECTION_OFF),
        (IFLA_PW_FRAGMENT, 0),
        (IFLA_PW_REASSEMBLE, 0),
        (IFLA_PW_FCS, 0),
        (IFLA_PW_VLAN_PROTOCOL, 0x8100),
        (IFLA_PW_L2CP, PW_L2CP_TUNNEL),
    ] {
        assert_eq!(settings.get(id), Some(value), "attribute {id}");
    }
    assert_eq!(settings.get(IFLA_PW_HEADER_LENGTH), None);
}

#[test]
fn wrong_combinations_are_refused_by_name() {
    for (line, argument) in [
        ("control-word off sequencing tx", "sequencing"),
        ("sequencing rx flow-label tx", "flow-label"),
        ("fragment on", "fragment"),
        ("fragment on sequencing tx", "fragment"),
        ("reassemble on control-word off", "reassemble"),
        ("service hdlc reassemble on", "reassemble"),
        ("lladdr 02:00:00:00:00:02", "lladdr"),
        ("dlci 100", "dlci"),
        ("requested-vlan 5", "requested-vlan"),
        ("vlans 5", "vlans"),
        ("ac eth1 vlans 5 vlan 6", "vlans"),
        ("inner-vlan 5", "inner-vlan"),
        ("ac eth1 vlans 5 inner-vlan 6", "inner-vlan"),
        ("service hdlc ac hdlc0 vlans 5", "vlans"),
        ("tc-map 1,2", "tc-map"),
        ("service eth-tagged fcs on", "fcs"),
        ("service fr", "dlci"),
        ("service fr dlci 1023", "dlci"),
        ("service fr dlci 65536 header-length 3", "dlci"),
        ("service fr dlci 16 control-word off", "control-word"),
        (
            "service fr-martini dlci 16 control-word off",
            "control-word",
        ),
        ("service fr dlci 16 fcs on", "fcs"),
        ("service fr dlci 16 vlan 5", "vlan"),
        ("service fr dlci 16 tc inherit", "tc"),
        ("service fr dlci 16 tc-map 0,1,2,3,4,5,6,7", "tc-map"),
        ("service fr dlci 16 pvc pvc0", "pvc"),
        (
            "service fr dlci 16 ac hdlc0 pvc pvc0 header-length 4",
            "pvc",
        ),
        ("service fr dlci 16 bc 8000", "bc"),
        ("service fr dlci 16 be 8000", "be"),
        ("service fr dlci 16 cir 0", "cir"),
        ("service fr dlci 16 cir 8000 bc 0", "bc"),
        ("service fr-port dlci 16", "dlci"),
        ("service hdlc fcs on fcs-length 3", "fcs-length"),
    ] {
        let refusal = config(line).err().expect(line).to_string();
        assert!(
            refusal.starts_with(&format!("{argument} ")),
            "{line}: {refusal}"
        );
    }
}

#[test]
fn right_combinations_are_taken() {
    for line in [
        "control-word off flow-label both fcs on",
        "sequencing both fragment on",
        "reassemble on flow-label both",
        "service eth-tagged vlan 10 vlan-protocol 802.1ad requested-vlan 20 tc inherit",
        "service fr dlci 1022 ac hdlc0 pvc pvc0 cir 0 be 8000 tc-map 5,1",
        "service fr-martini dlci 8388607 header-length 4 length-field payload",
        "service eth-tagged ac eth1 vlans 5,untagged requested-vlan 20",
        "vlan 5 inner-vlan 6 fcs on",
        "service hdlc link-loss-forwarding on",
        "service fr-port control-word off",
        "service ppp fcs on fcs-length 4",
    ] {
        assert_eq!(config(line).err(), None, "{line}");
    }
}

#[test]
fn there_must_be_a_destination() {
    let refused = |line| {
        apply(&mut Settings::default(), line)
            .err()
            .map(|r| r.attribute)
    };
    assert_eq!(refused("dev core0"), Some(IFLA_PW_PEER));
    assert_eq!(refused("peer fe80::2"), Some(IFLA_PW_PEER));
    assert_eq!(refused("peer fe80::2 dev core0"), None);
    assert_eq!(refused("dev core0 lladdr 02:00:00:00:00:02"), None);
}

#[test]
fn a_default_follows_what_it_is_derived_from() {
    let mut settings = Settings::default();
    apply(&mut settings, "peer 192.0.2.2 service fr dlci 16 cir 8000").unwrap();
    apply(&mut settings, "cir 64000").unwrap();
    assert_eq!(settings.get(IFLA_PW_BC), Some(64000));
}

#[test]
fn what_the_peer_declines_is_not_used() {
    let framing = |line| config(line).unwrap().framing;
    assert!(framing("sequencing both declined control-word")
        .control_word
        .is_none());
    let flow = framing("flow-label both declined flow-label-tx").flow_label;
    assert_eq!((flow.tx, flow.rx), (false, true));
    assert!(config("fcs on declined fcs").unwrap().fcs.is_none());
}

#[test]
fn state_cannot_be_set() {
    for attribute in ATTRIBUTES.iter().filter(|a| a.owner == Owner::Module) {
        assert!(Settings::default()
            .set(attribute.id, &1u32.to_ne_bytes())
            .is_err());
        assert!(Settings::default().clear(attribute.id).is_err());
    }
}

#[test]
fn generated_refusals_fit_an_extended_ack() {
    for &Attribute { id: attribute, .. } in ATTRIBUTES {
        let not_for = SERVICES.iter().map(|service| Problem::NotFor(service.1));
        for problem in not_for.chain([Problem::Invalid]) {
            let text = Refusal { attribute, problem }.to_string();
            assert!(text.len() <= EXTENDED_ACK, "{text}");
        }
    }
}

/// Rules are string literals, each after its attribute, so this reads the module's source.
#[test]
fn written_refusals_fit_an_extended_ack() {
    fn check(path: &Path) -> usize {
        if path.is_dir() {
            return fs::read_dir(path)
                .unwrap()
                .map(|entry| check(&entry.unwrap().path()))
                .sum();
        }
        let source = fs::read_to_string(path).unwrap_or_default();
        let rules = source.split("IFLA_PW_").filter_map(|rest| {
            let (constant, rest) = rest.split_once(',')?;
            let (rule, _) = rest.trim_start().strip_prefix('"')?.split_once('"')?;
            (!constant.contains(' ')).then(|| format!("{constant} {rule}"))
        });
        rules
            .inspect(|text| assert!(text.len() <= EXTENDED_ACK, "{text}"))
            .count()
    }
    assert!(check(Path::new(concat!(env!("CARGO_MANIFEST_DIR"), "/../../src"))) > 20);
}

fn payload(kind: Kind, choice: u32) -> Vec<u8> {
    let value = match kind {
        Kind::Number(min, max) => [min, max, min + 1, choice.clamp(min, max)][choice as usize % 4],
        Kind::Choice(names) | Kind::Flags(names) => names[choice as usize % names.len()].1,
        _ => choice % 2,
    };
    value.to_ne_bytes().to_vec()
}

proptest! {
    #![proptest_config(crate::seeded())]

    #[test]
    fn any_request_is_taken_or_refused_in_few_words(
        service in 0..SERVICES.len(),
        arguments in vec((1..ATTRIBUTES.len(), any::<u32>()), 0..30),
    ) {
        let service = SERVICES[service].1;
        let mut settings = Settings::default();
        settings.set(IFLA_PW_PEER, &[192, 0, 2, 2]).unwrap();
        settings.set(IFLA_PW_SERVICE, &service.to_ne_bytes()).unwrap();
        for (index, choice) in arguments {
            let Attribute { id, kind, services, .. } = ATTRIBUTES[index];
            if !services.contains(service) {
                continue;
            }
            let mut changed = settings.clone();
            match changed.set(id, &payload(kind, choice)).and_then(|()| Config::new(&mut changed)) {
                Ok(_) => settings = changed,
                Err(refusal) => prop_assert!(refusal.to_string().len() <= EXTENDED_ACK),
            }
        }
    }
}
