// SPDX-License-Identifier: GPL-2.0

//! The `pw` device: its state, its life, and the stages that every service shares.

pub(crate) mod active;
pub(crate) mod counters;
mod receive;
pub(crate) mod status;
pub(crate) mod supervisor;
mod transmit;
pub(crate) mod watched;

use crate::config::Service;
use crate::engine::policer::{Bucket, Policer};
use crate::engine::sequence::Sender;
use crate::netlink::{self, request::Plan};
use crate::psn::Core;
use crate::service::{self, frame_relay::Congestion, tdm};
use crate::sys::context::{Rtnl, Softirq};
use crate::sys::driver::{Blank, Driver, Link, Request, Statistics};
use crate::sys::lock::SoftirqLock;
use crate::sys::namespace::Namespace;
use crate::sys::netlink::Message;
use crate::sys::percpu::PerCpu;
use crate::sys::rcu::Rcu;
use crate::sys::skb::{Incoming, Refused};
use crate::wire::ethernet;
use active::Active;
use counters::{Counter, Local};
use kernel::alloc::flags::GFP_KERNEL_ACCOUNT;
use kernel::new_spinlock;
use kernel::prelude::*;
use kernel::sync::{aref::ARef, Arc};

/// A pseudowire's device, which dereferences to its state.
pub(crate) type Pw = Link<Pseudowire>;
/// What a table holds of a pseudowire.
pub(crate) type PwRef = ARef<Pw>;

/// The state of one pseudowire. An unsequenced, unpoliced frame writes only to `local`.
#[pin_data]
pub(crate) struct Pseudowire {
    /// The core's side, which stays in the namespace where the pseudowire was made.
    pub(crate) core: Arc<Core>,
    /// The configuration. There is none before the first is applied, or after removal.
    pub(crate) active: Rcu<Active>,
    /// Whether it forwards, and why not.
    pub(crate) status: status::Published,
    /// Whether Frame Relay customers are being told to slow down.
    pub(crate) congestion: Congestion,
    local: PerCpu<Local>,
    /// How many of the counters and gauges `ethtool -S` shows.
    shown: usize,
    #[pin]
    sender: SoftirqLock<Sender>,
    #[pin]
    receiver: SoftirqLock<receive::Ordering>,
    /// Holds a Frame Relay customer to its contract.
    #[pin]
    pub(crate) policer: SoftirqLock<Policer>,
    /// Limits what the associated channel hands to user space.
    #[pin]
    pub(crate) oam_allowance: SoftirqLock<Bucket>,
}

/// One frame's way through a pseudowire: it sees one configuration, and stays on one CPU.
#[derive(Clone, Copy)]
pub(crate) struct Pass<'a> {
    /// The pseudowire.
    pub(crate) pw: &'a Pw,
    /// Its configuration.
    pub(crate) active: &'a Active,
    /// Its counters on this CPU.
    pub(crate) local: &'a Local,
    /// The context.
    pub(crate) softirq: &'a Softirq,
}

impl Pw {
    /// Runs `stage`, and counts the drop that it reports. `down` counts a missing configuration.
    #[inline(always)]
    pub(crate) fn pass(
        &self,
        softirq: &Softirq,
        down: Counter,
        stage: impl FnOnce(&Pass<'_>) -> Result<(), Counter>,
    ) {
        if let Err(cause) = self
            .begin_pass(softirq)
            .ok_or(down)
            .and_then(|pass| stage(&pass))
        {
            self.local.local(softirq).count(cause);
        }
    }

    /// A pass, unless the pseudowire has no configuration.
    #[inline(always)]
    pub(crate) fn begin_pass<'a>(&'a self, softirq: &'a Softirq) -> Option<Pass<'a>> {
        Some(Pass {
            pw: self,
            active: self.active.get(softirq)?,
            local: self.local.local(softirq),
            softirq,
        })
    }
}

impl Pseudowire {
    fn new(core: Arc<Core>, service: &Service) -> Result<Pin<KBox<Self>>> {
        let init = try_pin_init!(Self {
            core,
            active: Rcu::empty(),
            status: Default::default(),
            congestion: Default::default(),
            local: PerCpu::new()?,
            shown: match service {
                Service::Tdm(_) => usize::MAX,
                _ => Counter::RxMalformedType as usize,
            },
            sender <- SoftirqLock::new(new_spinlock!(Sender::default(), "pw sender")),
            receiver <- SoftirqLock::new(new_spinlock!(receive::Ordering::default(), "pw receiver")),
            policer <- SoftirqLock::new(new_spinlock!(Policer::default(), "pw policer")),
            oam_allowance <- SoftirqLock::new(new_spinlock!(Bucket::default(), "pw oam")),
        });
        KBox::try_pin_init(init, GFP_KERNEL_ACCOUNT)
    }

    fn create_in(
        core: &Arc<Core>,
        blank: Blank<'_, Self>,
        plan: Plan,
        request: &Request<'_>,
        rtnl: &Rtnl,
    ) -> Result {
        blank.register(
            service::shape(&plan.config.service),
            Self::new(core.clone(), &plan.config.service)?,
            |pw| {
                core.admit(pw, rtnl)?;
                pw.apply(plan, rtnl)
                    .map_err(|failure| failure.report(&request.ack))
            },
        )
    }
}

/// Whether the PE itself is speaking, as IPv6 and LLDP do on any interface.
fn is_own_frame(pw: &Pw, frame: &Incoming<'_>) -> bool {
    let source = frame.peek(ethernet::ADDRESSES / 2);
    source.is_some() && source == pw.device().ethernet_address()
}

impl Driver for Pseudowire {
    const KIND: &'static core::ffi::CStr = c"pw";
    const DUMP_ROOM: usize = netlink::dump::ROOM;

    fn create(
        blank: Blank<'_, Self>,
        lower: &Namespace,
        request: &Request<'_>,
        rtnl: &Rtnl,
    ) -> Result {
        let plan = Plan::new(request, None, lower, rtnl)
            .map_err(|failure| failure.report(&request.ack))?;
        let core = Core::open(lower, rtnl)?;
        Self::create_in(&core, blank, plan, request, rtnl)
            .inspect_err(|_| core.close_if_unused(rtnl))
    }

    fn change(pw: &Pw, request: &Request<'_>, rtnl: &Rtnl) -> Result {
        let current = pw.active.cloned().ok_or(ENODEV)?;
        // The link may have been handed to a namespace that has no say over the core or the circuit.
        let circuit = current.ac.as_ref().and_then(|ac| ac.hold());
        let circuit_namespace = circuit.as_ref().and_then(|device| device.namespace(rtnl));
        if !pw.core.namespace().may_administer()
            || !circuit_namespace.is_none_or(Namespace::may_administer)
        {
            return Err(request.ack.refuse(
                EPERM,
                &"CAP_NET_ADMIN is needed over the namespaces of the core and of ac",
            ));
        }
        Plan::new(request, Some(&current), pw.core.namespace(), rtnl)
            .and_then(|plan| pw.apply(plan, rtnl))
            .map_err(|failure| failure.report(&request.ack))
    }

    fn remove(pw: &Pw, rtnl: &Rtnl) {
        pw.withdraw(rtnl);
        pw.core.dismiss(pw, rtnl);
    }

    fn running_changed(pw: &Pw, rtnl: &Rtnl) {
        pw.update_status(rtnl);
    }

    fn dump(pw: &Pw, message: &mut Message<'_>) -> Result {
        netlink::dump::write(pw, message)
    }

    fn lower_namespace(&self) -> &Namespace {
        self.core.namespace()
    }

    fn transmit(pw: &Pw, frame: Incoming<'_>, softirq: &Softirq) -> Result<(), Refused> {
        let mut answer = Ok(());
        pw.pass(softirq, Counter::TxDown, |pass| {
            if pass.active.ac.is_some() && is_own_frame(pw, &frame) {
                return Err(Counter::TxOwnFrame);
            }
            let outcome = pass.transmit(frame.claim().map_err(Counter::tx)?);
            // A circuit's writer can try again, and so lose nothing.
            if outcome == Err(Counter::TxOverflow) {
                answer = Err(Refused);
            }
            outcome
        });
        answer
    }

    fn nested_too_deeply(pw: &Pw, softirq: &Softirq) {
        pw.local.local(softirq).count(Counter::TxLoop);
    }

    fn diverted<'a>(pw: &Pw, frame: Incoming<'a>, softirq: &Softirq) -> Option<Incoming<'a>> {
        if frame.is_looped_back()
            || pw
                .active
                .get(softirq)
                .is_none_or(|active| !active.diverts())
        {
            return Some(frame);
        }
        pw.pass(softirq, Counter::RxDown, |pass| {
            let mut frame = frame.claim().map_err(Counter::rx)?;
            if pass.active.ac.is_none() {
                frame.consume();
                return Ok(());
            }
            frame.restore_link_header();
            pass.send_to_circuit(frame)
        });
        None
    }

    fn timer_expired(pw: &Pw, softirq: &Softirq) {
        pw.abandon_reassembly(Counter::RxFragmentTimeout, softirq);
    }

    fn statistics(&self, statistics: &mut Statistics) {
        self.local.statistics(statistics);
    }

    fn counter_names(&self) -> impl Iterator<Item = &'static str> {
        Iterator::chain(Counter::names(), tdm::counters::GAUGES).take(self.shown)
    }

    fn counter_values(&self) -> impl Iterator<Item = u64> {
        Iterator::chain(self.local.totals(), tdm::counters::gauges(self)).take(self.shown)
    }
}
