// SPDX-License-Identifier: GPL-2.0

//! Why a change was not made.

use crate::config::{Problem, Refusal};
use kernel::alloc::AllocError;
use kernel::prelude::*;

/// Why a request failed: an error number and, where an argument is to blame, which and how.
pub(crate) struct Failure {
    /// The error number.
    pub(crate) error: Error,
    /// The argument, and what is wrong with it.
    pub(crate) refusal: Option<Refusal>,
}

impl Failure {
    /// A refusal with an error other than `EINVAL`.
    pub(crate) fn new(error: Error, refusal: Refusal) -> Self {
        // A shortage of memory is not the argument's fault.
        Self {
            error,
            refusal: (error != ENOMEM).then_some(refusal),
        }
    }

    /// Like [`Self::new`], for an error that the kernel crate has no name for.
    pub(crate) fn with_errno(errno: u32, refusal: Refusal) -> Self {
        Self::new(Error::from_errno((errno as c_int).wrapping_neg()), refusal)
    }
}

impl From<Refusal> for Failure {
    fn from(refusal: Refusal) -> Self {
        let error = match refusal.problem {
            Problem::NoMemory => ENOMEM,
            Problem::Taken(_) => EBUSY,
            _ => EINVAL,
        };
        Self::new(error, refusal)
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self {
            error,
            refusal: None,
        }
    }
}

impl From<AllocError> for Failure {
    fn from(_: AllocError) -> Self {
        ENOMEM.into()
    }
}
