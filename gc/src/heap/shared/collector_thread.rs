//! The thread that leads the collections which no mutator can: the periodic ones, and those of `blocking`.
//! It also keeps a collection's remaining destructors between two safepoints, and runs them if none comes.
//!
//! A caller of `blocking` may hold a lock that a destructor needs, before its closure or after. So it
//! runs none of a collection's host code itself, and waits for that only while it gets on.

use std::ops::RangeInclusive;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex, MutexGuard};

use super::watchdog::{Watchdog, Worker};
use crate::heap::finishing::Unfinished;
use crate::heap::reason::CollectionReason;
use crate::heap::signals::{Signal, Signals};
use crate::os::threads::ThreadLabel;

/// How long host code may stand still before a caller goes on. It halves each time that it does, as
/// the lock is then likely to be the caller's again, and doubles each time that it does not.
const PATIENCE: RangeInclusive<Duration> = Duration::from_millis(5)..=Duration::from_millis(200);

/// How long remaining destructors wait for a mutator's safepoint.
const LONGEST_KEPT: Duration = Duration::from_millis(50);

/// Counts requests.
#[derive(Clone, Copy, Default, PartialEq, PartialOrd)]
struct Serial(u64);

#[derive(Default)]
struct State {
    is_started: bool,
    worker: Option<Arc<Worker<ThreadLabel>>>,
    demand: Option<CollectionReason>,
    asked: Serial,
    served: Serial,
    patience: Duration,
    /// Whether it is leading or finishing a collection.
    is_busy: bool,
    /// To the watchdog this is the thread's own work. It gets to it at that time, or before it leads.
    kept: Option<(Unfinished, Instant)>,
}

#[derive(Default)]
pub(in crate::heap) struct CollectorThread {
    /// `Unfinished` is raised exactly while it keeps work.
    signals: Arc<Signals>,
    state: Mutex<State>,
    asked: Condvar,
    served: Condvar,
}

impl CollectorThread {
    pub(super) fn new(is_started: bool, signals: Arc<Signals>) -> Self {
        let mut this = Self {
            signals,
            ..Self::default()
        };
        let state = this.state.get_mut();
        (state.is_started, state.patience) = (is_started, *PATIENCE.end());
        this
    }

    /// Whether the thread is there, if need be after `start` has tried to make it so.
    pub(super) fn is_available(&self, start: impl FnOnce() -> bool) -> bool {
        let is_started = &mut self.state.lock().is_started;
        *is_started = *is_started || start();
        *is_started
    }

    /// How long a caller of `blocking` bears with host code that stands still.
    pub(in crate::heap) fn patience(&self) -> Duration {
        self.state.lock().patience
    }

    /// Has the thread take part in the pause that is due, and waits until it has or is stuck. The caller is away.
    pub(in crate::heap) fn ask(
        &self,
        demand: Option<CollectionReason>,
        watchdog: &Watchdog<ThreadLabel>,
    ) {
        let mut state = self.state.lock();
        state.demand = state.demand.max(demand);
        state.asked.0 += 1;
        let (request, patience) = (state.asked, state.patience);
        self.asked.notify_one();
        while state.served < request {
            // Even if the thread is stuck already, this slows down callers whose garbage nothing collects.
            let nap = patience.min(watchdog.interval());
            let has_waited = self.served.wait_for(&mut state, nap).timed_out();
            let is_stuck = |worker| watchdog.stuck_for(worker) >= patience;
            if has_waited && state.worker.as_ref().is_some_and(is_stuck) {
                state.patience = (patience / 2).max(*PATIENCE.start());
                return;
            }
        }
        state.patience = (patience * 2).min(*PATIENCE.end());
    }

    /// Keeps the `work` that `worker` has been doing, or gives it back if the thread is not free. It has been started.
    pub(super) fn keep(
        &self,
        work: Unfinished,
        worker: &Arc<Worker<ThreadLabel>>,
        watchdog: &Watchdog<ThreadLabel>,
    ) -> Option<Unfinished> {
        let mut state = self.state.lock();
        self.served
            .wait_while(&mut state, |state| state.worker.is_none());
        let is_free = !state.is_busy && state.kept.is_none();
        let Some(own) = state.worker.as_ref().filter(|_| is_free) else {
            return Some(work);
        };
        watchdog.hand_over(worker, own);
        state.kept = Some((work, Instant::now() + LONGEST_KEPT));
        self.signals.raise(Signal::Unfinished);
        self.asked.notify_one();
        None
    }

    /// Makes the work that it keeps, if any, that of `worker`.
    pub(super) fn give_back(
        &self,
        worker: &Arc<Worker<ThreadLabel>>,
        watchdog: &Watchdog<ThreadLabel>,
    ) -> Option<Unfinished> {
        let state = &mut *self.state.lock();
        let work = self.take_kept(state)?;
        watchdog.hand_over(state.worker.as_ref()?, worker);
        Some(work)
    }

    fn take_kept(&self, state: &mut State) -> Option<Unfinished> {
        self.signals.lower(Signal::Unfinished);
        state.kept.take().map(|(work, _)| work)
    }

    /// Calls `pause` for each request, and when `next_period` says that it is time, and `finish` for the
    /// work that no mutator has come for.
    pub(super) fn run(
        &self,
        worker: &Arc<Worker<ThreadLabel>>,
        next_period: impl Fn() -> Option<Instant>,
        pause: impl Fn(Option<CollectionReason>),
        finish: impl Fn(Unfinished),
    ) -> ! {
        let mut state = self.state.lock();
        state.worker = Some(worker.clone());
        self.served.notify_all();
        loop {
            state.is_busy = false;
            let is_asked = state.asked > state.served;
            let dues = next_period().into_iter();
            match dues.chain(state.kept.as_ref().map(|&(_, due)| due)).min() {
                _ if is_asked => {}
                Some(due) if due <= Instant::now() => {}
                Some(due) => {
                    self.asked.wait_until(&mut state, due);
                    continue;
                }
                None => {
                    self.asked.wait(&mut state);
                    continue;
                }
            }
            state.is_busy = true;
            if let Some(work) = self.take_kept(&mut state) {
                MutexGuard::unlocked(&mut state, || finish(work));
                continue;
            }
            let demand = match is_asked {
                true => state.demand.take(),
                false => Some(CollectionReason::Periodic),
            };
            let request = state.asked;
            MutexGuard::unlocked(&mut state, || pause(demand));
            state.served = request;
            self.served.notify_all();
        }
    }
}
