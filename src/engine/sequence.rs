// SPDX-License-Identifier: GPL-2.0

//! Sequence numbers of packet pseudowires (RFC 4385 section 4). They skip 0, which means "none".

const fn successor(number: u16) -> u16 {
    match number.checked_add(1) {
        Some(next) => next,
        None => 1,
    }
}

/// Whether `number` comes straight after `previous`, from a peer that may or may not skip 0.
pub const fn is_next(previous: u16, number: u16) -> bool {
    number == successor(previous) || number == previous.wrapping_add(1)
}

/// How many numbers lie from `expected` up to `number`, if that is within the window.
///
/// A signed difference would be wrong at a distance of exactly 32768.
const fn skipped(expected: u16, number: u16) -> Option<u16> {
    let distance = number.wrapping_sub(expected);
    if number >= expected && distance < 0x8000 {
        Some(distance)
    } else if number < expected && distance <= 0x8000 {
        Some(distance.wrapping_sub(1))
    } else {
        None
    }
}

/// Numbers the packets that we send.
#[derive(Default)]
pub struct Sender {
    last: u16,
}

impl Sender {
    /// The number for the next packet.
    pub fn take(&mut self) -> u16 {
        self.last = successor(self.last);
        self.last
    }
}

/// What a received number says about its packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Order {
    /// It has no number, so it passes.
    Unnumbered,
    /// It passes, and this many packets before it are missing.
    InOrder {
        /// The size of the gap.
        lost: u16,
    },
    /// It is late or a duplicate.
    OutOfOrder,
    /// It is out of order too, but shows that the peer has restarted: the next one will pass.
    Restarted,
}

/// Checks the numbers that we receive.
#[derive(Default)]
pub struct Window {
    last: u16,
    /// The length of the current run of ascending, out-of-window packets, and its last number.
    run: u16,
    run_last: u16,
}

impl Window {
    /// Expects `number` next, unless a numbered packet has come already.
    pub fn start_at(&mut self, number: u16) {
        if self.last == 0 {
            self.last = number.saturating_sub(1);
        }
    }

    /// Judges a packet. A run of `resync` out-of-window packets moves the window, unless that is 0.
    pub fn accept(&mut self, number: u16, resync: u16) -> Order {
        if number == 0 {
            return Order::Unnumbered;
        }
        if let Some(lost) = skipped(successor(self.last), number) {
            self.last = number;
            self.run = 0;
            return Order::InOrder { lost };
        }
        let ascending = skipped(successor(self.run_last), number).is_some();
        self.run = if ascending {
            self.run.saturating_add(1)
        } else {
            1
        };
        self.run_last = number;
        if resync == 0 || self.run < resync {
            return Order::OutOfOrder;
        }
        self.last = number;
        self.run = 0;
        Order::Restarted
    }
}
