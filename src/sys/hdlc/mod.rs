// SPDX-License-Identifier: GPL-2.0

//! Generic HDLC: what it and `hdlc_fr` know about a device, and being one of its cards.
//!
//! `hdlc_fr` tells this only to user space, so two of its private structures are read, each at its
//! first field.

mod card;
mod creation;
mod port;

#[allow(unused_imports, reason = "these are for the vhdlc module")]
pub(crate) use {
    card::{register, Card},
    creation::{PeerRequest, Unregistered},
    port::{Port, Statistic},
};

use super::bindings as c;
use super::context::Rtnl;
use super::device::Device;

/// The highest MTU that a WAN card can be given.
pub(crate) const MAX_MTU: usize = c::HDLC_MAX_MTU as usize;
/// The longest frame that every HDLC driver has room for, whatever its MTU.
pub(crate) const MAX_FRAME: usize = c::HDLC_MAX_MRU as usize;

fn state(device: *const c::net_device) -> *mut c::hdlc_device {
    device
        .wrapping_byte_add(core::mem::offset_of!(c::net_device, priv_))
        .cast_mut()
        .cast()
}

/// Whether `hdlc_fr` answers LMI on `port` as the network's side.
pub(crate) fn is_lmi_dce(port: &Device, _: &Rtnl) -> bool {
    if !port.is_hdlc() || port.link_type() != c::ARPHRD_FRAD {
        return false;
    }
    // SAFETY: only `hdlc_fr` gives an HDLC device this type, and only while its state is attached,
    // which RTNL protects. That `struct frad_state` starts with the settings.
    let settings = unsafe { (*state(port.as_ptr())).state.cast::<c::fr_proto>().as_ref() };
    settings.is_some_and(|settings| settings.dce != 0 && u32::from(settings.lmi) != c::LMI_NONE)
}

/// Whether `device` is what `hdlc_fr` has made for `dlci` on `port`.
pub(crate) fn is_pvc(device: &Device, port: &Device, dlci: u32, _: &Rtnl) -> bool {
    let raw = device.as_ptr();
    if !device.is_registered() || device.link_type() != c::ARPHRD_DLCI {
        return false;
    }
    // SAFETY: a `tun` can claim this type, but has no `ml_priv`. That of `hdlc_fr` lasts while the
    // device is registered, and starts with the port. The address is the DLCI.
    unsafe {
        (*raw).ml_priv.cast::<*mut c::net_device>().as_ref() == Some(&port.as_ptr())
            && u32::from(u16::from_be_bytes((*raw).dev_addr.cast::<[u8; 2]>().read())) == dlci
    }
}
