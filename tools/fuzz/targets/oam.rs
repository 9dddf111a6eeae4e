// SPDX-License-Identifier: GPL-2.0

//! The associated channel: BFD, status messages and LSP ping. Whatever we answer can be read back,
//! and no packet makes a session spin or stay up in silence.

#![no_main]

use arbitrary::Arbitrary;
use pseudowired::model::identity::Identity;
use pseudowired::model::settings::Bfd;
use pseudowired::oam::channel::Content;
use pseudowired::oam::ping::{Echo, Target};
use pseudowired::oam::{bfd, status};
use std::time::{Duration, Instant, UNIX_EPOCH};

#[derive(Arbitrary, Debug)]
enum Step<'a> {
    Channel(&'a [u8]),
    /// A BFD packet, and whether to put our discriminator in it.
    Bfd([u8; 24], bool),
    Status(&'a [u8]),
    Echo(&'a [u8]),
    /// One of our own echo requests, with octets changed and added.
    Request(Vec<(u8, u8)>, &'a [u8]),
    Wait(u16),
}

struct End {
    bfd: bfd::Session,
    status: status::Exchange,
    target: Target,
    now: Instant,
}

impl End {
    fn take(&mut self, step: Step<'_>) {
        match step {
            Step::Channel(packet) => channel(packet),
            Step::Bfd(mut octets, addressed) => {
                if addressed {
                    octets[8..12].copy_from_slice(&self.bfd.farewell().mine.to_be_bytes());
                }
                let packet = bfd::Packet::parse(&octets).inspect(check_bfd);
                let answer = packet.and_then(|packet| self.bfd.receive(packet, self.now));
                assert!(answer
                    .inspect(check_bfd)
                    .is_none_or(|a| a.is_final && !a.poll));
            }
            Step::Status(octets) => {
                if let Some(message) = status::Message::parse(octets).inspect(check_status) {
                    let answer = self.status.receive(message, self.now);
                    assert_eq!(
                        answer.inspect(check_status).is_none(),
                        message.acknowledgement
                    );
                }
            }
            Step::Echo(octets) => self.echo(octets),
            Step::Request(changes, tlvs) => {
                let mut octets = Echo::request(&self.target, 1, 1, UNIX_EPOCH).emit();
                let size = octets.len();
                for (at, bits) in changes {
                    octets[usize::from(at) % size] ^= bits;
                }
                self.echo(&[&octets, tlvs].concat());
            }
            Step::Wait(milliseconds) => self.now += Duration::from_millis(milliseconds.into()),
        }
        self.poll();
    }

    fn poll(&mut self) {
        self.bfd.poll(self.now).inspect(check_bfd);
        self.status.poll(self.now).inspect(check_status);
        assert!(self.bfd.deadline() > self.now);
        assert!(self.status.deadline().is_none_or(|time| time > self.now));
    }

    fn echo(&self, octets: &[u8]) {
        let Some(request) = Echo::parse(octets) else {
            return;
        };
        assert_eq!(Echo::parse(&request.emit()).as_ref(), Some(&request));
        if let Some(reply) = request.reply(&self.target, UNIX_EPOCH) {
            let names = |echo: &Echo| (echo.handle, echo.sequence, echo.sent);
            assert_eq!(names(&reply), names(&request));
            // Two routers never answer each other's answers, and a reply is no amplifier.
            assert!(reply.is_reply() && reply.reply(&self.target, UNIX_EPOCH).is_none());
            assert!(reply.emit().len() <= octets.len() + 8);
        }
    }
}

fn check_bfd(packet: &bfd::Packet) {
    assert_eq!(bfd::Packet::parse(&packet.emit()), Some(*packet));
}

fn check_status(message: &status::Message) {
    assert_eq!(status::Message::parse(&message.emit()), Some(*message));
}

fn channel(packet: &[u8]) {
    let Some(Content::Udp(datagram)) = Content::parse(packet) else {
        return;
    };
    let forms = [(false, false), (true, true)];
    let packets = forms.map(|(header, alerting)| datagram.emit(header, alerting).unwrap());
    let content = Some(Content::Udp(datagram));
    for packet in &packets {
        assert_eq!(Content::parse(packet), content);
    }
}

libfuzzer_sys::fuzz_target!(|input: (bool, u8, Vec<Step<'_>>)| {
    let (signalled, local_status, steps) = input;
    let now = Instant::now();
    let settings = Bfd {
        interval: Duration::from_millis(100),
        multiplier: 3,
        udp: false,
    };
    let mut end = End {
        bfd: bfd::Session::new(settings, 1, now),
        status: status::Exchange::new(local_status.into(), 30, now),
        target: Target {
            local_label: 100,
            remote_label: 101,
            pw_type: 5,
            source: [192, 0, 2, 1].into(),
            signalled: signalled.then(|| ([192, 0, 2, 1].into(), Identity::PwId(100))),
        },
        now,
    };
    steps.into_iter().for_each(|step| end.take(step));

    // The longest detection time that a peer can ask for.
    end.now += Duration::from_micros(u32::MAX.into()) * 255;
    assert!(end
        .bfd
        .poll(end.now)
        .is_some_and(|packet| packet.state == bfd::State::Down));
});
