// SPDX-License-Identifier: GPL-2.0

//! Ways in which the PE is a host on its customer's LAN.

use super::loss::takes_untagged;
use super::surroundings::{sysctl, Surroundings};
use super::sysctl_command;
use pw_core::uapi::IFLA_PW_AC;
use pw_link::Link;

/// The value of `addr_gen_mode` that makes no link-local address.
const NO_ADDRESS: i32 = 1;
/// The value of `arp_ignore` that answers no request.
const IGNORE_ALL: i32 = 8;

pub(super) fn warnings(link: &Link, surroundings: &Surroundings) -> Vec<String> {
    if let Some(bridge) = surroundings.bridge_of(link) {
        return on_bridge(link, bridge, surroundings);
    }
    let circuit = link.attributes.text(IFLA_PW_AC);
    let port = circuit.and_then(|name| surroundings.named(name));
    port.filter(|port| port.hardware_type == libc::ARPHRD_ETHER && takes_untagged(link))
        .map_or_else(Vec::new, |port| on_port(port, surroundings))
}

/// The PE hears nothing on a port whose untagged frames are carried, but it can still speak.
fn on_port(port: &Link, surroundings: &Surroundings) -> Vec<String> {
    let name = &port.name;
    let addressed = surroundings.has_address(port).then(|| {
        format!(
            "{name} has an address, so the PE speaks on the customer's LAN and never hears an \
             answer: ip address flush dev {name}"
        )
    });
    addressed.into_iter().chain(speaks_ipv6(name)).collect()
}

fn on_bridge(link: &Link, bridge: &Link, surroundings: &Surroundings) -> Vec<String> {
    let name = &bridge.name;
    let ports = surroundings.circuits_of(bridge).chain([link]);
    let mut warnings: Vec<_> = ports.filter_map(|port| speaks_ipv6(&port.name)).collect();
    // With an address, the operator means the PE to be the LAN's gateway.
    if !surroundings.has_address(bridge) {
        warnings.extend(has_ipv6(name).then(|| ipv6_warning(name)));
        warnings.extend(answers_arp(bridge));
        warnings.extend(takes_ipv4(name));
    }
    warnings.extend(
        bridge
            .bridge
            .is_some_and(|set| set.snoops_multicast)
            .then(|| {
                format!(
                    "{name} snoops on multicast, and may keep a group from sites that want it: \
             ip link set {name} type bridge mcast_snooping 0"
                )
            }),
    );
    warnings
}

fn has_ipv6(device: &str) -> bool {
    sysctl("ipv6", device, "disable_ipv6") == Some(0)
}

/// Even without an address, a router reports the groups that routers are in.
fn speaks_ipv6(device: &str) -> Option<String> {
    let is_mute = || {
        sysctl("ipv6", device, "addr_gen_mode") == Some(NO_ADDRESS)
            && sysctl("ipv6", device, "forwarding") == Some(0)
    };
    (has_ipv6(device) && !is_mute()).then(|| ipv6_warning(device))
}

fn ipv6_warning(device: &str) -> String {
    let command = sysctl_command("ipv6", device, "disable_ipv6=1");
    format!("The PE's own IPv6 is on {device}, and so on the customer's LAN: {command}")
}

/// The kernel goes by the greater of these two.
fn ipv4_setting(device: &str, name: &str) -> Option<i32> {
    sysctl("ipv4", device, name).max(sysctl("ipv4", "all", name))
}

fn answers_arp(bridge: &Link) -> Option<String> {
    let name = &bridge.name;
    let has_arp = bridge.flags & libc::IFF_NOARP as u32 == 0;
    (has_arp && ipv4_setting(name, "arp_ignore")? != IGNORE_ALL).then(|| {
        let command = sysctl_command("ipv4", name, "arp_ignore=8");
        format!("The PE answers the customer's ARP for its own addresses on {name}: {command}")
    })
}

fn takes_ipv4(device: &str) -> Option<String> {
    (ipv4_setting(device, "rp_filter")? == 0).then(|| {
        let command = sysctl_command("ipv4", device, "rp_filter=1");
        format!("The customer can send IPv4 to the PE, and through it, on {device}: {command}")
    })
}
