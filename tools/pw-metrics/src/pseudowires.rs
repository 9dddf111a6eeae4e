// SPDX-License-Identifier: GPL-2.0

//! What the module knows.

use crate::exposition::{Exposition, Sample};
use pw_control::{Absence, ABSENT};
use pw_core::config::schema::ALARMS;
use pw_core::uapi::*;
use pw_link::sys::ethtool;
use pw_link::{flag_names, Link};
use std::collections::{BTreeMap, BTreeSet};
use std::io;

/// A family's name and help, and how to read it.
type Family = (&'static str, &'static str, fn(&Link) -> u64);

#[rustfmt::skip]
const TRAFFIC: [Family; 9] = [
    ("carrier_changes_total", "Times that it has come up or gone down.", |link| link.carrier_changes.into()),
    ("rx_packets_total", "Frames from the core.", |link| link.stats.rx_packets),
    ("rx_bytes_total", "Octets from the core.", |link| link.stats.rx_bytes),
    ("rx_errors_total", "Bad packets from the core.", |link| link.stats.rx_errors),
    ("rx_dropped_total", "Good frames from the core that were dropped.", |link| link.stats.rx_dropped),
    ("tx_packets_total", "Frames to the core.", |link| link.stats.tx_packets),
    ("tx_bytes_total", "Octets to the core.", |link| link.stats.tx_bytes),
    ("tx_errors_total", "Bad frames for the core.", |link| link.stats.tx_errors),
    ("tx_dropped_total", "Good frames for the core that were dropped.", |link| link.stats.tx_dropped),
];

/// The values of `ethtool -S` that are not counters: the name in base units, the help, and how
/// many of the module's units make one.
#[rustfmt::skip]
const GAUGES: [(&str, &str, &str, f64); 3] = [
    ("rx_buffer_us", "rx_buffer_seconds", "What the jitter buffer holds.", 1e6),
    ("rx_clock_fast_ppb", "rx_clock_fast_ratio", "How much faster the far circuit is than ours.", 1e9),
    ("rx_clock_slow_ppb", "rx_clock_slow_ratio", "How much slower the far circuit is than ours.", 1e9),
];

fn sample<const N: usize>(name: &str, labels: [(&'static str, String); N], value: f64) -> Sample {
    let interface = ("interface", name.to_owned());
    ([interface].into_iter().chain(labels).collect(), value)
}

pub(crate) fn states(text: &mut Exposition, links: &[Link], absent: &[Absence]) -> io::Result<()> {
    let word = |link: &Link, id| link.attributes.show(id).map(|value| value.to_string());
    // Where someone else's pseudowire has a declared name, the name stands for the declared one.
    let absent: BTreeSet<_> = absent.iter().map(|entry| &entry.interface).collect();
    let present = links.iter().filter(|link| !absent.contains(&link.name));
    let reasons: Vec<_> = (present.map(|link| (&link.name, word(link, IFLA_PW_DOWN_REASON))))
        .chain(absent.iter().map(|&name| (name, Some(ABSENT.to_owned()))))
        .collect();

    let up = (reasons.iter()).map(|(name, reason)| sample(name, [], reason.is_none().into()));
    text.add("up", "Whether the pseudowire forwards.", up)?;
    let down = (reasons.iter())
        .filter_map(|(name, reason)| Some(sample(name, [("reason", reason.clone()?)], 1.0)));
    text.add("down", "Why it does not. Absent while it is up.", down)?;

    let alarms = links.iter().flat_map(|link| {
        let raised = flag_names(ALARMS, link.attributes.flags(IFLA_PW_ALARMS));
        (raised.into_iter()).map(|alarm| sample(&link.name, [("alarm", alarm)], 1.0))
    });
    text.add("alarm", "An alarm, while it is raised.", alarms)?;

    let described = [
        ("service", IFLA_PW_SERVICE),
        ("peer", IFLA_PW_PEER),
        ("ac", IFLA_PW_AC),
    ];
    let info = links.iter().map(|link| {
        let labels = described.map(|(label, id)| (label, word(link, id).unwrap_or_default()));
        sample(&link.name, labels, 1.0)
    });
    text.add("info", "What it carries, and to where. Always 1.", info)
}

pub(crate) fn traffic(text: &mut Exposition, links: &[Link]) -> io::Result<()> {
    TRAFFIC.iter().try_for_each(|(name, help, read)| {
        let samples = (links.iter()).map(|link| sample(&link.name, [], read(link) as f64));
        text.add(name, help, samples)
    })
}

/// Whatever `ethtool -S` has, so that a new counter needs no code here.
pub(crate) fn counters(text: &mut Exposition, links: &[Link]) -> io::Result<()> {
    let mut columns: BTreeMap<String, Vec<(&str, u64)>> = BTreeMap::new();
    for link in links {
        // It may have been deleted or renamed meanwhile.
        for (name, value) in ethtool::statistics(&link.name).unwrap_or_default() {
            columns.entry(name).or_default().push((&link.name, value));
        }
    }
    columns.into_iter().try_for_each(|(counter, values)| {
        let (name, help, unit) = match GAUGES.iter().find(|gauge| gauge.0 == counter) {
            Some(&(_, name, help, unit)) => (name.into(), help.into(), unit),
            None => (
                format!("{counter}_total"),
                format!("{counter} of ethtool -S."),
                1.0,
            ),
        };
        let samples = (values.iter()).map(|&(link, value)| sample(link, [], value as f64 / unit));
        text.add(&name, &help, samples)
    })
}
