// SPDX-License-Identifier: GPL-2.0

//! Handing a packet on: out through a device, or up into the stack.

use super::{c, fields, Skb};
use crate::sys::context::Softirq;
use crate::sys::device::Device;

/// The device or the stack has dropped the packet.
pub(crate) struct Refused;

/// What a transmit function's return value means. `NET_XMIT_CN` is not a drop of this packet.
pub(in crate::sys) fn transmitted(status: i32) -> Result<(), Refused> {
    match status as u32 {
        c::NET_XMIT_SUCCESS | c::NET_XMIT_CN => Ok(()),
        _ => Err(Refused),
    }
}

impl Skb {
    /// Says what protocol starts `offset` octets into the packet, or at its end if that is sooner.
    #[inline(always)]
    pub(crate) fn mark_network_header(&mut self, protocol: u16, offset: usize) {
        let position = self
            .headroom()
            .wrapping_add(offset.min(self.linear().len()));
        let headers = self.headers_mut();
        headers.protocol = protocol.to_be();
        headers.network_header = position as u16;
    }

    /// Moves the packet to `device`, and clears what only meant something where it came from.
    #[inline(always)]
    pub(in crate::sys) fn move_to(&mut self, device: &Device, _: &Softirq) {
        let raw = self.as_ptr();
        // SAFETY: the buffer is ours alone, and its `dev` is null or valid, by the invariant.
        unsafe {
            let from = Device::from_nullable(self.device_slot().replace(device.as_ptr()));
            let crosses = from.is_some_and(|from| !from.is_beside(device));
            // `slow_gro` is set along with a route, a connection or an extension.
            if crosses || self.headers().slow_gro() != 0 {
                c::skb_scrub_packet(raw, crosses);
            }
            self.headers_mut().set_pkt_type(c::PACKET_HOST as u8);
            // A time of arrival would be taken for a time of departure.
            if *fields::skb_time(raw) != 0 {
                c::skb_clear_tstamp(raw);
            }
        }
    }

    pub(in crate::sys) fn give_away(self) -> *mut c::sk_buff {
        self.into_raw()
    }

    /// Sends the packet, which starts with its link header, through `device`.
    #[inline(always)]
    pub(crate) fn transmit(mut self, device: &Device, softirq: &Softirq) -> Result<(), Refused> {
        if self.linear().len() < device.shortest_frame() {
            return Err(Refused);
        }
        self.move_to(device, softirq);
        // SAFETY: we give the buffer up, and RCU keeps the device until it is queued.
        transmitted(unsafe { c::__dev_queue_xmit(self.into_raw(), core::ptr::null_mut()) })
    }

    /// Readies the packet, which starts with its link header, for the receive path of `device`.
    pub(in crate::sys) fn arrive(
        mut self,
        device: &Device,
        softirq: &Softirq,
    ) -> Result<*mut c::sk_buff, Refused> {
        self.move_to(device, softirq);
        // SAFETY: the buffer is ours alone. A bridge must not see a switch's forwarding marks.
        unsafe { c::skb_scrub_packet(self.as_ptr(), false) };
        let start = self.headroom() as u16;
        self.headers_mut().mac_header = start;
        if !self.is_gso() {
            self.headers_mut().transport_header = u16::MAX;
        }
        if device.is_ethernet() {
            self.gather(c::ETH_HLEN as usize).map_err(|_| Refused)?;
            // SAFETY: the buffer is ours alone, and its header is linear.
            let protocol = unsafe { c::eth_type_trans(self.as_ptr(), device.as_ptr()) };
            self.headers_mut().protocol = protocol;
        }
        // SAFETY: the buffer is ours alone. The core device's queue is not one of this device's.
        unsafe { (*self.as_ptr()).queue_mapping = 0 };
        Ok(self.into_raw())
    }
}
