// SPDX-License-Identifier: GPL-2.0

//! The C entry points of a [`Kind`] and its [`Driver`].
//!
//! But for `setup` and `create`, each is only installed on devices that [`Blank::register`] has made
//! into a [`Link<T>`], and the core keeps the device during the call.

use super::link::Private;
use super::{c, ordered, Blank, Driver, Kind, Link, Request};
use crate::sys::context::{Reader, Rtnl, Softirq};
use crate::sys::device::Device;
use crate::sys::namespace::Namespace;
use crate::sys::netlink::{payload, Ack, Message};
use crate::sys::skb::{Incoming, Refused, Skb};
use crate::sys::{c_name, c_zeroed};
use core::marker::PhantomData;
use kernel::error::{from_result, to_result};
use kernel::prelude::*;

/// `maxtype` stays 0: rtnetlink would parse liberally, and at most 50 attributes.
pub(super) fn link_ops<K: Kind>() -> c::rtnl_link_ops {
    c::rtnl_link_ops {
        kind: K::NAME.to_bytes_with_nul().as_ptr(),
        priv_size: size_of::<Private<K::Driver>>(),
        setup: Some(setup::<K::Driver>),
        newlink: Some(create::<K>),
        changelink: Some(change::<K>),
        get_size: Some(dump_room::<K>),
        fill_info: Some(dump::<K>),
        get_link_net: Some(lower_namespace::<K::Driver>),
        ..Default::default()
    }
}

struct Tables<T>(PhantomData<T>);

impl<T: Driver> Tables<T> {
    const DEVICE: &'static c::net_device_ops = &c::net_device_ops {
        ndo_init: Some(init::<T>),
        ndo_uninit: Some(uninit::<T>),
        ndo_open: Some(open_or_stop::<T>),
        ndo_stop: Some(open_or_stop::<T>),
        ndo_start_xmit: Some(transmit::<T>),
        ndo_get_stats64: Some(statistics::<T>),
        ndo_set_rx_mode: Some(set_rx_mode),
        ndo_set_mac_address: Some(c::eth_mac_addr),
        ..c_zeroed!()
    };

    const ETHTOOL: &'static c::ethtool_ops = &c::ethtool_ops {
        get_link: Some(c::ethtool_op_get_link),
        get_link_ksettings: Some(link_settings),
        get_sset_count: Some(counter_count::<T>),
        get_strings: Some(counter_names::<T>),
        get_ethtool_stats: Some(counter_values::<T>),
        ..c_zeroed!()
    };
}

/// # Safety
///
/// Only for the kernel to call, as `rtnl_link_ops::setup`.
unsafe extern "C" fn setup<T: Driver>(device: *mut c::net_device) {
    // Netpoll would transmit with interrupts disabled.
    const SET: u32 = c::IFF_NO_QUEUE | c::IFF_LIVE_ADDR_CHANGE | c::IFF_DISABLE_NETPOLL;

    // SAFETY: the device is new, and ours alone.
    unsafe {
        c::ether_setup(device);
        (*device).netdev_ops = Tables::<T>::DEVICE;
        (*device).ethtool_ops = Tables::<T>::ETHTOOL;
        (*device).priv_destructor = Some(destroy::<T>);
        (*device).needs_free_netdev = true;
        (*device).max_mtu = c::ETH_MAX_MTU;
        (*device).needed_headroom = Skb::HEADROOM as u16;
        let flags = c::pw_dev_priv_flags(device) & !(c::IFF_TX_SKB_SHARING as usize);
        c::pw_dev_set_priv_flags(device, flags | SET as usize);
        c::pw_dev_set_lltx(device);
    }
}

/// # Safety
///
/// `attributes` is rtnetlink's table for a link request, which lasts for `'a`, as does `ack`.
unsafe fn request<'a>(
    attributes: *mut *mut c::nlattr,
    namespace: &'a Namespace,
    ack: *mut c::netlink_ext_ack,
) -> Request<'a> {
    // SAFETY: by the contract. `nla_find` checks each length against the nest's.
    unsafe {
        let info = payload(*attributes.add(c::IFLA_LINKINFO as usize)).unwrap_or_default();
        let data = payload(c::nla_find(
            info.as_ptr().cast(),
            info.len() as c_int,
            c::IFLA_INFO_DATA as c_int,
        ));
        Request {
            data: data.unwrap_or_default(),
            namespace,
            ack: Ack::from_raw(ack),
        }
    }
}

/// # Safety
///
/// Only for the kernel to call, as `rtnl_link_ops::newlink`.
unsafe extern "C" fn create<K: Kind>(
    device: *mut c::net_device,
    params: *mut c::rtnl_newlink_params,
    ack: *mut c::netlink_ext_ack,
) -> c_int {
    // SAFETY: `newlink` runs under RTNL, on a device that `setup` has prepared, and the core holds
    // both namespaces and has checked `CAP_NET_ADMIN` over them.
    from_result(|| unsafe {
        let has = |kind: u32| !(*(*params).tb.add(kind as usize)).is_null();
        let blank = Blank {
            device,
            has_mtu: has(c::IFLA_MTU),
            has_address: has(c::IFLA_ADDRESS),
            marker: PhantomData,
        };
        let request = request((*params).tb, Namespace::from_raw((*params).src_net), ack);
        let lower = Namespace::from_raw(c::rtnl_newlink_link_net(params));
        K::create(blank, lower, &request, &Rtnl::assume()).map(|()| 0)
    })
}

/// # Safety
///
/// Only for the kernel to call, as `rtnl_link_ops::changelink`.
unsafe extern "C" fn change<K: Kind>(
    device: *mut c::net_device,
    attributes: *mut *mut c::nlattr,
    _: *mut *mut c::nlattr,
    ack: *mut c::netlink_ext_ack,
) -> c_int {
    // SAFETY: see the module's comment; `changelink` runs under RTNL.
    from_result(|| unsafe {
        let (link, rtnl) = (Link::<K::Driver>::from_raw(device), Rtnl::assume());
        let request = request(
            attributes,
            link.device().namespace(&rtnl).ok_or(ENODEV)?,
            ack,
        );
        K::change(link, &request, &rtnl).map(|()| 0)
    })
}

/// # Safety
///
/// Only for the kernel to call, as `rtnl_link_ops::get_size`.
unsafe extern "C" fn dump_room<K: Kind>(_: *const c::net_device) -> usize {
    K::DUMP_ROOM
}

/// # Safety
///
/// Only for the kernel to call, as `rtnl_link_ops::fill_info`.
unsafe extern "C" fn dump<K: Kind>(skb: *mut c::sk_buff, device: *const c::net_device) -> c_int {
    // SAFETY: see the module's comment; the message is the caller's, lent to us.
    from_result(|| unsafe {
        K::dump(Link::from_raw(device), &mut Message::from_raw(skb)).map(|()| 0)
    })
}

/// # Safety
///
/// Only for the kernel to call, as `rtnl_link_ops::get_link_net`.
unsafe extern "C" fn lower_namespace<T: Driver>(device: *const c::net_device) -> *mut c::net {
    // SAFETY: see the module's comment.
    unsafe { Link::<T>::from_raw(device) }
        .lower_namespace()
        .as_ptr()
}

/// # Safety
///
/// Only for the kernel to call, as `ndo_init`.
unsafe extern "C" fn init<T: Driver>(device: *mut c::net_device) -> c_int {
    // SAFETY: the device is being registered, under RTNL, and nothing else sees it yet.
    unsafe {
        c::pw_dev_set_lockdep_classes(device);
        let private = Private::<T>::of(device);
        from_result(|| {
            if u32::from((*device).type_) == c::ARPHRD_ETHER {
                to_result(c::gro_cells_init(&raw mut (*private).cells, device))?;
            }
            ordered::start(&raw mut (*private).ordered, device);
            Ok(0)
        })
    }
}

/// # Safety
///
/// Only for the kernel to call, as `ndo_uninit`.
unsafe extern "C" fn uninit<T: Driver>(device: *mut c::net_device) {
    // SAFETY: see the module's comment; this runs under RTNL, a grace period after the device was
    // last up. Cells that were never set up are null, which is allowed.
    unsafe {
        let link = Link::<T>::from_raw(device);
        // First, or the stack would get what waits there for a circuit.
        c::gro_cells_destroy(&raw mut (*link.private()).cells);
        ordered::stop(&raw mut (*link.private()).ordered);
        T::remove(link, &Rtnl::assume());
        c::timer_shutdown_sync(&raw mut (*link.private()).timer);
    }
}

/// # Safety
///
/// `device` was allocated for `T`, and nothing refers to it any longer.
pub(super) unsafe extern "C" fn destroy<T: Driver>(device: *mut c::net_device) {
    // SAFETY: by the contract, the data is null or a leaked box that nothing borrows.
    unsafe {
        let data = (&raw mut (*Private::<T>::of(device)).data).replace(core::ptr::null_mut());
        if !data.is_null() {
            drop(KBox::from_raw(data));
        }
    }
}

/// # Safety
///
/// Only for the kernel to call, as `ndo_open` or `ndo_stop`.
unsafe extern "C" fn open_or_stop<T: Driver>(device: *mut c::net_device) -> c_int {
    // SAFETY: see the module's comment; both run under RTNL.
    unsafe { T::running_changed(Link::from_raw(device), &Rtnl::assume()) };
    0
}

/// There is no filter to program, but the core refuses multicast addresses without this.
///
/// # Safety
///
/// Only for the kernel to call, as `ndo_set_rx_mode`.
unsafe extern "C" fn set_rx_mode(_: *mut c::net_device) {}

/// # Safety
///
/// Only for the kernel to call, as `ndo_start_xmit`.
unsafe extern "C" fn transmit<T: Driver>(
    skb: *mut c::sk_buff,
    device: *mut c::net_device,
) -> c::netdev_tx_t {
    // SAFETY: see the module's comment; we are given the buffer, with bottom halves disabled.
    let outcome = Reader::run(|_| unsafe {
        let (link, frame) = (Link::from_raw(device), Incoming::from_raw(skb));
        // The core counts nested devices only where they have no qdisc.
        if c::dev_xmit_recursion() {
            T::nested_too_deeply(link, &Softirq::assume());
            return Err(Refused);
        }
        c::dev_xmit_recursion_inc();
        let outcome = T::transmit(link, frame, &Softirq::assume());
        c::dev_xmit_recursion_dec();
        outcome
    });
    outcome.map_or(c::NETDEV_TX_DROPPED, |()| c::NETDEV_TX_OK)
}

/// # Safety
///
/// It is the `rx_handler` of a [`Link<T>`].
pub(super) unsafe extern "C" fn diverted<T: Driver>(
    skb: *mut *mut c::sk_buff,
) -> c::rx_handler_result_t {
    // SAFETY: by the contract; the receive path is an RCU reader with bottom halves disabled.
    let returned = unsafe {
        let frame = Incoming::from_raw(*skb);
        T::diverted(
            Link::from_raw(frame.device().as_ptr()),
            frame,
            &Softirq::assume(),
        )
    };
    returned
        .map(Incoming::into_raw)
        .map_or(c::RX_HANDLER_CONSUMED, |_| c::RX_HANDLER_PASS)
}

/// # Safety
///
/// It is the function of the timer in a [`Private<T>`].
pub(super) unsafe extern "C" fn timer<T: Driver>(timer: *mut c::timer_list) {
    let private = timer.wrapping_byte_sub(core::mem::offset_of!(Private<T>, timer));
    // SAFETY: by the contract, and `uninit` waits for the timer.
    let link = unsafe { Link::from_raw(private.wrapping_byte_sub(Private::<T>::OFFSET).cast()) };
    Softirq::run(|softirq| T::timer_expired(link, softirq));
}

/// # Safety
///
/// Only for the kernel to call, as `ndo_get_stats64`.
unsafe extern "C" fn statistics<T: Driver>(
    device: *mut c::net_device,
    statistics: *mut c::rtnl_link_stats64,
) {
    let mut sums = Default::default();
    // SAFETY: see the module's comment. The caller lends us the structure, which may lie in a
    // netlink message, aligned to four octets only.
    unsafe {
        Link::<T>::from_raw(device).statistics(&mut sums);
        statistics.write_unaligned(sums);
    }
}

/// An 802.3ad bond takes only ports that have full duplex and one speed. This one is veth's.
///
/// # Safety
///
/// Only for the kernel to call, as `ethtool_ops::get_link_ksettings`.
unsafe extern "C" fn link_settings(
    device: *mut c::net_device,
    settings: *mut c::ethtool_link_ksettings,
) -> c_int {
    // SAFETY: the core keeps the device, and lends us a zeroed structure.
    let (device, settings) = unsafe { (Device::from_raw(device), &mut (*settings).base) };
    if !device.is_ethernet() {
        return const { -(c::EOPNOTSUPP as c_int) };
    }
    settings.speed = c::SPEED_10000;
    settings.duplex = c::DUPLEX_FULL as u8;
    settings.port = c::PORT_OTHER as u8;
    0
}

/// # Safety
///
/// Only for the kernel to call, as `ethtool_ops::get_sset_count`.
unsafe extern "C" fn counter_count<T: Driver>(device: *mut c::net_device, set: c_int) -> c_int {
    if set as u32 != c::ETH_SS_STATS {
        return const { -(c::EOPNOTSUPP as c_int) };
    }
    // SAFETY: see the module's comment.
    unsafe { Link::<T>::from_raw(device) }
        .counter_names()
        .count() as c_int
}

/// # Safety
///
/// Only for the kernel to call, as `ethtool_ops::get_strings`.
unsafe extern "C" fn counter_names<T: Driver>(device: *mut c::net_device, _: u32, names: *mut u8) {
    let names = names.cast::<[u8; c::ETH_GSTRING_LEN as usize]>();
    // SAFETY: see the module's comment; there is room for as many names as `counter_count` gave.
    unsafe {
        for (index, name) in (0..usize::MAX).zip(Link::<T>::from_raw(device).counter_names()) {
            names.add(index).write(c_name(name.as_bytes()));
        }
    }
}

/// # Safety
///
/// Only for the kernel to call, as `ethtool_ops::get_ethtool_stats`.
unsafe extern "C" fn counter_values<T: Driver>(
    device: *mut c::net_device,
    _: *mut c::ethtool_stats,
    values: *mut u64,
) {
    // SAFETY: see the module's comment; there is room for as many values as there are names.
    unsafe {
        let link = Link::<T>::from_raw(device);
        for (index, value) in (0..link.counter_names().count()).zip(link.counter_values()) {
            values.add(index).write(value);
        }
    }
}
