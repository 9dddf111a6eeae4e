// SPDX-License-Identifier: GPL-2.0

//! Making sure that the running kernel's private structures are as `private.h` has them.
//!
//! Headers may come with no source for the build to compare, so a live structure must prove its
//! layout, by pointers that lead back to it. Until it has, nothing in it is followed but by [`peek`].

use super::bindings as c;
use super::context::Rtnl;
use super::device::Device;
use super::namespace::Namespace;
use core::mem::{offset_of, MaybeUninit};
use kernel::prelude::*;

/// The value at `address`, unless nothing is mapped there.
///
/// # Safety
///
/// Any bits make a valid `T`.
unsafe fn peek<T>(address: *const T) -> Option<T> {
    let mut value = MaybeUninit::<T>::uninit();
    // SAFETY: the copy takes any address, and fills all of `value` if it succeeds.
    unsafe {
        let status =
            c::copy_from_kernel_nofault(value.as_mut_ptr().cast(), address.cast(), size_of::<T>());
        (status == 0).then(|| value.assume_init())
    }
}

/// Whether the first field of the `mpls_dev` of `device` is what its `input` sysctl writes to.
fn starts_with_input(device: &Device, _: &Rtnl) -> Option<bool> {
    // SAFETY: RTNL protects `mpls_ptr`, and all that is peeked at is integers and pointers.
    unsafe {
        let address = (*device.as_ptr()).mpls_ptr;
        let state = peek(address.cast::<c::pw_mpls_dev>())?;
        (state.dev == device.as_ptr()).then_some(())?;
        let table =
            (state.sysctl).wrapping_byte_add(offset_of!(c::ctl_table_header, ctl_table_arg));
        let entry = peek(peek(table.cast::<*const c::ctl_table>())?)?;
        Some(
            entry.data == address.cast()
                && entry.maxlen as usize == size_of::<c_int>()
                && peek(entry.procname.cast::<[u8; 6]>())? == *b"input\0",
        )
    }
}

/// Fails unless [`Device::accepts_mpls`] can be believed. Loads `mpls_router`, to find out.
pub(crate) fn check_mpls() -> Result {
    // SAFETY: the first namespace never goes.
    let first = unsafe { Namespace::from_raw(&raw mut c::init_net) };
    let loopback = first.loopback().ok_or(ENODEV)?;
    if !loopback.knows_mpls() {
        // SAFETY: we may sleep, and hold no lock.
        unsafe { c::pw_request_mpls_router() };
    }
    Rtnl::run(|rtnl| {
        if !loopback.knows_mpls() {
            pr_err!("mpls_router cannot be loaded\n");
            return Err(ENODEV);
        }
        if starts_with_input(loopback, rtnl) != Some(true) {
            pr_err!("this kernel has changed struct mpls_dev, so it needs a newer pw\n");
            return Err(ENOEXEC);
        }
        Ok(())
    })
}

/// The port of a PVC's `device`, unless `hdlc_fr` has changed its structure.
pub(super) fn port_of_pvc(device: &Device, _: &Rtnl) -> Option<*mut c::net_device> {
    // SAFETY: RTNL protects `ml_priv`, and the structure is two pointers.
    let pvc = unsafe { peek((*device.as_ptr()).ml_priv.cast::<c::pw_pvc_device>())? };
    (pvc.main == device.as_ptr() && !pvc.frad.is_null()).then_some(pvc.frad)
}

/// A copy of the `state` of a `port` that has a PVC, unless `hdlc_fr` has changed its structure.
/// What follows `dce_pvc_count` means something only if it `has_timer`.
pub(super) fn state_of_port(
    port: &Device,
    state: *mut c::pw_frad_state,
    has_timer: impl FnOnce(&c::fr_proto) -> bool,
    _: &Rtnl,
) -> Option<c::pw_frad_state> {
    // SAFETY: both structures are integers and pointers.
    let (state, first) = unsafe {
        let state = peek(state)?;
        (state, peek(state.first_pvc)?)
    };
    let settings = &state.settings;
    let is_sane = (c::LMI_NONE..=c::LMI_CISCO).contains(&settings.lmi.into()) && settings.dce <= 1;
    let timer_is_sane = || state.dev == port.as_ptr() && (0..=1).contains(&state.reliable);
    (is_sane && first.frad == port.as_ptr() && (!has_timer(settings) || timer_is_sane()))
        .then_some(state)
}
