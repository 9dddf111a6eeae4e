// SPDX-License-Identifier: GPL-2.0

//! Network namespaces.

use super::bindings as c;
use super::context::Rtnl;
use super::device::{Device, DeviceRef};
use super::relaxed::read_once;
use core::ptr::NonNull;
use kernel::types::Opaque;

/// A `struct net`.
///
/// # Invariants
///
/// Its loopback device has not been freed. That is the last device to go, and the namespace's
/// routing state outlasts it.
#[repr(transparent)]
pub(crate) struct Namespace(Opaque<c::net>);

impl Namespace {
    /// # Safety
    ///
    /// The invariant holds for `'a`.
    pub(super) unsafe fn from_raw<'a>(net: *mut c::net) -> &'a Self {
        // SAFETY: by the contract, and `Self` is transparent.
        unsafe { &*net.cast() }
    }

    pub(super) fn as_ptr(&self) -> *mut c::net {
        self.0.get()
    }

    /// A number that no other namespace has had since boot.
    pub(crate) fn cookie(&self) -> usize {
        // SAFETY: valid by the invariant, and constant.
        unsafe { (*self.as_ptr()).net_cookie as usize }
    }

    /// Whether the current task has `CAP_NET_ADMIN` over it.
    pub(crate) fn may_administer(&self) -> bool {
        // SAFETY: a namespace holds its owner.
        unsafe { c::ns_capable((*self.as_ptr()).user_ns, c::CAP_NET_ADMIN as i32) }
    }

    /// Whether it belongs to a user namespace other than the first.
    pub(crate) fn is_unprivileged(&self) -> bool {
        // SAFETY: valid by the invariant, and `user_ns` never changes.
        unsafe { (*self.as_ptr()).user_ns != &raw mut c::init_user_ns }
    }

    /// Its loopback device, which exists once the namespace can be named in a request.
    pub(crate) fn loopback(&self) -> Option<&Device> {
        // SAFETY: by the invariant.
        unsafe { Device::from_nullable((*self.as_ptr()).loopback_dev) }
    }

    /// The device that has this name, or this alternative name.
    pub(crate) fn device(&self, name: &[u8], _: &Rtnl) -> Option<DeviceRef> {
        let name: [u8; Device::MAX_NAME] = super::c_name(name);
        // SAFETY: the name ends in a NUL, and RTNL keeps the result registered.
        unsafe { Device::from_nullable(c::__dev_get_by_name(self.as_ptr(), name.as_ptr())) }
            .map(Device::hold)
    }

    /// Its devices. The walk ends early if the current one is removed.
    pub(crate) fn devices<'a>(&'a self, _: &'a Rtnl) -> impl Iterator<Item = DeviceRef> + 'a {
        // SAFETY: RTNL protects the list.
        let first = unsafe { Device::from_nullable(c::first_net_device(self.as_ptr())) };
        core::iter::successors(first.map(Device::hold), move |previous| {
            (previous.is_registered() && previous.is_in(self)).then_some(())?;
            // SAFETY: RTNL protects the list, and `previous` is on it.
            unsafe { Device::from_nullable(c::next_net_device(previous.as_ptr())) }
                .map(Device::hold)
        })
    }

    /// Whether `mpls_router` has a route for `label`.
    pub(crate) fn has_mpls_route(&self, label: u32, _: &Rtnl) -> bool {
        let label = label as usize;
        // SAFETY: `mpls_router` initialises the lock before it makes a table, and the lock keeps
        // the table and its size in step. It nests inside RTNL there too.
        unsafe {
            let mpls = &raw mut (*self.as_ptr()).mpls;
            // The table is left dangling when `mpls_router` unloads, but `mpls_ptr` is cleared.
            if !self.loopback().is_some_and(Device::knows_mpls)
                || read_once!((*mpls).platform_label).is_null()
            {
                return false;
            }
            c::pw_lock_labels(mpls);
            let found =
                label < (*mpls).platform_labels && !(*(*mpls).platform_label.add(label)).is_null();
            c::pw_unlock_labels(mpls);
            found
        }
    }

    /// A value that changes when cached routes become stale, even if no notifier runs.
    pub(crate) fn route_generation(&self) -> u64 {
        // SAFETY: valid by the invariant; both are atomic counters.
        let (v4, v6) = unsafe {
            (
                c::rt_genid_ipv4(self.as_ptr()),
                read_once!((*self.as_ptr()).ipv6.fib6_sernum.counter),
            )
        };
        (u64::from(v4 as u32) << 32) | u64::from(v6 as u32)
    }
}

/// Keeps a [`Namespace`] valid without keeping it in use.
///
/// The namespace cannot finish dying until this is dropped, so drop it on a
/// [`NamespaceExit`](super::notifier::NamespaceExit).
pub(crate) struct NamespaceRef {
    net: NonNull<c::net>,
    _loopback: DeviceRef,
}

// SAFETY: a namespace may be used from any task.
unsafe impl Send for NamespaceRef {}
// SAFETY: as above.
unsafe impl Sync for NamespaceRef {}

impl NamespaceRef {
    /// Holds `namespace`.
    pub(crate) fn new(namespace: &Namespace) -> Option<Self> {
        Some(Self {
            net: NonNull::new(namespace.as_ptr())?,
            _loopback: namespace.loopback()?.hold(),
        })
    }
}

impl core::ops::Deref for NamespaceRef {
    type Target = Namespace;

    fn deref(&self) -> &Namespace {
        // SAFETY: we hold its loopback device, which cannot change namespace.
        unsafe { Namespace::from_raw(self.net.as_ptr()) }
    }
}
