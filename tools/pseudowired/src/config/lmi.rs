// SPDX-License-Identifier: GPL-2.0

//! The keys that give a Frame Relay port its LMI.

use super::arguments::Arguments;
use super::fault::{refuse, span, Fault};
use super::pseudowire::PseudowireTable;
use pw_core::uapi::IFLA_PW_AC;
use pw_link::sys::hdlc::{Lmi, Protocol, LMI_DEFAULTS};
use pw_link::Value;
use serde::Deserialize;
use std::collections::BTreeMap;
use toml::Spanned;

#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum Variant {
    Ansi,
    Ccitt,
    Cisco,
    None,
}

#[derive(Clone, Copy, Deserialize, PartialEq)]
#[serde(rename_all = "kebab-case")]
pub(super) enum Role {
    Dce,
    Dte,
}

/// The LMI of each port that has one. The entries that give it must agree.
#[derive(Default)]
pub(super) struct Ports(BTreeMap<String, Protocol>);

impl Ports {
    pub fn add(&mut self, table: &PseudowireTable, arguments: &Arguments) -> Result<(), Fault> {
        let Some(protocol) = protocol(table)? else {
            return Ok(());
        };
        let Some(port) = port(arguments) else {
            return refuse(protocol.span(), "lmi needs peer, ac and dlci");
        };
        if self.0.entry(port.into()).or_insert(*protocol.get_ref()) != protocol.get_ref() {
            let problem = format!("an earlier [[pseudowire]] gives {port} other lmi keys");
            return refuse(protocol.span(), problem);
        }
        Ok(())
    }

    /// That of the port of an entry.
    pub fn of(&self, arguments: &Arguments) -> Option<Protocol> {
        self.0.get(port(arguments)?).copied()
    }
}

fn port(arguments: &Arguments) -> Option<&str> {
    match arguments.get(&IFLA_PW_AC)?.get_ref() {
        Value::Text(name) => Some(name),
        _ => None,
    }
}

fn protocol(table: &PseudowireTable) -> Result<Option<Spanned<Protocol>>, Fault> {
    let given = table.lmi_parameters();
    let Some(variant) = &table.lmi else {
        let stray = span(&table.lmi_role).or(given.iter().find_map(span));
        return stray.map_or(Ok(None), |span| refuse(span, "this key needs lmi"));
    };
    let parameters: [u32; 5] =
        std::array::from_fn(|n| given[n].as_ref().map_or(LMI_DEFAULTS[n], |v| *v.get_ref()));
    let [.., n392, n393] = parameters;
    if let Some(span) = (given[3..].iter().find_map(span)).filter(|_| n392 > n393) {
        let problem = format!("lmi-n392 ({n392}) must not exceed lmi-n393 ({n393})");
        return refuse(span, problem);
    }
    let protocol = Protocol::FrameRelay {
        lmi: match variant.get_ref() {
            Variant::Ansi => Lmi::Ansi,
            Variant::Ccitt => Lmi::Ccitt,
            Variant::Cisco => Lmi::Cisco,
            Variant::None => Lmi::None,
        },
        dce: (table.lmi_role.as_ref()).is_none_or(|role| *role.get_ref() == Role::Dce),
        parameters,
    };
    Ok(Some(Spanned::new(variant.span(), protocol)))
}
