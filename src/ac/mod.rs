// SPDX-License-Identifier: GPL-2.0

//! The side toward the customer: attachment circuits.

mod frame;
mod port;
pub(crate) mod pvc;

pub(crate) use frame::Received;
pub(crate) use port::Ports;

use crate::common::failure::Failure;
use crate::config::{Refusal, Service};
use crate::sys::context::{Reader, Rtnl, Softirq};
use crate::sys::device::{Device, DeviceRef};
use crate::sys::driver::{Driver, Link};
use crate::uapi::{IFLA_PW_AC, PW_DOWN_AC, PW_DOWN_AC_CONFLICT};
use port::{Port, Share};

/// A kind of device that can have a circuit.
pub(crate) trait Owner: Driver {
    /// The ports of all their circuits.
    fn ports() -> &'static Ports<Self>;
    /// Takes a frame from the circuit of `link`.
    fn take_frame(link: &Link<Self>, frame: Received<'_>, softirq: &Softirq);
}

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
    /// The part of `port` that `service` takes.
    pub(crate) fn new(port: DeviceRef, service: &Service) -> Self {
        Self {
            device: port,
            share: Share::of(service),
        }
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
    pub(crate) fn claim<O: Owner>(&self, pw: &Link<O>, rtnl: &Rtnl) -> Result<(), Failure> {
        Refusal::unless(
            self.device.id() != pw.device().id(),
            IFLA_PW_AC,
            "cannot be the pseudowire itself",
        )?;
        Port::open(&self.device, rtnl)?.claim(self.share, pw, rtnl)
    }

    /// Undoes as much of [`Self::claim`] as was done.
    pub(crate) fn release<O: Owner>(&self, pw: &Link<O>, rtnl: &Rtnl) {
        if let Some(port) = O::ports().of(&self.device, rtnl) {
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
