// SPDX-License-Identifier: GPL-2.0

//! A pseudowire whose DAHDI channels bring it nothing.

use crate::tdm::{dahdi::layout, port::parameters};
use pw_core::uapi::*;
use pw_link::Link;

/// A line with an alarm has said for itself what is wrong.
pub(super) fn warning(link: &Link) -> Option<String> {
    let attributes = &link.attributes;
    let channels = attributes.show(IFLA_PW_DAHDI)?;
    let alarms = attributes.flags(IFLA_PW_ALARMS);
    if alarms & (PW_ALARM_INPUT_LOSS | PW_ALARM_LINE_LOSS | PW_ALARM_LINE_AIS)
        != PW_ALARM_INPUT_LOSS
    {
        return None;
    }
    let needs_cas = attributes.number(IFLA_PW_SIGNALLING) == Some(PW_SIGNALLING_PAIRED)
        || parameters(link).is_ok_and(|parameters| parameters.structure.signalling != 0);
    let cause = match layout::find(attributes.list(IFLA_PW_DAHDI), needs_cas) {
        Err(cause) => format!("{cause:#}"),
        Ok(_) if !pw_control::lines::are_served() => "run: systemctl start pw-lines".into(),
        Ok(_) => "unless it has just been mended, see: journalctl -u pw-lines".into(),
    };
    Some(format!("Nothing has come from DAHDI {channels}: {cause}"))
}
