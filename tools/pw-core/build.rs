// SPDX-License-Identifier: GPL-2.0

//! Binds the netlink header with the same `bindgen` program that Kbuild runs.

use std::{env, error::Error, path::Path, process::Command};

const HEADER: &str = "../../include/uapi/linux/pw.h";

fn main() -> Result<(), Box<dyn Error>> {
    println!("cargo::rerun-if-changed={HEADER}");
    let status = Command::new("bindgen")
        .args([
            HEADER,
            "--use-core",
            "--no-layout-tests",
            "--no-prepend-enum-name",
            "--formatter=none",
            "-o",
        ])
        .arg(Path::new(&env::var("OUT_DIR")?).join("uapi.rs"))
        .status()
        .map_err(|error| format!("cannot run bindgen (Debian's package is bindgen): {error}"))?;
    if !status.success() {
        return Err(format!("bindgen failed on {HEADER}").into());
    }
    Ok(())
}
