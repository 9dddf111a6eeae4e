// SPDX-License-Identifier: GPL-2.0

//! The side toward the MPLS core: what the pseudowires of one namespace share.

mod hooks;
pub(crate) mod path;
mod paths;
mod receive;
mod route;
pub(crate) mod transmit;
pub(crate) mod trust;

use crate::config::Refusal;
use crate::link::{supervisor, Pw, PwRef};
use crate::netlink::Failure;
use crate::sys::context::{Reader, Rtnl};
use crate::sys::device::{Device, DeviceId};
use crate::sys::ingress::PacketType;
use crate::sys::memcg::Account;
use crate::sys::namespace::{Namespace, NamespaceRef};
use crate::sys::rcu::{Rcu, RcuBox};
use crate::sys::rtnl::RtnlMap;
use crate::sys::table::Table;
use crate::uapi::{EADDRINUSE, IFLA_PW_LOCAL_LABEL};
use crate::wire::label::Label;
use hooks::Hooks;
use kernel::alloc::flags::GFP_KERNEL_ACCOUNT;
use kernel::prelude::*;
use kernel::sync::Arc;
use paths::Paths;

/// The open cores, by namespace cookie.
static CORES: RtnlMap<usize, Arc<Core>> = RtnlMap::new();
/// The same, for packets and the associated channel, which must not wait for RTNL.
static DIRECTORY: Rcu<Arc<Table<Arc<Core>>>> = Rcu::empty();

/// Keeps the directory of cores allocated, and packets coming to them.
pub(crate) struct Cores {
    _packets: PacketType,
}

impl Cores {
    /// Starts with none.
    pub(crate) fn new() -> Result<Self> {
        let _packets = PacketType::new::<Self>()?;
        DIRECTORY.replace(Some(RcuBox::new(Arc::new(Table::new()?, GFP_KERNEL)?)?));
        Ok(Self { _packets })
    }
}

impl Drop for Cores {
    fn drop(&mut self) {
        DIRECTORY.replace(None);
    }
}

/// One namespace's pseudowires. It is open from the first one's creation to the last one's removal.
pub(crate) struct Core {
    labels: Table<PwRef>,
    namespace: NamespaceRef,
    members: RtnlMap<DeviceId, PwRef>,
    /// The ways to their peers.
    pub(crate) paths: Paths,
    hooks: Hooks,
    /// Who pays for what is allocated here outside a request.
    pub(crate) account: Account,
}

impl Core {
    /// The core of `namespace`, if it has pseudowires.
    pub(crate) fn of(namespace: &Namespace) -> Option<Arc<Self>> {
        Reader::run(|reader| {
            DIRECTORY
                .get(reader)?
                .get(namespace.cookie(), reader)
                .cloned()
        })
    }

    /// The core of the namespace that `device` is in.
    fn around<'a>(device: &Device, reader: &'a Reader) -> Option<&'a Self> {
        let cookie = device.namespace_cookie(reader);
        Some(DIRECTORY.get(reader)?.get(cookie, reader)?)
    }

    /// Every open core.
    pub(crate) fn all(rtnl: &Rtnl) -> impl Iterator<Item = Arc<Self>> + '_ {
        CORES.values(rtnl)
    }

    /// The core of `namespace`. Follow with [`Self::admit`] or [`Self::close_if_unused`].
    pub(crate) fn open(namespace: &Namespace, rtnl: &Rtnl) -> Result<Arc<Self>> {
        if let Some(core) = Self::of(namespace) {
            return Ok(core);
        }
        let core = Self {
            labels: Table::new()?,
            namespace: NamespaceRef::new(namespace).ok_or(ENODEV)?,
            members: RtnlMap::new(),
            paths: Paths::new()?,
            hooks: Hooks::new(),
            account: if namespace.is_unprivileged() {
                Account::current()
            } else {
                Account::NONE
            },
        };
        let core = Arc::new(core, GFP_KERNEL_ACCOUNT)?;
        core.start(rtnl)
            .inspect_err(|_| core.close_if_unused(rtnl))?;
        Ok(core)
    }

    fn start(self: &Arc<Self>, rtnl: &Rtnl) -> Result {
        let cookie = self.namespace.cookie();
        CORES.insert(cookie, self.clone(), rtnl)?;
        DIRECTORY
            .cloned()
            .ok_or(ENODEV)?
            .insert(cookie, self.clone(), rtnl)?;
        self.paths.listen(&self.namespace, rtnl);
        self.review_hooks(rtnl);
        supervisor::keep_running();
        Ok(())
    }

    /// Undoes [`Self::open`], unless there is a pseudowire.
    pub(crate) fn close_if_unused(&self, rtnl: &Rtnl) {
        if self.members.key_after(None, rtnl).is_some() {
            return;
        }
        self.hooks.clear(rtnl);
        self.paths.stop(rtnl);
        CORES.remove(self.namespace.cookie(), rtnl);
        DIRECTORY
            .cloned()
            .and_then(|directory| directory.remove(self.namespace.cookie(), rtnl));
    }

    /// The namespace of its routes, labels and devices.
    pub(crate) fn namespace(&self) -> &Namespace {
        &self.namespace
    }

    /// Adds a new pseudowire.
    pub(crate) fn admit(&self, pw: &Pw, rtnl: &Rtnl) -> Result {
        self.members.insert(pw.device().id(), pw.hold(), rtnl)
    }

    /// Removes a pseudowire, if it was added.
    pub(crate) fn dismiss(&self, pw: &Pw, rtnl: &Rtnl) {
        if self.members.remove(pw.device().id(), rtnl).is_some() {
            self.close_if_unused(rtnl);
        }
    }

    /// Its pseudowires.
    pub(crate) fn members<'a>(&'a self, rtnl: &'a Rtnl) -> impl Iterator<Item = PwRef> + 'a {
        self.members.values(rtnl)
    }

    /// The pseudowire that receives on `label`.
    pub(crate) fn receiver_of<'a>(&'a self, label: Label, reader: &'a Reader) -> Option<&'a Pw> {
        self.labels
            .get(label.value() as usize, reader)
            .map(|pw| &**pw)
    }

    fn owner_of(&self, label: Label, _: &Rtnl) -> Option<DeviceId> {
        Reader::run(|reader| self.receiver_of(label, reader).map(|pw| pw.device().id()))
    }

    /// Gives `label` to `pw`, unless something else has it.
    pub(crate) fn claim_label(&self, label: Label, pw: &Pw, rtnl: &Rtnl) -> Result<(), Failure> {
        let rule = match self.owner_of(label, rtnl) {
            Some(owner) if owner == pw.device().id() => return Ok(()),
            Some(_) => "is in use by another pseudowire",
            None if self.namespace.has_mpls_route(label.value(), rtnl) => {
                "is in use by an MPLS route"
            }
            None => {
                return Ok(self
                    .labels
                    .insert(label.value() as usize, pw.hold(), rtnl)?)
            }
        };
        Err(Failure::with_errno(
            EADDRINUSE,
            Refusal::new(IFLA_PW_LOCAL_LABEL, rule),
        ))
    }

    /// Frees `label`, if `pw` has it.
    pub(crate) fn release_label(&self, label: Label, pw: &Pw, rtnl: &Rtnl) {
        if self.owner_of(label, rtnl) == Some(pw.device().id()) {
            self.labels.remove(label.value() as usize, rtnl);
        }
    }

    /// The core's part of a round. That of a user namespace stops looking routes up at `deadline`.
    ///
    /// Returns whether the health of some path has changed.
    pub(crate) fn refresh(self: &Arc<Self>, deadline: u64, rtnl: &Rtnl) -> bool {
        let deadline = if self.namespace.is_unprivileged() {
            deadline
        } else {
            u64::MAX
        };
        self.account.charge(|| {
            self.review_hooks(rtnl);
            self.paths.refresh(&self.namespace, deadline, rtnl)
        })
    }
}
