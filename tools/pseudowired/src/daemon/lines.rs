// SPDX-License-Identifier: GPL-2.0

//! Sees that `pwctl lines` runs while the file names DAHDI channels. Under systemd a unit does.

use pseudowired::config::Config;
use pw_core::uapi::IFLA_PW_DAHDI;
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, Stdio};
use std::time::Duration;
use std::{env, io};
use tokio::task::JoinSet;
use tracing::warn;

const PERIOD: Duration = Duration::from_secs(1);

pub(super) fn are_declared(config: &Config) -> bool {
    (config.declarations.values()).any(|found| found.arguments.contains_key(&IFLA_PW_DAHDI))
}

/// Dropping it leaves the process running, and with it the lines.
pub(super) fn keep_served(config: &Config) -> JoinSet<()> {
    let is_ours = are_declared(config) && env::var_os("NOTIFY_SOCKET").is_none();
    JoinSet::from_iter(is_ours.then(watch))
}

async fn watch() {
    let (mut child, mut has_warned) = (None::<Child>, false);
    loop {
        child.take_if(|child| !matches!(child.try_wait(), Ok(None)));
        if child.is_none() && !pw_control::lines::are_served() {
            match start() {
                Ok(started) => child = Some(started),
                Err(_) if std::mem::replace(&mut has_warned, true) => {}
                Err(error) => warn!("cannot start pwctl lines: {error}"),
            }
        }
        tokio::time::sleep(PERIOD).await;
    }
}

/// In a group of its own, so that a signal from the terminal does not reach it.
fn start() -> io::Result<Child> {
    Command::new(env::current_exe()?.with_file_name("pwctl"))
        .args(["lines", "--until-idle"])
        .stdin(Stdio::null())
        .stdout(Stdio::null())
        .process_group(0)
        .spawn()
}
