// SPDX-License-Identifier: GPL-2.0

//! Keeping the far customer, whose tags cross, out of the VLANs of a port's other users.

use super::selector::Selector;
use super::Owner;
use crate::config::circuit::{Share, Shares};
use crate::sys::context::Reader;
use crate::sys::device::Device;
use crate::sys::driver::Link;
use crate::sys::skb::Packet;
use crate::wire::ethernet::{tags, Tag, ADDRESSES};
use kernel::sync::Arc;

/// How many tags are looked at.
const DEPTH: usize = 4;
const START: usize = ADDRESSES + DEPTH * Tag::SIZE;

/// Lets a frame out of a port only if, coming in, it would go to the same pseudowire.
pub(crate) struct Fence<O: Owner> {
    selector: Arc<Selector<O>>,
    /// Whether the outer tag is the customer's choice too.
    is_bundle: bool,
}

impl<O: Owner> Clone for Fence<O> {
    fn clone(&self) -> Self {
        Self {
            selector: self.selector.clone(),
            is_bundle: self.is_bundle,
        }
    }
}

impl<O: Owner> Fence<O> {
    /// The fence around `shares`, unless no frame can stray from them.
    pub(super) fn around(shares: Shares<'_>, selector: &Arc<Selector<O>>) -> Option<Self> {
        let is_bundle = matches!(shares, Shares::Bundle(..));
        (is_bundle || matches!(shares, Shares::One(Share::Vlan(_)))).then(|| Self {
            selector: selector.clone(),
            is_bundle,
        })
    }

    /// Whether `pw` may send `frame`, which has all its tags in it, out of `port`.
    #[inline(never)]
    pub(crate) fn admits(
        &self,
        frame: &Packet,
        pw: &Link<O>,
        port: &Device,
        reader: &Reader,
    ) -> bool {
        if !self.is_bundle && !self.selector.has_inner_vlans() {
            return true;
        }
        let start = frame.peek(0).unwrap_or_else(|| padded(frame));
        let owner = |outer: Option<Tag>, inner| {
            // A change to the whole port may have overtaken this frame.
            let pw = (self.selector.by_tags(outer, inner, reader))
                .or_else(|| self.selector.get(Share::Whole, reader));
            (outer.and_then(|tag| port.vlan_device(tag.protocol, tag.id(), reader)))
                .or(pw.map(Link::device))
                .map(Device::id)
        };
        let ours = pw.device().id();

        let mut all = tags(&start);
        if owner(all.next(), all.next()) != Some(ours) {
            return false;
        }
        if tags(&start).all(|tag| tag.id() != 0) {
            return true;
        }
        // Linux, for one, reads past priority tags, so they must not hide another's VLAN.
        let mut vlans = tags(&start).filter(|tag| tag.id() != 0);
        match (vlans.next(), vlans.next()) {
            (_, None) if tags(&start).count() == DEPTH => false,
            (None, _) => true,
            (outer, inner) => owner(outer, inner).is_none_or(|owner| owner == ours),
        }
    }
}

/// The start of a short frame, as a card will send it.
#[cold]
fn padded(frame: &Packet) -> [u8; START] {
    let mut start = [0; START];
    frame.read(0, start.get_mut(..frame.len()).unwrap_or_default());
    start
}
