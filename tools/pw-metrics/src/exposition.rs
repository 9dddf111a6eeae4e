// SPDX-License-Identifier: GPL-2.0

//! The text, encoded a family at a time so that only one is ever in memory twice.

use prometheus::proto::{Counter, Gauge, LabelPair, Metric, MetricFamily, MetricType};
use prometheus::TextEncoder;
use std::io;

/// The names and values of its labels, which the encoder escapes, and its value.
pub(crate) type Sample = (Vec<(&'static str, String)>, f64);

#[derive(Default)]
pub(crate) struct Exposition(String);

impl Exposition {
    /// Adds `pw_NAME`, unless it has no samples. It is a counter if its name ends in `_total`.
    pub fn add(
        &mut self,
        name: &str,
        help: &str,
        samples: impl IntoIterator<Item = Sample>,
    ) -> io::Result<()> {
        let kind = match name.ends_with("_total") {
            true => MetricType::COUNTER,
            false => MetricType::GAUGE,
        };
        let metrics: Vec<_> = (samples.into_iter().map(|sample| metric(kind, sample))).collect();
        if metrics.is_empty() {
            return Ok(());
        }
        let mut family = MetricFamily::default();
        family.set_name(format!("pw_{name}"));
        family.set_help(help.into());
        family.set_field_type(kind);
        family.set_metric(metrics);
        (TextEncoder.encode_utf8(&[family], &mut self.0)).map_err(io::Error::other)
    }

    pub fn into_string(self) -> String {
        self.0
    }
}

fn metric(kind: MetricType, (labels, value): Sample) -> Metric {
    let pair = |(name, value): (&str, String)| {
        let mut pair = LabelPair::default();
        pair.set_name(name.into());
        pair.set_value(value);
        pair
    };
    let mut metric = Metric::from_label(labels.into_iter().map(pair).collect());
    if kind == MetricType::COUNTER {
        let mut counter = Counter::default();
        counter.set_value(value);
        metric.set_counter(counter);
    } else {
        let mut gauge = Gauge::default();
        gauge.set_value(value);
        metric.set_gauge(gauge);
    }
    metric
}
