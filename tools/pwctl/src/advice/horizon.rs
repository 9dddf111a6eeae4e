// SPDX-License-Identifier: GPL-2.0

//! A bridge that forwards between pseudowires, against the split horizon (RFC 4762 section 4.4).

use super::Surroundings;
use pw_control::OWN_GROUP;
use pw_link::Link;

/// Whether it is a pseudowire that its operator has left outside the split horizon.
pub(super) fn is_open(link: &Link) -> bool {
    link.is_pseudowire() && link.bridge_port.is_some_and(|port| !port.isolated)
}

/// One open port among isolated ones is a spoke (RFC 4762 section 10).
pub(super) fn warning(link: &Link, surroundings: &Surroundings) -> Option<String> {
    let bridge = (surroundings.bridge_of(link)).filter(|bridge| bridge.group != OWN_GROUP)?;
    let open = surroundings.open_ports_of(bridge);
    (is_open(link) && open > 1).then(|| {
        let (bridge, name) = (&bridge.name, &link.name);
        format!(
            "{bridge} has no split horizon between {open} of its pseudowires, so in a mesh each \
             broadcast loops. Unless {name} is a spoke: \
             ip link set {name} type bridge_slave isolated on"
        )
    })
}
