// SPDX-License-Identifier: GPL-2.0

//! What a circuit counts.

/// Something that is counted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Event {
    /// Dropped: a packet of the wrong size, or with an impossible Length.
    BadLength,
    /// Dropped: a packet whose FRG bits do not suit the service.
    BadFragment,
    /// Dropped: a packet with reserved M bits, or the wrong RTP version or payload type.
    BadType,
    /// Dropped: a packet with a bad AAL1 or AAL2 PDU or signalling event.
    BadPayload,
    /// Dropped: a packet with the wrong SSRC.
    Stray,
    /// Dropped: a packet whose turn has passed.
    Late,
    /// Dropped: a packet whose turn is too far ahead.
    Early,
    /// Dropped: a second copy of a packet that is waiting.
    Duplicate,
    /// Dropped: a packet that an overrun pushed out.
    Overflow,
    /// A packet was missing at its turn, and a later one has arrived.
    Lost,
    /// A packet arrived out of order, but in time.
    Reordered,
    /// Play-out was recentred because the buffer ran dry.
    Underrun,
    /// Play-out was recentred because the buffer was full.
    Overrun,
    /// Play-out was recentred because the peer's numbering jumped.
    Restart,
    /// Filler was played in place of a packet.
    Filler,
    /// A packet with L set was played.
    RemoteFault,
    /// A packet with R set was played.
    RemoteLoss,
    /// A signalling packet was accepted.
    SignallingReceived,
    /// A second had filler (G.826).
    ErroredSecond,
    /// A second had 30% filler, or the packet loss state.
    SeverelyErroredSecond,
    /// A second was part of unavailable time.
    UnavailableSecond,
    /// A packet with L set was made.
    LocalFault,
    /// A signalling packet was made.
    SignallingSent,
    /// Frames from the line were lost or added.
    LineInputSlip,
    /// Frames for the line were.
    LineOutputSlip,
    /// A block from the line had a bad CRC.
    LineError,
}

/// Where events are counted.
pub trait Tally {
    /// Counts `event` `times` times.
    fn add(&mut self, event: Event, times: u64);

    /// Counts `event` once.
    fn count(&mut self, event: Event) {
        self.add(event, 1);
    }
}
