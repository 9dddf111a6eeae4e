// SPDX-License-Identifier: GPL-2.0

//! Implementing a kind of virtual link.

mod callbacks;
mod link;
mod ordered;

pub(crate) use link::{Blank, Link, Shape};

use super::context::{Rtnl, Softirq};
use super::device::Device;
use super::namespace::Namespace;
use super::netlink::{Ack, Message};
use super::skb::{Incoming, Refused};
use super::{bindings as c, CBox};
use core::marker::PhantomData;
use core::sync::atomic::{AtomicPtr, Ordering};
use kernel::error::to_result;
use kernel::prelude::*;

/// A request to create or change a link.
pub(crate) struct Request<'a> {
    /// The attributes in `IFLA_INFO_DATA`, not yet checked.
    pub(crate) data: &'a [u8],
    /// The namespace in which the requester names devices.
    pub(crate) namespace: &'a Namespace,
    /// Where to explain a refusal.
    pub(crate) ack: Ack<'a>,
}

/// The usual counters of `ip -s link`.
pub(crate) type Statistics = c::rtnl_link_stats64;

/// A kind of link, as rtnetlink sees it.
pub(crate) trait Kind: 'static {
    /// The private data of its devices.
    type Driver: Driver;
    /// Its name in `ip link add type`.
    const NAME: &'static core::ffi::CStr;
    /// The most that [`Self::dump`] writes.
    const DUMP_ROOM: usize;

    /// Makes a link, whose lower side is in `lower`, by calling [`Blank::register`].
    fn create(
        blank: Blank<'_, Self::Driver>,
        lower: &Namespace,
        request: &Request<'_>,
        rtnl: &Rtnl,
    ) -> Result;
    /// Changes a link.
    fn change(link: &Link<Self::Driver>, request: &Request<'_>, rtnl: &Rtnl) -> Result;
    /// Writes `IFLA_INFO_DATA`. The caller may hold no lock, and this must not sleep.
    fn dump(link: &Link<Self::Driver>, message: &mut Message<'_>) -> Result;
}

/// A device's operations, implemented by its private data.
pub(crate) trait Driver: Send + Sync + Sized + 'static {
    /// Drops every reference to a link that is being deleted. A grace period follows.
    fn remove(link: &Link<Self>, rtnl: &Rtnl);
    /// The link has been brought up or down.
    fn running_changed(link: &Link<Self>, rtnl: &Rtnl);
    /// The namespace of the link's lower side.
    fn lower_namespace(&self) -> &Namespace;

    /// Sends a frame. The sender learns of a refusal, as `ENOBUFS`.
    fn transmit(link: &Link<Self>, frame: Incoming<'_>, softirq: &Softirq) -> Result<(), Refused>;
    /// A frame has been dropped, since it came through so many devices that the stack is at risk.
    fn nested_too_deeply(link: &Link<Self>, softirq: &Softirq);
    /// Takes a frame that the link has received, after [`Link::divert`], or hands it back.
    fn diverted<'a>(
        link: &Link<Self>,
        frame: Incoming<'a>,
        softirq: &Softirq,
    ) -> Option<Incoming<'a>>;
    /// The time given to [`Link::set_timer`] has passed.
    fn timer_expired(link: &Link<Self>, softirq: &Softirq);

    /// Fills in the usual counters. This must not sleep.
    fn statistics(&self, statistics: &mut Statistics);
    /// The names of the counters of `ethtool -S`. They do not change during the link's life.
    fn counter_names(&self) -> impl Iterator<Item = &'static str>;
    /// Their values, in the same order.
    fn counter_values(&self) -> impl Iterator<Item = u64>;
}

static REGISTERED_OPS: AtomicPtr<c::rtnl_link_ops> = AtomicPtr::new(core::ptr::dangling_mut());

/// The operations of this module's kind of link; never null.
pub(super) fn registered_ops() -> *mut c::rtnl_link_ops {
    REGISTERED_OPS.load(Ordering::Relaxed)
}

/// Keeps a kind of link registered. Dropping it deletes every link of that kind.
pub(crate) struct Registration(CBox<c::rtnl_link_ops>);

impl Registration {
    /// Registers `K`.
    pub(crate) fn new<K: Kind>() -> Result<Self> {
        // SAFETY: the callbacks keep the contracts of `rtnl_link_ops`.
        unsafe { Self::from_ops(callbacks::link_ops::<K>()) }
    }

    /// # Safety
    ///
    /// `ops` keeps the contracts of `struct rtnl_link_ops`.
    pub(super) unsafe fn from_ops(ops: c::rtnl_link_ops) -> Result<Self> {
        let ops = CBox::new(ops)?;
        REGISTERED_OPS.store(ops.as_ptr(), Ordering::Relaxed);
        // SAFETY: by the contract, and they stay in place until they are unregistered.
        to_result(unsafe { c::rtnl_link_register(ops.as_ptr()) })?;
        Ok(Self(ops))
    }
}

impl Drop for Registration {
    fn drop(&mut self) {
        // SAFETY: it was registered. This waits for the destructor of every link.
        unsafe { c::rtnl_link_unregister(self.0.as_ptr()) };
    }
}

/// Devices that will be deleted together.
///
/// # Invariants
///
/// The list is valid for `'a`, during which RTNL is held, and is then unregistered.
pub(crate) struct Removals<'a>(*mut c::list_head, PhantomData<&'a Rtnl>);

impl Removals<'_> {
    /// # Safety
    ///
    /// The invariant holds.
    pub(super) unsafe fn from_raw(list: *mut c::list_head) -> Self {
        Self(list, PhantomData)
    }

    /// Adds one of our links.
    pub(crate) fn add<T: Driver>(&mut self, link: &Link<T>) {
        self.add_device(link.device());
    }

    pub(super) fn add_device(&mut self, device: &Device) {
        if device.is_registered() {
            // SAFETY: by the invariant. A device that is on such a list already is moved.
            unsafe { c::unregister_netdevice_queue(device.as_ptr(), self.0) };
        }
    }
}
