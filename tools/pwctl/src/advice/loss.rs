// SPDX-License-Identifier: GPL-2.0

//! Causes of loss, or of misdelivery, that do not take the carrier away.

use super::surroundings::{sysctl, Surroundings};
use super::sysctl_command;
use pw_control::OWN_GROUP;
use pw_core::uapi::*;
use pw_link::{Link, Value};
use std::collections::BTreeSet;

pub(super) fn warnings(link: &Link, surroundings: &Surroundings) -> Vec<String> {
    // The labels of a core in another namespace have nothing to do with the routes of this one.
    let core = Some(surroundings).filter(|_| !link.linked_elsewhere);
    let warnings = [
        unverified_next_hop(link),
        silent_next_hop(link),
        routed_through_itself(link),
        small_core(link),
        unexpected_fragments(link),
        no_input(link),
        core.and_then(no_input_on_loopback),
        core.and_then(|core| label_is_routed(link, core)),
        small_circuit(link),
        link_loss_is_not_forwarded(link, surroundings),
    ];
    let warnings = warnings.into_iter().flatten();
    warnings.chain(rivals(link, surroundings)).collect()
}

fn unverified_next_hop(link: &Link) -> Option<String> {
    let attributes = &link.attributes;
    let (peer, hop) = (
        attributes.peer()?,
        attributes.address(IFLA_PW_CORE_NEXT_HOP)?,
    );
    attributes.is_on(IFLA_PW_CORE_UNVERIFIED).then_some(())?;
    let labels = attributes.get(IFLA_PW_CORE_LABELS);
    Some(if labels.is_some() || hop == peer {
        format!(
            "The route to {peer} is no host route. Unless the tunnel or link that it takes ends \
             at the peer, frames may reach another customer. Add or restore the host route."
        )
    } else {
        format!(
            "The route to {peer} is no host route and has no tunnel label. Unless its next hop, \
             {hop}, is the peer, frames may reach another customer. If it is, add it to \
             peer-addresses; if not, set tunnel required and add a labelled route."
        )
    })
}

fn silent_next_hop(link: &Link) -> Option<String> {
    let attributes = &link.attributes;
    let hop = attributes.address(IFLA_PW_CORE_NEXT_HOP)?;
    let core = attributes.text(IFLA_PW_CORE_DEV)?;
    let protocol = if hop.is_ipv4() {
        "ARP"
    } else {
        "neighbour discovery"
    };
    (attributes.flags(IFLA_PW_ALARMS) & PW_ALARM_SILENT_NEXT_HOP != 0).then(|| {
        format!(
            "The next hop, {hop} on {core}, does not answer {protocol}, so frames are dropped as \
             tx_no_neighbour. Check that router and the link to it."
        )
    })
}

fn routed_through_itself(link: &Link) -> Option<String> {
    let attributes = &link.attributes;
    let core = attributes.text(IFLA_PW_CORE_DEV)?;
    let is_circuit = attributes.text(IFLA_PW_AC) == Some(core) && takes_untagged(link);
    (!link.linked_elsewhere && (core == link.name || is_circuit)).then(|| {
        format!(
            "The route to the peer leads through {core}, which is this pseudowire or its circuit. \
             Correct the route."
        )
    })
}

fn takes_whole_port(link: &Link) -> bool {
    let selectors = [IFLA_PW_VLAN, IFLA_PW_VLANS, IFLA_PW_DLCI];
    selectors
        .iter()
        .all(|&id| link.attributes.get(id).is_none())
}

/// Whether it has the side of its port on which the PE would be a host.
pub(super) fn takes_untagged(link: &Link) -> bool {
    match link.attributes.get(IFLA_PW_VLANS) {
        Some(Value::Vlans(bundle)) => {
            bundle.contains(PW_VLANS_UNTAGGED) || bundle.contains(PW_VLANS_DEFAULT)
        }
        _ => takes_whole_port(link),
    }
}

fn small_core(link: &Link) -> Option<String> {
    let attributes = link.attributes.in_force();
    let core = attributes.text(IFLA_PW_CORE_DEV)?;
    let needed = attributes.number(IFLA_PW_CORE_MTU_NEEDED)?;
    (attributes.number(IFLA_PW_CORE_MTU)? < needed && !attributes.is_on(IFLA_PW_FRAGMENT)).then(
        || {
            format!(
                "The largest frames need a core MTU of {needed}, and are dropped as tx_too_big. \
             Raise the MTU of {core} and of the path beyond it, or turn fragment on."
            )
        },
    )
}

fn unexpected_fragments(link: &Link) -> Option<String> {
    (link.attributes.flags(IFLA_PW_ALARMS) & PW_ALARM_UNEXPECTED_FRAGMENTS != 0).then(|| {
        let remedy = if link.group == OWN_GROUP {
            "reassemble = true, in pseudowired's file".into()
        } else {
            format!("ip link set {} type pw reassemble on", link.name)
        };
        format!(
            "The peer splits large frames (RFC 4623), as MikroTik's routers do unasked, and they \
             are dropped as rx_malformed_fragment. Raise its MPLS MTU and that of the core, or \
             join them here: {remedy}"
        )
    })
}

fn no_input(link: &Link) -> Option<String> {
    let core = link.attributes.text(IFLA_PW_CORE_WITHOUT_INPUT)?;
    let command = sysctl_command("mpls", core, "input=1");
    Some(format!(
        "{core} does not accept MPLS. If packets return that way: {command}"
    ))
}

fn no_input_on_loopback(core: &Surroundings) -> Option<String> {
    let label = core.terminated_label()?;
    (sysctl("mpls", "lo", "input")? == 0).then(|| {
        let command = sysctl_command("mpls", "lo", "input=1");
        format!(
            "The tunnel with label {label} ends on lo, which does not accept MPLS. \
             If packets come that way: {command}"
        )
    })
}

/// The module refuses a label that has a route, but nothing refuses a route for its label.
fn label_is_routed(link: &Link, core: &Surroundings) -> Option<String> {
    let label = link.attributes.number(IFLA_PW_LOCAL_LABEL)?;
    core.routes_label(label).then(|| {
        format!(
            "Label {label} also has an MPLS route, whose packets this pseudowire takes for its \
             customer's. Give one of the two another label."
        )
    })
}

/// The peer is told the pseudowire's MTU, and frames are delivered by the circuit's.
fn small_circuit(link: &Link) -> Option<String> {
    let Link { name, mtu, .. } = link;
    let circuit = link.attributes.text(IFLA_PW_AC)?;
    let circuit_mtu = link.attributes.number(IFLA_PW_AC_MTU)?;
    (circuit_mtu < *mtu).then(|| {
        format!(
            "{name} has an MTU of {mtu}, but frames beyond the {circuit_mtu} of {circuit} \
             are dropped as rx_too_big. Give the two the same MTU."
        )
    })
}

fn link_loss_is_not_forwarded(link: &Link, surroundings: &Surroundings) -> Option<String> {
    let attributes = &link.attributes;
    (attributes.is_on(IFLA_PW_LINK_LOSS_FORWARDING) && takes_whole_port(link)).then_some(())?;
    let (port, rival) = (
        attributes.text(IFLA_PW_AC)?,
        attributes.text(IFLA_PW_AC_RIVAL)?,
    );
    let is_on_port = (surroundings.vlans_on(&link.name)).all(|name| name != rival);
    is_on_port.then(|| {
        format!("link-loss-forwarding never closes {port}, since {rival} would go down with it.")
    })
}

/// The module names one, which may be in another namespace.
fn rivals(link: &Link, surroundings: &Surroundings) -> Vec<String> {
    let attributes = &link.attributes;
    let is_down = attributes.number(IFLA_PW_DOWN_REASON) == Some(PW_DOWN_AC_CONFLICT);
    let Some(first) = attributes.text(IFLA_PW_AC_RIVAL).filter(|_| !is_down) else {
        return Vec::new();
    };
    let whole_port = attributes
        .text(IFLA_PW_AC)
        .filter(|_| takes_whole_port(link));
    let others = whole_port
        .into_iter()
        .flat_map(|port| surroundings.vlans_on(port));
    let names: BTreeSet<_> = others.chain([first]).collect();
    let warning = |name| {
        format!(
            "{name} keeps the frames of its VLAN, so they do not cross. \
             If they should: ip link del {name}"
        )
    };
    names.into_iter().map(warning).collect()
}
