// SPDX-License-Identifier: GPL-2.0

//! `pwctl metrics`: the Prometheus text, with or without a daemon.

use crate::control;
use std::io::{self, Write};

pub fn run() -> anyhow::Result<()> {
    let text = pw_metrics::collect(control::overview().as_ref())?;
    Ok(io::stdout().write_all(text.as_bytes())?)
}
