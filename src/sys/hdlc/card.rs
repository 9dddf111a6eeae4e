// SPDX-License-Identifier: GPL-2.0

//! Implementing a kind of link whose devices belong to generic HDLC.
//!
//! Every callback here is installed only on devices that `allocate` has made, and the core keeps
//! the device during the call.

use super::{state, PeerRequest, Port, Unregistered};
use crate::sys::context::{Reader, Rtnl, Softirq};
use crate::sys::device::Device;
use crate::sys::driver::{Registration, Removals};
use crate::sys::netlink::Policy;
use crate::sys::skb::Incoming;
use crate::sys::{bindings as c, c_zeroed};
use core::marker::PhantomData;
use core::ptr;
use kernel::error::{from_result, to_result};
use kernel::prelude::*;

/// The one attribute of such a link, which describes a second device.
pub(super) const PEER: u32 = 1;

/// A virtual WAN card.
pub(crate) trait Card: Sized + 'static {
    /// What it keeps for each device.
    type Data: Send + Sync;
    /// Its name in `ip link add type`.
    const KIND: &'static core::ffi::CStr;
    /// The MTU of a new device.
    const MTU: u32;
    /// The highest MTU that a device can have.
    const MAX_MTU: u32;
    /// The room that it asks for before a frame.
    const HEADROOM: u16;

    /// Registers `new`, and its peer if it is to have one.
    fn create<'a>(new: Unregistered<'a, Self>, peer: &PeerRequest<'a, Self>) -> Result;
    /// Lists what goes when `port` is deleted.
    fn delete(port: &Port<Self>, removals: &mut Removals<'_>);
    /// It has been brought up or down.
    fn running_changed(port: &Port<Self>, rtnl: &Rtnl);
    /// The device that `ip link` shows after its name.
    fn linked<'a>(port: &'a Port<Self>, reader: &'a Reader) -> Option<&'a Device>;
    /// Sends a frame. Called for one frame of each port at a time.
    fn transmit(port: &Port<Self>, frame: Incoming<'_>, softirq: &Softirq);
}

/// Registers `T` as a kind of link.
pub(crate) fn register<T: Card>() -> Result<Registration> {
    static POLICY: [Policy; PEER as usize + 1] =
        [Policy::REJECT, Policy::at_least(size_of::<c::ifinfomsg>())];
    const { assert!(PEER == c::IFLA_VHDLC_PEER) };

    let ops = c::rtnl_link_ops {
        kind: T::KIND.to_bytes_with_nul().as_ptr(),
        maxtype: PEER,
        peer_type: PEER as u16,
        policy: POLICY.as_ptr().cast(),
        alloc: Some(allocate::<T>),
        newlink: Some(create::<T>),
        dellink: Some(delete::<T>),
        ..Default::default()
    };
    // SAFETY: the callbacks below keep the contracts.
    unsafe { Registration::from_ops(ops) }
}

struct Tables<T>(PhantomData<T>);

impl<T: Card> Tables<T> {
    const DEVICE: &'static c::net_device_ops = &c::net_device_ops {
        ndo_uninit: Some(uninit::<T>),
        ndo_open: Some(open::<T>),
        ndo_stop: Some(stop::<T>),
        ndo_start_xmit: Some(c::hdlc_start_xmit),
        ndo_siocwandev: Some(configure::<T>),
        ndo_get_iflink: Some(linked_index::<T>),
        ..c_zeroed!()
    };
}

/// Sets what generic HDLC resets whenever it changes protocol.
///
/// # Safety
///
/// `device` is new, or RTNL is held.
unsafe fn set_limits<T: Card>(device: *mut c::net_device, mtu: u32) {
    // SAFETY: by the contract.
    unsafe {
        (*device).mtu = mtu;
        (*device).max_mtu = T::MAX_MTU;
        (*device).needed_headroom = T::HEADROOM;
        c::pw_dev_set_priv_flags(
            device,
            c::pw_dev_priv_flags(device) | (c::IFF_NO_QUEUE | c::IFF_DISABLE_NETPOLL) as usize,
        );
    }
}

/// # Safety
///
/// Only for the kernel to call, as `rtnl_link_ops::alloc`.
unsafe extern "C" fn allocate<T: Card>(
    _: *mut *mut c::nlattr,
    name: *const c_char,
    assigned: c_uchar,
    _: c_uint,
    _: c_uint,
) -> *mut c::net_device {
    // SAFETY: the name is a C string, and the new device is ours alone.
    unsafe {
        let device = c::alloc_hdlcdev(ptr::null_mut());
        if !device.is_null() {
            c::sized_strscpy((&raw mut (*device).name).cast(), name, c::IFNAMSIZ as usize);
            (*device).name_assign_type = assigned;
            (*device).netdev_ops = Tables::<T>::DEVICE;
            (*device).needs_free_netdev = true;
            (*state(device)).attach = Some(attach);
            (*state(device)).xmit = Some(transmit::<T>);
            set_limits::<T>(device, T::MTU);
            c::pw_dev_set_lockdep_classes(device);
        }
        device
    }
}

/// # Safety
///
/// Only for the kernel to call, as `rtnl_link_ops::newlink`.
unsafe extern "C" fn create<T: Card>(
    device: *mut c::net_device,
    params: *mut c::rtnl_newlink_params,
    ack: *mut c::netlink_ext_ack,
) -> c_int {
    let marker = PhantomData;
    // SAFETY: this is that call, and the request does not outlast it.
    let new = unsafe { Unregistered::requested(device) };
    from_result(|| {
        T::create(
            new,
            &PeerRequest {
                params,
                ack,
                marker,
            },
        )
        .map(|()| 0)
    })
}

/// # Safety
///
/// Only for the kernel to call, as `rtnl_link_ops::dellink`.
unsafe extern "C" fn delete<T: Card>(device: *mut c::net_device, list: *mut c::list_head) {
    // SAFETY: `dellink` runs under RTNL, with a list that is then removed.
    unsafe { T::delete(Port::from_raw(device), &mut Removals::from_raw(list)) };
}

/// # Safety
///
/// Only for the kernel to call, as `ndo_uninit`.
unsafe extern "C" fn uninit<T: Card>(device: *mut c::net_device) {
    // SAFETY: this runs under RTNL, once the device is down and its last frame has been handled.
    unsafe {
        Port::<T>::from_raw(device).data().replace(None);
        c::detach_hdlc_protocol(device);
    }
}

/// # Safety
///
/// Only for the kernel to call, as `ndo_open`.
unsafe extern "C" fn open<T: Card>(device: *mut c::net_device) -> c_int {
    // SAFETY: `ndo_open` runs under RTNL.
    from_result(|| unsafe {
        to_result(c::hdlc_open(device))?;
        T::running_changed(Port::from_raw(device), &Rtnl::assume());
        Ok(0)
    })
}

/// # Safety
///
/// Only for the kernel to call, as `ndo_stop`.
unsafe extern "C" fn stop<T: Card>(device: *mut c::net_device) -> c_int {
    // SAFETY: `ndo_stop` runs under RTNL, after a successful `open`.
    unsafe {
        T::running_changed(Port::from_raw(device), &Rtnl::assume());
        c::synchronize_net();
        c::hdlc_close(device);
    }
    0
}

/// # Safety
///
/// Only for the kernel to call, as `ndo_siocwandev`.
unsafe extern "C" fn configure<T: Card>(
    device: *mut c::net_device,
    settings: *mut c::if_settings,
) -> c_int {
    // SAFETY: `ndo_siocwandev` runs under RTNL.
    unsafe {
        let mtu = (*device).mtu;
        let status = c::hdlc_ioctl(device, settings);
        set_limits::<T>(device, mtu);
        status
    }
}

/// # Safety
///
/// Only for the kernel to call, as `ndo_get_iflink`.
unsafe extern "C" fn linked_index<T: Card>(device: *const c::net_device) -> c_int {
    // SAFETY: see the module's comment.
    let port = unsafe { Port::from_raw(device) };
    Reader::run(|reader| T::linked(port, reader).map_or(0, Device::index))
}

/// There is no line, so any encoding and parity will do.
///
/// # Safety
///
/// Only for the kernel to call, as `hdlc_device::attach`.
unsafe extern "C" fn attach(_: *mut c::net_device, _: c_ushort, _: c_ushort) -> c_int {
    0
}

/// # Safety
///
/// Only for the kernel to call, as `hdlc_device::xmit`.
unsafe extern "C" fn transmit<T: Card>(
    skb: *mut c::sk_buff,
    device: *mut c::net_device,
) -> c::netdev_tx_t {
    // SAFETY: we are given the buffer, with bottom halves disabled, under the lock of the device's
    // only queue.
    Reader::run(|_| unsafe {
        T::transmit(
            Port::from_raw(device),
            Incoming::from_raw(skb),
            &Softirq::assume(),
        );
    });
    c::NETDEV_TX_OK
}
