// SPDX-License-Identifier: GPL-2.0

//! Reads the configuration file.

use anyhow::{bail, Context};
use pseudowired::config::{self, Config};
use std::fs::File;
use std::io::Read;
use std::path::Path;

pub fn load(path: &Path) -> anyhow::Result<Config> {
    let mut text = Vec::new();
    File::open(path)
        .and_then(|file| {
            file.take(config::MAX_SIZE as u64 + 1)
                .read_to_end(&mut text)
        })
        .with_context(|| format!("cannot read {}", path.display()))?;
    if text.len() > config::MAX_SIZE {
        bail!(
            "{} is larger than {} MiB",
            path.display(),
            config::MAX_SIZE >> 20
        );
    }
    Config::parse(&text).with_context(|| path.display().to_string())
}
