// SPDX-License-Identifier: GPL-2.0

//! What only some kernels' `kernel` crate has. `compat.h` bridges the differences in C.

use super::bindings as c;
use kernel::error::Error;

/// `EMSGSIZE`
pub(crate) fn message_too_long() -> Error {
    Error::from_errno(const { -(c::EMSGSIZE as i32) })
}
