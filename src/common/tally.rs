// SPDX-License-Identifier: GPL-2.0

//! Where a circuit's events are counted.

use super::counters::{Counter, Local};
use crate::engine::tdm::{Event, Tally};

impl Tally for &Local {
    #[inline]
    fn add(&mut self, event: Event, times: u64) {
        use Counter::*;
        let (counter, total) = match event {
            Event::BadLength => (RxMalformedLength, Some(RxMalformed)),
            Event::BadFragment => (RxMalformedFragment, Some(RxMalformed)),
            Event::BadType => (RxMalformedType, Some(RxMalformed)),
            Event::BadPayload => (RxMalformedPayload, Some(RxMalformed)),
            Event::Stray => (RxStray, None),
            Event::Late => (RxLate, Some(RxOutOfOrder)),
            Event::Early => (RxEarly, Some(RxOutOfOrder)),
            Event::Duplicate => (RxDuplicate, Some(RxOutOfOrder)),
            Event::Overflow => (RxOverflow, None),
            Event::Lost => (RxLost, None),
            Event::Reordered => (RxReordered, None),
            Event::Underrun => (RxUnderruns, Some(RxSlips)),
            Event::Overrun => (RxOverruns, Some(RxSlips)),
            Event::Restart => (RxResync, Some(RxSlips)),
            Event::Filler => (RxFiller, None),
            Event::RemoteFault => (RxRemoteFault, None),
            Event::RemoteLoss => (RxRemoteLoss, None),
            Event::SignallingReceived => (RxSignalling, None),
            Event::ErroredSecond => (RxErroredSeconds, None),
            Event::SeverelyErroredSecond => (RxSeverelyErroredSeconds, None),
            Event::UnavailableSecond => (RxUnavailableSeconds, None),
            Event::LocalFault => (TxLocalFault, None),
            Event::SignallingSent => (TxSignalling, None),
            Event::LineInputSlip => (TxLineSlips, None),
            Event::LineOutputSlip => (RxLineSlips, None),
            Event::LineError => (TxLineErrors, None),
        };
        Local::add(self, counter, times);
        if let Some(total) = total {
            Local::add(self, total, times);
        }
    }
}
