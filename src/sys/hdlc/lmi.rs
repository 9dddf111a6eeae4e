// SPDX-License-Identifier: GPL-2.0

//! The LMI that `hdlc_fr` runs on a port.

use super::state;
use crate::sys::context::Rtnl;
use crate::sys::device::Device;
use crate::sys::{bindings as c, private, time};
use core::marker::PhantomData;

/// What `hdlc_fr` knew of a port's LMI a moment ago. It lasts only while RTNL is held.
pub(crate) struct Lmi<'a> {
    seen: c::pw_frad_state,
    /// Null unless LMI runs.
    timer: *mut c::timer_list,
    marker: PhantomData<(&'a Device, &'a Rtnl)>,
}

impl<'a> Lmi<'a> {
    /// That of `port`, if it runs Frame Relay, has a PVC, and is as `private.h` has it.
    pub(crate) fn of(port: &'a Device, rtnl: &'a Rtnl) -> Option<Self> {
        (port.is_hdlc() && port.link_type() == c::ARPHRD_FRAD).then_some(())?;
        let hdlc = state(port.as_ptr());
        // SAFETY: only `hdlc_fr` gives an HDLC device this type, and only while its state is
        // attached. RTNL protects that, and both flags.
        let (state, is_started) = unsafe {
            let state = (*hdlc).state.cast::<c::pw_frad_state>();
            (state, (*hdlc).open != 0 && (*hdlc).carrier != 0)
        };
        let runs = |settings: &c::fr_proto| is_started && u32::from(settings.lmi) != c::LMI_NONE;
        let seen = private::state_of_port(port, state, runs, rtnl)?;
        let offset = core::mem::offset_of!(c::pw_frad_state, timer);
        Some(Self {
            timer: if runs(&seen.settings) {
                state.wrapping_byte_add(offset).cast()
            } else {
                core::ptr::null_mut()
            },
            seen,
            marker: PhantomData,
        })
    }

    /// Whether it answers polls, as the network's side.
    pub(crate) fn is_dce(&self) -> bool {
        self.seen.settings.dce != 0 && !self.is_off()
    }

    fn is_off(&self) -> bool {
        u32::from(self.seen.settings.lmi) == c::LMI_NONE
    }

    /// Whether it is Cisco's variant.
    pub(crate) fn is_cisco(&self) -> bool {
        u32::from(self.seen.settings.lmi) == c::LMI_CISCO
    }

    /// Whether `hdlc_fr` calls the line reliable, as it does any that has no LMI.
    pub(crate) fn is_reliable(&self) -> bool {
        self.is_off() || (!self.timer.is_null() && self.seen.reliable != 0)
    }

    /// How many PVCs have a device.
    pub(crate) fn pvcs(&self) -> usize {
        self.seen.dce_pvc_count as usize
    }

    /// T392 in seconds, N392 and N393.
    pub(crate) fn thresholds(&self) -> [u32; 3] {
        let settings = &self.seen.settings;
        [settings.t392, settings.n392, settings.n393]
    }

    /// When a DCE that [`Self::is_reliable`] was last polled, in ticks.
    pub(crate) fn last_poll(&self) -> u64 {
        self.seen.last_poll as u64
    }

    /// Has `hdlc_fr` next judge the line in so many nanoseconds, unless it is doing so now.
    pub(crate) fn judge_in(&self, nanoseconds: u64) {
        if !self.timer.is_null() {
            // SAFETY: the pointer behind the timer has shown where it is. It was set up when LMI
            // started, and stopping takes RTNL. A timer that is not pending is left alone.
            unsafe {
                let expiry = c::pw_jiffies().wrapping_add(time::to_jiffies(nanoseconds));
                c::mod_timer_pending(self.timer, expiry);
            }
        }
    }
}
