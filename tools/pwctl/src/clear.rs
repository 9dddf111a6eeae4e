// SPDX-License-Identifier: GPL-2.0

//! `pwctl clear`: ends a peer's session, which then starts again.

use crate::control;
use pw_control::{Answer, Request};
use std::net::IpAddr;

#[derive(clap::Args)]
pub struct Args {
    /// The peer, as "pwctl neighbours" shows it
    address: IpAddr,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    match control::ask(&Request::Clear(args.address))? {
        Answer::Cleared => Ok(()),
        other => Err(control::unexpected(other)),
    }
}
