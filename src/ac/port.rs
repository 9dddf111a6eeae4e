// SPDX-License-Identifier: GPL-2.0

//! A device whose frames go to pseudowires: all of them to one, or by VLAN or DLCI to many.

use super::{Owner, Received};
use crate::common::failure::Failure;
use crate::config::{Refusal, Service};
use crate::sys::context::{Reader, Rtnl, Softirq};
use crate::sys::device::{Device, DeviceId, DeviceRef, Stacking};
use crate::sys::driver::Link;
use crate::sys::ingress::{Receiver, RxHandler};
use crate::sys::rcu::{Rcu, RcuBox};
use crate::sys::relaxed::Relaxed;
use crate::sys::rtnl::{RtnlCell, RtnlMap};
use crate::sys::skb::{Incoming, Packet, Skb};
use crate::sys::table::Table;
use crate::uapi::{IFLA_PW_AC, IFLA_PW_DLCI, IFLA_PW_VLAN};
use crate::wire::ethernet::{Tag, TPID_SERVICE};
use crate::wire::q922::Address;
use kernel::alloc::flags::GFP_KERNEL_ACCOUNT;
use kernel::prelude::*;
use kernel::sync::{aref::ARef, Arc};

/// Which of a port's frames a pseudowire takes.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Share {
    Whole,
    Vlan { protocol: u16, id: u16 },
    Dlci(u32),
}

impl Share {
    pub(super) fn of(service: &Service) -> Self {
        match service {
            Service::Ethernet(ethernet) => ethernet.vlan.map_or(Self::Whole, |id| Self::Vlan {
                protocol: ethernet.protocol,
                id,
            }),
            Service::FrameRelay(frame_relay) => Self::Dlci(frame_relay.dlci),
            Service::Port(_) | Service::Tdm(_) => Self::Whole,
        }
    }

    /// Its place in [`Port::parts`]. No port has both VLANs and DLCIs.
    fn index(self) -> Option<usize> {
        match self {
            Self::Whole => None,
            Self::Vlan { protocol, id } => {
                Some((usize::from(protocol == TPID_SERVICE) << 12) | usize::from(id))
            }
            Self::Dlci(dlci) => Some(dlci as usize),
        }
    }
}

/// A port. It is open from its first claim to its last release, or until its device leaves.
pub(super) struct Port<O: Owner> {
    whole: Rcu<ARef<Link<O>>>,
    parts: Table<ARef<Link<O>>>,
    is_ethernet: bool,
    has_fcs: Relaxed<bool>,
    device: DeviceRef,
    owners: RtnlMap<Share, DeviceId>,
    handler: RtnlCell<Option<RxHandler<Self>>>,
    promiscuous: RtnlCell<bool>,
    stacking: RtnlCell<Option<Stacking>>,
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
            port.close_if_unused(rtnl);
        }
    }

    /// Follows a change of offloads, on a port or on a card beneath one.
    pub(crate) fn review(&self, rtnl: &Rtnl) {
        self.0.values(rtnl).for_each(|port| port.review_fcs());
    }
}

impl<O: Owner> Port<O> {
    /// The port of `device`. Whether or not this succeeds, [`Self::release`] cleans up.
    pub(super) fn open(device: &Device, rtnl: &Rtnl) -> Result<Arc<Self>, Failure> {
        if let Some(port) = O::ports().of(device, rtnl) {
            let same_type = port.is_ethernet == device.is_ethernet();
            Refusal::unless(
                same_type,
                IFLA_PW_AC,
                "has changed its type under other pseudowires",
            )?;
            return Ok(port);
        }
        let port = Self {
            whole: Rcu::empty(),
            parts: Table::new()?,
            is_ethernet: device.is_ethernet(),
            has_fcs: Relaxed::new(false),
            device: device.hold(),
            owners: RtnlMap::new(),
            handler: Default::default(),
            promiscuous: Default::default(),
            stacking: Default::default(),
        };
        port.review_fcs();
        let port = Arc::new(port, GFP_KERNEL_ACCOUNT)?;
        O::ports().0.insert(device.id(), port.clone(), rtnl)?;
        let taken = Refusal::new(
            IFLA_PW_AC,
            "is a port of a bridge or bond, or is otherwise taken",
        );
        let handler = RxHandler::new(device, port.clone(), rtnl)
            .map_err(|error| Failure::new(error, taken))?;
        port.handler.replace(Some(handler), rtnl);
        device.request_headroom(Some(Skb::HEADROOM as u8), rtnl);
        if port.is_ethernet {
            let refusal = Refusal::new(IFLA_PW_AC, "cannot be made promiscuous");
            device
                .set_promiscuous(true, rtnl)
                .map_err(|error| Failure::new(error, refusal))?;
            port.promiscuous.replace(true, rtnl);
        }
        Ok(port)
    }

    fn close_if_unused(&self, rtnl: &Rtnl) {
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
            _ if is_taken(Share::Whole) => Some(Refusal::new(
                IFLA_PW_AC,
                "is taken whole by another pseudowire",
            )),
            Share::Whole if self.owners.values(rtnl).any(|owner| owner != claimant) => {
                Some(Refusal::new(
                    IFLA_PW_AC,
                    "is shared by VLAN or DLCI, so it cannot be taken whole",
                ))
            }
            Share::Vlan { .. } if is_taken(share) => {
                Some(Refusal::new(IFLA_PW_VLAN, "is in use on this ac"))
            }
            Share::Dlci(_) if is_taken(share) => {
                Some(Refusal::new(IFLA_PW_DLCI, "is in use on this ac"))
            }
            _ => None,
        }
    }

    pub(super) fn claim(&self, share: Share, pw: &Link<O>, rtnl: &Rtnl) -> Result<(), Failure> {
        if let Some(refusal) = self.conflict(share, pw.device().id(), rtnl) {
            return Err(Failure::new(EBUSY, refusal));
        }
        if let Share::Vlan { protocol, id } = share {
            let refusal = Refusal::new(IFLA_PW_VLAN, "cannot be added to the filter of ac");
            self.device
                .add_vlan(protocol, id, rtnl)
                .map_err(|error| Failure::new(error, refusal))?;
        }
        self.occupy(share, pw, rtnl)
            .and_then(|()| self.restack(rtnl))
            .inspect_err(|_| self.vacate(share, rtnl))?;
        Ok(())
    }

    fn review_fcs(&self) {
        let has_fcs = Reader::run(|reader| self.device.has_fcs(reader));
        self.has_fcs.set(has_fcs);
    }

    /// Stacks one of its pseudowires on the port, so that the kernel refuses LRO there: frames that
    /// it has merged cannot be restored. To stack them all would take quadratic time.
    fn restack(&self, rtnl: &Rtnl) -> Result {
        let first = (self.owners.key_after(None, rtnl))
            .and_then(|share| {
                Reader::run(|reader| Some(self.owner(share, reader)?.device().hold()))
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

    fn owner<'a>(&'a self, share: Share, reader: &'a Reader) -> Option<&'a ARef<Link<O>>> {
        match share.index() {
            Some(index) => self.parts.get(index, reader),
            None => self.whole.get(reader),
        }
    }

    fn occupy(&self, share: Share, pw: &Link<O>, rtnl: &Rtnl) -> Result {
        self.owners.insert(share, pw.device().id(), rtnl)?;
        match share.index() {
            Some(index) => self.parts.insert(index, pw.hold(), rtnl),
            None => RcuBox::new(pw.hold()).map(|pw| drop(self.whole.replace(Some(pw)))),
        }
    }

    /// Frees `share`, if `pw` has it.
    pub(super) fn release(&self, share: Share, pw: &Link<O>, rtnl: &Rtnl) {
        if self.owners.get(share, rtnl) == Some(pw.device().id()) {
            self.vacate(share, rtnl);
        }
        self.close_if_unused(rtnl);
    }

    fn vacate(&self, share: Share, rtnl: &Rtnl) {
        self.owners.remove(share, rtnl);
        match share.index() {
            Some(index) => self.parts.remove(index, rtnl),
            None => self.whole.replace(None),
        };
        if let Share::Vlan { protocol, id } = share {
            self.device.remove_vlan(protocol, id, rtnl);
        }
        // If memory is short, LRO can be turned on until the next claim or release.
        let _ = self.restack(rtnl);
    }

    #[inline(always)]
    fn part_for<'a>(&'a self, frame: &Packet, reader: &'a Reader) -> Option<&'a ARef<Link<O>>> {
        let share = if self.is_ethernet {
            // The stack has moved the outer tag out of the frame.
            let (protocol, control) = frame.offloaded_tag()?;
            Share::Vlan {
                protocol,
                id: Tag { protocol, control }.id(),
            }
        } else {
            Share::Dlci(Address::parse(frame.start(&mut [0; Address::MAX_SIZE]))?.dlci)
        };
        self.parts.get(share.index()?, reader)
    }
}

impl<O: Owner> Receiver for Port<O> {
    /// What no pseudowire claims, LMI for one, is left to the stack.
    #[inline(always)]
    fn receive<'a>(&self, frame: Incoming<'a>, softirq: &Softirq) -> Option<Incoming<'a>> {
        match self
            .whole
            .get(softirq)
            .or_else(|| self.part_for(&frame, softirq))
        {
            Some(pw) if !frame.is_looped_back() => {
                let has_fcs = self.has_fcs.get();
                O::take_frame(pw, Received { frame, has_fcs }, softirq);
                None
            }
            _ => Some(frame),
        }
    }
}
