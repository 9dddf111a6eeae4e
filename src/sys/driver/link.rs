// SPDX-License-Identifier: GPL-2.0

//! One of our devices, with its private data.

use super::{c, callbacks, Driver};
use crate::sys::context::{Rtnl, Softirq};
use crate::sys::device::Device;
use crate::sys::skb::{Refused, Skb};
use crate::sys::{c_zeroed, time};
use core::marker::PhantomData;
use core::ptr::{self, NonNull};
use kernel::error::to_result;
use kernel::prelude::*;
use kernel::sync::aref::{ARef, AlwaysRefCounted};

/// Lets a packet socket send a frame that is shorter than the longest header, as Q.922's can be.
const ANY_HEADER: &c::header_ops = {
    extern "C" fn validate(_: *const c_char, _: c_uint) -> bool {
        true
    }
    &c::header_ops {
        validate: Some(validate),
        ..c_zeroed!()
    }
};

/// What `netdev_priv` points to. It starts zeroed.
#[repr(C)]
pub(super) struct Private<T> {
    /// A leaked, pinned `KBox`, from before registration until the destructor.
    pub(super) data: *mut T,
    pub(super) cells: c::gro_cells,
    pub(super) ordered: c::pw_ordered,
    pub(super) timer: c::timer_list,
}

impl<T> Private<T> {
    pub(super) const OFFSET: usize = core::mem::offset_of!(c::net_device, priv_);

    pub(super) fn of(device: *const c::net_device) -> *mut Self {
        device.wrapping_byte_add(Self::OFFSET).cast_mut().cast()
    }
}

/// What a link carries, as the stack sees it.
#[derive(Clone, Copy)]
pub(crate) enum Shape {
    /// Ethernet frames.
    Ethernet,
    /// Frames that the stack does not parse, on a point-to-point link.
    Raw {
        /// The `ARPHRD_*` type, by which tcpdump decodes them.
        link_type: u32,
        /// How far a frame may exceed the MTU.
        header: u16,
        /// The MTU, unless the request gives one.
        mtu: u32,
    },
}

/// A device that is not registered yet.
///
/// # Invariants
///
/// It was allocated for `T`, and is ours alone, under RTNL, for `'a`.
pub(crate) struct Blank<'a, T> {
    pub(super) device: *mut c::net_device,
    pub(super) has_mtu: bool,
    pub(super) has_address: bool,
    pub(super) marker: PhantomData<&'a Link<T>>,
}

impl<T: Driver> Blank<'_, T> {
    /// Registers the device, without a carrier, and then runs `configure`.
    ///
    /// If either fails the device is gone, and [`Driver::remove`] may or may not have been called.
    pub(crate) fn register<E: From<Error>>(
        self,
        shape: Shape,
        data: Pin<KBox<T>>,
        configure: impl FnOnce(&Link<T>) -> Result<(), E>,
    ) -> Result<(), E> {
        let device = self.device;
        self.take_shape(shape);
        // SAFETY: by the invariant. The data is never moved out of its box. Once the device has
        // been registered, the core calls the destructor; before that we do, and it is idempotent.
        unsafe {
            (*Private::<T>::of(device)).data = KBox::into_raw(Pin::into_inner_unchecked(data));
            c::pw_timer_setup(
                &raw mut (*Private::<T>::of(device)).timer,
                Some(callbacks::timer::<T>),
            );
            c::netif_carrier_off(device);
            if let Err(error) = to_result(c::register_netdevice(device)) {
                if (*device).reg_state == c::PW_NETREG_UNINITIALIZED {
                    callbacks::destroy::<T>(device);
                }
                return Err(error.into());
            }
            configure(Link::from_raw(device))
                .inspect_err(|_| c::unregister_netdevice_queue(device, ptr::null_mut()))
        }
    }

    fn take_shape(&self, shape: Shape) {
        let device = self.device;
        // SAFETY: by the invariant; `setup` has made it an Ethernet device.
        unsafe {
            let Shape::Raw {
                link_type,
                header,
                mtu,
            } = shape
            else {
                (*device).features |= c::PW_F_OFFLOADS;
                (*device).hw_features |= c::PW_F_OFFLOADS;
                (*device).vlan_features |= c::PW_F_OFFLOADS;
                if !self.has_address {
                    c::eth_hw_addr_random(device);
                }
                return;
            };
            (*device).type_ = link_type as u16;
            (*device).header_ops = ANY_HEADER;
            (*device).hard_header_len = header;
            (*device).min_header_len = 0;
            (*device).addr_len = 0;
            (*device).flags = c::IFF_POINTOPOINT | c::IFF_NOARP;
            (*device).features |= c::PW_F_VLAN_CHALLENGED;
            c::pw_dev_set_priv_flags(
                device,
                c::pw_dev_priv_flags(device) | c::IFF_NO_ADDRCONF as usize,
            );
            if !self.has_mtu {
                (*device).mtu = mtu;
            }
        }
    }
}

/// A device of the kind `T`. It dereferences to its private data.
///
/// # Invariants
///
/// Its private area is a [`Private<T>`] with data.
#[repr(transparent)]
pub(crate) struct Link<T>(Device, PhantomData<T>);

// SAFETY: the destructor, like the device's release, waits for the device's count.
unsafe impl<T> AlwaysRefCounted for Link<T> {
    fn inc_ref(&self) {
        self.0.inc_ref();
    }

    unsafe fn dec_ref(link: NonNull<Self>) {
        // SAFETY: the caller owns a reference.
        unsafe { Device::dec_ref(link.cast()) };
    }
}

impl<T> core::ops::Deref for Link<T> {
    type Target = T;

    fn deref(&self) -> &T {
        // SAFETY: by the invariant.
        unsafe { &*(*self.private()).data }
    }
}

impl<T> Link<T> {
    /// # Safety
    ///
    /// The invariants of `Self` and of [`Device`] hold for `'a`.
    pub(super) unsafe fn from_raw<'a>(device: *const c::net_device) -> &'a Self {
        // SAFETY: by the contract, and `Self` is transparent.
        unsafe { &*device.cast() }
    }

    pub(super) fn private(&self) -> *mut Private<T> {
        Private::of(self.0.as_ptr())
    }

    /// The device.
    pub(crate) fn device(&self) -> &Device {
        &self.0
    }

    /// Takes a counted reference, which must be dropped by [`Driver::remove`].
    pub(crate) fn hold(&self) -> ARef<Self> {
        self.into()
    }

    /// Turns the carrier on or off.
    pub(crate) fn set_carrier(&self, on: bool, _: &Rtnl) {
        self.0.set_carrier(on);
    }

    /// Tells `ip monitor` of the link's state now, if it is up. The carrier alone may take a second.
    pub(crate) fn announce(&self, _: &Rtnl) {
        if self.0.is_registered() {
            // SAFETY: it is registered, and we hold RTNL.
            unsafe { c::netdev_state_change(self.0.as_ptr()) };
        }
    }

    /// Has [`Driver::timer_expired`] called in `delay` nanoseconds, whatever was asked before.
    pub(crate) fn set_timer(&self, delay: u64) {
        // SAFETY: the timer was set up before registration; once it is shut down this does nothing.
        unsafe {
            c::mod_timer(
                &raw mut (*self.private()).timer,
                c::pw_jiffies().wrapping_add(time::to_jiffies(delay)),
            )
        };
    }

    /// Passes a frame up the stack, as received on this link, through GRO if `coalesce` is set.
    ///
    /// The core counts a refusal as `rx_dropped`.
    pub(crate) fn receive(
        &self,
        frame: Skb,
        coalesce: bool,
        softirq: &Softirq,
    ) -> Result<(), Refused> {
        let skb = frame.arrive(&self.0, softirq)?;
        // SAFETY: both take the buffer, and refuse it unless the device is up. The cells are
        // destroyed a grace period after it last was.
        let status = unsafe {
            if coalesce {
                c::gro_cells_receive(&raw mut (*self.private()).cells, skb)
            } else {
                c::netif_rx(skb)
            }
        };
        if status as u32 == c::NET_RX_SUCCESS {
            Ok(())
        } else {
            Err(Refused)
        }
    }
}

impl<T: Driver> Link<T> {
    /// The device's own address, as the handler's data, marks the handler as ours.
    fn is_diverted(&self, _: &Rtnl) -> bool {
        // SAFETY: RTNL protects the handler.
        unsafe { (*self.0.as_ptr()).rx_handler_data == self.0.as_ptr().cast() }
    }

    /// Passes what the link receives to [`Driver::diverted`]; `EBUSY` for a bridge or bond port.
    ///
    /// Meanwhile it cannot become such a port, and gets no IPv6 address by itself.
    pub(crate) fn divert(&self, rtnl: &Rtnl) -> Result {
        if !self.is_diverted(rtnl) {
            let device = self.0.as_ptr();
            // SAFETY: we hold RTNL, and the handler is the one for this kind of link.
            to_result(unsafe {
                c::netdev_rx_handler_register(device, Some(callbacks::diverted::<T>), device.cast())
            })?;
            self.0.set_private_flag(c::IFF_NO_ADDRCONF, true, rtnl);
        }
        Ok(())
    }

    /// Undoes [`Self::divert`], if that was done. A link that is being deleted has no need to.
    pub(crate) fn stop_diverting(&self, rtnl: &Rtnl) {
        if self.is_diverted(rtnl) {
            // SAFETY: we hold RTNL, and the handler is ours.
            unsafe { c::netdev_rx_handler_unregister(self.0.as_ptr()) };
            self.0
                .set_private_flag(c::IFF_NO_ADDRCONF, !self.0.is_ethernet(), rtnl);
        }
    }
}
