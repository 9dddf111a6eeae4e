// SPDX-License-Identifier: GPL-2.0

//! Loading the kernel's modules.

use std::io;
use std::path::Path;
use std::process::Command;

/// Runs `modprobe`.
pub fn load(module: &'static str) -> io::Result<()> {
    // Root's PATH lacks the sbin folders under cron and after a plain su.
    let standard = Path::new("/sbin/modprobe");
    let modprobe = if standard.exists() {
        standard
    } else {
        Path::new("modprobe")
    };
    let complaint = match Command::new(modprobe).arg(module).output() {
        Ok(output) if output.status.success() => return Ok(()),
        Ok(output) => String::from_utf8_lossy(&output.stderr).trim().to_owned(),
        Err(error) => format!("cannot run modprobe: {error}"),
    };
    Err(io::Error::other(format!(
        "cannot load {module}: {complaint}"
    )))
}
