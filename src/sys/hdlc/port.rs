// SPDX-License-Identifier: GPL-2.0

//! One of our generic HDLC devices.

use super::{state, Card};
use crate::sys::context::{Rtnl, Softirq};
use crate::sys::device::Device;
use crate::sys::driver::Removals;
use crate::sys::rcu::Rcu;
use crate::sys::skb::{Refused, Skb};
use crate::sys::{bindings as c, fields};
use core::marker::PhantomData;
use core::ptr::NonNull;
use kernel::prelude::*;
use kernel::sync::aref::{ARef, AlwaysRefCounted};

/// A device of the kind `T`.
///
/// # Invariants
///
/// It was allocated for `T`, so its `hdlc_device::priv` is the place of an `Rcu<T::Data>`: one
/// pointer, null at first.
#[repr(transparent)]
pub(crate) struct Port<T>(Device, PhantomData<fn() -> T>);

// SAFETY: it is counted as its device is.
unsafe impl<T> AlwaysRefCounted for Port<T> {
    fn inc_ref(&self) {
        self.0.inc_ref();
    }

    unsafe fn dec_ref(port: NonNull<Self>) {
        // SAFETY: the caller owns a reference.
        unsafe { Device::dec_ref(port.cast()) };
    }
}

/// A counter of `ip -s link`.
#[derive(Clone, Copy)]
pub(crate) enum Statistic {
    /// Frames received.
    RxPackets,
    /// Their octets.
    RxBytes,
    /// Frames sent.
    TxPackets,
    /// Their octets.
    TxBytes,
    /// Frames that were not sent.
    TxDropped,
}

impl<T: Card> Port<T> {
    /// # Safety
    ///
    /// The invariants of `Self` and of [`Device`] hold for `'a`.
    pub(super) unsafe fn from_raw<'a>(device: *const c::net_device) -> &'a Self {
        // SAFETY: by the contract, and `Self` is transparent.
        unsafe { &*device.cast() }
    }

    /// The device.
    pub(crate) fn device(&self) -> &Device {
        &self.0
    }

    /// Takes a counted reference.
    pub(crate) fn hold(&self) -> ARef<Self> {
        self.into()
    }

    /// The driver's data. It is emptied when the device is unregistered.
    pub(crate) fn data(&self) -> &Rcu<T::Data> {
        const { assert!(size_of::<Rcu<T::Data>>() == size_of::<*mut c_void>()) };
        // SAFETY: by the invariant.
        unsafe { &*(&raw const (*state(self.0.as_ptr())).priv_).cast() }
    }

    /// Turns its carrier on or off.
    pub(crate) fn set_carrier(&self, on: bool, _: &Rtnl) {
        self.0.set_carrier(on);
    }

    /// Has it deleted.
    pub(crate) fn remove(&self, removals: &mut Removals<'_>) {
        removals.add_device(&self.0);
    }

    /// Adds to a counter. If two CPUs do so at once, one of the amounts may be lost.
    #[inline(always)]
    pub(crate) fn count(&self, statistic: Statistic, amount: usize) {
        let field = match statistic {
            Statistic::RxPackets => fields::rx_packets,
            Statistic::RxBytes => fields::rx_bytes,
            Statistic::TxPackets => fields::tx_packets,
            Statistic::TxBytes => fields::tx_bytes,
            Statistic::TxDropped => fields::tx_dropped,
        };
        // SAFETY: valid by the invariant, and the field is one word.
        unsafe {
            let counter = field(&raw const (*self.0.as_ptr()).stats);
            counter.write_volatile(counter.read_volatile().wrapping_add(amount));
        }
    }

    /// Hands a frame to its link protocol, as a WAN card's driver does.
    pub(crate) fn receive(&self, mut frame: Skb, softirq: &Softirq) -> Result<(), Refused> {
        // The protocols read frames as linear.
        let length = frame.contiguous().map_err(|_| Refused)?.len();
        // Their `type_trans` takes at most an Ethernet header on trust.
        if !self.0.is_running() || (self.0.is_ethernet() && length < c::ETH_HLEN as usize) {
            return Err(Refused);
        }
        frame.move_to(&self.0, softirq);
        let skb = frame.give_away();
        // SAFETY: `stop` waits for readers, so a device that was running has a protocol. The buffer
        // is ours until `netif_rx` takes it.
        let status = unsafe {
            (*skb).queue_mapping = 0;
            (*fields::skb_headers(skb)).protocol = c::hdlc_type_trans(skb, self.0.as_ptr());
            c::netif_rx(skb)
        };
        (status as u32 == c::NET_RX_SUCCESS)
            .then_some(())
            .ok_or(Refused)
    }
}
