// SPDX-License-Identifier: GPL-2.0

//! Circuit emulation: the engine of [`crate::engine::tdm`], with memory, a lock and a timer.

mod stream;
mod ticker;

pub(crate) use ticker::{Ticker, Timetable};

use crate::common::counters::{Counter, Local};
use crate::common::failure::Failure;
use crate::config::{Config, Refusal, Service};
use crate::engine::tdm::{Circuit, Frame, Parameters};
use crate::engine::SECOND;
use crate::sys::context::{Rtnl, Softirq};
use crate::sys::driver::{Driver, Link};
use crate::sys::lock::SoftirqLock;
use crate::sys::relaxed::Relaxed;
use crate::sys::skb::Skb;
use crate::sys::{self, time};
use crate::uapi::{IFLA_PW_SERVICE, PW_DOWN_AC, PW_TDM_USERNS_RATE};
use kernel::alloc::flags::GFP_KERNEL_ACCOUNT;
use kernel::new_spinlock;
use kernel::prelude::*;
use kernel::sync::Arc;
use ticker::{Chain, Entry};

/// The names of [`Emulator::gauges`].
pub(crate) const GAUGES: [&str; 3] = ["rx_buffer_us", "rx_clock_fast_ppb", "rx_clock_slow_ppb"];

/// A kind of device that can have an emulated circuit.
pub(crate) trait Owner: Driver {
    /// See [`Self::ends`].
    type Ends<'a>: Ends<Self>;

    /// When all their circuits are visited.
    fn timetable() -> &'static Timetable<Self>;
    /// Whether its time counts among that of user namespaces.
    fn is_unprivileged(&self) -> bool;
    /// What lies on both sides of `emulator` now, unless `link` has given it up.
    fn ends<'a>(
        link: &'a Link<Self>,
        emulator: &Arc<Emulator<Self>>,
        softirq: &'a Softirq,
    ) -> Option<Self::Ends<'a>>;
}

/// What lies on both sides of a circuit, for one packet or one visit.
pub(crate) trait Ends<O> {
    /// The circuit's owner.
    fn link(&self) -> &Link<O>;
    /// Its counters on this CPU.
    fn counters(&self) -> &Local;
    /// The context.
    fn softirq(&self) -> &Softirq;
    /// Sends a packet, which starts with its control word, toward the core.
    fn send(&self, packet: Skb) -> Result<(), Counter>;
    /// Gives the customer the octets that `frame` describes.
    fn play(&self, octets: Skb, frame: Frame) -> Result<(), Counter>;
}

/// The packets a second that user namespaces have configured. Written under RTNL.
static UNPRIVILEGED_RATE: Relaxed<u32> = Relaxed::new(0);

/// One emulated circuit. It passes from one configuration to the next while its parameters do.
#[pin_data]
pub(crate) struct Emulator<O: Owner> {
    parameters: Parameters,
    max_packet: usize,
    max_frame: usize,
    /// Its share of [`UNPRIVILEGED_RATE`].
    charged: Relaxed<u32>,
    /// Nothing is sent or delivered under this lock, so a circuit may be looped back to itself.
    #[pin]
    state: SoftirqLock<State<O>>,
}

struct State<O: Owner> {
    circuit: Circuit<KVVec<u8>>,
    /// Whether it is in one of the ticker's chains.
    scheduled: bool,
    /// The rest of that chain.
    next: Chain<O>,
    /// Set while some CPU sends its packets, which keeps them in order.
    sending: bool,
    /// Whether a packet has come since play-out last waited for one.
    fed: bool,
    /// The alarms that the supervisor has been told of.
    alarms: u32,
}

impl<O: Owner> Emulator<O> {
    /// The emulator for `config`, if it is TDM: that of `old` if it will do, or else a new one.
    pub(crate) fn for_config(
        config: &Config,
        old: Option<&Arc<Self>>,
    ) -> Result<Option<Arc<Self>>> {
        let Service::Tdm(tdm) = &config.service else {
            return Ok(None);
        };
        match old {
            Some(old) if old.parameters == tdm.parameters => Ok(Some(old.clone())),
            _ => Self::new(&tdm.parameters).map(Some),
        }
    }

    /// In a frame of its own, since a circuit is large for a kernel stack.
    #[inline(never)]
    fn new(parameters: &Parameters) -> Result<Arc<Self>> {
        let zeroed = |size| KVVec::from_elem(0, size, GFP_KERNEL_ACCOUNT);
        let (input, jitter) = (
            zeroed(parameters.input_size())?,
            zeroed(parameters.jitter_size())?,
        );
        let state = State {
            circuit: Circuit::new(parameters, input, jitter, sys::random()),
            scheduled: false,
            next: None,
            sending: false,
            fed: false,
            alarms: 0,
        };
        let init = pin_init!(Self {
            parameters: *parameters,
            max_packet: parameters.max_packet(),
            max_frame: parameters.max_frame(),
            charged: Relaxed::new(0),
            state <- SoftirqLock::new(new_spinlock!(state, "pw tdm")),
        });
        Arc::pin_init(init, GFP_KERNEL_ACCOUNT)
    }

    /// Follows the pseudowire's status, and returns the circuit's alarms.
    ///
    /// If it `has_line`, the circuit must not sleep in silence while nothing joins that line.
    pub(crate) fn review(
        self: &Arc<Self>,
        ends: &impl Ends<O>,
        down_reason: Option<u32>,
        has_line: bool,
    ) -> u32 {
        let mut state = self.state.lock(ends.softirq());
        if !ends.link().device().is_running() {
            state.circuit.stop(&mut ends.counters());
        } else if down_reason.map_or(has_line, |reason| reason == PW_DOWN_AC) {
            let now = time::now();
            state.circuit.expect_no_input(now);
            self.schedule(&mut state, ends, now);
        }
        state.circuit.alarms()
    }

    #[inline(always)]
    fn schedule(self: &Arc<Self>, state: &mut State<O>, ends: &impl Ends<O>, now: u64) {
        if !state.scheduled && state.circuit.is_awake() {
            let entry = Entry {
                pw: ends.link().hold(),
                emulator: self.clone(),
            };
            state.scheduled = true;
            state.next = O::timetable().wake(entry, now, ends.softirq());
        }
    }

    /// The depth of the jitter buffer, and the far clock's offset: ethtool's values have no sign.
    pub(crate) fn gauges(&self, softirq: &Softirq) -> [u64; GAUGES.len()] {
        let circuit = &self.state.lock(softirq).circuit;
        let offset = circuit.clock_offset();
        let (fast, slow) = (offset.max(0), offset.min(0));
        [
            circuit.depth() / 1000,
            fast.unsigned_abs(),
            slow.unsigned_abs(),
        ]
    }

    /// Claims the timer's time for a new circuit, which replaces `old`. No cgroup is charged for a
    /// softirq, so those of user namespaces have a limit between them.
    pub(crate) fn claim(&self, old: Option<&Self>, owner: &O, _: &Rtnl) -> Result<(), Failure> {
        if !owner.is_unprivileged() {
            return Ok(());
        }
        // However long its packets are, a circuit is visited every millisecond.
        let rate = self.parameters.period.packets_in(SECOND).max(1000) as u32;
        let freed = old.map_or(0, |old| old.charged.get());
        let total = UNPRIVILEGED_RATE.get().saturating_add(rate);
        if total.saturating_sub(freed) > PW_TDM_USERNS_RATE {
            let rule = "would pass the 64000 packets a second that user namespaces share";
            return Err(Failure::new(ENOSPC, Refusal::new(IFLA_PW_SERVICE, rule)));
        }
        UNPRIVILEGED_RATE.set(total);
        self.charged.set(rate);
        Ok(())
    }

    /// Undoes [`Self::claim`], if that was done.
    pub(crate) fn release(&self, _: &Rtnl) {
        UNPRIVILEGED_RATE.set(UNPRIVILEGED_RATE.get().saturating_sub(self.charged.get()));
        self.charged.set(0);
    }
}
