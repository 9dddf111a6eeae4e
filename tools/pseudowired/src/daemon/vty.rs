// SPDX-License-Identifier: GPL-2.0

//! Asks FRR's ldpd about its pseudowires, over the socket that `vtysh` uses.

use super::Event;
use anyhow::{bail, ensure, Context};
use pseudowired::frr::{
    self, circuits, l2vpns,
    routers::{self, Routers},
};
use pw_control::peer_uid;
use std::fs;
use std::os::unix::fs::MetadataExt;
use std::time::{Duration, Instant};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::UnixStream;
use tokio::sync::mpsc;
use tokio::time::{sleep, timeout};
use tracing::{info, warn};

/// ldpd announces nothing, so it is polled.
const INTERVAL: Duration = Duration::from_millis(500);
/// Its neighbours' addresses cost it a walk of all its prefixes, so they are read less often: when
/// a pseudowire has changed, and after this time or twenty times that of the last reading.
const ROUTERS_INTERVAL: Duration = Duration::from_secs(3);
/// An ldpd that is silent for this long has lost its sessions too.
const ANSWER_TIME: Duration = Duration::from_secs(60);
const MAX_ANSWER: usize = 16 << 20;
/// It belongs to FRR's user.
const RUN_DIRECTORY: &str = "/run/frr";

/// A connection to ldpd, and what it said last.
struct Connection {
    stream: UnixStream,
    state: frr::State,
    routers_due: Instant,
}

pub(super) async fn follow(events: mpsc::Sender<Event>, with_l2vpns: bool) {
    let (mut connection, mut last_problem) = (None, None);
    loop {
        let state = timeout(ANSWER_TIME, read(&mut connection, with_l2vpns))
            .await
            .context("it does not answer");
        let state = state
            .and_then(|state| state)
            .map_err(|error| format!("cannot ask FRR's ldpd: {error:#}"));
        if let Err(problem) = &state {
            connection = None;
            if last_problem.as_ref() != Some(problem) {
                warn!("{problem}");
            }
        }
        last_problem = state.as_ref().err().cloned();
        if events.send(Event::Frr(state)).await.is_err() {
            return;
        }
        sleep(INTERVAL).await;
    }
}

async fn read(
    connection: &mut Option<Connection>,
    with_l2vpns: bool,
) -> anyhow::Result<frr::State> {
    const UNREADABLE: &str = "its answer is not understood";
    let Connection {
        stream,
        state,
        routers_due,
    } = match connection {
        Some(connection) => connection,
        None => connection.insert(Connection {
            stream: connect(with_l2vpns).await?,
            state: frr::State::default(),
            routers_due: Instant::now(),
        }),
    };
    let circuits = run(stream, circuits::COMMANDS[0]).await?;
    let bindings = run(stream, circuits::COMMANDS[1]).await?;
    let circuits = circuits::parse(&circuits, &bindings).context(UNREADABLE)?;
    let start = Instant::now();
    if !circuits.is_empty() && (circuits != state.circuits || start >= *routers_due) {
        let outputs = run_each(stream, &routers::COMMANDS).await?;
        state.routers = Routers::parse(&outputs).context(UNREADABLE)?;
        *routers_due = start + ROUTERS_INTERVAL.max(start.elapsed() * 20);
    }
    state.circuits = circuits;
    if with_l2vpns {
        let config = run(stream, l2vpns::COMMAND).await?;
        state.l2vpns = l2vpns::parse(&String::from_utf8_lossy(&config));
        let sessions = run_each(stream, &l2vpns::SESSION_COMMANDS).await?;
        state.sessions = l2vpns::parse_sessions(&sessions).context(UNREADABLE)?;
    }
    Ok(state.clone())
}

/// The kernel lists only this namespace's sockets, which picks the right one of several FRRs.
async fn connect(enable: bool) -> anyhow::Result<UnixStream> {
    let sockets = fs::read("/proc/self/net/unix")?;
    let sockets = String::from_utf8_lossy(&sockets);
    let paths = sockets
        .lines()
        .filter_map(|line| line.split_whitespace().nth(7));
    let frr_uid = fs::metadata(RUN_DIRECTORY).map_or(0, |directory| directory.uid());
    let mut problem = "it is not running in this network namespace".to_owned();
    for path in paths.filter(|path| path.starts_with('/') && path.ends_with("/ldpd.vty")) {
        match UnixStream::connect(path).await {
            Ok(mut stream) if [0, frr_uid].contains(&peer_uid(&stream)?) => {
                if enable {
                    run(&mut stream, "enable").await?;
                }
                info!("following FRR through {path}");
                return Ok(stream);
            }
            Ok(_) => problem = format!("{path} belongs to neither root nor FRR's user"),
            Err(error) => problem = format!("{path}: {error}"),
        }
    }
    bail!(problem)
}

async fn run_each(
    stream: &mut UnixStream,
    commands: &[&'static str],
) -> anyhow::Result<Vec<Vec<u8>>> {
    let mut outputs = Vec::new();
    for command in commands {
        outputs.push(run(stream, command).await?);
    }
    Ok(outputs)
}

/// A command ends with a NUL; its output with three, and a status.
async fn run(stream: &mut UnixStream, command: &'static str) -> anyhow::Result<Vec<u8>> {
    stream
        .write_all(&[command.as_bytes(), &[0]].concat())
        .await?;
    let mut output = Vec::new();
    loop {
        ensure!(
            stream.read_buf(&mut output).await? != 0,
            "it has closed the connection"
        );
        ensure!(
            output.len() <= MAX_ANSWER,
            "its answer is over {} MiB",
            MAX_ANSWER >> 20
        );
        if let Some((text, &[0, 0, 0, status])) = output.split_last_chunk() {
            ensure!(
                status == 0,
                "it said: {}",
                String::from_utf8_lossy(text).trim()
            );
            return Ok(text.to_vec());
        }
    }
}
