// SPDX-License-Identifier: GPL-2.0

//! The echo requests that wait for a reply.

use super::{Output, Router};
use crate::oam::ping::Echo;
use pw_control::{Answer, MAX_TIMEOUT};
use pw_core::uapi::*;
use std::time::{Duration, Instant};

pub(super) struct Pending {
    interface: String,
    sequence: u32,
    sent: Instant,
    pub expiry: Instant,
}

impl Router {
    /// Sends an echo request. One [`Output::Ping`] will follow, with the handle that is returned.
    pub fn ping(&mut self, name: &str, sequence: u32, timeout: Duration, now: Instant) -> u32 {
        let handle = self.random.u32(..);
        match self.send_ping(name, handle, sequence, now) {
            Ok(()) => {
                let expiry = now + timeout.min(MAX_TIMEOUT);
                self.pings.insert(
                    handle,
                    Pending {
                        interface: name.into(),
                        sequence,
                        sent: now,
                        expiry,
                    },
                );
            }
            Err(cause) => self
                .outputs
                .push(Output::Ping(handle, Answer::Refused(cause.into()))),
        }
        handle
    }

    fn send_ping(
        &mut self,
        name: &str,
        handle: u32,
        sequence: u32,
        now: Instant,
    ) -> Result<(), &'static str> {
        let interface = self
            .interfaces
            .named(name)
            .ok_or("there is no such pseudowire")?;
        if interface.get(IFLA_PW_DOWN_REASON) == Some(PW_DOWN_NO_ROUTE) {
            return Err("there is no route to the peer");
        }
        let time = self.wall_clock(now);
        self.with_oam(name, |oam| oam.ping(handle, sequence, time))
            .ok_or("pseudowired's configuration has no [[pseudowire]] for it")?
    }

    pub(super) fn ping_replied(&mut self, name: &str, reply: &Echo, now: Instant) {
        let asked = |ping: &&Pending| ping.interface == name && ping.sequence == reply.sequence;
        if let Some(ping) = self.pings.get(&reply.handle).filter(asked) {
            let answer = Answer::Reply {
                code: reply.code,
                round_trip: now - ping.sent,
            };
            self.outputs.push(Output::Ping(reply.handle, answer));
            self.pings.remove(&reply.handle);
        }
    }

    pub(super) fn expire_pings(&mut self, now: Instant) {
        self.pings.retain(|&handle, ping| {
            if now >= ping.expiry {
                self.outputs.push(Output::Ping(handle, Answer::Timeout));
            }
            now < ping.expiry
        });
    }
}
