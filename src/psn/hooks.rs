// SPDX-License-Identifier: GPL-2.0

//! Which devices have the ingress hook, the shortcut that `receive.rs` describes.

use super::{Core, Member};
use crate::sys::context::{Reader, Rtnl};
use crate::sys::device::{Device, DeviceId};
use crate::sys::ingress::Hook;
use crate::sys::relaxed::Relaxed;
use crate::sys::rtnl::RtnlMap;
use kernel::sync::Arc;

/// How many devices are looked at beneath one of a user namespace, which could stack thousands.
const UNPRIVILEGED_MEMBERS: usize = 32;

/// The hooks of one namespace. No packet depends on one, so they may be late, or fail.
pub(super) struct Hooks<M: Member> {
    installed: RtnlMap<DeviceId, Hook<Core<M>>>,
    stale: Relaxed<bool>,
}

impl<M: Member> Hooks<M> {
    pub(super) fn new() -> Self {
        Self {
            installed: RtnlMap::new(),
            stale: Relaxed::new(true),
        }
    }

    pub(super) fn clear(&self, rtnl: &Rtnl) {
        while let Some(device) = self.installed.key_after(None, rtnl) {
            self.installed.remove(device, rtnl);
        }
    }
}

impl<M: Member> Core<M> {
    /// Has the next round look at every device. Any context.
    pub(crate) fn review_hooks_later(&self) {
        if !self.hooks.stale.get() {
            self.hooks.stale.set(true);
        }
    }

    pub(super) fn review_hooks(self: &Arc<Self>, rtnl: &Rtnl) {
        if self.hooks.stale.get() {
            self.hooks.stale.set(false);
            for device in self.namespace.devices(rtnl) {
                self.unhook_if_unfit(&device, rtnl);
                self.hook(&device, rtnl);
            }
        }
    }

    /// Hooks `device` if that is of use. Not for a notifier, whose device may be on its way out.
    fn hook(self: &Arc<Self>, device: &Device, rtnl: &Rtnl) {
        let accepts_mpls = Reader::run(|reader| device.accepts_mpls(reader));
        // On a pseudowire, ours would pass for the operator's nftables, which frames must not skip.
        let is_of_use = accepts_mpls && !device.has_rx_handler() && !device.is_ours();
        if is_of_use && !self.hooks.installed.contains(device.id(), rtnl) && self.is_fit(device) {
            let _ = Hook::new(device, self.clone(), rtnl)
                .and_then(|hook| self.hooks.installed.insert(device.id(), hook, rtnl));
        }
    }

    /// The hook cannot tell which card a packet has come through, and so whether it has an FCS.
    fn is_fit(&self, device: &Device) -> bool {
        let mut budget = if self.namespace.is_unprivileged() {
            UNPRIVILEGED_MEMBERS
        } else {
            usize::MAX
        };
        !Reader::run(|reader| device.may_have_fcs(&mut budget, reader))
    }

    /// A hook that has only become useless stays, since removing one makes the kernel drop what
    /// waits in an NFQUEUE.
    pub(crate) fn unhook_if_unfit(&self, device: &Device, rtnl: &Rtnl) {
        if self.hooks.installed.contains(device.id(), rtnl) && !self.is_fit(device) {
            self.unhook(device, rtnl);
        }
    }

    /// Lets go of `device`.
    pub(crate) fn unhook(&self, device: &Device, rtnl: &Rtnl) {
        self.hooks.installed.remove(device.id(), rtnl);
    }
}
