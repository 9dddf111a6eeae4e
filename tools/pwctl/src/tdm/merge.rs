// SPDX-License-Identifier: GPL-2.0

//! Putting the circuits of one trunk back into its frames.
//!
//! Each plays by its own clock, so a frame leaves when all have played theirs. One that has fallen
//! silent is left out, and its timeslots are idle.

use super::g704::{Alarms, Framer};
use super::receive::{lock, Signalling, Sink};
use anyhow::Result;
use pw_core::engine::tdm::Parameters;
use pw_core::uapi::{PW_TDM_AIS, PW_TDM_RDI};
use pw_core::wire::cas;
use std::collections::VecDeque;
use std::sync::{Arc, Mutex};
use std::{fs::File, io::Write};

/// How many frames one circuit may be ahead before the others are no longer waited for.
const SLACK: usize = 4000;

/// What one circuit has for one frame.
#[derive(Clone, Copy)]
struct Share {
    octets: [u8; 31],
    signalling: [u8; 16],
    alarms: Alarms,
}

struct Circuit {
    parameters: Parameters,
    queue: VecDeque<Share>,
    is_awaited: bool,
}

struct Merger {
    circuits: Vec<Circuit>,
    framer: Framer,
    output: File,
}

/// Where one circuit's stream goes.
pub struct Inlet {
    merger: Arc<Mutex<Merger>>,
    index: usize,
    unfinished: Vec<u8>,
    /// The sink for its paired pseudowire.
    pub paired: Signalling,
}

/// An inlet for each circuit. Their timeslots must be in the same order as those of `framer`.
pub fn inlets(circuits: Vec<Parameters>, framer: Framer, output: File) -> Vec<Inlet> {
    let count = circuits.len();
    let circuit = |parameters| Circuit {
        parameters,
        queue: VecDeque::new(),
        is_awaited: false,
    };
    let merger = Arc::new(Mutex::new(Merger {
        circuits: circuits.into_iter().map(circuit).collect(),
        framer,
        output,
    }));
    let inlet = |index| Inlet {
        merger: Arc::clone(&merger),
        index,
        unfinished: Vec::new(),
        paired: Signalling::default(),
    };
    (0..count).map(inlet).collect()
}

impl Share {
    fn idle(code: u8) -> Self {
        Self {
            octets: [code; 31],
            signalling: [0xff; 16],
            alarms: Alarms {
                ais: true,
                remote: true,
            },
        }
    }
}

impl Merger {
    fn has_frame(&mut self) -> bool {
        let longest = self.circuits.iter().map(|c| c.queue.len()).max();
        for circuit in &mut self.circuits {
            if circuit.queue.is_empty() {
                circuit.is_awaited &= longest <= Some(SLACK);
            } else {
                // So that a T1's robbed bits stay in the same frames
                circuit.is_awaited |= self.framer.is_between_multiframes();
            }
        }
        longest > Some(0) && (self.circuits.iter()).all(|c| !c.is_awaited || !c.queue.is_empty())
    }

    /// An alarm is for the whole trunk, so it needs every circuit to have it.
    fn push_frame(&mut self) {
        let (mut frame, mut place) = (Share::idle(0), 0);
        for circuit in &mut self.circuits {
            let played = circuit.is_awaited.then(|| circuit.queue.pop_front());
            let share = (played.flatten()).unwrap_or(Share::idle(circuit.parameters.idle_code));
            for index in 0..circuit.parameters.structure.timeslots {
                frame.octets[place] = share.octets[index];
                cas::set_abcd(
                    &mut frame.signalling,
                    place,
                    cas::abcd(&share.signalling, index),
                );
                place += 1;
            }
            frame.alarms.ais &= share.alarms.ais;
            frame.alarms.remote &= share.alarms.remote;
        }
        (self.framer).push(&frame.octets[..place], &frame.signalling, frame.alarms);
    }
}

impl Sink for Inlet {
    fn put(&mut self, octets: &[u8], _position: usize, flags: u32) {
        self.unfinished.extend(octets);
        let (mut merger, paired) = (lock(&self.merger), lock(&self.paired.0));
        let circuit = &mut merger.circuits[self.index];
        let structure = circuit.parameters.structure;
        let structures = self.unfinished.chunks_exact(structure.size().get());
        let whole = self.unfinished.len() - structures.remainder().len();
        let mut share = Share::idle(0);
        share.alarms = Alarms {
            ais: flags & PW_TDM_AIS != 0,
            remote: flags & PW_TDM_RDI != 0,
        };
        for (data, inline) in structures.map(|octets| octets.split_at(structure.data)) {
            let signalling = if inline.is_empty() { &paired } else { inline };
            if !share.alarms.ais {
                (share.signalling.iter_mut().zip(signalling)).for_each(|(to, from)| *to = *from);
            }
            for frame in data.chunks_exact(structure.timeslots) {
                share.octets[..frame.len()].copy_from_slice(frame);
                circuit.queue.push_back(share);
            }
        }
        self.unfinished.drain(..whole);
    }

    fn pause(&mut self) {
        let circuit = &mut lock(&self.merger).circuits[self.index];
        circuit.queue.clear();
        circuit.is_awaited = false;
    }

    fn flush(&mut self) -> Result<()> {
        let mut merger = lock(&self.merger);
        while merger.has_frame() {
            merger.push_frame();
        }
        let bits = merger.framer.take_output();
        Ok(merger.output.write_all(&bits)?)
    }
}
