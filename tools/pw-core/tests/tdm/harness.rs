// SPDX-License-Identifier: GPL-2.0

//! One end of a circuit, driven as the module's timer drives it.

use proptest::test_runner::{Config as Cases, RngAlgorithm, TestRng, TestRunner};
use pw_core::config::{Config, Service, Settings};
use pw_core::engine::tdm::{Circuit, Event, Layout, Parameters, Tally};
use pw_core::uapi::PW_TDM_PACED;
use pw_core::wire::control_word::ControlWord;
use pw_link::{nla, Change};
use std::collections::BTreeMap;

pub use pw_core::engine::{tdm::MILLISECOND as MS, SECOND};

/// When simulations begin: far enough on to overflow any careless arithmetic.
pub const START: u64 = 400 * 86400 * SECOND;

/// Every layout, with sizes that do and do not divide its structure.
pub const SERVICES: &[&str] = &[
    "satop-e1",
    "satop-e1 payload-size 33 rtp on",
    "satop-t1",
    "satop-t1 octet-aligned on",
    "satop-e3",
    "satop-t3",
    "cesopsn timeslots 1",
    "cesopsn timeslots 5 rtp on",
    "cesopsn timeslots 31 signalling off",
    "cesopsn timeslots 3 signalling paired",
    "cesopsn timeslots 3 signalling inband payload-size 21",
    "cesopsn-cas timeslots 30",
    "cesopsn-cas timeslots 3 payload-size 12",
    "cesopsn-cas timeslots 24 trunk t1-esf payload-size 192",
    "cesopsn-cas timeslots 5 trunk t1-sf",
    "tdmoip-aal1 aal1-mode unstructured",
    "tdmoip-aal1 aal1-mode unstructured trunk t3",
    "tdmoip-aal1 timeslots 24 trunk t1-esf",
    "tdmoip-aal1 timeslots 1 cells 3 rtp on",
    "tdmoip-aal1 timeslots 30 aal1-mode cas cells 5",
    "tdmoip-aal1 timeslots 7 aal1-mode cas trunk t1-esf",
    "tdmoip-aal2 timeslots 1 rtp on",
    "tdmoip-aal2 timeslots 248",
    "tdmoip-aal2 timeslot-list 2-3,17,31 aal2-cas on",
    "tdmoip-aal1 timeslots 1 aal1-pointer on",
    "tdmoip-aal2 timeslots 5 aal2-cas on aal2-duration 23 aal2-vad detect",
];

/// Validates the words that follow `service`.
pub fn configure(words: &str) -> Result<(Parameters, Settings), String> {
    let words = format!("peer 192.0.2.2 service {words}");
    let change = Change::parse(words.split(' ')).map_err(|error| error.to_string())?;
    let mut settings = Settings::default();
    for (id, payload) in nla::iter(&change.encode()) {
        settings.set(id.into(), payload).unwrap();
    }
    match Config::new(&mut settings).map(|config| config.service) {
        Ok(Service::Tdm(tdm)) => Ok((tdm.parameters, settings)),
        Ok(_) => panic!("not TDM: {words}"),
        Err(refusal) => Err(refusal.to_string()),
    }
}

pub fn seed() -> u64 {
    std::env::var("SEED").map_or(1, |seed| seed.parse().expect("SEED is a number"))
}

pub fn rng() -> TestRng {
    TestRng::from_seed(RngAlgorithm::ChaCha, &seed().to_le_bytes().repeat(4))
}

pub fn runner(cases: u32) -> TestRunner {
    let config = Cases {
        cases,
        failure_persistence: None,
        ..Cases::default()
    };
    TestRunner::new_with_rng(config, rng())
}

pub fn hex(text: &str) -> Vec<u8> {
    let octet = |digits| u8::from_str_radix(digits, 16).unwrap();
    text.split_whitespace().map(octet).collect()
}

#[derive(Debug, Default)]
pub struct Counts(BTreeMap<Event, u64>);

impl Tally for Counts {
    fn add(&mut self, event: Event, times: u64) {
        *self.0.entry(event).or_default() += times;
    }
}

/// A packet or a frame, and when it left.
#[derive(Clone, Debug)]
pub struct Timed {
    pub time: u64,
    pub octets: Vec<u8>,
    pub flags: u32,
}

pub struct Pe {
    pub circuit: Circuit<Vec<u8>>,
    pub parameters: Parameters,
    pub now: u64,
    pub sent: Vec<Timed>,
    pub played: Vec<Timed>,
    /// Where in its structure the stream that has been played ends.
    position: usize,
    counts: Counts,
}

impl Pe {
    /// The low 16 bits of `random` are the first sequence number, the high 32 the first timestamp.
    pub fn new(words: &str, random: u64) -> Self {
        let parameters = configure(words).unwrap().0;
        let input = vec![0; parameters.input_size()];
        let jitter = vec![0; parameters.jitter_size()];
        Self {
            circuit: Circuit::new(&parameters, input, jitter, random),
            parameters,
            now: START,
            sent: Vec::new(),
            played: Vec::new(),
            position: 0,
            counts: Counts::default(),
        }
    }

    pub fn period(&self) -> u64 {
        self.parameters.period.nanoseconds().get()
    }

    /// How long it takes to play `frame`. One timeslot of AAL1 may come with pointers or without.
    pub fn duration_of(&self, frame: &Timed) -> u64 {
        match self.parameters.layout {
            Layout::Aal1 { .. } if self.parameters.structure.is_one_octet() => {
                frame.octets.len() as u64 * MS / 8
            }
            _ => self.period(),
        }
    }

    pub fn count(&self, event: Event) -> u64 {
        self.counts.0.get(&event).copied().unwrap_or(0)
    }

    pub fn slips(&self) -> [u64; 3] {
        [Event::Underrun, Event::Overrun, Event::Restart].map(|event| self.count(event))
    }

    /// Does, each at its own time, all that falls due up to `time`.
    pub fn run_until(&mut self, time: u64) {
        while self.circuit.deadline() <= time {
            self.now = self.now.max(self.circuit.deadline());
            self.serve();
        }
        self.now = self.now.max(time);
    }

    pub fn run_for(&mut self, duration: u64) {
        self.run_until(self.now + duration);
    }

    fn serve(&mut self) {
        let time = self.now;
        if self.circuit.packet_due() <= time {
            let mut octets = vec![0; self.parameters.max_packet()];
            let length = (self.circuit).next_packet(time, &mut octets, &mut self.counts);
            keep(&mut self.sent, time, octets, length, 0);
        }
        if self.circuit.frame_due() <= time {
            let mut octets = vec![0; self.parameters.max_frame()];
            let frame = self.circuit.next_frame(&mut octets, &mut self.counts);
            if frame.length != 0 {
                assert_eq!(frame.position, self.position);
                self.position = (self.position + frame.length) % self.parameters.structure.size();
            }
            keep(&mut self.played, time, octets, frame.length, frame.flags);
        }
        self.circuit.supervise(time, &mut self.counts);
    }

    pub fn write(&mut self, octets: &[u8], flags: u32) {
        assert!(self.circuit.write(octets, flags, self.now));
        self.run_for(0);
    }

    /// Sends `stream` at the nominal rate, written as far ahead as it fits.
    pub fn send(&mut self, stream: &[u8]) {
        for chunk in stream.chunks(1500) {
            while !self.circuit.write(chunk, PW_TDM_PACED, self.now) {
                self.run_for(self.period());
            }
        }
        while self.sent.last().is_none_or(|last| last.octets[0] & 8 == 0) {
            self.run_for(self.period());
        }
    }

    pub fn receive(&mut self, packet: &[u8]) {
        let (word, rest) = packet.split_first_chunk().unwrap();
        let word = ControlWord::parse(*word).unwrap();
        (self.circuit).receive((word, rest), 8, self.now, &mut self.counts);
    }

    /// Receives packets at their times, which need not be in order.
    pub fn receive_all(&mut self, mut packets: Vec<Timed>) {
        packets.sort_by_key(|packet| packet.time);
        for packet in packets {
            self.run_until(packet.time);
            self.receive(&packet.octets);
        }
    }

    /// Receives E1 packets with these numbers, one each millisecond.
    pub fn receive_e1(&mut self, numbers: impl IntoIterator<Item = u16>) {
        for number in numbers {
            self.receive(&e1_packet(0, number));
            self.run_for(MS);
        }
    }

    /// The numbers of the E1 packets that have been played; `None` is filler.
    pub fn played_e1(&self) -> Vec<Option<u16>> {
        let number = |frame: &Timed| u16::from_be_bytes([frame.octets[0], frame.octets[1]]);
        let real = |frame: &Timed| (frame.octets[2] == 0).then(|| number(frame));
        self.played.iter().map(real).collect()
    }

    pub fn stream(&self) -> Vec<u8> {
        let frames = self.played.iter();
        frames.flat_map(|frame| frame.octets.clone()).collect()
    }

    pub fn stop(&mut self) {
        self.circuit.stop(&mut self.counts);
    }
}

fn keep(log: &mut Vec<Timed>, time: u64, mut octets: Vec<u8>, length: usize, flags: u32) {
    octets.truncate(length);
    if length != 0 {
        log.push(Timed {
            time,
            octets,
            flags,
        });
    }
}

/// A SAToP E1 packet whose payload begins with its number.
pub fn e1_packet(flags: u8, number: u16) -> Vec<u8> {
    let number = number.to_be_bytes();
    [&[flags, 0], &number, &number, &[0u8; 254][..]].concat()
}
