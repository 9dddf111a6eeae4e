// SPDX-License-Identifier: GPL-2.0

//! Mistakes, and the places in the text that they are blamed on.

use super::text::line_at;
use std::ops::Range;
use toml::Spanned;

/// An error at an offset in the text.
pub(super) struct Fault(pub usize, pub String);

impl Fault {
    /// Names the key of a bad value. The line is not quoted, since it may hold a password.
    pub fn of_syntax(text: &str, error: &toml::de::Error) -> Self {
        let offset = error.span().map_or(0, |span| span.start);
        let line = text
            .get(..offset)
            .and_then(|before| before.rsplit('\n').next());
        let whole_line = text.lines().nth(line_at(text.as_bytes(), offset) - 1);
        let lookalike = |c: char| !c.is_ascii() && c.is_whitespace() || "‘’“”".contains(c);
        let hint = match whole_line {
            Some(whole) if whole.contains(lookalike) => {
                " (the line has a no-break space or a curly quote)"
            }
            _ if error.message().contains("one of `interface`") => {
                ", or an argument that \"ip link help pw\" lists"
            }
            _ if error.message().contains("one of `bridge`") => {
                ", or a key for each pseudowire, as pseudowired(8) lists them"
            }
            _ => "",
        };
        let message = format!("{}{hint}", error.message());
        Self(
            offset,
            match line.and_then(|line| line.split_once('=')) {
                Some((key, _)) => format!("{}: {message}", key.trim()),
                None => message,
            },
        )
    }
}

pub(super) fn refuse<T>(span: Range<usize>, message: impl Into<String>) -> Result<T, Fault> {
    Err(Fault(span.start, message.into()))
}

pub(super) fn span<T>(value: &Option<Spanned<T>>) -> Option<Range<usize>> {
    value.as_ref().map(Spanned::span)
}

pub(super) fn inner<T: Clone>(value: &Option<Spanned<T>>) -> Option<T> {
    value.as_ref().map(|value| value.get_ref().clone())
}
