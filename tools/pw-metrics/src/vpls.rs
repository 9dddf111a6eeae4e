// SPDX-License-Identifier: GPL-2.0

//! Each VPLS, from what pseudowired knows and from its bridge.

use crate::exposition::Exposition;
use pw_control::Vpls;
use pw_link::message::Request;
use pw_link::{Client, Link};
use std::io;

/// A family's name and help, and how to read it.
type Family = (
    &'static str,
    &'static str,
    fn(&Vpls, Option<&Link>) -> Option<f64>,
);

#[rustfmt::skip]
const FAMILIES: [Family; 5] = [
    ("vpls_up", "Whether a frame can cross the VPLS here.", |vpls, _| Some(vpls.fault.is_none().into())),
    ("vpls_macs", "MAC addresses that it has learnt.", |_, bridge| Some(bridge?.learnt_macs.into())),
    ("vpls_mac_limit", "How many it may learn.", |_, bridge| Some(bridge?.bridge?.mac_limit.into())),
    ("vpls_tx_mac_withdrawals_total", "MAC withdrawals sent.", |vpls, _| Some(vpls.withdrawals.sent as f64)),
    ("vpls_rx_mac_withdrawals_total", "MAC withdrawals received.", |vpls, _| Some(vpls.withdrawals.received as f64)),
];

pub(crate) fn services(text: &mut Exposition, all: &[Vpls], client: &mut Client) -> io::Result<()> {
    // It may have gone since the daemon answered.
    let mut bridge = |index| client.request(&Request::get_by_index(index)).ok()?.pop();
    let bridges: Vec<_> = all.iter().map(|vpls| bridge(vpls.index?)).collect();
    for (name, help, read) in FAMILIES {
        let samples = all.iter().zip(&bridges).filter_map(|(vpls, bridge)| {
            Some((
                vec![("vpls", vpls.bridge.clone())],
                read(vpls, bridge.as_ref())?,
            ))
        });
        text.add(name, help, samples)?;
    }
    let members = all.iter().flat_map(|vpls| {
        vpls.members.iter().map(|member| {
            let labels = vec![
                ("vpls", vpls.bridge.clone()),
                ("interface", member.interface.clone()),
                ("role", member.role.name().into()),
            ];
            (labels, member.down_reason.is_none().into())
        })
    });
    text.add(
        "vpls_member_up",
        "Whether this circuit or pseudowire of it is up.",
        members,
    )
}
