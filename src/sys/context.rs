// SPDX-License-Identifier: GPL-2.0

//! Proofs of the context that code runs in.
//!
//! Each is lent to a callback or a closure, so what is borrowed through it cannot outlive the
//! context. Code that holds a [`Reader`] or a [`Softirq`] must not sleep.

use super::bindings as c;
use core::marker::PhantomData;
use core::ops::Deref;

#[cfg(CONFIG_PREEMPT_RT)]
compile_error!("disabling bottom halves does not keep other packets off a PREEMPT_RT kernel's CPU");

/// # Invariants
///
/// This task holds the RTNL lock.
pub(crate) struct Rtnl(PhantomData<*mut ()>);

/// # Invariants
///
/// This task is in an RCU read-side critical section.
pub(crate) struct Reader(PhantomData<*mut ()>);

/// # Invariants
///
/// As for [`Reader`], and bottom halves are disabled, so no other packet is handled on this CPU.
pub(crate) struct Softirq(Reader);

impl Rtnl {
    /// # Safety
    ///
    /// The invariant holds while the result lives.
    pub(super) unsafe fn assume() -> Self {
        Self(PhantomData)
    }

    /// Runs `body` under the RTNL lock, which the caller must not hold.
    pub(crate) fn run<R>(body: impl FnOnce(&Self) -> R) -> R {
        // SAFETY: no preconditions.
        unsafe { c::rtnl_lock() };
        let result = body(&Self(PhantomData));
        // SAFETY: locked above.
        unsafe { c::rtnl_unlock() };
        result
    }
}

impl Reader {
    /// Runs `body` in a read-side critical section.
    pub(crate) fn run<R>(body: impl FnOnce(&Self) -> R) -> R {
        let _guard = kernel::sync::rcu::read_lock();
        body(&Self(PhantomData))
    }
}

impl Softirq {
    /// # Safety
    ///
    /// The invariants hold while the result lives.
    pub(super) unsafe fn assume() -> Self {
        Self(Reader(PhantomData))
    }

    /// Runs `body` as if in a softirq. Not for use with interrupts disabled.
    pub(crate) fn run<R>(body: impl FnOnce(&Self) -> R) -> R {
        // SAFETY: no preconditions.
        unsafe { c::local_bh_disable() };
        let result = Reader::run(|_| body(&Self(Reader(PhantomData))));
        // SAFETY: disabled above.
        unsafe { c::local_bh_enable() };
        result
    }
}

impl Deref for Softirq {
    type Target = Reader;

    fn deref(&self) -> &Reader {
        &self.0
    }
}
