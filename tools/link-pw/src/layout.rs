// SPDX-License-Identifier: GPL-2.0

//! Whether this `ip` lays `struct link_util` out as we do, judged by two link types of its own.
//!
//! A field that has moved shows. A callback whose arguments have changed does not.

use std::ffi::CStr;
use std::io::Write;

/// What a word of such a structure holds.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Word {
    /// A pointer to the name of the link type.
    Name,
    /// A pointer to anything else in the program.
    Pointer,
    /// A number, or null.
    Number,
}

/// The place of each field in our structure, and its size, in words.
pub struct Fields {
    pub id: usize,
    pub parse_opt: usize,
    pub print_opt: usize,
    pub print_help: usize,
    pub room: usize,
}

/// The places, below `room`, that a structure must fill if it is to do nothing in this `ip`.
pub struct Misfit {
    pub id: usize,
    /// Where veth has pointers. One is its parser: without that, `ip` would ignore the arguments.
    pub callbacks: Vec<usize>,
}

impl Fields {
    /// If the layout differs, says so, and gives what can be told of it.
    pub fn misfit(&self, builtin: impl Fn(&CStr) -> Option<Vec<Word>>) -> Option<Misfit> {
        let [vlan, veth] = [c"vlan", c"veth"].map(|kind| builtin(kind).unwrap_or_default());
        let id = vlan.iter().position(|&word| word == Word::Name);
        let is_set = |words: &[Word], place| words.get(place) == Some(&Word::Pointer);
        let fits = vlan.len() <= self.room;
        // vlan has the three callbacks that we have, and veth tells the parser from the others.
        let callbacks = [self.parse_opt, self.print_opt, self.print_help];
        if fits
            && id == Some(self.id)
            && callbacks.into_iter().all(|place| is_set(&vlan, place))
            && is_set(&veth, self.parse_opt)
        {
            return None;
        }
        // There is nowhere else to report that standard error is closed.
        let _ = std::io::stderr().write_all(
            b"pw: the plug-in does not fit this version of ip, and is turned off. \
              pwctl and pseudowired work without it.\n",
        );
        let Some(id) = id.filter(|_| fits) else {
            // Not even a structure that does nothing would be safe.
            std::process::exit(1)
        };
        let callbacks = (0..self.room).filter(|&place| is_set(&veth, place));
        Some(Misfit {
            id,
            callbacks: callbacks.collect(),
        })
    }
}
