// SPDX-License-Identifier: GPL-2.0

//! `pwctl ping`: VCCV LSP ping, sent by the `pseudowired` of this network namespace.

use crate::control;
use anyhow::bail;
use pw_control::return_code::{explain, EGRESS};
use pw_control::{Answer, Request, MAX_TIMEOUT};
use std::io::{self, Write};
use std::thread::sleep;
use std::time::{Duration, Instant};

/// The far module takes 200 OAM packets a second, and BFD needs its share.
const MIN_TIME: Duration = Duration::from_millis(10);

#[derive(clap::Args)]
pub struct Args {
    /// The pseudowire
    name: String,
    /// How many requests to send
    #[arg(short, long, default_value_t = 5, value_parser = clap::value_parser!(u32).range(1..))]
    count: u32,
    /// The least time between requests
    #[arg(short, long, value_name = "SECONDS", default_value = "0.2", value_parser = seconds)]
    interval: Duration,
    /// How long to wait for each reply
    #[arg(short = 'W', long, value_name = "SECONDS", default_value = "1", value_parser = seconds)]
    timeout: Duration,
}

fn seconds(text: &str) -> Result<Duration, String> {
    let time = text
        .parse()
        .ok()
        .and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    time.filter(|time| (MIN_TIME..=MAX_TIMEOUT).contains(time))
        .ok_or_else(|| {
            format!(
                "must be {} to {} seconds",
                MIN_TIME.as_secs_f64(),
                MAX_TIMEOUT.as_secs()
            )
        })
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let name = pw_link::Client::new()?.pseudowire(&args.name)?.name;
    let mut out = io::stdout();
    let (mut times, mut complaint, mut next) = (Vec::new(), None, Instant::now());
    for sequence in 1..=args.count {
        sleep(next.saturating_duration_since(Instant::now()));
        next = Instant::now() + args.interval;
        let request = Request::Ping {
            interface: name.clone(),
            sequence,
            timeout: args.timeout,
        };
        match control::ask(&request)? {
            Answer::Reply {
                code: EGRESS,
                round_trip,
            } => {
                let time = round_trip.as_secs_f64() * 1e3;
                writeln!(out, "reply on {name}: seq={sequence} time={time:.3} ms")?;
                times.push(time);
            }
            Answer::Reply { code, .. } => {
                writeln!(
                    out,
                    "error on {name}: seq={sequence} {}",
                    complaint.insert(explain(code))
                )?;
            }
            Answer::Timeout => writeln!(out, "timeout on {name}: seq={sequence}")?,
            Answer::Refused(cause) => bail!("cannot ping {name}: {cause}"),
            other => return Err(control::unexpected(other)),
        }
    }
    let (sent, received) = (f64::from(args.count), times.len() as f64);
    writeln!(
        out,
        "{sent} sent, {received} received, {:.0}% loss",
        100.0 * (1.0 - received / sent)
    )?;
    times.sort_by(f64::total_cmp);
    match (times.first().zip(times.last()), complaint) {
        (Some((min, max)), _) => {
            let mean = times.iter().sum::<f64>() / received;
            Ok(writeln!(
                out,
                "round trip min/avg/max = {min:.3}/{mean:.3}/{max:.3} ms"
            )?)
        }
        (None, Some(complaint)) => bail!("{name}: {complaint}"),
        (None, None) => bail!(
            "no answer on {name}: check the labels and the core both ways, \
             and that the far end answers VCCV (there, pseudowired must list the pseudowire)"
        ),
    }
}
