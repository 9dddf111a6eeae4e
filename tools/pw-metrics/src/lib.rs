// SPDX-License-Identifier: GPL-2.0

//! The Prometheus text of `pwctl metrics` and of the daemon's listener.
//!
//! The names are released: add to them, and never change one.

mod daemon;
mod exposition;
mod pseudowires;
mod vpls;

use exposition::Exposition;
use pw_control::Overview;
use pw_link::Client;
use std::io;

/// The media type of the text.
pub const CONTENT_TYPE: &str = "text/plain; version=0.0.4; charset=utf-8";

/// Reads the pseudowires of this namespace. `daemon` is what pseudowired knows, if it answers.
pub fn collect(daemon: Option<&Overview>) -> io::Result<String> {
    let mut client = Client::new()?;
    let links = client.pseudowires()?;
    let absent = daemon.map_or(&[][..], |overview| &overview.absent);
    let mut text = Exposition::default();
    pseudowires::states(&mut text, &links, absent)?;
    pseudowires::traffic(&mut text, &links)?;
    pseudowires::counters(&mut text, &links)?;
    daemon::sessions(&mut text, daemon)?;
    if let Some(overview) = daemon {
        vpls::services(&mut text, &overview.vpls, &mut client)?;
    }
    Ok(text.into_string())
}
