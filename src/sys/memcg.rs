// SPDX-License-Identifier: GPL-2.0

//! Charging a memory cgroup for what a worker or a softirq allocates on its behalf.

use super::bindings as c;

/// A memory cgroup to charge.
///
/// # Invariants
///
/// The pointer is null, or holds a reference.
pub(crate) struct Account(*mut c::mem_cgroup);

// SAFETY: a cgroup may be charged, and its reference dropped, from any task or softirq.
unsafe impl Send for Account {}
// SAFETY: as above.
unsafe impl Sync for Account {}

impl Account {
    /// That of whichever task allocates.
    pub(crate) const NONE: Self = Self(core::ptr::null_mut());

    /// That of the current task.
    pub(crate) fn current() -> Self {
        // SAFETY: without an `mm` this uses the current task's, and returns null or a reference.
        Self(unsafe { c::get_mem_cgroup_from_mm(core::ptr::null_mut()) })
    }

    /// Whether it names no cgroup.
    pub(super) fn is_none(&self) -> bool {
        self.0.is_null()
    }

    /// Runs `body`, whose `__GFP_ACCOUNT` allocations are charged here.
    pub(crate) fn charge<R>(&self, body: impl FnOnce() -> R) -> R {
        // SAFETY: our reference outlasts the scope.
        let outer = unsafe { c::set_active_memcg(self.0) };
        let result = body();
        // SAFETY: whoever opened the outer scope still holds its reference.
        unsafe { c::set_active_memcg(outer) };
        result
    }
}

impl Drop for Account {
    fn drop(&mut self) {
        // SAFETY: by the invariant. It accepts null.
        unsafe { c::mem_cgroup_put(self.0) };
    }
}
