// SPDX-License-Identifier: GPL-2.0

//! Closing a whole port while its pseudowire is down, so that the customer's link falls.
//!
//! A status is also worked out in `ndo_stop`, amid a batch of devices that the kernel is closing,
//! and halfway through requests. So it only says what it wants, and the supervisor's round acts.

use crate::common::rounds;
use crate::engine::link_loss::{Action, Hold, Seen};
use crate::sys::context::{Reader, Rtnl};
use crate::sys::device::Device;
use crate::sys::rtnl::RtnlCell;
use crate::sys::time;

/// The link-loss forwarding of one port.
#[derive(Default)]
pub(super) struct LinkLoss {
    hold: RtnlCell<Hold>,
    is_cut: RtnlCell<bool>,
}

fn look_at(port: &Device) -> Seen {
    if port.is_usable() {
        Seen::Link
    } else if port.is_running() {
        Seen::NoLink
    } else {
        Seen::Closed
    }
}

impl LinkLoss {
    /// Catches up with `port`, and returns what is due.
    pub(super) fn observe(&self, port: &Device, rtnl: &Rtnl) -> Option<Action> {
        let (seen, now) = (look_at(port), time::now());
        let hold = self.hold.get(rtnl).observe(seen, now);
        self.hold.replace(hold, rtnl);
        hold.action(seen, self.is_cut.get(rtnl), now)
    }

    /// Notes whether the customer's link should be down, and returns our part in its state.
    pub(super) fn report(&self, port: &Device, is_cut: bool, rtnl: &Rtnl) -> Hold {
        // VLAN devices would go down with the port, and one may be the way to the peer.
        let is_cut = is_cut && Reader::run(|reader| port.vlan_devices(reader).next().is_none());
        self.is_cut.replace(is_cut, rtnl);
        if self.observe(port, rtnl).is_some() {
            rounds::review();
        }
        let hold = self.hold.get(rtnl);
        if hold.is_waiting() {
            rounds::review_later();
        }
        hold
    }

    /// Does what is due. The caller holds no device's instance lock.
    pub(super) fn act(&self, port: &Device, rtnl: &Rtnl) {
        if let Some(action) = self.observe(port, rtnl) {
            // The port's state tells of a failure.
            let _ = port.set_up(action == Action::Open, rtnl);
            (self.hold).replace(Hold::after(action, look_at(port), time::now()), rtnl);
        }
    }

    /// Opens `port` if we have closed it, and forgets it. The same goes for locks.
    pub(super) fn end(&self, port: &Device, rtnl: &Rtnl) {
        self.is_cut.replace(false, rtnl);
        if self.hold.replace(Hold::Free, rtnl).has_closed() {
            // It is going too, or its driver refuses; either way nobody is left to try again.
            let _ = port.set_up(true, rtnl);
        }
    }
}
