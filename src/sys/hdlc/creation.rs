// SPDX-License-Identifier: GPL-2.0

//! A request for a new device and for its peer, and the stages that they go through.

use super::{Card, Port};
use crate::sys::context::Rtnl;
use crate::sys::{bindings as c, c_name, driver};
use core::marker::PhantomData;
use core::mem::forget;
use core::ptr;
use kernel::error::{from_err_ptr, to_result};
use kernel::prelude::*;

/// A device that is not registered yet.
///
/// # Invariants
///
/// It was allocated for `T`, and is ours alone, under RTNL, for `'a`.
pub(crate) struct Unregistered<'a, T> {
    device: *mut c::net_device,
    /// Whether we must free it, rather than rtnetlink.
    is_owned: bool,
    marker: PhantomData<(&'a Rtnl, T)>,
}

impl<'a, T: Card> Unregistered<'a, T> {
    /// # Safety
    ///
    /// `device` is that of a `newlink` call that lasts for `'a`.
    pub(super) unsafe fn requested(device: *mut c::net_device) -> Self {
        Self {
            device,
            is_owned: false,
            marker: PhantomData,
        }
    }

    /// Registers it, without a carrier.
    pub(crate) fn register(self) -> Result<Provisional<'a, T>> {
        // SAFETY: by the invariant. A device is not freed before RTNL is released.
        let port = unsafe {
            c::netif_carrier_off(self.device);
            to_result(c::register_netdevice(self.device))?;
            Port::from_raw(self.device)
        };
        forget(self);
        Ok(Provisional(port))
    }
}

impl<T> Drop for Unregistered<'_, T> {
    fn drop(&mut self) {
        if self.is_owned {
            // SAFETY: by the invariant.
            unsafe { c::free_netdev(self.device) };
        }
    }
}

/// A new device, which is deleted again unless it is kept.
///
/// # Invariants
///
/// It is registered, and RTNL is held for `'a`.
pub(crate) struct Provisional<'a, T: Card>(&'a Port<T>);

impl<T: Card> Provisional<'_, T> {
    /// Keeps it. The request must then succeed.
    pub(crate) fn keep(self) {
        forget(self);
    }
}

impl<T: Card> core::ops::Deref for Provisional<'_, T> {
    type Target = Port<T>;

    fn deref(&self) -> &Port<T> {
        self.0
    }
}

impl<T: Card> Drop for Provisional<'_, T> {
    fn drop(&mut self) {
        // SAFETY: by the invariant.
        unsafe { c::unregister_netdevice_queue(self.0.device().as_ptr(), ptr::null_mut()) };
    }
}

/// What a request says of the second device, as one for a veth does. It may say nothing.
///
/// # Invariants
///
/// The pointers are those of a `newlink` call for `T` that lasts for `'a`.
pub(crate) struct PeerRequest<'a, T> {
    pub(super) params: *mut c::rtnl_newlink_params,
    pub(super) ack: *mut c::netlink_ext_ack,
    pub(super) marker: PhantomData<(&'a Rtnl, T)>,
}

impl<'a, T: Card> PeerRequest<'a, T> {
    /// The attribute, or null. By the policy, it has room for a `struct ifinfomsg`.
    fn attribute(&self) -> *mut c::nlattr {
        // SAFETY: by the invariant. The table is null, or reaches as far as the peer's type.
        unsafe {
            let table = (*self.params).data;
            (table.as_ref()).map_or(ptr::null_mut(), |_| *table.add(super::card::PEER as usize))
        }
    }

    /// Allocates the device. Unless the request names it, its name is made from `pattern`.
    pub(crate) fn allocate(&self, pattern: &[u8]) -> Result<Unregistered<'a, T>> {
        let mut table = [ptr::null_mut(); c::__IFLA_MAX as usize];
        let mut name = c_name::<{ c::IFNAMSIZ as usize }>(pattern);
        let mut assigned = c::NET_NAME_ENUM;
        let (peer, ack) = (self.attribute(), self.ack);
        // SAFETY: by the invariant, and the table has a place for each link attribute.
        let device = unsafe {
            if !peer.is_null() {
                to_result(c::rtnl_nla_parse_ifinfomsg(table.as_mut_ptr(), peer, ack))?;
            }
            if let Some(given) =
                (table.get(c::IFLA_IFNAME as usize)).filter(|given| !given.is_null())
            {
                c::nla_strscpy(name.as_mut_ptr(), *given, name.len());
                assigned = c::NET_NAME_USER;
            }
            let (net, ops) = (
                c::rtnl_newlink_peer_net(self.params),
                driver::registered_ops(),
            );
            c::rtnl_create_link(
                net,
                name.as_ptr(),
                assigned as u8,
                ops,
                table.as_mut_ptr(),
                ack,
            )
        };
        Ok(Unregistered {
            device: from_err_ptr(device)?,
            is_owned: true,
            marker: PhantomData,
        })
    }

    /// Gives the device the flags that were asked for, and announces it.
    pub(crate) fn configure(&self, peer: &Provisional<'a, T>) -> Result {
        let attribute = ptr::NonNull::new(self.attribute());
        // SAFETY: the device is registered, under RTNL, and the header follows the attribute's own.
        to_result(unsafe {
            let header = attribute.map_or(ptr::null(), |attribute| {
                attribute.add(1).as_ptr().cast_const().cast()
            });
            c::rtnl_configure_link(peer.device().as_ptr(), header, 0, ptr::null())
        })
    }
}
