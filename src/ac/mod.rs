// SPDX-License-Identifier: GPL-2.0

//! The side toward the customer: attachment circuits.

mod port;
pub(crate) mod pvc;

pub(crate) use port::{forget as forget_port, review as review_ports};

use crate::config::{Refusal, Service};
use crate::link::{active::Active, counters::Counter, Pass, Pw};
use crate::netlink::Failure;
use crate::service::fcs;
use crate::sys::context::{Reader, Rtnl};
use crate::sys::device::{Device, DeviceRef};
use crate::sys::skb::{Incoming, Refused, Skb};
use crate::uapi::{IFLA_PW_AC, PW_DOWN_AC, PW_DOWN_AC_CONFLICT};
use crate::wire::ethernet::FCS;
use port::{Port, Share};

/// A port, or one VLAN or DLCI of it.
pub(crate) struct Circuit {
    device: DeviceRef,
    share: Share,
}

impl PartialEq for Circuit {
    fn eq(&self, other: &Self) -> bool {
        (self.device.id(), self.share) == (other.device.id(), other.share)
    }
}

impl Circuit {
    /// The circuit that a configuration names, if its port is still there.
    pub(crate) fn of(active: &Active) -> Option<Self> {
        Some(Self {
            device: active.ac.as_ref()?.hold()?,
            share: Share::of(&active.config.service),
        })
    }

    /// Checks that `device` carries what `service` does.
    pub(crate) fn check_port(device: &Device, service: &Service) -> Result<(), Refusal> {
        match service {
            Service::Ethernet(_) => Refusal::unless(
                device.is_ethernet(),
                IFLA_PW_AC,
                "must be an Ethernet device",
            ),
            _ => Refusal::unless(
                device.is_transparent(),
                IFLA_PW_AC,
                "must be an HDLC or other transparent device",
            ),
        }
    }

    /// Sends the circuit's frames to `pw`, unless another pseudowire has them.
    pub(crate) fn claim(&self, pw: &Pw, rtnl: &Rtnl) -> Result<(), Failure> {
        Refusal::unless(
            self.device.id() != pw.device().id(),
            IFLA_PW_AC,
            "cannot be the pseudowire itself",
        )?;
        Port::open(&self.device, rtnl)?.claim(self.share, pw, rtnl)
    }

    /// Undoes as much of [`Self::claim`] as was done.
    pub(crate) fn release(&self, pw: &Pw, rtnl: &Rtnl) {
        if let Some(port) = Port::of(&self.device, rtnl) {
            port.release(self.share, pw, rtnl);
        }
    }
}

/// A VLAN device that gets some or all of a circuit's frames, since the stack offers them to it first.
pub(crate) fn rival<'a>(
    port: &'a Device,
    service: &Service,
    reader: &'a Reader,
) -> Option<&'a Device> {
    match Share::of(service) {
        Share::Whole => port.vlan_devices(reader).next(),
        Share::Vlan { protocol, id } => port.vlan_device(protocol, id, reader),
        Share::Dlci(_) => None,
    }
}

/// Why the circuit of `service` on `port` gives no frames at all, as a `PW_DOWN_*`.
pub(crate) fn fault(port: Option<&Device>, service: &Service, reader: &Reader) -> Option<u32> {
    let Some(port) = port.filter(|port| port.is_usable()) else {
        return Some(PW_DOWN_AC);
    };
    (Share::of(service) != Share::Whole && rival(port, service, reader).is_some())
        .then_some(PW_DOWN_AC_CONFLICT)
}

/// An FCS that a card beneath the port has left on cannot be checked: a tag may have been removed.
#[inline(never)]
fn strip_fcs(frame: &mut Skb, port: &Device) -> Result<(), Counter> {
    if port.receives_fcs() {
        return fcs::strip_received(frame);
    }
    let length = frame.len().saturating_sub(FCS);
    frame.truncate(length).map_err(Counter::tx)
}

impl Pass<'_> {
    /// The circuit's port, if there is one and it is still there.
    pub(crate) fn port(&self) -> Option<&Device> {
        self.active.ac.as_ref()?.get(self.softirq)
    }

    #[inline(always)]
    fn take_from_circuit(&self, frame: Incoming<'_>, has_fcs: bool) -> Result<(), Counter> {
        let port = frame.device();
        let mut frame = frame.claim().map_err(Counter::tx)?;
        frame.restore_link_header();
        if has_fcs {
            strip_fcs(&mut frame, port)?;
        }
        // The way through the device costs more, so it is taken only for those who want to see.
        let device = self.pw.device();
        if device.is_sending_observed(self.softirq) && self.pw.status.is_forwarding() {
            return frame
                .transmit(device, self.softirq)
                .map_err(|Refused| Counter::TxQdiscDropped);
        }
        self.transmit(frame)
    }

    /// Sends a frame out on the circuit.
    #[inline(always)]
    pub(crate) fn send_to_circuit(&self, frame: Skb) -> Result<(), Counter> {
        frame
            .transmit(self.port().ok_or(Counter::RxDown)?, self.softirq)
            .map_err(|Refused| {
                self.note_congestion();
                Counter::RxAcDropped
            })
    }
}
