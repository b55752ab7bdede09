//! The thread that leads the collections which no mutator can: the periodic ones, and those of `blocking`.
//!
//! A caller of `blocking` may hold a lock that a destructor needs, before its closure or after. So it
//! never runs destructors itself. It waits for the deputy's, but only while they get on.

use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex, MutexGuard};

use crate::collector::handshake::CollectionReason;

/// How long destructors may stand still before a caller goes on. It halves each time that they do, as
/// the lock is then likely to be the caller's again, and doubles each time that they do not.
const PATIENCE: std::ops::RangeInclusive<Duration> =
    Duration::from_millis(5)..=Duration::from_millis(200);

#[derive(Clone, Copy, Default, PartialEq, PartialOrd)]
struct Ticket(u64);

struct State {
    is_started: bool,
    demand: Option<CollectionReason>,
    asked: Ticket,
    taken_up: Ticket,
    served: Ticket,
    is_at_work: bool,
    patience: Duration,
}

pub(super) struct Deputy {
    state: Mutex<State>,
    asked: Condvar,
    served: Condvar,
}

impl Deputy {
    pub(super) fn new(is_started: bool) -> Self {
        let state = State {
            is_started,
            demand: None,
            asked: Ticket(0),
            taken_up: Ticket(0),
            served: Ticket(0),
            is_at_work: false,
            patience: *PATIENCE.end(),
        };
        Self {
            state: Mutex::new(state),
            asked: Condvar::new(),
            served: Condvar::new(),
        }
    }

    /// Whether the deputy is there, if need be after `start` has tried to make it so.
    pub(super) fn is_available(&self, start: impl FnOnce() -> bool) -> bool {
        let is_started = &mut self.state.lock().is_started;
        *is_started = *is_started || start();
        *is_started
    }

    /// Has the deputy take part in the pause that is due, and waits until it has or seems to be stuck.
    ///
    /// The caller is away. `has_got_on` says whether the collection has since it was last asked.
    pub(super) fn ask(
        &self,
        demand: Option<CollectionReason>,
        mut has_got_on: impl FnMut() -> bool,
    ) {
        let mut state = self.state.lock();
        state.demand = state.demand.max(demand);
        state.asked.0 += 1;
        let ticket = state.asked;
        self.asked.notify_one();
        while state.served < ticket {
            let (patience, was_at_work) = (state.patience, state.is_at_work);
            let has_waited = self.served.wait_for(&mut state, patience).timed_out();
            if has_waited && state.served < ticket && !has_got_on() && was_at_work {
                state.patience = (patience / 2).max(*PATIENCE.start());
                return;
            }
        }
        state.patience = (state.patience * 2).min(*PATIENCE.end());
    }

    /// Calls `pause` for each request, and when `next_period` says that it is time.
    pub(super) fn run(
        &self,
        next_period: impl Fn() -> Option<Instant>,
        pause: impl Fn(Option<CollectionReason>),
    ) -> ! {
        let mut state = self.state.lock();
        loop {
            let demand = match next_period() {
                _ if state.asked > state.taken_up => state.demand.take(),
                Some(due) if due <= Instant::now() => Some(CollectionReason::Periodic),
                Some(due) => {
                    self.asked.wait_until(&mut state, due);
                    continue;
                }
                None => {
                    self.asked.wait(&mut state);
                    continue;
                }
            };
            (state.taken_up, state.is_at_work) = (state.asked, true);
            MutexGuard::unlocked(&mut state, || pause(demand));
            (state.served, state.is_at_work) = (state.taken_up, false);
            self.served.notify_all();
        }
    }
}
