// SPDX-License-Identifier: GPL-2.0

//! PVC status toward the customer (RFC 4619 section 7.9), by way of the LMI of `hdlc_fr`.

use super::lmi::works;
use crate::common::watched::Watched;
use crate::sys::context::Rtnl;
use crate::sys::device::DeviceRef;
use crate::sys::hdlc::Lmi;

/// The port and the `pvc` device of a configuration that has them; `None` for one that has gone.
pub(crate) struct Pvc {
    port: Option<DeviceRef>,
    device: Option<DeviceRef>,
}

impl Pvc {
    /// `device`, on `port` if there is one.
    pub(crate) fn new(device: &Watched, port: Option<&Watched>) -> Self {
        Self {
            port: port.and_then(Watched::hold),
            device: device.hold(),
        }
    }

    /// Has LMI tell the customer whether the pseudowire is `usable`.
    ///
    /// As DCE, `hdlc_fr` calls a PVC active while its device is open. As DTE it has no say, and the
    /// device must be open to hear of changes.
    pub(crate) fn report(&self, usable: bool, rtnl: &Rtnl) {
        let (Some(port), Some(device)) = (&self.port, &self.device) else {
            return;
        };
        let is_dce = Lmi::of(port, rtnl).is_some_and(|lmi| lmi.is_dce());
        let open = port.is_running() && (usable || !is_dce);
        if device.is_running() != open {
            // If it stays closed, LMI errs on the side of inactive, and the next review tries again.
            let _ = device.set_up(open, rtnl);
        }
    }

    /// Whether LMI works and, where the other side decides, calls the PVC active.
    ///
    /// As DCE the device's carrier only echoes [`Self::report`]: heeding it would keep two ends
    /// that have once been down waiting for each other.
    pub(crate) fn is_active(&self, rtnl: &Rtnl) -> bool {
        let (Some(port), Some(device)) = (&self.port, &self.device) else {
            return false;
        };
        !port.is_dormant()
            && Lmi::of(port, rtnl)
                .is_some_and(|lmi| works(&lmi) && (lmi.is_dce() || device.is_usable()))
    }
}

/// Makes a PVC inactive.
pub(crate) fn release(device: &Watched, rtnl: &Rtnl) {
    if let Some(device) = device.hold() {
        // Closing fails only for a device that is going anyway.
        let _ = device.set_up(false, rtnl);
    }
}
