// SPDX-License-Identifier: GPL-2.0

//! Generic HDLC: what it and `hdlc_fr` know about a device, and being one of its cards.
//!
//! `hdlc_fr` tells this only to user space, so two of its private structures are read.

mod card;
mod creation;
mod lmi;
mod port;

pub(crate) use lmi::Lmi;

#[allow(unused_imports, reason = "these are for the vhdlc module")]
pub(crate) use {
    card::{register, Card},
    creation::{PeerRequest, Unregistered},
    port::{Port, Statistic},
};

use super::bindings as c;
use super::context::Rtnl;
use super::device::Device;
use super::private;

/// Whether the kernel has generic HDLC.
pub(crate) const EXISTS: bool = cfg!(CONFIG_HDLC);
/// Whether it has `hdlc_fr`.
pub(crate) const HAS_FRAME_RELAY: bool = cfg!(CONFIG_HDLC_FR);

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

/// `hdlc_fr` is not as `private.h` has it.
pub(crate) struct UnknownLayout;

/// Whether `device` is what `hdlc_fr` has made for `dlci` on `port`.
pub(crate) fn is_pvc(
    device: &Device,
    port: &Device,
    dlci: u32,
    rtnl: &Rtnl,
) -> Result<bool, UnknownLayout> {
    let raw = device.as_ptr();
    // SAFETY: RTNL protects `ml_priv`. A `tun` can claim this type, but has none.
    let has_state = unsafe { !(*raw).ml_priv.is_null() };
    if !device.is_registered() || device.link_type() != c::ARPHRD_DLCI || !has_state {
        return Ok(false);
    }
    if private::port_of_pvc(device, rtnl).ok_or(UnknownLayout)? != port.as_ptr() {
        return Ok(false);
    }
    Lmi::of(port, rtnl).ok_or(UnknownLayout)?;
    // SAFETY: the buffer of any device's address has room for two octets. This one is the DLCI.
    let address = unsafe { (*raw).dev_addr.cast::<[u8; 2]>().read() };
    Ok(u32::from(u16::from_be_bytes(address)) == dlci)
}
