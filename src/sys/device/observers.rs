// SPDX-License-Identifier: GPL-2.0

//! What the operator has put on a device to see, filter or queue its packets.

use super::{c, field, Device};
use crate::sys::context::{Reader, Softirq};
use crate::sys::relaxed::read_once;
use core::ptr;

impl Device {
    fn has_taps(&self, _: &Reader) -> bool {
        let has_entries = |list: *const c::list_head| {
            // SAFETY: both lists are in structures that RCU keeps valid.
            !ptr::eq(unsafe { read_once!((*list).next) }, list)
        };
        // SAFETY: as above.
        unsafe {
            has_entries(&raw const (*self.as_ptr()).ptype_all)
                || has_entries(&raw const (*self.raw_namespace()).ptype_all)
        }
    }

    fn first_qdisc(&self, _: &Reader) -> Option<*mut c::Qdisc> {
        // SAFETY: every device has a transmit queue, every queue a qdisc, and RCU keeps that.
        unsafe {
            let qdisc = read_once!((*(*self.as_ptr())._tx).qdisc);
            ((*qdisc).enqueue.is_some() && (*qdisc).flags & c::TCQ_F_BUILTIN == 0).then_some(qdisc)
        }
    }

    /// Whether a capture, a tc filter, nftables or a qdisc wants to see what it sends.
    #[inline(always)]
    pub(crate) fn is_sending_observed(&self, reader: &Reader) -> bool {
        #[cfg(CONFIG_NETFILTER_EGRESS)]
        if !field!(self.nf_hooks_egress).is_null() {
            return true;
        }
        self.has_taps(reader)
            || !field!(self.tcx_egress).is_null()
            || self.first_qdisc(reader).is_some()
    }

    /// Whether a capture, a tc filter, nftables, XDP or RPS wants to see what it receives.
    #[inline(always)]
    pub(crate) fn is_receiving_observed(&self, reader: &Reader) -> bool {
        // SAFETY: every device has a receive queue.
        let steered = unsafe { !read_once!((*(*self.as_ptr())._rx).rps_map).is_null() };
        self.has_taps(reader)
            || !field!(self.tcx_ingress).is_null()
            || !field!(self.nf_hooks_ingress).is_null()
            || !field!(self.xdp_prog).is_null()
            || steered
    }

    /// How many frames wait in the qdisc of its first queue.
    pub(crate) fn backlog(&self, softirq: &Softirq) -> u32 {
        // SAFETY: RCU keeps the qdisc.
        let length = |qdisc: *mut c::Qdisc| unsafe { c::qdisc_qlen_sum(qdisc) } as u32;
        self.first_qdisc(softirq).map_or(0, length)
    }
}
