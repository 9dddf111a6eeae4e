// SPDX-License-Identifier: GPL-2.0

//! A device whose frames go to pseudowires: all of them to one, or by VLAN or DLCI to many.

use super::link_loss::LinkLoss;
use super::lmi::LmiWatch;
use super::selector::Selector;
use super::Owner;
use crate::common::failure::Failure;
use crate::config::circuit::{Share, Vlan};
use crate::config::Refusal;
use crate::engine::link_loss::{Hold, Seen};
use crate::sys::context::{Reader, Rtnl};
use crate::sys::device::{Device, DeviceId, DeviceRef, Stacking};
use crate::sys::driver::Link;
use crate::sys::ingress::RxHandler;
use crate::sys::rtnl::{RtnlCell, RtnlMap};
use crate::sys::skb::Skb;
use crate::uapi::IFLA_PW_AC;
use crate::wire::ethernet::TPID_CUSTOMER;
use kernel::alloc::flags::GFP_KERNEL_ACCOUNT;
use kernel::prelude::*;
use kernel::sync::Arc;

/// A port. It is open from its first claim to its last release, or until its device leaves.
pub(super) struct Port<O: Owner> {
    pub(super) selector: Arc<Selector<O>>,
    device: DeviceRef,
    /// Each share that is here is in the device's VLAN filter too.
    owners: RtnlMap<Share, DeviceId>,
    handler: RtnlCell<Option<RxHandler<Selector<O>>>>,
    promiscuous: RtnlCell<bool>,
    stacking: RtnlCell<Option<Stacking>>,
    link_loss: LinkLoss,
    lmi: LmiWatch,
}

/// What a card's filter must let through for `share`, since some filter even while promiscuous.
fn filter_entry(share: Share) -> Option<Vlan> {
    match share {
        Share::Vlan(vlan) | Share::Bundled(vlan) | Share::Inner(vlan, _) => Some(vlan),
        Share::Untagged => Some(Vlan {
            protocol: TPID_CUSTOMER,
            id: 0,
        }),
        Share::Whole | Share::Default | Share::Dlci(_) => None,
    }
}

/// The open ports, of every namespace.
pub(crate) struct Ports<O: Owner>(RtnlMap<DeviceId, Arc<Port<O>>>);

impl<O: Owner> Ports<O> {
    /// None.
    pub(crate) const fn new() -> Self {
        Self(RtnlMap::new())
    }

    pub(super) fn of(&self, device: &Device, rtnl: &Rtnl) -> Option<Arc<Port<O>>> {
        self.0.get(device.id(), rtnl)
    }

    /// Lets go of a device that is leaving.
    pub(crate) fn forget(&self, device: &Device, rtnl: &Rtnl) {
        if let Some(port) = self.of(device, rtnl) {
            while let Some(share) = port.owners.key_after(None, rtnl) {
                port.vacate(share, rtnl);
            }
            port.settle(rtnl);
        }
    }

    /// Follows a change of offloads, on a port or on a card beneath one.
    pub(crate) fn review(&self, rtnl: &Rtnl) {
        self.0.values(rtnl).for_each(|port| port.review_fcs());
    }

    /// Follows the LMI of each port. Returns whether any has begun or ceased to work.
    pub(crate) fn follow_lmi(&self, rtnl: &Rtnl) -> bool {
        (self.0.values(rtnl)).fold(false, |changed, port| {
            port.lmi.follow(&port.device, rtnl) || changed
        })
    }

    /// Notes whether the link of a whole port should be down, and returns its state and our part.
    pub(crate) fn forward_link_loss(
        &self,
        device: &Device,
        is_cut: bool,
        rtnl: &Rtnl,
    ) -> Option<(Seen, Hold)> {
        Some(
            self.of(device, rtnl)?
                .link_loss
                .report(device, is_cut, rtnl),
        )
    }

    /// Follows a change of state as it happens, so that an operator's up and down are both seen.
    pub(crate) fn observe_link(&self, device: &Device, rtnl: &Rtnl) {
        if let Some(port) = self.of(device, rtnl) {
            port.link_loss.observe(device, rtnl);
        }
    }

    /// Closes and opens ports as [`Self::forward_link_loss`] has asked. Not for a notifier to call.
    pub(crate) fn steer_links(&self, rtnl: &Rtnl) {
        (self.0.values(rtnl)).for_each(|port| port.link_loss.act(&port.device, rtnl));
    }
}

impl<O: Owner> Port<O> {
    /// The port of `device`. Whether or not this succeeds, [`Self::release`] cleans up.
    pub(super) fn open(device: &Device, rtnl: &Rtnl) -> Result<Arc<Self>, Failure> {
        if let Some(port) = O::ports().of(device, rtnl) {
            let same_type = port.selector.is_ethernet == device.is_ethernet();
            Refusal::unless(
                same_type,
                IFLA_PW_AC,
                "has changed its type under other pseudowires",
            )?;
            return Ok(port);
        }
        let port = Self {
            selector: Arc::new(Selector::new(device.is_ethernet())?, GFP_KERNEL_ACCOUNT)?,
            device: device.hold(),
            owners: RtnlMap::new(),
            handler: Default::default(),
            promiscuous: Default::default(),
            stacking: Default::default(),
            link_loss: Default::default(),
            lmi: Default::default(),
        };
        port.review_fcs();
        let port = Arc::new(port, GFP_KERNEL_ACCOUNT)?;
        O::ports().0.insert(device.id(), port.clone(), rtnl)?;
        let taken = Refusal::new(
            IFLA_PW_AC,
            "is a port of a bridge or bond, or is otherwise taken",
        );
        let handler = RxHandler::new(device, port.selector.clone(), rtnl)
            .map_err(|error| Failure::new(error, taken))?;
        port.handler.replace(Some(handler), rtnl);
        device.request_headroom(Some(Skb::HEADROOM as u8), rtnl);
        if port.selector.is_ethernet {
            let refusal = Refusal::new(IFLA_PW_AC, "cannot be made promiscuous");
            device
                .set_promiscuous(true, rtnl)
                .map_err(|error| Failure::new(error, refusal))?;
            port.promiscuous.replace(true, rtnl);
        }
        Ok(port)
    }

    /// Follows a release, and closes the port if that was the last.
    fn settle(&self, rtnl: &Rtnl) {
        // If memory is short, LRO can be turned on until the next claim or release.
        let _ = self.restack(rtnl);
        if self.owners.key_after(None, rtnl).is_some() {
            return;
        }
        O::ports().0.remove(self.device.id(), rtnl);
        if let Some(handler) = self.handler.replace(None, rtnl) {
            handler.remove(rtnl);
            self.device.request_headroom(None, rtnl);
        }
        if self.promiscuous.replace(false, rtnl) {
            // Lowering the count cannot fail.
            let _ = self.device.set_promiscuous(false, rtnl);
        }
    }

    /// What keeps `claimant` from `share`. Its own older share does not: a change releases that.
    fn conflict(&self, share: Share, claimant: DeviceId, rtnl: &Rtnl) -> Option<Refusal> {
        let is_taken = |share| {
            self.owners
                .get(share, rtnl)
                .is_some_and(|owner| owner != claimant)
        };
        match share {
            _ if is_taken(Share::Whole) => Some(Share::Whole.taken()),
            Share::Whole if self.owners.values(rtnl).any(|owner| owner != claimant) => {
                Some(Refusal::new(
                    IFLA_PW_AC,
                    "is shared by VLAN or DLCI, so it cannot be taken whole",
                ))
            }
            _ => is_taken(share).then(|| share.taken()),
        }
    }

    /// Gives `pw` shares that it does not have. No frame moves until the card has taken them all.
    pub(super) fn claim<I: Iterator<Item = Share>>(
        &self,
        shares: impl Fn() -> I,
        pw: &Link<O>,
        rtnl: &Rtnl,
    ) -> Result<(), Failure> {
        if shares().next().is_none() {
            return Ok(());
        }
        let claimant = pw.device().id();
        if let Some(refusal) = shares().find_map(|share| self.conflict(share, claimant, rtnl)) {
            return Err(Failure::new(EBUSY, refusal));
        }
        shares().try_for_each(|share| self.reserve(share, claimant, rtnl))?;
        shares().try_for_each(|share| self.selector.insert(share, pw, rtnl))?;
        Ok(self.restack(rtnl)?)
    }

    fn reserve(&self, share: Share, owner: DeviceId, rtnl: &Rtnl) -> Result<(), Failure> {
        self.owners.insert(share, owner, rtnl)?;
        let Some(Vlan { protocol, id }) = filter_entry(share) else {
            return Ok(());
        };
        self.device.add_vlan(protocol, id, rtnl).map_err(|error| {
            self.owners.remove(share, rtnl);
            let refusal = Refusal::new(share.attribute(), "cannot be added to the filter of ac");
            Failure::new(error, refusal)
        })
    }

    fn review_fcs(&self) {
        let has_fcs = Reader::run(|reader| self.device.has_fcs(reader));
        self.selector.has_fcs.set(has_fcs);
    }

    /// Stacks one of its pseudowires on the port, so that the kernel refuses LRO there: frames that
    /// it has merged cannot be restored. To stack them all would take quadratic time.
    fn restack(&self, rtnl: &Rtnl) -> Result {
        let first = (self.owners.key_after(None, rtnl))
            .and_then(|share| {
                Reader::run(|reader| Some(self.selector.get(share, reader)?.device().hold()))
            })
            .filter(|pw| {
                pw.is_registered() && self.device.is_registered() && self.device.offers_lro()
            });
        match self.stacking.replace(None, rtnl) {
            Some(old) if first.as_ref().is_some_and(|pw| pw.id() == old.upper().id()) => {
                self.stacking.replace(Some(old), rtnl);
                return Ok(());
            }
            Some(old) => old.remove(rtnl),
            None => {}
        }
        let new = first.map(|pw| Stacking::new(&self.device, &pw, rtnl));
        self.stacking.replace(new.transpose()?, rtnl);
        Ok(())
    }

    /// Frees those of `shares` that `pw` has.
    pub(super) fn release<I: Iterator<Item = Share>>(
        &self,
        shares: impl Fn() -> I,
        pw: &Link<O>,
        rtnl: &Rtnl,
    ) {
        let owned =
            || shares().filter(|&share| self.owners.get(share, rtnl) == Some(pw.device().id()));
        // A card's filter is slow to change, and the frames' next owner should not wait for it.
        owned().for_each(|share| self.selector.remove(share, rtnl));
        for share in owned() {
            self.vacate(share, rtnl);
            if share == Share::Whole {
                self.link_loss.end(&self.device, rtnl);
            }
        }
        self.settle(rtnl);
    }

    fn vacate(&self, share: Share, rtnl: &Rtnl) {
        self.owners.remove(share, rtnl);
        self.selector.remove(share, rtnl);
        if let Some(Vlan { protocol, id }) = filter_entry(share) {
            self.device.remove_vlan(protocol, id, rtnl);
        }
    }
}
