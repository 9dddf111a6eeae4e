// SPDX-License-Identifier: GPL-2.0

//! Spinlocks for the packet path.

use super::bindings as c;
use super::context::Softirq;
use kernel::prelude::*;
use kernel::sync::lock::spinlock::SpinLockGuard;
use kernel::sync::SpinLock;

/// A spinlock that can only be taken with bottom halves disabled.
#[pin_data]
pub(crate) struct SoftirqLock<T> {
    #[pin]
    inner: SpinLock<T>,
}

impl<T: Unpin> SoftirqLock<T> {
    /// Wraps a `new_spinlock!`, whose call site is the lock's class.
    pub(crate) fn new(inner: impl PinInit<SpinLock<T>>) -> impl PinInit<Self> {
        pin_init!(Self { inner <- inner })
    }

    /// Takes the lock. Nothing may be sent while it is held: see [`Self::while_sending`].
    pub(crate) fn lock<'a>(&'a self, _: &'a Softirq) -> SpinLockGuard<'a, T> {
        self.inner.lock()
    }

    /// Runs `body`, which sends packets, under the lock.
    ///
    /// Those packets may reach another such lock, and a routing loop could make two CPUs take two
    /// of them in opposite orders. So an inner lock is only tried, and the result may be `None`.
    pub(crate) fn while_sending<R>(
        &self,
        _: &Softirq,
        body: impl FnOnce(&mut T) -> R,
    ) -> Option<R> {
        const ATTEMPTS: u32 = 100_000;

        // SAFETY: with bottom halves disabled, only this call chain uses this CPU's flag.
        let nested =
            unsafe { &*c::pw_this_cpu_holds_ordered_lock().cast::<core::cell::Cell<bool>>() };
        let mut guard = if nested.get() {
            (0..ATTEMPTS).find_map(|_| {
                core::hint::spin_loop();
                self.inner.try_lock()
            })?
        } else {
            self.inner.lock()
        };
        let was_nested = nested.replace(true);
        let result = body(&mut guard);
        nested.set(was_nested);
        Some(result)
    }
}
