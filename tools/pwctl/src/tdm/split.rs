// SPDX-License-Identifier: GPL-2.0

//! Sharing the timeslots of a framed input out among pseudowires.

use super::g704::{Deframer, Multiframe, Piece};
use super::send::{read_all, Sender};
use anyhow::{ensure, Result};
use pw_core::engine::tdm::Report;
use pw_core::wire::cas;
use std::io::Read;
use std::ops::Range;

/// A pseudowire, and the one that has its CAS if it is paired.
pub struct Outlet {
    pub sender: Sender,
    pub paired: Option<Sender>,
}

/// The outlets, each with the places that its timeslots have in a frame.
struct Splitter {
    outlets: Vec<(Outlet, Range<usize>)>,
    width: usize,
}

impl Splitter {
    fn new(outlets: Vec<Outlet>) -> Self {
        let mut width = 0;
        let place = |outlet: Outlet| {
            let first = width;
            width += outlet.sender.port.parameters.structure.timeslots;
            (outlet, first..width)
        };
        let outlets = outlets.into_iter().map(place).collect();
        Self { outlets, width }
    }

    fn senders(&mut self) -> impl Iterator<Item = &mut Sender> {
        self.outlets
            .iter_mut()
            .map(|(outlet, _)| &mut outlet.sender)
    }

    fn send(&mut self, multiframe: &Multiframe) -> Result<()> {
        for (Outlet { sender, paired }, places) in &mut self.outlets {
            let mut data = columns(&multiframe.data, self.width, places);
            let mut signalling = vec![0; places.len().div_ceil(2)];
            for (index, place) in places.clone().enumerate() {
                cas::set_abcd(
                    &mut signalling,
                    index,
                    cas::abcd(&multiframe.signalling, place),
                );
            }
            match paired {
                Some(paired) => paired.write(&signalling)?,
                None if sender.port.parameters.structure.signalling != 0 => data.extend(signalling),
                None => {}
            }
            sender.rdi = multiframe.remote_alarm;
            sender.write(&data)?;
            sender.port.report(Report {
                errors: multiframe.crc_errors,
                ..Report::default()
            })?;
        }
        Ok(())
    }

    fn finish(&mut self, last_frames: &[u8]) -> Result<()> {
        for (Outlet { sender, .. }, places) in &mut self.outlets {
            sender.write(&columns(last_frames, self.width, places))?;
            sender.pad()?;
        }
        self.senders().try_for_each(Sender::finish)
    }
}

fn columns(frames: &[u8], width: usize, places: &Range<usize>) -> Vec<u8> {
    let frames = frames.chunks_exact(width);
    Vec::from_iter(frames.flat_map(|frame| &frame[places.clone()]).copied())
}

/// Sends the timeslots of a framed input, which `deframer` has in the order of the `outlets`.
/// Returns whether there was any input.
pub fn framed(input: impl Read, mut deframer: Deframer, outlets: Vec<Outlet>) -> Result<bool> {
    let mut splitter = Splitter::new(outlets);
    // Whether the input is aligned, once it has been
    let mut aligned = None;
    let any = read_all(input, |octets| {
        deframer.push(octets);
        while let Some(piece) = deframer.next_piece() {
            match (&piece, aligned) {
                (Piece::Unframed(_), Some(true)) => {
                    eprintln!("pwctl: the input has lost frame alignment");
                }
                (Piece::Multiframe(_), Some(false)) => {
                    eprintln!("pwctl: the input has regained frame alignment");
                }
                _ => {}
            }
            match piece {
                // Silence is how the module learns of the failure.
                Piece::Unframed(time) => {
                    aligned = aligned.and(Some(false));
                    splitter.senders().for_each(|sender| sender.pause(time));
                }
                Piece::Multiframe(multiframe) => {
                    aligned = Some(true);
                    splitter.send(&multiframe)?;
                }
            }
        }
        Ok(())
    })?;
    if any {
        ensure!(aligned.is_some(), "found no frame alignment in the input");
        splitter.finish(&deframer.last_frames())?;
    }
    Ok(any)
}
