// SPDX-License-Identifier: GPL-2.0

//! Waiting for a device, and being woken in time.

use std::io;
use std::os::fd::{AsRawFd, BorrowedFd};
use std::time::Duration;

/// Waits for one of the `POLL*` `events`, a signal, or the time to be up.
pub fn wait(fd: BorrowedFd<'_>, events: libc::c_short, time: Duration) -> io::Result<()> {
    let mut entry = libc::pollfd {
        fd: fd.as_raw_fd(),
        events,
        revents: 0,
    };
    // SAFETY: the pointer is valid for one entry.
    if unsafe { libc::poll(&raw mut entry, 1, time.as_millis() as libc::c_int) } >= 0 {
        return Ok(());
    }
    match io::Error::last_os_error() {
        error if error.kind() == io::ErrorKind::Interrupted => Ok(()),
        error => Err(error),
    }
}

/// Puts this thread before every ordinary one, if it may be, but behind interrupt threads.
pub fn prefer_this_thread() {
    let parameters = libc::sched_param { sched_priority: 10 };
    // SAFETY: the pointer is valid, and is only read.
    unsafe { libc::sched_setscheduler(0, libc::SCHED_FIFO, &raw const parameters) };
}
