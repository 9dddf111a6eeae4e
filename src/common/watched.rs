// SPDX-License-Identifier: GPL-2.0

//! Devices that configurations name, and that may go away before those change.

use crate::sys::context::{Reader, Rtnl};
use crate::sys::device::{Device, DeviceId, DeviceRef};
use crate::sys::rcu::{Rcu, RcuBox};
use crate::sys::rtnl::{RtnlCell, RtnlMap};
use kernel::alloc::flags::GFP_KERNEL_ACCOUNT;
use kernel::prelude::*;
use kernel::sync::Arc;

/// An entry lasts until its device leaves, which all do when the module is unloaded.
static WATCHED: RtnlMap<DeviceId, Arc<Watched>> = RtnlMap::new();

/// A device until it is deleted or leaves its namespace, and nothing after that.
pub(crate) struct Watched {
    device: Rcu<DeviceRef>,
    /// Whether it was usable, and whether dormant, at the last poll.
    polled: RtnlCell<(bool, bool)>,
}

impl Watched {
    /// The one `Watched` of `device`, which must be registered.
    pub(crate) fn of(device: &Device, rtnl: &Rtnl) -> Result<Arc<Self>> {
        if let Some(watched) = WATCHED.get(device.id(), rtnl) {
            return Ok(watched);
        }
        let watched = Arc::new(
            Self {
                device: Rcu::empty(),
                polled: Default::default(),
            },
            GFP_KERNEL_ACCOUNT,
        )?;
        watched.device.replace(Some(RcuBox::new(device.hold())?));
        WATCHED.insert(device.id(), watched.clone(), rtnl)?;
        Ok(watched)
    }

    /// Whether some configuration has named `device`.
    pub(crate) fn covers(device: &Device, rtnl: &Rtnl) -> bool {
        WATCHED.contains(device.id(), rtnl)
    }

    /// Whether the state of any has changed since the last call.
    pub(crate) fn poll(rtnl: &Rtnl) -> bool {
        WATCHED.values(rtnl).fold(false, |changed, watched| {
            let state = watched
                .hold()
                .map(|device| (device.is_usable(), device.is_dormant()));
            state.is_some_and(|state| watched.polled.replace(state, rtnl) != state) || changed
        })
    }

    /// Lets go of a device that is leaving.
    pub(crate) fn forget(device: &Device, rtnl: &Rtnl) {
        if let Some(watched) = WATCHED.remove(device.id(), rtnl) {
            watched.device.replace(None);
        }
    }

    /// The device, if it is still there.
    pub(crate) fn get<'a>(&'a self, reader: &'a Reader) -> Option<&'a Device> {
        self.device.get(reader).map(|device| &**device)
    }

    /// Like [`Self::get`], for a caller that may sleep.
    pub(crate) fn hold(&self) -> Option<DeviceRef> {
        self.device.cloned()
    }
}
