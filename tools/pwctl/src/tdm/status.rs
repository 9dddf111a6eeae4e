// SPDX-License-Identifier: GPL-2.0

//! The part of `pwctl show` that a transmission engineer looks for.

use super::port::parameters;
use crate::show::{items, prose};
use pw_core::engine::tdm::Clock;
use pw_core::uapi::*;
use pw_link::Link;
use std::io::{self, Write};

/// The counters of each line, and what they are called there.
const LINES: &[(&str, &[(&str, &str)])] = &[
    (
        "Packets",
        &[
            ("rx_lost", "lost"),
            ("rx_late", "late"),
            ("rx_reordered", "reordered"),
            ("rx_duplicate", "duplicated"),
            ("rx_malformed", "malformed"),
            ("rx_stray", "stray"),
        ],
    ),
    (
        "Slips",
        &[
            ("rx_slips", "in all"),
            ("rx_underruns", "underruns"),
            ("rx_overruns", "overruns"),
            ("rx_resync", "restarts of the peer"),
        ],
    ),
    (
        "Line",
        &[
            ("tx_line_slips", "slips in"),
            ("rx_line_slips", "slips out"),
            ("tx_line_errors", "CRC errors"),
        ],
    ),
    (
        "Seconds",
        &[
            ("rx_errored_seconds", "errored"),
            ("rx_severely_errored_seconds", "severely errored"),
            ("rx_unavailable_seconds", "unavailable"),
        ],
    ),
];

const DEPTH: &str = "rx_buffer_us";
const FAST: &str = "rx_clock_fast_ppb";
const SLOW: &str = "rx_clock_slow_ppb";

/// What each alarm means, and where to look.
#[rustfmt::skip]
const ALARMS: &[(u32, &str)] = &[
    (PW_ALARM_PACKET_LOSS, "No packets come. Check the far PE, the labels and the core toward this one."),
    (PW_ALARM_EXCESSIVE_LOSS, "Packets are lost or late. Raise jitter-buffer, or give them priority with tc."),
    (PW_ALARM_STRAY, "Packets have the wrong SSRC. Check the labels, and rtp-peer-ssrc."),
    (PW_ALARM_MALFORMED, "Packets are malformed. Give both ends the same service, size and rtp."),
    (PW_ALARM_OVERRUN, "Packets come too early. Raise jitter-buffer, and check the clocks."),
    (PW_ALARM_REMOTE_LOSS, "The far PE misses our packets. Check the labels and the core toward it."),
    (PW_ALARM_REMOTE_AIS, "The far PE's circuit has failed, or has no input."),
    (PW_ALARM_REMOTE_RDI, "The far customer's equipment reports a fault in what it receives."),
    (PW_ALARM_INPUT_LOSS, "This end's circuit has failed, or has no input."),
    (PW_ALARM_LINE_LOSS, "The line has no signal or no frames. Check the cable, and the span's framing."),
    (PW_ALARM_LINE_AIS, "The line brings AIS: it has failed further on, toward the customer."),
    (PW_ALARM_LINE_RDI, "The customer's equipment reports a fault in what the line brings it."),
];

/// Prints the state of a TDM pseudowire, and removes from `counters` those that it has shown.
pub fn describe(
    out: &mut impl Write,
    link: &Link,
    counters: &mut Vec<(String, u64)>,
) -> io::Result<()> {
    let Ok(parameters) = parameters(link) else {
        return Ok(());
    };
    let raised = link.attributes.flags(IFLA_PW_ALARMS);
    for (_, meaning) in ALARMS.iter().filter(|alarm| raised & alarm.0 != 0) {
        prose(out, "", meaning)?;
    }
    let mut take = |name: &str| {
        let index = counters.iter().position(|counter| counter.0 == name);
        index.map_or(0, |index| counters.remove(index).1)
    };
    let milliseconds = |nanoseconds: u64| nanoseconds as f64 / 1e6;
    let buffer = [
        format!("holds {:.1} ms", milliseconds(take(DEPTH) * 1000)),
        format!("centred on {} ms", milliseconds(parameters.delay)),
        format!(
            "{:.3} ms to a packet",
            milliseconds(parameters.period.nanoseconds().get())
        ),
    ];
    items(out, "Jitter buffer", buffer)?;
    let offset = (take(FAST) as f64 - take(SLOW) as f64) / 1000.0;
    let verdict = match parameters.clock {
        Clock::Local => "not followed",
        _ => "followed",
    };
    let clock = format!("the far circuit is {offset:+.3} ppm from ours, and is {verdict}");
    prose(out, "Clock", &clock)?;
    for (title, line) in LINES {
        let counts = line.iter().map(|(name, is)| format!("{} {is}", take(name)));
        items(out, title, counts)?;
    }
    Ok(())
}
