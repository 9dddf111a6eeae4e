// SPDX-License-Identifier: GPL-2.0

//! The attributes of a request that creates or changes a pseudowire.

use crate::value::allowed;
use crate::{nla, Value};
use pw_core::config::schema::{Attribute, Owner, ATTRIBUTES};
use pw_core::config::Settings;
use pw_core::uapi::{IFLA_PW_CLEAR, IFLA_PW_RESTART};
use std::{collections::BTreeMap, fmt};

/// The one argument that takes no value.
pub(crate) const RESTART: &str = "restart";

/// Attributes to set, and others to return to their defaults. The module applies all or none.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Change {
    values: BTreeMap<u32, Option<Value>>,
    restart: bool,
}

/// What is wrong with a command line, in words that name the argument.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ArgumentError(String);

impl Change {
    /// Reads the words that follow `type pw`. Combinations are left for the module to judge.
    pub fn parse<'a>(words: impl IntoIterator<Item = &'a str>) -> Result<Self, ArgumentError> {
        let mut change = Self::default();
        let mut words = words.into_iter();
        while let Some(name) = words.next() {
            let repeated = if name == RESTART {
                std::mem::replace(&mut change.restart, true)
            } else {
                let attribute = argument(name)?;
                let value = value(attribute, words.next())?;
                change.values.insert(attribute.id, value).is_some()
            };
            if repeated {
                return Err(ArgumentError(format!("{name} is given twice")));
            }
        }
        Ok(change)
    }

    /// Sets the attribute that has the number `id`.
    pub fn set(&mut self, id: u32, value: impl Into<Value>) -> &mut Self {
        self.put(id, Some(value.into()))
    }

    /// Returns an attribute to its default.
    pub fn clear(&mut self, id: u32) -> &mut Self {
        self.put(id, None)
    }

    /// Sets an attribute, or clears it if there is no value.
    pub fn put(&mut self, id: u32, value: Option<Value>) -> &mut Self {
        self.values.insert(id, value);
        self
    }

    /// Starts the sequence numbers again.
    pub fn restart(&mut self) -> &mut Self {
        self.restart = true;
        self
    }

    /// The numbers of the attributes that it sets or clears.
    pub(crate) fn ids(&self) -> impl Iterator<Item = u32> + '_ {
        self.values.keys().copied()
    }

    /// Leaves out the attributes for which `is_needless` holds, given the number and the value.
    pub(crate) fn omit(&mut self, is_needless: impl Fn(u32, Option<&Value>) -> bool) {
        (self.values).retain(|&id, value| !is_needless(id, value.as_ref()));
    }

    /// Whether it would do nothing.
    pub fn is_empty(&self) -> bool {
        self.values.is_empty() && !self.restart
    }

    /// The payload of `IFLA_INFO_DATA`.
    pub fn encode(&self) -> Vec<u8> {
        let (mut data, mut cleared) = (Vec::new(), Vec::new());
        for (&id, value) in &self.values {
            match value {
                Some(value) => nla::put(&mut data, id as u16, &value.encode()),
                None => cleared.extend(id.to_ne_bytes()),
            }
        }
        if !cleared.is_empty() {
            nla::put(&mut data, IFLA_PW_CLEAR as u16, &cleared);
        }
        if self.restart {
            nla::put(&mut data, IFLA_PW_RESTART as u16, &[]);
        }
        data
    }
}

fn argument(name: &str) -> Result<&'static Attribute, ArgumentError> {
    match ATTRIBUTES.iter().find(|attribute| attribute.name == name) {
        Some(attribute) if attribute.owner != Owner::Module => Ok(attribute),
        Some(_) => Err(ArgumentError(format!("{name} is state, and cannot be set"))),
        None => Err(ArgumentError(format!(
            "unknown argument {name:?}; \"ip link help pw\" lists them"
        ))),
    }
}

fn value(attribute: &Attribute, word: Option<&str>) -> Result<Option<Value>, ArgumentError> {
    let Attribute { id, name, kind, .. } = *attribute;
    match word {
        None => Err(format!("{name} needs a value: {}", allowed(kind))),
        Some("none") => Ok(None),
        Some(word) => Value::parse(kind, word)
            .filter(|value| Settings::default().set(id, &value.encode()).is_ok())
            .map(Some)
            .ok_or_else(|| format!("{name} must be {}, not {word:?}", allowed(kind))),
    }
    .map_err(ArgumentError)
}

impl fmt::Display for ArgumentError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for ArgumentError {}
