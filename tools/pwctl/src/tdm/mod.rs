// SPDX-License-Identifier: GPL-2.0

//! `pwctl tdm`: joins a circuit to a pipe or a line, or tests it with a pattern.

pub mod dahdi;
mod g704;
mod merge;
pub mod port;
mod prbs;
mod receive;
mod send;
mod session;
mod split;
mod status;

pub use status::describe;

use anyhow::{anyhow, bail, ensure, Result};
use clap::value_parser;
use g704::{Deframer, Framer, Timeslots, Trunk};
use port::Port;
use prbs::{Checker, Pattern};
use pw_core::uapi::*;
use send::Sender;
use session::{interruption, Session};
use split::Outlet;
use std::io::{self, IsTerminal, Write};
use std::sync::{Arc, Mutex};
use std::{fs::File, os::fd::AsFd};

/// The command line.
#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("trunk").args(["g704", "dahdi"]))]
#[command(after_help = "\
With input, it ends when all has been sent. Without (a terminal, or an empty file), it receives \
until it is interrupted. Nothing is written to a terminal.")]
pub struct Args {
    /// A TDM pseudowire; with --g704, any number that share the trunk
    #[arg(value_name = "NAME", required = true)]
    names: Vec<String>,
    /// Join the circuit to these DAHDI channels, such as 1-15,17-31, until interrupted
    #[arg(long, value_name = "CHANNELS", conflicts_with = "prbs")]
    dahdi: Option<dahdi::Numbers>,
    /// The input comes from a line and has its clock: pass it on as it comes
    #[arg(long)]
    live: bool,
    /// Input and output are a whole G.704-framed E1 or T1, as the pseudowire's trunk says
    #[arg(long)]
    g704: bool,
    /// The trunk's timeslots that each pseudowire in turn carries, such as 1-4,17 [default: its
    /// timeslot-list, or else the first ones]
    #[arg(long, value_name = "LIST", requires = "g704")]
    timeslots: Vec<Timeslots>,
    /// Give the E1 output a CRC-4 multiframe
    #[arg(long, requires = "g704")]
    crc4: bool,
    /// The paired pseudowire, with "signalling only", that carries the CAS bits; one for each
    /// that has "signalling paired"
    #[arg(long, value_name = "NAME", requires = "trunk")]
    signalling: Vec<String>,
    /// Send the O.150 pattern of 2^ORDER - 1 bits, check it in what comes back, and report
    #[arg(long, value_name = "ORDER", num_args = 0..=1, default_missing_value = "15")]
    #[arg(require_equals = true, conflicts_with_all = ["g704", "live"])]
    prbs: Option<Pattern>,
    /// End the pattern after this long [default: when interrupted]
    #[arg(long, requires = "prbs", value_parser = value_parser!(u32).range(1..))]
    seconds: Option<u32>,
}

/// A pseudowire, and the one that has its CAS if it is paired.
type Pair = (Arc<Port>, Option<Arc<Port>>);

/// Runs the subcommand.
pub fn run(args: Args) -> Result<()> {
    ensure!(
        args.g704 || args.names.len() == 1,
        "several pseudowires need --g704; with DAHDI, run one pwctl for each"
    );
    let pairs = open(&args)?;
    let (port, paired) = &pairs[0];
    if let Some(pattern) = args.prbs {
        return test(port, pattern, args.seconds);
    } else if let Some(numbers) = &args.dahdi {
        let line = dahdi::Line::open(&numbers.0, port)?;
        return dahdi::join(line, port, paired.as_deref(), &*interruption()?);
    }
    let (input, output) = (unbuffered(io::stdin())?, unbuffered(io::stdout())?);
    ensure!(
        input.is_some() || output.is_some(),
        "redirect standard input or output, or give --dahdi or --prbs"
    );
    if args.g704 {
        join_trunk(pairs, &args, input, output)
    } else {
        join(port, args.live, input, output)
    }
}

fn open(args: &Args) -> Result<Vec<Pair>> {
    let open = |name: &String| {
        let mut port = Port::open(name)?;
        port.is_shared = args.names.len() > 1;
        anyhow::Ok(Arc::new(port))
    };
    let mut signalling = args.signalling.iter();
    let mut pairs = Vec::new();
    for name in &args.names {
        let port = open(name)?;
        let paired = port.is_paired().then(|| signalling.next()).flatten();
        let paired = paired.map(open).transpose()?;
        (paired.iter()).try_for_each(|paired| port.check_pair(paired))?;
        pairs.push((port, paired));
    }
    ensure!(
        signalling.next().is_none(),
        "--signalling needs {} to have \"signalling paired\"",
        args.names.join(" or ")
    );
    Ok(pairs)
}

/// Either stream may be a DAHDI channel, and both the same one.
fn join(
    port: &Arc<Port>,
    live: bool,
    mut input: Option<File>,
    mut output: Option<File>,
) -> Result<()> {
    let mut session = Session::new()?;
    let line = dahdi::Line::adopt(&mut input, &mut output, port)?;
    if let Some(output) = output {
        session.receive(port, receive::Raw::new(output))?;
    }
    if let Some(input) = input {
        let sender = Sender::new(Arc::clone(port), live);
        session.send(move || send::raw(input, sender));
    }
    if let Some(line) = line {
        // It needs a socket of its own.
        let port = Port::open(&port.name)?;
        session.until_stopped(move |stop| dahdi::join(line, &port, None, stop));
    }
    session.wait()
}

fn join_trunk(
    pairs: Vec<Pair>,
    args: &Args,
    input: Option<File>,
    output: Option<File>,
) -> Result<()> {
    ensure!(
        [0, pairs.len()].contains(&args.timeslots.len()),
        "give --timeslots once for each pseudowire, or not at all"
    );
    let part = |index: usize| trunk(&pairs[index], args.timeslots.get(index), args.crc4);
    let trunk = (1..pairs.len()).try_fold(part(0)?, |trunk, index| trunk.and(part(index)?))?;

    let mut session = Session::new()?;
    if let Some(output) = output {
        let framer = Framer::new(trunk.clone(), pairs[0].0.parameters.idle_code);
        let circuits = pairs.iter().map(|pair| pair.0.parameters).collect();
        for ((port, paired), inlet) in pairs.iter().zip(merge::inlets(circuits, framer, output)) {
            if let Some(paired) = paired {
                session.receive(paired, inlet.paired.clone())?;
            }
            session.receive(port, inlet)?;
        }
    }
    if let Some(input) = input {
        let outlet = |(port, paired): Pair| Outlet {
            sender: Sender::new(port, args.live),
            paired: paired.map(|paired| Sender::new(paired, args.live)),
        };
        let outlets = pairs.into_iter().map(outlet).collect();
        session.send(move || split::framed(input, Deframer::new(trunk), outlets));
    }
    session.wait()
}

/// A standard stream, unless it is a terminal.
fn unbuffered(stream: impl AsFd + IsTerminal) -> Result<Option<File>> {
    let file = || stream.as_fd().try_clone_to_owned().map(File::from);
    Ok((!stream.is_terminal()).then(file).transpose()?)
}

/// The part of a trunk that one pseudowire carries.
fn trunk((port, paired): &Pair, chosen: Option<&Timeslots>, crc4: bool) -> Result<Trunk> {
    port.check_timeslots("--g704")?;
    let framing = match port.attributes.number(IFLA_PW_TRUNK) {
        Some(PW_TRUNK_E1) => g704::Framing::E1 { crc4 },
        _ if crc4 => bail!("--crc4 is only for an E1"),
        Some(PW_TRUNK_T1_SF) => g704::Framing::Superframe,
        _ => g704::Framing::ExtendedSuperframe,
    };
    let structure = port.parameters.structure;
    let cas = structure.signalling != 0 || paired.is_some();
    let listed = Timeslots(port.attributes.list(IFLA_PW_TIMESLOT_LIST).to_vec());
    let chosen = chosen.or(Some(&listed).filter(|listed| !listed.0.is_empty()));
    Trunk::new(framing, cas, structure.timeslots, chosen)
}

fn test(port: &Arc<Port>, pattern: Pattern, seconds: Option<u32>) -> Result<()> {
    let structure = port.parameters.structure;
    ensure!(structure.data != 0, "{} carries only signalling", port.name);
    let checker = Arc::new(Mutex::new(Checker::new(pattern)));
    let mut session = Session::new()?;
    session.receive(port, receive::Checked(Arc::clone(&checker), structure))?;
    let sender = Sender::new(Arc::clone(port), false);
    session.send(move || send::pattern(pattern, seconds, sender));
    session.wait()?;

    let checker = receive::lock(&checker);
    let report = checker.report();
    ensure!(
        report.bits != 0,
        "{} did not receive the pattern: run the same test at the far end, or loop it back",
        port.name
    );
    writeln!(io::stdout(), "{report}")?;
    (report.errors == 0 && report.losses == 0)
        .then_some(())
        .ok_or_else(|| anyhow!("the circuit has errors: see pwctl show {}", port.name))
}
