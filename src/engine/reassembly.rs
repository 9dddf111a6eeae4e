// SPDX-License-Identifier: GPL-2.0

//! Joining fragments again (RFC 4623, X.84 section 9.4.2).

use crate::wire::control_word::Part;
use crate::wire::q922::CR;

/// Storage for one frame.
pub trait Buffer: Sized {
    /// How many octets it holds.
    fn length(&self) -> usize;
    /// Adds a fragment's octets. Returns whether there was room.
    fn append(&mut self, fragment: &Self) -> bool;
}

/// Why a fragment was discarded.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Discard {
    /// The start of its frame is missing.
    Orphan,
    /// Its frame exceeds the limit.
    TooBig,
    /// There is no memory for its frame.
    NoMemory,
}

struct Partial<B> {
    frame: B,
    flags: u8,
    fragments: u32,
}

/// Holds at most one unfinished frame.
pub struct Reassembler<B> {
    partial: Option<Partial<B>>,
    abandoned: u32,
}

impl<B> Default for Reassembler<B> {
    fn default() -> Self {
        Self {
            partial: None,
            abandoned: 0,
        }
    }
}

impl<B: Buffer> Reassembler<B> {
    /// Takes the packet that directly follows the last one, and returns a frame and its flags if
    /// that completes one. After a gap, call [`Self::abandon`] first.
    ///
    /// `allocate` gives an empty buffer for `limit` octets, unless memory is short.
    pub fn push(
        &mut self,
        packet: B,
        part: Part,
        flags: u8,
        limit: usize,
        allocate: impl FnOnce() -> Option<B>,
    ) -> Result<Option<(B, u8)>, Discard> {
        if matches!(part, Part::Whole | Part::First) {
            self.abandon();
        }
        match part {
            Part::Whole => return Ok(Some((packet, flags))),
            Part::First => {
                let frame = allocate().ok_or(Discard::NoMemory)?;
                self.partial = Some(Partial {
                    frame,
                    flags,
                    fragments: 0,
                });
            }
            Part::Middle | Part::Last => {}
        }
        let partial = self.partial.as_mut().ok_or(Discard::Orphan)?;
        let length = partial.frame.length().saturating_add(packet.length());
        if length > limit || !partial.frame.append(&packet) {
            self.abandon();
            return Err(Discard::TooBig);
        }
        // FECN, BECN and DE are ORed; C/R is the first fragment's.
        partial.flags |= flags & !CR;
        partial.fragments = partial.fragments.saturating_add(1);
        Ok(self
            .partial
            .take_if(|_| part == Part::Last)
            .map(|done| (done.frame, done.flags)))
    }

    /// Frees the unfinished frame, if there is one.
    pub fn abandon(&mut self) {
        if let Some(partial) = self.partial.take() {
            self.abandoned = self.abandoned.saturating_add(partial.fragments);
        }
    }

    /// How many accepted fragments have been abandoned since the last call.
    pub fn take_abandoned(&mut self) -> u32 {
        core::mem::take(&mut self.abandoned)
    }
}
