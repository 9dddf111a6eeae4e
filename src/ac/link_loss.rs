// SPDX-License-Identifier: GPL-2.0

//! Closing a whole port while its pseudowire is down, so that the customer's link falls.
//!
//! A status is also worked out in `ndo_stop`, amid a batch of devices that the kernel is closing,
//! and halfway through requests. So it only says what it wants, and the supervisor's round acts.

use crate::common::rounds;
use crate::engine::link_loss::{Action, Forwarder, Hold, Seen};
use crate::sys::context::{Reader, Rtnl};
use crate::sys::device::Device;
use crate::sys::rtnl::RtnlCell;
use crate::sys::time;

/// The link-loss forwarding of one port.
#[derive(Default)]
pub(super) struct LinkLoss {
    state: RtnlCell<Forwarder>,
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
    /// Catches up with `port`, and returns what it is seen to be and what is due.
    pub(super) fn observe(&self, port: &Device, rtnl: &Rtnl) -> (Seen, Option<Action>) {
        let (seen, now) = (look_at(port), time::now());
        let state = self.state.get(rtnl).observe(seen, now);
        self.state.replace(state, rtnl);
        (seen, state.action(seen, self.is_cut.get(rtnl), now))
    }

    /// Notes whether the customer's link should be down, and returns its state and our part in it.
    pub(super) fn report(&self, port: &Device, is_cut: bool, rtnl: &Rtnl) -> (Seen, Hold) {
        // VLAN devices would go down with the port, and one may be the way to the peer.
        let is_cut = is_cut && Reader::run(|reader| port.vlan_devices(reader).next().is_none());
        self.is_cut.replace(is_cut, rtnl);
        let (seen, action) = self.observe(port, rtnl);
        if action.is_some() {
            rounds::review();
        }
        let hold = self.state.get(rtnl).hold();
        if hold.is_waiting() {
            rounds::review_later();
        }
        (seen, hold)
    }

    /// Does what is due. The caller holds no device's instance lock.
    pub(super) fn act(&self, port: &Device, rtnl: &Rtnl) {
        if let (_, Some(action)) = self.observe(port, rtnl) {
            // The port's state tells of a failure.
            let _ = port.set_up(action == Action::Open, rtnl);
            let state = (self.state.get(rtnl)).after(action, look_at(port), time::now());
            self.state.replace(state, rtnl);
        }
    }

    /// Opens `port` if we have closed it, and forgets it. The same goes for locks.
    pub(super) fn end(&self, port: &Device, rtnl: &Rtnl) {
        self.is_cut.replace(false, rtnl);
        let state = self.state.replace(Forwarder::default(), rtnl);
        if state.hold().has_closed() {
            // It is going too, or its driver refuses; either way nobody is left to try again.
            let _ = port.set_up(true, rtnl);
        }
    }
}
