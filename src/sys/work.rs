// SPDX-License-Identifier: GPL-2.0

//! A delayed work item that lasts as long as the module.
//!
//! The kernel crate's cannot be brought forward or cancelled.

use super::{bindings as c, time, CStatic};
use core::sync::atomic::{AtomicBool, Ordering};
use kernel::prelude::*;

/// What a [`Work`] does.
pub(crate) trait Job {
    /// Called in process context, and never on two CPUs at once.
    fn run();
}

/// Runs a [`Job`] when asked.
///
/// # Invariants
///
/// `work` is initialised if `ready` is set, and is initialised only by whoever set `claimed`.
pub(crate) struct Work {
    work: CStatic<c::delayed_work>,
    claimed: AtomicBool,
    ready: AtomicBool,
}

/// Lets a [`Work`] run. Dropping this waits for it, and it never runs again.
pub(crate) struct Enabled(&'static Work);

impl Work {
    /// A work item that does nothing until it is enabled.
    pub(crate) const fn new() -> Self {
        let (claimed, ready) = (AtomicBool::new(false), AtomicBool::new(false));
        Self {
            work: CStatic::zeroed(),
            claimed,
            ready,
        }
    }

    /// Gives it its job. This can be done once.
    pub(crate) fn enable<J: Job>(&'static self) -> Result<Enabled> {
        if self.claimed.swap(true, Ordering::Relaxed) {
            return Err(EBUSY);
        }
        // SAFETY: we alone have claimed it, and it is not ready, so nothing else uses it.
        unsafe { c::pw_init_delayed_work(self.work.as_ptr(), Some(Self::run::<J>)) };
        self.ready.store(true, Ordering::Release);
        Ok(Enabled(self))
    }

    /// Runs it after `delay` nanoseconds, whatever was asked before.
    pub(crate) fn reschedule(&self, delay: u64) {
        if self.ready.load(Ordering::Acquire) {
            // SAFETY: by the invariant.
            unsafe {
                c::mod_delayed_work(
                    c::system_dfl_wq,
                    self.work.as_ptr(),
                    time::to_jiffies(delay),
                )
            };
        }
    }

    /// Runs it after `delay` nanoseconds, unless it is waiting already.
    pub(crate) fn schedule(&self, delay: u64) {
        if self.ready.load(Ordering::Acquire) {
            // SAFETY: by the invariant.
            unsafe {
                c::queue_delayed_work(
                    c::system_dfl_wq,
                    self.work.as_ptr(),
                    time::to_jiffies(delay),
                )
            };
        }
    }

    extern "C" fn run<J: Job>(_: *mut c::work_struct) {
        J::run();
    }
}

impl Drop for Enabled {
    fn drop(&mut self) {
        // SAFETY: `enable` initialised it.
        unsafe { c::disable_delayed_work_sync(self.0.work.as_ptr()) };
    }
}
