// SPDX-License-Identifier: GPL-2.0

//! The keys of a `[[pseudowire]]` that are arguments of `ip link`, read by the same table.

use super::fault::{refuse, Fault};
use super::values::InterfaceName;
use pw_core::config::schema::{Attribute, Kind, Owner, ATTRIBUTES};
use pw_link::{Attributes, Change, Value};
use std::collections::BTreeMap;
use toml::de::{DeTable, DeValue};
use toml::Spanned;

/// By `IFLA_PW_*` number.
pub(super) type Arguments = BTreeMap<u32, Spanned<Value>>;

/// Takes them out of each `[[pseudowire]]`, and leaves the other keys, and any mistake in the
/// file's shape, to serde.
pub(super) fn take_all(file: &mut DeTable<'_>) -> Result<Vec<Arguments>, Fault> {
    let Some(DeValue::Array(entries)) = file.get_mut("pseudowire").map(Spanned::get_mut) else {
        return Ok(Vec::new());
    };
    let take = |entry: &mut Spanned<DeValue<'_>>| match entry.get_mut() {
        DeValue::Table(table) => take(table, |_| true),
        _ => Ok(Arguments::new()),
    };
    entries.iter_mut().map(take).collect()
}

/// Takes those that are `wanted` out of one table.
pub(super) fn take(
    table: &mut DeTable<'_>,
    wanted: fn(&Attribute) -> bool,
) -> Result<Arguments, Fault> {
    let mut arguments = Arguments::new();
    for attribute in ATTRIBUTES
        .iter()
        .filter(|a| a.owner == Owner::Operator && wanted(a))
    {
        if let Some(written) = table.remove(attribute.name) {
            let span = written.span();
            match parse(attribute, written.get_ref()) {
                Ok(value) => arguments.extend(value.map(|v| (attribute.id, Spanned::new(span, v)))),
                Err(problem) => return refuse(span, problem),
            }
        }
    }
    Ok(arguments)
}

/// Nothing for `"none"`.
fn parse(attribute: &Attribute, written: &DeValue<'_>) -> Result<Option<Value>, String> {
    let Attribute { id, name, kind, .. } = *attribute;
    let word = match written {
        DeValue::Array(items) if !kind.is_scalar() && kind != Kind::Device => {
            let words: Option<Vec<_>> = items.iter().map(|item| word(item.get_ref())).collect();
            words.map(|words| words.join(if kind == Kind::Labels { "/" } else { "," }))
        }
        single => word(single),
    };
    let word = word.ok_or_else(|| format!("{name} cannot be this {}", written.type_str()))?;
    let change = Change::parse([name, &word]).map_err(|error| error.to_string())?;
    if kind == Kind::Device {
        InterfaceName::try_from(word).map_err(|problem| format!("{name}: {problem}"))?;
    }
    Ok(Attributes::parse(&change.encode()).get(id).cloned())
}

/// A value as it would be typed after `ip link`.
fn word(value: &DeValue<'_>) -> Option<String> {
    match value {
        DeValue::String(text) => Some(text.to_string()),
        DeValue::Boolean(on) => Some(if *on { "on" } else { "off" }.into()),
        DeValue::Integer(number) => i128::from_str_radix(number.as_str(), number.radix())
            .ok()
            .map(|number| number.to_string()),
        _ => None,
    }
}
