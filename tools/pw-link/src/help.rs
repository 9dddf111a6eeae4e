// SPDX-License-Identifier: GPL-2.0

//! The text of `ip link help pw`.

use crate::change::RESTART;
use crate::value::allowed;
use pw_core::config::schema::{Attribute, Owner, ATTRIBUTES, SERVICES};
use pw_core::config::Services;

const USAGE: &str = "\
Usage: ip link add NAME type pw peer ADDRESS [ ARGUMENT VALUE ]...
       ip link add NAME type pw dev DEVICE lladdr MAC [ ARGUMENT VALUE ]...
       ip link set NAME type pw [ ARGUMENT { VALUE | none } ]...

Example: ip link add pw0 up type pw peer 192.0.2.2 tunnel required \\
             local-label 100 remote-label 101 ac eth1
";
const GENERAL: &str = "General";
const SIGNALLED: &str = "Set by signalling";
const FAMILIES: [(&str, Services); 3] = [
    ("Ethernet", Services::ETHERNET),
    (
        "Frame Relay, HDLC and PPP",
        Services::DLCI.and(Services::PORT),
    ),
    ("TDM", Services::TDM),
];
const NAME_WIDTH: usize = 18;
const LINE_WIDTH: usize = 79;

/// Every argument and its values.
pub fn help() -> String {
    let mut text = USAGE.to_owned();
    let families = FAMILIES.map(|family| family.0);
    for title in [GENERAL].iter().chain(&families).chain(&[SIGNALLED]) {
        text += &format!("\n{title}:\n");
        for attribute in ATTRIBUTES.iter().filter(|a| section(a) == Some(title)) {
            text += &row(attribute.name, &allowed(attribute.kind));
        }
    }
    text += &row(RESTART, "takes no value; starts the sequence numbers again");
    text + "\nip-link-pw(8) has the meanings and the defaults.\n"
}

fn section(attribute: &Attribute) -> Option<&'static str> {
    let within = |family: Services| {
        let mut services = SERVICES.iter().map(|service| service.1);
        services.all(|service| family.contains(service) || !attribute.services.contains(service))
    };
    match attribute.owner {
        Owner::Module => None,
        Owner::Signalling => Some(SIGNALLED),
        Owner::Operator => {
            let family = FAMILIES.iter().find(|family| within(family.1));
            Some(family.map_or(GENERAL, |family| family.0))
        }
    }
}

fn row(name: &str, values: &str) -> String {
    let mut text = String::new();
    let mut line = format!("{:NAME_WIDTH$}", format!("  {name}"));
    for word in values.split(' ') {
        if line.len() + word.len() >= LINE_WIDTH {
            text += &(line + "\n");
            line = " ".repeat(NAME_WIDTH);
        }
        line = line + " " + word;
    }
    text + &line + "\n"
}
