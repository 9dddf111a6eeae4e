// SPDX-License-Identifier: GPL-2.0

//! Whether `pwctl lines` runs in this network namespace.
//!
//! It holds a socket that nothing is sent to. That is a file, so that no other user can take it.

use std::os::unix::fs::MetadataExt;
use std::os::unix::net::UnixDatagram;
use std::{fs, io};

const DIRECTORY: &str = "/run/pw";

fn path() -> io::Result<String> {
    let namespace = fs::metadata("/proc/self/ns/net")?.ino();
    Ok(format!("{DIRECTORY}/lines-{namespace}"))
}

/// Whether it does, as far as this user can tell.
pub fn are_served() -> bool {
    let outcome = path().and_then(|path| UnixDatagram::unbound()?.connect(path));
    outcome.map_or_else(
        |error| error.kind() == io::ErrorKind::PermissionDenied,
        |()| true,
    )
}

/// Shows that we are it, for as long as the result is kept.
pub fn claim() -> io::Result<UnixDatagram> {
    fs::create_dir_all(DIRECTORY)?;
    let path = path()?;
    match UnixDatagram::bind(&path) {
        Err(error) if error.kind() != io::ErrorKind::AddrInUse => Err(error),
        Err(_) if are_served() => Err(io::Error::other("another pwctl does so already")),
        Err(_) => fs::remove_file(&path).and_then(|()| UnixDatagram::bind(&path)),
        claimed => claimed,
    }
}
