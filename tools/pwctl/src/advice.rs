// SPDX-License-Identifier: GPL-2.0

//! What an operator can do about a pseudowire that is down, or that is up but will lose frames.

use pw_core::uapi::*;
use pw_link::Link;
use std::fs;

/// What to do about the reason why `link` is down, if it is.
pub fn remedy(link: &Link) -> Option<String> {
    let name = &link.name;
    Some(match link.attributes.number(IFLA_PW_DOWN_REASON)? {
        PW_DOWN_ADMIN => format!("Bring it up: ip link set {name} up"),
        PW_DOWN_NO_LABEL => no_label(link),
        PW_DOWN_NO_ROUTE => no_route(link),
        PW_DOWN_AC => circuit_down(link),
        PW_DOWN_REMOTE_FAULT => {
            "The far PE reports a fault. Check its circuit and its route back to this one.".into()
        }
        PW_DOWN_STANDBY => {
            "Nothing, if its redundant twin is up: one end keeps it in reserve.".into()
        }
        PW_DOWN_BFD => format!(
            "BFD packets do not cross. Check the labels and the core both ways: pwctl ping {name}"
        ),
        PW_DOWN_PAIR => "It is one of a data and signalling pair. Bring up the other.".into(),
        PW_DOWN_MTU_MISMATCH => format!(
            "Give both ends the same MTU: ip link set {name} mtu N, and the same on its circuit. \
             Or override the one that pseudowired signals."
        ),
        PW_DOWN_TYPE_MISMATCH => "Configure the same service at both ends.".into(),
        PW_DOWN_CONTROL_WORD_MISMATCH => {
            "This service needs the control word. Turn it on at the far end.".into()
        }
        PW_DOWN_BIT_RATE_MISMATCH => {
            "Give both ends the same timeslots, and the same octet-aligned.".into()
        }
        PW_DOWN_TDM_MISMATCH => {
            "Give both ends the same rtp, rtp-clock, signalling, aal1-mode and trunk.".into()
        }
        _ => "The two ends signal different parameters. Compare them, and make them agree.".into(),
    })
}

fn no_label(link: &Link) -> String {
    let missing = [
        (IFLA_PW_LOCAL_LABEL, " local-label N"),
        (IFLA_PW_REMOTE_LABEL, " remote-label N"),
    ];
    let missing = missing
        .iter()
        .filter(|(id, _)| link.attributes.get(*id).is_none());
    let arguments: String = missing.map(|label| label.1).collect();
    format!(
        "Check that pseudowired runs and has a session with the peer, \
         or for a static pseudowire: ip link set {} type pw{arguments}",
        link.name
    )
}

fn no_route(link: &Link) -> String {
    let attributes = &link.attributes;
    let routed = attributes.get(IFLA_PW_LLADDR).is_none();
    match (
        attributes.peer().filter(|_| routed),
        attributes.text(IFLA_PW_DEV),
    ) {
        (Some(peer), None) => {
            format!(
                "Add a route to {peer} through a device that is up. To check: ip route get {peer}"
            )
        }
        (Some(peer), Some(dev)) => {
            format!("Check that {dev} exists and is up, and add a route to {peer} through it.")
        }
        (None, dev) => format!(
            "Check that {} exists and has a carrier.",
            dev.unwrap_or("dev")
        ),
    }
}

fn circuit_down(link: &Link) -> String {
    let name = &link.name;
    let circuit = link.attributes.text(IFLA_PW_AC).unwrap_or("the circuit");
    let lmi = match link.attributes.number(IFLA_PW_DLCI) {
        Some(dlci) => format!(", that LMI runs on it and that DLCI {dlci} is active"),
        None => String::new(),
    };
    format!(
        "Check that {circuit} is up with a carrier{lmi}. \
         If it was deleted, attach another: ip link set {name} type pw ac DEVICE"
    )
}

/// Causes of loss that do not take the carrier away.
pub fn warnings(link: &Link) -> Vec<String> {
    let mut warnings = core_warnings(link);
    warnings.extend(small_circuit(link));
    warnings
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

fn core_warnings(link: &Link) -> Vec<String> {
    let attributes = link.attributes.in_force();
    let Some(core) = attributes.text(IFLA_PW_CORE_DEV) else {
        return Vec::new();
    };
    let mut warnings = Vec::new();
    let mtus = [IFLA_PW_CORE_MTU, IFLA_PW_CORE_MTU_NEEDED].map(|id| attributes.number(id));
    if let [Some(mtu), Some(needed)] = mtus {
        if mtu < needed && !attributes.is_on(IFLA_PW_FRAGMENT) {
            warnings.push(format!(
                "The largest frames need a core MTU of {needed}, and are dropped as tx_too_big. \
                 Raise the MTU of {core} and of the path beyond it, or turn fragment on."
            ));
        }
    }
    let input = fs::read_to_string(format!("/proc/sys/net/mpls/conf/{core}/input"));
    if !link.linked_elsewhere && input.is_ok_and(|value| value.trim() == "0") {
        // sysctl writes a dot in a device's name as a slash.
        warnings.push(format!(
            "{core} does not accept MPLS. If packets return that way: sysctl net.mpls.conf.{}.input=1",
            core.replace('.', "/")
        ));
    }
    warnings
}
