// SPDX-License-Identifier: GPL-2.0

//! What the stack asks of the device.

use super::{receive, transmit, Pseudowire, Pw};
use crate::common::counters::Counter;
use crate::service::tdm::GAUGES;
use crate::sys::context::{Rtnl, Softirq};
use crate::sys::driver::{Driver, Statistics};
use crate::sys::namespace::Namespace;
use crate::sys::skb::{Incoming, Refused};

impl Driver for Pseudowire {
    fn remove(pw: &Pw, rtnl: &Rtnl) {
        pw.withdraw(rtnl);
        pw.core.dismiss(pw, rtnl);
    }

    fn running_changed(pw: &Pw, rtnl: &Rtnl) {
        pw.update_status(rtnl);
    }

    fn lower_namespace(&self) -> &Namespace {
        self.namespace()
    }

    fn transmit(pw: &Pw, frame: Incoming<'_>, softirq: &Softirq) -> Result<(), Refused> {
        transmit::from_stack(pw, frame, softirq)
    }

    fn nested_too_deeply(pw: &Pw, softirq: &Softirq) {
        pw.counters.local(softirq).count(Counter::TxLoop);
    }

    fn diverted<'a>(pw: &Pw, frame: Incoming<'a>, softirq: &Softirq) -> Option<Incoming<'a>> {
        receive::from_observers(pw, frame, softirq)
    }

    fn timer_expired(pw: &Pw, softirq: &Softirq) {
        pw.abandon_reassembly(Counter::RxFragmentTimeout, softirq);
    }

    fn statistics(&self, statistics: &mut Statistics) {
        self.counters.statistics(statistics);
    }

    fn counter_names(&self) -> impl Iterator<Item = &'static str> {
        Iterator::chain(Counter::names(), GAUGES).take(self.shown)
    }

    fn counter_values(&self) -> impl Iterator<Item = u64> {
        let gauges =
            Softirq::run(|softirq| Some(self.active.get(softirq)?.tdm.as_ref()?.gauges(softirq)));
        Iterator::chain(self.counters.totals(), gauges.unwrap_or_default()).take(self.shown)
    }
}
