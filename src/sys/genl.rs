// SPDX-License-Identifier: GPL-2.0

//! The module's generic netlink family: one command, and one multicast group.
//!
//! The kernel crate's has no commands, and reaches the initial namespace only.

use super::compat::message_too_long;
use super::context::Softirq;
use super::namespace::Namespace;
use super::netlink::{Ack, Attributes, Message, Policy};
use super::{bindings as c, c_name, CStatic};
use core::sync::atomic::{AtomicBool, Ordering};
use kernel::error::{from_result, to_result};
use kernel::prelude::*;

/// A family with attributes below `N`. Both its command and its group need `CAP_NET_ADMIN`.
pub(crate) trait Family<const N: usize> {
    /// Its name.
    const NAME: &'static [u8];
    /// Its version.
    const VERSION: u32;
    /// The name of its group.
    const GROUP: &'static [u8];
    /// The number of its command.
    const COMMAND: u32;
    /// What the command accepts.
    const POLICY: &'static [Policy; N];

    /// Carries the command out. It may sleep, and may run on several CPUs at once.
    fn command(namespace: &Namespace, attributes: &Attributes<'_, N>, ack: &Ack<'_>) -> Result;
}

static FAMILY: CStatic<c::genl_family> = CStatic::zeroed();
static OPERATION: CStatic<c::genl_small_ops> = CStatic::zeroed();
static GROUP: CStatic<c::genl_multicast_group> = CStatic::zeroed();
/// Set by whoever sets the three above up.
static CLAIMED: AtomicBool = AtomicBool::new(false);
/// Set while `FAMILY` is registered, and cleared a grace period before that ends.
static REGISTERED: AtomicBool = AtomicBool::new(false);

/// Keeps the family registered.
pub(crate) struct Registration(());

impl Registration {
    /// Registers `F`. A module can do this once.
    pub(crate) fn new<const N: usize, F: Family<N>>() -> Result<Self> {
        if CLAIMED.swap(true, Ordering::Relaxed) {
            return Err(EBUSY);
        }
        let mut family = c::genl_family {
            name: c_name(F::NAME),
            version: F::VERSION,
            maxattr: const { N - 1 } as u32,
            policy: F::POLICY.as_ptr().cast(),
            small_ops: OPERATION.as_ptr(),
            n_small_ops: 1,
            mcgrps: GROUP.as_ptr(),
            n_mcgrps: 1,
            // SAFETY: no preconditions.
            module: unsafe { c::pw_this_module() },
            ..Default::default()
        };
        family.set_netnsok(1);
        family.set_parallel_ops(1);
        // SAFETY: we alone have claimed the statics, and nothing reads them yet.
        to_result(unsafe {
            GROUP.as_ptr().write(c::genl_multicast_group {
                name: c_name(F::GROUP),
                flags: c::PW_GENL_MCAST_NET_ADMIN,
            });
            OPERATION.as_ptr().write(c::genl_small_ops {
                doit: Some(Self::call::<N, F>),
                cmd: F::COMMAND as u8,
                flags: c::GENL_UNS_ADMIN_PERM as u8,
                ..Default::default()
            });
            FAMILY.as_ptr().write(family);
            c::genl_register_family(FAMILY.as_ptr())
        })?;
        REGISTERED.store(true, Ordering::Release);
        Ok(Self(()))
    }

    /// # Safety
    ///
    /// Only for the kernel to call, as `genl_small_ops::doit`.
    unsafe extern "C" fn call<const N: usize, F: Family<N>>(
        _: *mut c::sk_buff,
        info: *mut c::genl_info,
    ) -> c_int {
        // SAFETY: the core has checked `maxattr + 1` attributes, and the requester's socket keeps
        // the namespace.
        let (namespace, attributes, ack) = unsafe {
            (
                Namespace::from_raw((*info)._net.net),
                Attributes::from_raw((*info).attrs),
                Ack::from_raw((*info).extack),
            )
        };
        from_result(|| F::command(namespace, &attributes, &ack).map(|()| 0))
    }
}

impl Drop for Registration {
    fn drop(&mut self) {
        REGISTERED.store(false, Ordering::Relaxed);
        // SAFETY: `new` registered it, and after the grace period `notify` has stopped using it.
        unsafe {
            c::synchronize_net();
            c::genl_unregister_family(FAMILY.as_ptr());
        }
    }
}

/// Sends `command` to the group, with the `room` octets of attributes that `fill` writes.
///
/// `ESRCH` if nobody is listening, and `ENOBUFS` if nobody keeps up.
pub(crate) fn notify(
    namespace: &Namespace,
    command: u32,
    room: usize,
    _: &Softirq,
    fill: impl FnOnce(&mut Message<'_>) -> Result,
) -> Result {
    if !REGISTERED.load(Ordering::Acquire) {
        return Err(ESRCH);
    }
    // SAFETY: the family stays registered while we are a reader. The new buffer is ours until it
    // is freed or sent, and sending takes it on every path.
    unsafe {
        let skb = c::genlmsg_new(room, c::PW_GFP_ATOMIC);
        if skb.is_null() {
            return Err(ENOMEM);
        }
        let header = c::genlmsg_put(skb, 0, 0, FAMILY.as_ptr(), 0, command as u8);
        if header.is_null() || fill(&mut Message::from_raw(skb)).is_err() {
            c::consume_skb(skb);
            return Err(message_too_long());
        }
        c::genlmsg_end(skb, header);
        to_result(c::genlmsg_multicast_netns(
            FAMILY.as_ptr(),
            namespace.as_ptr(),
            skb,
            0,
            0,
            c::PW_GFP_ATOMIC,
        ))
    }
}
