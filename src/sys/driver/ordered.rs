// SPDX-License-Identifier: GPL-2.0

//! A way into the stack that keeps frames in order, through GRO too.
//!
//! GRO cells will not do: each CPU has its own, and they hold one flow back while others pass.

use super::{c, Link};
use crate::sys::context::Softirq;
use crate::sys::skb::{Refused, Skb};
use kernel::prelude::*;

/// What the first octet of a queued buffer's `cb` says.
const COALESCE: c_char = 1;

/// # Safety
///
/// `queue` is zeroed and in the private area of `device`, which is being registered.
pub(super) unsafe fn start(queue: *mut c::pw_ordered, device: *mut c::net_device) {
    // SAFETY: by the contract.
    unsafe {
        c::pw_ordered_init(queue);
        c::netif_napi_add(device, &raw mut (*queue).napi, Some(poll));
        c::napi_enable(&raw mut (*queue).napi);
    }
}

/// # Safety
///
/// `queue` has been started, and its device has not been up for a grace period.
pub(super) unsafe fn stop(queue: *mut c::pw_ordered) {
    // SAFETY: by the contract nothing adds frames. The device is freed a grace period later.
    unsafe {
        c::napi_disable(&raw mut (*queue).napi);
        c::__netif_napi_del(&raw mut (*queue).napi);
        c::skb_queue_purge(&raw mut (*queue).frames);
    }
}

/// # Safety
///
/// Only for the kernel to call, as the `poll` of a [`c::pw_ordered`].
unsafe extern "C" fn poll(napi: *mut c::napi_struct, budget: c_int) -> c_int {
    let mut done: c_int = 0;
    // SAFETY: `napi` is the first field, and one CPU polls at a time. Each queued buffer is ready
    // for the receive path, which takes it, and is no clone if it is marked for GRO.
    unsafe {
        let frames = &raw mut (*napi.cast::<c::pw_ordered>()).frames;
        while done < budget {
            let skb = c::skb_dequeue(frames);
            if skb.is_null() {
                break;
            } else if (*skb).cb[0] == COALESCE {
                c::napi_gro_receive(napi, skb);
            } else {
                c::pw_gro_drain(napi);
                c::netif_receive_skb(skb);
            }
            done = done.saturating_add(1);
        }
        // Or `gro_flush_timeout` would have some held beyond this round.
        c::pw_gro_drain(napi);
        if done < budget {
            c::napi_complete_done(napi, done);
        }
    }
    done
}

impl<T> Link<T> {
    fn ordered(&self) -> *mut c::pw_ordered {
        // SAFETY: by the invariant.
        unsafe { &raw mut (*self.private()).ordered }
    }

    /// Whether the stack has had all that was given to [`Self::receive_in_order`].
    #[inline(always)]
    pub(crate) fn has_caught_up(&self) -> bool {
        // SAFETY: it was started before registration.
        unsafe { c::pw_ordered_is_idle(self.ordered()) }
    }

    /// As [`Self::receive`], but after all earlier frames. Nothing is sent before this returns.
    ///
    /// Those that `coalesce` one after another must be of one flow, or GRO may reorder them.
    pub(crate) fn receive_in_order(
        &self,
        mut frame: Skb,
        coalesce: bool,
        softirq: &Softirq,
    ) -> Result<(), Refused> {
        let (queue, device) = (self.ordered(), self.device());
        // SAFETY: the queue was started before registration, and is stopped a grace period after
        // the device was last up. The buffer is ours until the queue takes it.
        unsafe {
            if !c::pw_ordered_has_room(queue) || (coalesce && frame.unclone().is_err()) {
                c::dev_core_stats_rx_dropped_inc(device.as_ptr());
                return Err(Refused);
            }
            let skb = frame.arrive(device, softirq)?;
            (*skb).cb[0] = 0;
            if coalesce {
                (*skb).cb[0] = COALESCE;
                // GRO would tell flows apart by what XDP on the core has put there.
                c::skb_metadata_clear(skb);
            }
            c::skb_queue_tail(&raw mut (*queue).frames, skb);
            c::napi_schedule(&raw mut (*queue).napi);
        }
        Ok(())
    }
}
