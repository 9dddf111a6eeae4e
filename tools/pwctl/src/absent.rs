// SPDX-License-Identifier: GPL-2.0

//! The part of `pwctl show` for a declared pseudowire that has no interface.

use crate::show::prose;
use pw_control::{Absence, ABSENT};
use serde_json::{json, Value as Json};
use std::io::{self, Write};

pub fn to_json(entry: &Absence) -> Json {
    json!({
        "name": entry.interface,
        "state": "down",
        "down_reason": ABSENT,
        "detail": entry.cause,
        "warnings": [],
    })
}

/// Its line in the list.
pub fn summary<const N: usize>(entry: &Absence) -> [String; N] {
    std::array::from_fn(|column| match column {
        0 => entry.interface.clone(),
        _ if column == N - 1 => format!("down ({ABSENT}): {}", entry.cause),
        _ => "-".into(),
    })
}

pub fn describe(out: &mut impl Write, entry: &Absence) -> io::Result<()> {
    writeln!(out, "{}: down ({ABSENT})", entry.interface)?;
    prose(out, "Cause", &entry.cause)
}

/// For a pseudowire of someone else's that has a declared name.
pub fn warning(entry: &Absence) -> String {
    format!(
        "pseudowired cannot make the one that its file declares: {}",
        entry.cause
    )
}
