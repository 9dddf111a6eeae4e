// SPDX-License-Identifier: GPL-2.0

//! Making the network's side of a Frame Relay line survive what N392 and N393 say that it survives.
//!
//! As DCE, `hdlc_fr` gives up after one T392 without a poll, and calls every PVC inactive. So its
//! verdict is put off for as long as the line is within its tolerance.

use crate::engine::lmi::{most_pvcs, Polls, Tolerance};
use crate::engine::SECOND;
use crate::sys::context::Rtnl;
use crate::sys::device::Device;
use crate::sys::hdlc::Lmi;
use crate::sys::rtnl::RtnlCell;
use crate::sys::time;

/// The watch on one port's LMI.
#[derive(Default)]
pub(super) struct LmiWatch {
    worked: RtnlCell<bool>,
    polls: RtnlCell<Option<Polls>>,
}

impl LmiWatch {
    /// To be called several times a second. Returns whether LMI has begun or ceased to work, which
    /// nothing announces the first time.
    pub(super) fn follow(&self, port: &Device, rtnl: &Rtnl) -> bool {
        let lmi = Lmi::of(port, rtnl).filter(works);
        let polls = (lmi.as_ref().filter(|lmi| lmi.is_dce()))
            .and_then(|lmi| excuse(lmi, self.polls.get(rtnl)));
        self.polls.replace(polls, rtnl);
        self.worked.replace(lmi.is_some(), rtnl) != lmi.is_some()
    }
}

/// Whether a DCE has more PVCs than a full status report holds. It then sends none.
pub(crate) fn is_overfull(lmi: &Lmi<'_>) -> bool {
    lmi.is_dce() && lmi.pvcs() > most_pvcs(lmi.is_cisco())
}

pub(super) fn works(lmi: &Lmi<'_>) -> bool {
    lmi.is_reliable() && !is_overfull(lmi)
}

fn excuse(lmi: &Lmi<'_>, polls: Option<Polls>) -> Option<Polls> {
    let ([seconds, errors, events], now) = (lmi.thresholds(), time::now());
    let tolerance = Tolerance {
        patience: SECOND.saturating_mul(seconds.into()),
        errors,
        events,
    };
    let next = match polls {
        Some(polls) => polls.observe(lmi.last_poll(), tolerance, now),
        None => Some(Polls::new(lmi.last_poll(), now)),
    };
    lmi.judge_in(next.map_or(0, |_| tolerance.patience));
    // A round that comes before the verdict must not start afresh.
    next.or(polls)
}
