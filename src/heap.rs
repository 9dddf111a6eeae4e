// SPDX-License-Identifier: GPL-2.0

//! The kernel's heap, for the code that the tools share. `pw-core` has the same for the host.

use kernel::alloc::flags::GFP_KERNEL_ACCOUNT;

pub(crate) use kernel::sync::Arc;

/// Moves `value` to the heap, if there is room. May sleep.
pub(crate) fn share<T>(value: T) -> Option<Arc<T>> {
    Arc::new(value, GFP_KERNEL_ACCOUNT).ok()
}
