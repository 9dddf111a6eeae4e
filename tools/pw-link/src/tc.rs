// SPDX-License-Identifier: GPL-2.0

//! What `tc` would ask of the kernel.

use crate::message::Request;
use crate::nla;
use netlink_packet_core::{NLM_F_ACK, NLM_F_CREATE, NLM_F_EXCL};

const INGRESS_HANDLE: u32 = 0xffff_0000;
const TC_H_INGRESS: u32 = 0xffff_fff1;
/// The parent of an ingress filter, under the qdisc `ingress` or `clsact`.
const INGRESS_FILTERS: u32 = 0xffff_fff2;
const TCA_MATCHALL_ACT: u16 = 2;
const TCA_ACT_KIND: u16 = 1;
const TCA_ACT_OPTIONS: u16 = 2;
const TCA_GACT_PARMS: u16 = 2;
const TC_ACT_SHOT: u32 = 2;

/// Makes a qdisc and a filter that drop, and count, all that the device with this index receives.
/// Each request fails with `EEXIST` if it has been made before.
pub fn drop_ingress(index: u32) -> [Request; 2] {
    let parameters = [0, 0, TC_ACT_SHOT, 0, 0].map(u32::to_ne_bytes);
    let (mut options, mut action) = (Vec::new(), Vec::new());
    nla::put(&mut options, TCA_GACT_PARMS, parameters.as_flattened());
    nla::put_string(&mut action, TCA_ACT_KIND, "gact");
    nla::put_nested(&mut action, TCA_ACT_OPTIONS, &options);
    let (mut actions, mut matchall) = (Vec::new(), Vec::new());
    nla::put_nested(&mut actions, 1, &action);
    nla::put_nested(&mut matchall, TCA_MATCHALL_ACT, &actions);

    let first_for_all = (1 << 16) | u32::from((libc::ETH_P_ALL as u16).to_be());
    let qdisc = [0, index, INGRESS_HANDLE, TC_H_INGRESS, 0];
    let mut filter = creation(
        libc::RTM_NEWTFILTER,
        [0, index, 1, INGRESS_FILTERS, first_for_all],
        "matchall",
    );
    nla::put_nested(&mut filter.payload, libc::TCA_OPTIONS, &matchall);
    [creation(libc::RTM_NEWQDISC, qdisc, "ingress"), filter]
}

fn creation(kind: u16, tcmsg: [u32; 5], name: &str) -> Request {
    let mut payload = tcmsg.map(u32::to_ne_bytes).concat();
    nla::put_string(&mut payload, libc::TCA_KIND, name);
    Request {
        kind,
        flags: NLM_F_ACK | NLM_F_CREATE | NLM_F_EXCL,
        payload,
    }
}
