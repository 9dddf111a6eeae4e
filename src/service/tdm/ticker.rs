// SPDX-License-Identifier: GPL-2.0

//! The one timer that visits every circuit that is awake, on a grid, so that they share its cost.

use super::{Emulator, Owner};
use crate::engine::tdm::{Parameters, MILLISECOND, NEVER};
use crate::sys::context::Softirq;
use crate::sys::driver::Link;
use crate::sys::hrtimer::{Enabled, HrTimer};
use crate::sys::lock::SoftirqLock;
use crate::sys::rcu::{Rcu, RcuBox};
use crate::sys::time;
use core::mem::replace;
use core::num::NonZeroU64;
use kernel::new_spinlock;
use kernel::prelude::*;
use kernel::sync::{aref::ARef, Arc};

/// The time between visits to a circuit with long packets.
const COARSE: NonZeroU64 = NonZeroU64::MIN.saturating_add(MILLISECOND - 1);
/// And to one with short packets.
const FINE: NonZeroU64 = NonZeroU64::MIN.saturating_add(MILLISECOND / 4 - 1);
/// After this many packets and frames the receive queues that they may have filled get a turn.
const WORK_PER_RUN: usize = 128;

/// A circuit that is awake. It keeps its device from being freed until its next visit.
pub(super) struct Entry<O: Owner> {
    pub(super) pw: ARef<Link<O>>,
    pub(super) emulator: Arc<Emulator<O>>,
}

// It is two pointers, but not every kernel's `ARef` says that a pointer may move.
impl<O: Owner> Unpin for Entry<O> {}

/// Circuits that are linked through their state, so that waking one allocates nothing.
pub(super) type Chain<O> = Option<Entry<O>>;

/// The circuits that have one grid.
struct Grid<O: Owner> {
    waiting: Chain<O>,
    due: u64,
}

/// The circuits that share one allowance of time.
struct Rounds<O: Owner> {
    /// The rest of the round that is under way.
    current: Chain<O>,
    fine: Grid<O>,
    coarse: Grid<O>,
    resting_until: u64,
}

/// What only the timer uses.
struct Circuits<O: Owner> {
    host: Rounds<O>,
    /// Those of user namespaces, whose own filters can make each packet slow.
    unprivileged: Rounds<O>,
}

struct Schedule<O: Owner> {
    woken: Chain<O>,
    /// Taken while the timer runs.
    circuits: Option<Circuits<O>>,
    expiry: u64,
}

/// The timer, and the circuits that it visits. There can be some only while there is a [`Ticker`].
pub(crate) struct Timetable<O: Owner> {
    timer: HrTimer,
    schedule: Rcu<Pin<KBox<SoftirqLock<Schedule<O>>>>>,
}

impl<O: Owner> Timetable<O> {
    /// An empty one.
    pub(crate) const fn new() -> Self {
        Self {
            timer: HrTimer::new(run::<O>),
            schedule: Rcu::empty(),
        }
    }

    /// Has `entry` visited until it sleeps. Returns the rest of the chain, for its state to hold.
    pub(super) fn wake(&self, entry: Entry<O>, now: u64, softirq: &Softirq) -> Chain<O> {
        let mut schedule = self.schedule.get(softirq)?.lock(softirq);
        schedule.expire_by(after(now, FINE), softirq);
        schedule.woken.replace(entry)
    }
}

/// Keeps the timer enabled. By the time that it is dropped, every pseudowire must be gone.
pub(crate) struct Ticker<O: Owner> {
    timetable: &'static Timetable<O>,
    _timer: Enabled,
}

impl<O: Owner> Ticker<O> {
    /// Enables the timer.
    pub(crate) fn new() -> Result<Self> {
        let schedule = Schedule {
            woken: None,
            circuits: Some(Circuits::new()),
            expiry: NEVER,
        };
        let lock = SoftirqLock::new(new_spinlock!(schedule, "pw tdm schedule"));
        let schedule = RcuBox::new(KBox::pin_init(lock, GFP_KERNEL)?)?;
        let timetable = O::timetable();
        let _timer = timetable.timer.enable()?;
        timetable.schedule.replace(Some(schedule));
        Ok(Self { timetable, _timer })
    }
}

impl<O: Owner> Drop for Ticker<O> {
    fn drop(&mut self) {
        self.timetable.schedule.replace(None);
    }
}

/// The first point of `grid` after `time`.
fn after(time: u64, grid: NonZeroU64) -> u64 {
    time.saturating_sub(time % grid).saturating_add(grid.get())
}

impl<O: Owner> Schedule<O> {
    /// A timer that is running sets its own expiry when it ends.
    fn expire_by(&mut self, time: u64, softirq: &Softirq) {
        if time < self.expiry && self.circuits.is_some() {
            self.expiry = time;
            O::timetable().timer.start(time, softirq);
        }
    }
}

impl<O: Owner> Grid<O> {
    fn begin_round(&mut self, now: u64, grid: NonZeroU64) -> Chain<O> {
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

impl<O: Owner> Rounds<O> {
    /// The chain that a circuit waits in. A T1's packets are just short of a millisecond.
    fn chain_for(&mut self, parameters: &Parameters) -> &mut Chain<O> {
        if parameters.period.is_shorter_than(9 * MILLISECOND / 10) {
            &mut self.fine.waiting
        } else {
            &mut self.coarse.waiting
        }
    }

    /// The next circuit that is due. The grid that has waited longer is first, so neither starves.
    fn next(&mut self, now: u64) -> Chain<O> {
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

impl<O: Owner> Circuits<O> {
    fn new() -> Self {
        let grid = || Grid {
            waiting: None,
            due: 0,
        };
        let rounds = || Rounds {
            current: None,
            fine: grid(),
            coarse: grid(),
            resting_until: 0,
        };
        Self {
            host: rounds(),
            unprivileged: rounds(),
        }
    }

    /// Moves circuits that have woken to their grids.
    fn enlist(&mut self, mut woken: Chain<O>, softirq: &Softirq) {
        while let Some(entry) = woken {
            let rounds = if entry.pw.is_unprivileged() {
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

fn run<O: Owner>(softirq: &Softirq) {
    let Some(lock) = O::timetable().schedule.get(softirq) else {
        return;
    };
    let (circuits, woken) = {
        let mut schedule = lock.lock(softirq);
        schedule.expiry = NEVER;
        (schedule.circuits.take(), schedule.woken.take())
    };
    let mut circuits = circuits.unwrap_or_else(Circuits::new);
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
