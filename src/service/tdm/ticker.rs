// SPDX-License-Identifier: GPL-2.0

//! The one timer that visits every circuit that is awake, on a grid, so that they share its cost.

use super::Emulator;
use crate::engine::tdm::{Parameters, MILLISECOND, NEVER};
use crate::link::PwRef;
use crate::sys::context::Softirq;
use crate::sys::hrtimer::{Enabled, HrTimer};
use crate::sys::lock::SoftirqLock;
use crate::sys::rcu::{Rcu, RcuBox};
use crate::sys::time;
use core::mem::replace;
use core::num::NonZeroU64;
use kernel::new_spinlock;
use kernel::prelude::*;
use kernel::sync::Arc;

/// The time between visits to a circuit with long packets.
const COARSE: NonZeroU64 = NonZeroU64::MIN.saturating_add(MILLISECOND - 1);
/// And to one with short packets.
const FINE: NonZeroU64 = NonZeroU64::MIN.saturating_add(MILLISECOND / 4 - 1);
/// After this many packets and frames the receive queues that they may have filled get a turn.
const WORK_PER_RUN: usize = 128;

static TIMER: HrTimer = HrTimer::new(run);
static SCHEDULE: Rcu<Pin<KBox<SoftirqLock<Schedule>>>> = Rcu::empty();

/// A circuit that is awake. It keeps its device from being freed until its next visit.
pub(super) struct Entry {
    pub(super) pw: PwRef,
    pub(super) emulator: Arc<Emulator>,
}

/// Circuits that are linked through their state, so that waking one allocates nothing.
pub(super) type Chain = Option<Entry>;

/// The circuits that have one grid.
#[derive(Default)]
struct Grid {
    waiting: Chain,
    due: u64,
}

/// The circuits that share one allowance of time.
#[derive(Default)]
struct Rounds {
    /// The rest of the round that is under way.
    current: Chain,
    fine: Grid,
    coarse: Grid,
    resting_until: u64,
}

/// What only the timer uses.
#[derive(Default)]
struct Circuits {
    host: Rounds,
    /// Those of user namespaces, whose own filters can make each packet slow.
    unprivileged: Rounds,
}

struct Schedule {
    woken: Chain,
    /// Taken while the timer runs.
    circuits: Option<Circuits>,
    expiry: u64,
}

/// Keeps the timer enabled. By the time that it is dropped, every pseudowire must be gone.
pub(crate) struct Ticker {
    _timer: Enabled,
}

impl Ticker {
    /// Enables the timer.
    pub(crate) fn new() -> Result<Self> {
        let schedule = Schedule {
            woken: None,
            circuits: Some(Circuits::default()),
            expiry: NEVER,
        };
        let lock = SoftirqLock::new(new_spinlock!(schedule, "pw tdm schedule"));
        let schedule = RcuBox::new(KBox::pin_init(lock, GFP_KERNEL)?)?;
        let _timer = TIMER.enable()?;
        SCHEDULE.replace(Some(schedule));
        Ok(Self { _timer })
    }
}

impl Drop for Ticker {
    fn drop(&mut self) {
        SCHEDULE.replace(None);
    }
}

/// Has `entry` visited until it sleeps. Returns the rest of the chain, for its state to hold.
pub(super) fn wake(entry: Entry, now: u64, softirq: &Softirq) -> Chain {
    let mut schedule = SCHEDULE.get(softirq)?.lock(softirq);
    schedule.expire_by(after(now, FINE), softirq);
    schedule.woken.replace(entry)
}

/// The first point of `grid` after `time`.
fn after(time: u64, grid: NonZeroU64) -> u64 {
    time.saturating_sub(time % grid).saturating_add(grid.get())
}

impl Schedule {
    /// A timer that is running sets its own expiry when it ends.
    fn expire_by(&mut self, time: u64, softirq: &Softirq) {
        if time < self.expiry && self.circuits.is_some() {
            self.expiry = time;
            TIMER.start(time, softirq);
        }
    }
}

impl Grid {
    fn begin_round(&mut self, now: u64, grid: NonZeroU64) -> Chain {
        if now < self.due {
            return None;
        }
        self.due = after(now, grid);
        self.waiting.take()
    }

    fn deadline(&self) -> u64 {
        self.waiting.as_ref().map_or(NEVER, |_| self.due)
    }
}

impl Rounds {
    /// The chain that a circuit waits in. A T1's packets are just short of a millisecond.
    fn chain_for(&mut self, parameters: &Parameters) -> &mut Chain {
        if parameters.period.is_shorter_than(9 * MILLISECOND / 10) {
            &mut self.fine.waiting
        } else {
            &mut self.coarse.waiting
        }
    }

    /// The next circuit that is due. The grid that has waited longer is first, so neither starves.
    fn next(&mut self, now: u64) -> Chain {
        if self.current.is_none() {
            self.current = if self.coarse.deadline() <= self.fine.deadline() {
                self.coarse.begin_round(now, COARSE)
            } else {
                self.fine.begin_round(now, FINE)
            };
        }
        self.current.take()
    }

    /// Visits what is due, until it has done enough or `should_yield`.
    fn advance(&mut self, now: u64, should_yield: impl Fn() -> bool, softirq: &Softirq) {
        let mut work = 0;
        while work < WORK_PER_RUN {
            let Some(entry) = self.next(now) else { break };
            let waiting = self.chain_for(&entry.emulator.parameters);
            let visit = entry.visit(waiting, now, softirq);
            if visit.awake {
                *waiting = Some(entry);
            }
            self.current = visit.next;
            work = work.saturating_add(visit.work);
            if should_yield() {
                break;
            }
        }
    }

    fn deadline(&self) -> u64 {
        let due = match self.current {
            Some(_) => 0,
            None => self.fine.deadline().min(self.coarse.deadline()),
        };
        due.max(self.resting_until)
    }
}

impl Circuits {
    /// Moves circuits that have woken to their grids.
    fn enlist(&mut self, mut woken: Chain, softirq: &Softirq) {
        while let Some(entry) = woken {
            let rounds = if entry.pw.core.namespace().is_unprivileged() {
                &mut self.unprivileged
            } else {
                &mut self.host
            };
            let waiting = rounds.chain_for(&entry.emulator.parameters);
            woken = replace(&mut entry.emulator.state.lock(softirq).next, waiting.take());
            *waiting = Some(entry);
        }
    }

    /// Returns the time when it is done.
    fn advance(&mut self, start: u64, softirq: &Softirq) -> u64 {
        self.host.advance(start, || false, softirq);
        let now = time::now();
        if now < self.unprivileged.deadline() {
            return now;
        }
        // They soon make way for the host's, and rest for as long as they have worked.
        let is_over = || time::now().saturating_sub(now) > FINE.get();
        self.unprivileged.advance(now, is_over, softirq);
        let end = time::now();
        self.unprivileged.resting_until = end.saturating_add(end.saturating_sub(now));
        end
    }

    fn deadline(&self) -> u64 {
        self.host.deadline().min(self.unprivileged.deadline())
    }
}

fn run(softirq: &Softirq) {
    let Some(lock) = SCHEDULE.get(softirq) else {
        return;
    };
    let (circuits, woken) = {
        let mut schedule = lock.lock(softirq);
        schedule.expiry = NEVER;
        (schedule.circuits.take(), schedule.woken.take())
    };
    let mut circuits = circuits.unwrap_or_default();
    let start = time::now();
    circuits.enlist(woken, softirq);
    let end = circuits.advance(start, softirq);

    // However many circuits there are, the CPU is left a fifth of its time.
    let rest = (end.saturating_sub(start) / 4).min(MILLISECOND);
    let mut schedule = lock.lock(softirq);
    let deadline = schedule.woken.as_ref().map_or(circuits.deadline(), |_| 0);
    schedule.circuits = Some(circuits);
    schedule.expire_by(deadline.max(end.saturating_add(rest)), softirq);
}
