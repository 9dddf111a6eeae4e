// SPDX-License-Identifier: GPL-2.0

//! Asking the `pseudowired` of this network namespace.

use anyhow::{anyhow, ensure, Context};
use pw_control::{peer_uid, Answer, Overview, Request, MAX_ANSWER};
use std::fs;
use std::io::{BufRead, BufReader, Read, Write};
use std::os::unix::net::UnixStream;
use std::time::Duration;

/// How long the daemon may take, beyond any wait that the request asks for.
const DAEMON_TIME: Duration = Duration::from_secs(10);

pub fn ask(request: &Request) -> anyhow::Result<Answer> {
    let mut stream = UnixStream::connect_addr(&pw_control::address()?)
        .context("this needs pseudowired, which is not running in this network namespace")?;
    let own_uid = peer_uid(UnixStream::pair()?.0)?;
    ensure!(
        [0, own_uid].contains(&peer_uid(&stream)?),
        "another user holds the socket of pseudowired"
    );
    let wait = match request {
        Request::Ping { timeout, .. } => *timeout,
        _ => Duration::ZERO,
    };
    stream.set_read_timeout(Some(wait + DAEMON_TIME))?;
    let request = serde_json::to_string(request)? + "\n";
    // A daemon that refuses us says why, and closes without reading.
    stream.write_all(request.as_bytes()).ok();
    let mut line = String::new();
    BufReader::new(stream.take(MAX_ANSWER))
        .read_line(&mut line)
        .context("pseudowired does not answer")?;
    serde_json::from_str(&line).context("pseudowired has stopped, or is of another version")
}

/// Nothing if no daemon runs, or if it will not answer us.
pub fn overview() -> Option<Overview> {
    match ask(&Request::Overview) {
        Ok(Answer::Overview(overview)) => Some(overview),
        _ => None,
    }
}

/// Whether the daemon's socket exists. Connecting to find out would wait for a daemon that hangs.
pub fn is_listening() -> bool {
    let name = format!(" @{}", pw_control::NAME);
    let has_name = |line: &[u8]| line.ends_with(name.as_bytes());
    let sockets = fs::read("/proc/self/net/unix");
    sockets.map_or(true, |table| {
        table.split(|&octet| octet == b'\n').any(has_name)
    })
}

/// The error for an answer that is not the one that was asked for.
pub fn unexpected(answer: Answer) -> anyhow::Error {
    match answer {
        Answer::Refused(cause) if !cause.starts_with("bad request") => anyhow!(cause),
        _ => anyhow!("the running pseudowired is of another version: restart it"),
    }
}
