// SPDX-License-Identifier: GPL-2.0

//! Which devices some DAHDI channels are read through, and whether they suit a pseudowire.

use crate::sys::dahdi::{Control, Parameters, CONTROL, SIGNALLING_CAS, SIGNALLING_CLEAR};
use anyhow::{anyhow, ensure, Context, Result};
use std::collections::BTreeMap;

const SYSTEM_CONF: &str = "/etc/dahdi/system.conf";

/// For each channel that is to be opened, the places in a frame of those that it stands for.
pub type Layout = BTreeMap<u32, Vec<usize>>;

fn control() -> Result<Control> {
    Control::open().with_context(|| format!("cannot open {CONTROL}; is DAHDI loaded?"))
}

fn parameters(control: &Control, channel: u32) -> Result<Parameters> {
    let found = u16::try_from(channel).map(|number| control.parameters(number));
    (found.ok().and_then(Result::ok)).ok_or_else(|| anyhow!("DAHDI has no channel {channel}"))
}

/// Each channel of the span that `channel` is in, with its master.
fn masters(control: &Control, channel: u32) -> Result<BTreeMap<u32, u32>> {
    let Parameters { span, position, .. } = parameters(control, channel)?;
    ensure!(span != 0, "DAHDI channel {channel} is on no line");
    let first = (channel + 1).saturating_sub(position);
    (first..first + control.span(span)?.channels)
        .map(|number| Ok((number, parameters(control, number)?.master)))
        .collect()
}

/// The channels that are read through `master`.
pub fn bundle_of(master: u32) -> Result<Vec<u32>> {
    let mut channels = masters(&control()?, master)?;
    channels.retain(|_, found| *found == master);
    Ok(channels.into_keys().collect())
}

/// The layout of some ascending `channels`.
pub fn find(channels: &[u32], needs_cas: bool) -> Result<Layout> {
    let control = control()?;
    let masters = masters(&control, *channels.first().context("no channel is named")?)?;
    let mut layout = Layout::new();
    for (place, &channel) in channels.iter().enumerate() {
        let signalling = parameters(&control, channel)?.signalling;
        let master = masters.get(&channel).with_context(|| {
            format!(
                "DAHDI channels {} and {channel} are on different spans",
                channels[0]
            )
        })?;
        ensure!(
            signalling == SIGNALLING_CAS || (signalling == SIGNALLING_CLEAR && !needs_cas),
            "DAHDI channel {channel} must be {} in {SYSTEM_CONF}; then run dahdi_cfg",
            if needs_cas {
                "cas"
            } else {
                "clear, bchan or cas"
            }
        );
        layout.entry(*master).or_default().push(place);
    }
    // It would take, and overwrite, a timeslot that may be another customer's.
    let stray = (masters.iter())
        .find(|(channel, master)| layout.contains_key(master) && !channels.contains(channel));
    if let Some((channel, master)) = stray {
        anyhow::bail!(
            "DAHDI channel {channel} is in the bundle of channel {master}, but is not named: \
             give each pseudowire a clear= line of its own in {SYSTEM_CONF}"
        );
    }
    Ok(layout)
}
