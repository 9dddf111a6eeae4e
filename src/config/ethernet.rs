// SPDX-License-Identifier: GPL-2.0

//! The arguments of the Ethernet services.

use super::{Refusal, Settings};
use crate::uapi::*;
use crate::wire::ethernet::{Tag, TPID_CUSTOMER};

/// How an Ethernet pseudowire treats tags and control protocols.
#[derive(Clone, Copy)]
pub struct Ethernet {
    /// Whether every frame on the pseudowire has a service-delimiting tag (RFC 4448 section 4.4.1).
    pub tagged: bool,
    /// The TPID of service-delimiting tags.
    pub protocol: u16,
    /// The priority of a tag that the PE adds (RFC 4448 section 4.7).
    pub priority: u8,
    /// The service-delimiting VLAN of the circuit.
    pub vlan: Option<u16>,
    /// The 802.1Q VLAN within that, if it takes both tags to delimit the service.
    pub inner_vlan: Option<u16>,
    /// Whether it is a bundle of VLANs, whose tags cross with their frames.
    pub carries_tags: bool,
    /// The VLAN that the peer wants (RFC 4448 section 4.3).
    pub requested_vlan: Option<u16>,
    /// Whether layer 2 control protocols stop here.
    pub discard_l2cp: bool,
    /// Whether the port, if it is taken whole, is closed while the pseudowire is down.
    pub forwards_link_loss: bool,
}

impl Ethernet {
    pub(super) fn new(settings: &mut Settings, pw_type: u32) -> Result<Self, Refusal> {
        let has = |id| settings.is_given(id);
        if has(IFLA_PW_VLANS) {
            Refusal::unless(
                !has(IFLA_PW_VLAN),
                IFLA_PW_VLANS,
                "cannot be used with vlan",
            )?;
            Refusal::unless(has(IFLA_PW_AC), IFLA_PW_VLANS, "needs ac")?;
        }
        if has(IFLA_PW_INNER_VLAN) {
            Refusal::unless(has(IFLA_PW_VLAN), IFLA_PW_INNER_VLAN, "needs vlan")?;
        }
        Ok(Self {
            tagged: pw_type == PW_SERVICE_ETH_TAGGED,
            protocol: settings.get_or(IFLA_PW_VLAN_PROTOCOL, TPID_CUSTOMER.into()) as u16,
            priority: settings.get_or(IFLA_PW_VLAN_PRIORITY, 0) as u8,
            vlan: settings.get(IFLA_PW_VLAN).map(|id| id as u16),
            inner_vlan: settings.get(IFLA_PW_INNER_VLAN).map(|id| id as u16),
            carries_tags: (settings.vlans())
                .is_some_and(|bundle| bundle.members().any(|id| id != PW_VLANS_UNTAGGED)),
            requested_vlan: settings.get(IFLA_PW_REQUESTED_VLAN).map(|id| id as u16),
            discard_l2cp: settings.get_or(IFLA_PW_L2CP, PW_L2CP_TUNNEL) == PW_L2CP_DISCARD,
            forwards_link_loss: settings.get(IFLA_PW_LINK_LOSS_FORWARDING) == Some(1),
        })
    }

    /// The tag for a frame that has none of this service's, on VLAN 0.
    pub fn added_tag(&self) -> Tag {
        Tag::with_priority(self.protocol, self.priority)
    }

    /// Whether a frame's first two tags make it this service's.
    pub fn is_delimited_by(&self, outer: Tag, inner: impl FnOnce() -> Option<Tag>) -> bool {
        let is = |tag: Tag, protocol, id| tag.protocol == protocol && Some(tag.id()) == id;
        is(outer, self.protocol, self.vlan)
            && (self.inner_vlan.is_none()
                || inner().is_some_and(|tag| is(tag, TPID_CUSTOMER, self.inner_vlan)))
    }
}
