// SPDX-License-Identifier: GPL-2.0

//! Implementing a kind of link whose devices belong to generic HDLC and come in pairs.
//!
//! Every callback here is installed only on devices that `allocate` has made.

use super::context::{Reader, Rtnl, Softirq};
use super::device::{Device, DeviceRef};
use super::driver::{Registration, Removals};
use super::netlink::Policy;
use super::rcu::{Rcu, RcuBox};
use super::skb::{Incoming, Refused, Skb};
use super::{bindings as c, c_name, c_zeroed, hdlc};
use core::marker::PhantomData;
use core::ptr;
use kernel::error::{from_err_ptr, from_result, to_result};
use kernel::prelude::*;

/// What lies between the two ends of a pair.
pub(crate) trait Line: 'static {
    /// Its name in `ip link add type`.
    const KIND: &'static core::ffi::CStr;
    /// The MTU of a new end.
    const MTU: u32;
    /// The highest MTU that an end can have.
    const MAX_MTU: u32;

    /// One of the two ends has been brought up or down.
    fn running_changed(end: &End, peer: &End, rtnl: &Rtnl);
    /// Carries a frame to `peer`.
    fn carry(frame: Skb, peer: &End, softirq: &Softirq) -> Result<(), Refused>;
}

/// One device of a pair.
///
/// # Invariants
///
/// It was made by `allocate`, so its `hdlc_device::priv` is the place of an `Rcu<DeviceRef>`: one
/// pointer, null at first, to its peer.
#[repr(transparent)]
pub(crate) struct End(Device);

impl End {
    /// # Safety
    ///
    /// The invariants of `Self` and of [`Device`] hold for `'a`.
    unsafe fn from_raw<'a>(device: *mut c::net_device) -> &'a Self {
        // SAFETY: by the contract, and `Self` is transparent.
        unsafe { &*device.cast() }
    }

    fn peer_slot(&self) -> &Rcu<DeviceRef> {
        const { assert!(size_of::<Rcu<DeviceRef>>() == size_of::<*mut c_void>()) };
        // SAFETY: by the invariant.
        unsafe { &*(&raw const (*hdlc::state(self.0.as_ptr())).priv_).cast() }
    }

    fn peer<'a>(&'a self, reader: &'a Reader) -> Option<&'a Self> {
        let peer = self.peer_slot().get(reader)?;
        // SAFETY: a peer was made by `allocate`.
        Some(unsafe { Self::from_raw(peer.as_ptr()) })
    }

    /// The device.
    pub(crate) fn device(&self) -> &Device {
        &self.0
    }

    /// Turns its carrier on or off.
    pub(crate) fn set_carrier(&self, on: bool, _: &Rtnl) {
        self.0.set_carrier(on);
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
        let (skb, device) = (frame.give_away(), self.0.as_ptr());
        // SAFETY: `stop` waits for readers, so a device that was running has a protocol. The buffer
        // is ours until `netif_rx` takes it. Only our peer, under its queue's lock, counts here.
        unsafe {
            (*skb).queue_mapping = 0;
            (*skb).__bindgen_anon_4.headers.as_mut().protocol = c::hdlc_type_trans(skb, device);
            if c::netif_rx(skb) as u32 != c::NET_RX_SUCCESS {
                return Err(Refused);
            }
            add(&raw mut (*device).stats.__bindgen_anon_1.rx_packets, 1);
            add(&raw mut (*device).stats.__bindgen_anon_3.rx_bytes, length);
        }
        Ok(())
    }
}

/// # Safety
///
/// `counter` is a field of a `net_device_stats` that no other CPU writes meanwhile.
unsafe fn add(counter: *mut c_ulong, amount: usize) {
    // SAFETY: by the contract.
    unsafe { counter.write_volatile(counter.read_volatile().wrapping_add(amount)) };
}

/// Registers `T` as a kind of link.
pub(crate) fn register<T: Line>() -> Result<Registration> {
    static POLICY: [Policy; c::__IFLA_VHDLC_MAX as usize] =
        [Policy::REJECT, Policy::at_least(size_of::<c::ifinfomsg>())];

    let ops = c::rtnl_link_ops {
        kind: T::KIND.as_char_ptr(),
        maxtype: c::IFLA_VHDLC_PEER,
        peer_type: c::IFLA_VHDLC_PEER as u16,
        policy: POLICY.as_ptr().cast(),
        alloc: Some(allocate::<T>),
        newlink: Some(create),
        dellink: Some(delete),
        ..Default::default()
    };
    // SAFETY: the callbacks below keep the contracts.
    unsafe { Registration::from_ops(ops) }
}

struct Tables<T>(PhantomData<T>);

impl<T: Line> Tables<T> {
    const DEVICE: &'static c::net_device_ops = &c::net_device_ops {
        ndo_uninit: Some(uninit),
        ndo_open: Some(open::<T>),
        ndo_stop: Some(stop::<T>),
        ndo_start_xmit: Some(c::hdlc_start_xmit),
        ndo_siocwandev: Some(configure::<T>),
        ndo_get_iflink: Some(peer_index),
        ..c_zeroed!()
    };
}

/// Sets what generic HDLC resets whenever it changes protocol.
///
/// # Safety
///
/// `device` is new, or RTNL is held.
unsafe fn set_limits<T: Line>(device: *mut c::net_device, mtu: u32) {
    // SAFETY: by the contract.
    unsafe {
        (*device).mtu = mtu;
        (*device).max_mtu = T::MAX_MTU;
        // What a card leaves before a received frame, so that encapsulating one copies nothing.
        (*device).needed_headroom = Skb::HEADROOM as u16;
        c::pw_dev_set_priv_flags(
            device,
            c::pw_dev_priv_flags(device) | (c::IFF_NO_QUEUE | c::IFF_DISABLE_NETPOLL) as usize,
        );
    }
}

/// # Safety
///
/// Only for the kernel to call, as `rtnl_link_ops::alloc`.
unsafe extern "C" fn allocate<T: Line>(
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
            (*hdlc::state(device)).attach = Some(attach);
            (*hdlc::state(device)).xmit = Some(transmit::<T>);
            set_limits::<T>(device, T::MTU);
            c::pw_dev_set_lockdep_classes(device);
        }
        device
    }
}

/// Allocates the device that `IFLA_VHDLC_PEER` describes, and returns it with its header, if any.
///
/// # Safety
///
/// The arguments are those of `newlink`.
unsafe fn allocate_peer(
    params: *mut c::rtnl_newlink_params,
    ack: *mut c::netlink_ext_ack,
) -> Result<(*mut c::net_device, *const c::ifinfomsg)> {
    let mut attributes = [ptr::null_mut(); c::__IFLA_MAX as usize];
    let mut name = c_name::<{ c::IFNAMSIZ as usize }>(b"vhdlc%d");
    let mut assigned = c::NET_NAME_ENUM;
    let mut header = ptr::null();
    // SAFETY: by the contract. By the policy, the peer's attribute has room for its header.
    unsafe {
        let peer = (*params).data.as_ref().map_or(ptr::null_mut(), |_| {
            *(*params).data.add(c::IFLA_VHDLC_PEER as usize)
        });
        if !peer.is_null() {
            to_result(c::rtnl_nla_parse_ifinfomsg(
                attributes.as_mut_ptr(),
                peer,
                ack,
            ))?;
            header = peer.add(1).cast();
        }
        if let Some(given) = attributes
            .get(c::IFLA_IFNAME as usize)
            .filter(|given| !given.is_null())
        {
            c::nla_strscpy(name.as_mut_ptr(), *given, name.len());
            assigned = c::NET_NAME_USER;
        }
        let (net, ops) = (
            c::rtnl_newlink_peer_net(params),
            super::driver::registered_ops(),
        );
        let device = c::rtnl_create_link(
            net,
            name.as_ptr(),
            assigned as u8,
            ops,
            attributes.as_mut_ptr(),
            ack,
        );
        Ok((from_err_ptr(device)?, header))
    }
}

/// # Safety
///
/// Only for the kernel to call, as `rtnl_link_ops::newlink`.
unsafe extern "C" fn create(
    device: *mut c::net_device,
    params: *mut c::rtnl_newlink_params,
    ack: *mut c::netlink_ext_ack,
) -> c_int {
    // SAFETY: `newlink` runs under RTNL. On failure the core frees `device`, and we the peer.
    from_result(|| unsafe {
        let (peer, header) = allocate_peer(params, ack)?;
        c::netif_carrier_off(device);
        c::netif_carrier_off(peer);
        to_result(c::register_netdevice(peer)).inspect_err(|_| c::free_netdev(peer))?;
        let remove = |end| c::unregister_netdevice_queue(end, ptr::null_mut());
        to_result(c::register_netdevice(device)).inspect_err(|_| remove(peer))?;

        let join = |from, to| -> Result {
            End::from_raw(from)
                .peer_slot()
                .replace(Some(RcuBox::new(Device::from_raw(to).hold())?));
            Ok(())
        };
        join(device, peer)
            .and_then(|()| join(peer, device))
            .and_then(|()| to_result(c::rtnl_configure_link(peer, header, 0, ptr::null())))
            .map(|()| 0)
            .inspect_err(|_| [device, peer].into_iter().for_each(remove))
    })
}

/// # Safety
///
/// Only for the kernel to call, as `rtnl_link_ops::dellink`.
unsafe extern "C" fn delete(device: *mut c::net_device, list: *mut c::list_head) {
    // SAFETY: `dellink` runs under RTNL, with a list that is then removed.
    let (end, mut removals) = unsafe { (End::from_raw(device), Removals::from_raw(list)) };
    removals.add_device(&end.0);
    if let Some(peer) = end.peer_slot().cloned() {
        removals.add_device(&peer);
    }
}

/// # Safety
///
/// Only for the kernel to call, as `ndo_uninit`.
unsafe extern "C" fn uninit(device: *mut c::net_device) {
    // SAFETY: this runs under RTNL, once the device is down and its last frame has been handled.
    unsafe {
        End::from_raw(device).peer_slot().replace(None);
        c::detach_hdlc_protocol(device);
    }
}

/// # Safety
///
/// `device` is an [`End`], and RTNL is held.
unsafe fn running_changed<T: Line>(device: *mut c::net_device) {
    // SAFETY: by the contract, and a peer was made by `allocate`.
    unsafe {
        let end = End::from_raw(device);
        if let Some(peer) = end.peer_slot().cloned() {
            T::running_changed(end, End::from_raw(peer.as_ptr()), &Rtnl::assume());
        }
    }
}

/// # Safety
///
/// Only for the kernel to call, as `ndo_open`.
unsafe extern "C" fn open<T: Line>(device: *mut c::net_device) -> c_int {
    // SAFETY: `ndo_open` runs under RTNL.
    from_result(|| unsafe {
        to_result(c::hdlc_open(device))?;
        running_changed::<T>(device);
        Ok(0)
    })
}

/// # Safety
///
/// Only for the kernel to call, as `ndo_stop`.
unsafe extern "C" fn stop<T: Line>(device: *mut c::net_device) -> c_int {
    // SAFETY: `ndo_stop` runs under RTNL, after a successful `open`.
    unsafe {
        running_changed::<T>(device);
        c::synchronize_net();
        c::hdlc_close(device);
    }
    0
}

/// # Safety
///
/// Only for the kernel to call, as `ndo_siocwandev`.
unsafe extern "C" fn configure<T: Line>(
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

/// A link whose `iflink` is another's has its carrier announced at once.
///
/// # Safety
///
/// Only for the kernel to call, as `ndo_get_iflink`.
unsafe extern "C" fn peer_index(device: *const c::net_device) -> c_int {
    // SAFETY: the core keeps the device during the call.
    let end = unsafe { End::from_raw(device.cast_mut()) };
    let is_neighbour = |peer: &&End| peer.0.raw_namespace() == end.0.raw_namespace();
    Reader::run(|reader| {
        end.peer(reader)
            .filter(is_neighbour)
            .map_or(0, |peer| peer.0.index())
    })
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
unsafe extern "C" fn transmit<T: Line>(
    skb: *mut c::sk_buff,
    device: *mut c::net_device,
) -> c::netdev_tx_t {
    // SAFETY: we are given the buffer, with bottom halves disabled, under the lock of the device's
    // only queue.
    Reader::run(|_| unsafe {
        let (frame, softirq) = (Incoming::from_raw(skb), Softirq::assume());
        let length = frame.len();
        let peer = End::from_raw(device).peer(&softirq);
        let statistics = &raw mut (*device).stats;
        if frame
            .claim()
            .ok()
            .zip(peer)
            .is_some_and(|(frame, peer)| T::carry(frame, peer, &softirq).is_ok())
        {
            add(&raw mut (*statistics).__bindgen_anon_2.tx_packets, 1);
            add(&raw mut (*statistics).__bindgen_anon_4.tx_bytes, length);
        } else {
            add(&raw mut (*statistics).__bindgen_anon_8.tx_dropped, 1);
        }
    });
    c::NETDEV_TX_OK
}
