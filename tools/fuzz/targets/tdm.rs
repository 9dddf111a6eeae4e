// SPDX-License-Identifier: GPL-2.0

//! A circuit of each service, given any input, packets and time. Play-out keeps its rate and its
//! place in the structure (the harness checks that), and no packet that we send is malformed.

#![no_main]

#[allow(dead_code, reason = "shared with the host's tests")]
#[path = "../../pw-core/tests/tdm/harness.rs"]
mod harness;

use arbitrary::Arbitrary;
use harness::{Pe, SERVICES};
use pw_core::engine::tdm::{Clock, Event, NEVER};
use pw_core::uapi::PW_TDM_FLAGS;

const MAX_STEPS: usize = 64;

#[derive(Arbitrary, Debug)]
struct Input<'a> {
    service: u8,
    options: Vec<(u8, u16)>,
    random: u64,
    steps: Vec<Step<'a>>,
}

#[derive(Arbitrary, Debug)]
enum Step<'a> {
    /// Input: quarters of a packet, its flags, and a pattern to fill it with.
    Write(u8, u8, &'a [u8]),
    /// Quarters of a packet time pass.
    Wait(u8),
    /// So they do, but the timer is late.
    Stall(u8),
    /// The circuit receives this many of its own packets, one each packet time.
    Loop(u8),
    /// It receives its last packet cut short, and with octets changed.
    Damage(Option<u16>, Vec<(u8, u8)>),
    Receive([u8; 4], &'a [u8]),
    CircuitDown,
}

fn option((choice, value): (u8, u16)) -> String {
    match choice % 12 {
        0 => format!(" jitter-buffer {}", value % 501),
        1 => format!(" payload-size {value}"),
        2 => format!(" timeslots {}", value % 249),
        3 => format!(" cells {}", value % 188),
        4 => format!(" aal2-duration {}", value % 64),
        5 => format!(" loss-enter {}", value % 16),
        6 => format!(" loss-exit {}", value % 16),
        7 => format!(" rtp on rtp-peer-clock {}", u32::from(value) * 8000),
        8 => " rtp on clock differential".into(),
        9 => " clock adaptive".into(),
        10 => " signalling only".into(),
        _ => " aal2-cas on aal2-vad signalling".into(),
    }
}

fn malformed(pe: &Pe) -> [u64; 5] {
    use Event::*;
    [BadLength, BadFragment, BadType, BadPayload, Stray].map(|event| pe.count(event))
}

fn receive(pe: &mut Pe, mut packet: Vec<u8>) {
    // The module gives the circuit only what starts with a control word.
    packet[0] &= 0x0f;
    pe.receive(&packet);
}

fn take(pe: &mut Pe, step: Step<'_>, looped: &mut usize) {
    match step {
        Step::Write(quarters, flags, pattern) => {
            let length = usize::from(quarters % 32) * pe.parameters.max_span().div_ceil(4);
            let mut octets = pattern.repeat(length / pattern.len().max(1));
            octets.resize(length, 0xff);
            (pe.circuit).write(&octets, u32::from(flags) & PW_TDM_FLAGS, pe.now);
        }
        Step::Wait(quarters) => pe.run_for(u64::from(quarters) * pe.period() / 4),
        Step::Stall(quarters) => pe.now += u64::from(quarters) * pe.period() / 4,
        Step::Loop(count) => {
            let before = malformed(pe);
            for index in *looped..pe.sent.len().min(*looped + usize::from(count % 32)) {
                pe.receive(&pe.sent[index].octets.clone());
                pe.run_for(pe.period());
                *looped += 1;
            }
            assert_eq!(malformed(pe), before);
        }
        Step::Damage(length, changes) => {
            if let Some(mut packet) = pe.sent.last().map(|last| last.octets.clone()) {
                let size = packet.len();
                for (at, bits) in changes {
                    packet[usize::from(at) % size] ^= bits;
                }
                packet.truncate(length.map_or(size, |length| 4 + usize::from(length) % size));
                receive(pe, packet);
            }
        }
        Step::Receive(word, rest) => receive(pe, [&word, rest].concat()),
        Step::CircuitDown => pe.circuit.expect_no_input(pe.now),
    }
}

libfuzzer_sys::fuzz_target!(|input: Input<'_>| {
    let mut words = SERVICES[usize::from(input.service) % SERVICES.len()].to_owned();
    for option in input.options.into_iter().take(4).map(option) {
        // A later word replaces an earlier one, which the parser would refuse to see twice.
        let name = option.split(' ').nth(1).unwrap();
        let mut kept: Vec<_> = words.split(' ').collect();
        if let Some(at) = (1..kept.len()).step_by(2).find(|&at| kept[at] == name) {
            kept.drain(at..at + 2);
        }
        let changed = kept.join(" ") + &option;
        if harness::configure(&changed).is_ok() {
            words = changed;
        }
    }
    let (mut pe, mut looped) = (Pe::new(&words, input.random), 0);
    let stalls = (input.steps.iter()).any(|step| matches!(step, Step::Stall(_)));
    for step in input.steps.into_iter().take(MAX_STEPS) {
        take(&mut pe, step, &mut looped);
        let room = 4 * (pe.parameters.delay + 8 * pe.period());
        assert!(pe.circuit.depth() <= room, "{words}");
        if !stalls {
            pe.run_for(0);
        }
    }
    if !stalls && pe.parameters.clock == Clock::Local {
        for pair in pe.played.windows(2) {
            let interval = pair[1].time - pair[0].time;
            assert!(
                interval.abs_diff(pe.duration_of(&pair[0])) <= 1,
                "{words}: {interval}"
            );
        }
    }
    pe.stop();
    let circuit = &pe.circuit;
    let rest = (circuit.deadline(), circuit.depth(), circuit.alarms());
    assert_eq!(rest, (NEVER, 0, 0), "{words}");
});
