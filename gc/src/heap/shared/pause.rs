//! A thread's part in a pause, and the work that the watchdog follows.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::Heap;
use super::handshake::{PauseRole, ThreadKey};
use super::watchdog::{Task, Worker};
use crate::fault::Phase;
use crate::heap::alarm::Event;
use crate::heap::finishing::Share;
use crate::heap::reason::CollectionReason;
use crate::os::threads::ThreadLabel;
use crate::os::{self, stack};
use crate::policy::Cycle;

/// An announcement takes microseconds, unless it waits for a lock that a stopped thread holds.
const PATIENCE_WITH_CANDIDATE: Duration = Duration::from_millis(50);

/// A thread that may lead a pause.
#[derive(Clone, Copy)]
pub(crate) struct Party<'a> {
    /// `None` unless it is a running mutator.
    pub(super) key: Option<ThreadKey>,
    pub(in crate::heap) worker: &'a Arc<Worker<ThreadLabel>>,
}

impl Heap {
    /// Takes part in the pause that is due, if there is one, and returns its cycle.
    ///
    /// A mutator has no shared borrow, and is running on return. If it leads, it runs that `share` of the
    /// destructors.
    pub(in crate::heap) fn pause(
        &self,
        party: Party<'_>,
        demand: Option<CollectionReason>,
        share: Share,
    ) -> Option<Cycle> {
        // An earlier collection's destructor may just have forked.
        if os::is_forked_child() {
            return None;
        }
        let role = (self.handshake).join(party.key, demand, PATIENCE_WITH_CANDIDATE);
        let (cycle, is_leader) = match role {
            PauseRole::Candidate(cycle) => (cycle, false),
            PauseRole::Leader(cycle) => (cycle, true),
            PauseRole::Follower(cycle) => return Some(cycle),
            PauseRole::Bystander => return None,
        };
        self.watched(party, Task::HostCode, || {
            if !is_leader {
                self.collector
                    .bracket(|brackets| (brackets.before)(cycle.0));
            }
            match is_leader || self.handshake.confirm(cycle) {
                true => stack::with_ample_room(|| self.lead(cycle, party, share)),
                false => self.collector.bracket(|brackets| (brackets.after)(None)),
            }
        });
        party.key.into_iter().for_each(|key| self.enter(key));
        Some(cycle)
    }

    fn lead(&self, cycle: Cycle, party: Party<'_>, share: Share) {
        let worker = party.worker;
        let on_phase = |phase| self.watchdog.begin(worker, Task::Pause(cycle, phase));
        let start = Instant::now();
        on_phase(Phase::Stop);
        let reason = self.handshake.stop();
        // SAFETY: the world is stopped until this thread resumes it.
        let (mut work, surplus) = unsafe { self.collector.pause(cycle, reason, start, &on_phase) };
        self.handshake.resume();
        // Those that were parked run from here on, without a call of `enter`.
        self.alarm().notify(Event::MutatorRuns);

        // Further pauses do not wait for this thread. The monitor reads no memory until it is released.
        self.collector.supply.space.release(surplus);
        self.watchdog.begin(worker, Task::Finishing(cycle));
        (self.collector).begin_to_finish(&mut work, share, &worker.steps);
        self.finish_or_keep(work, party, share);
    }

    /// Runs `look` while no other thread runs. The party is a mutator at rest.
    pub(crate) fn inspect<R>(&self, party: Party<'_>, look: impl FnOnce() -> R) -> R {
        self.handshake
            .begin_inspection(party.key.expect("a mutator has a key"));
        let seen = self.watched(party, Task::Inspection, || {
            self.handshake.await_solitude();
            look()
        });
        self.handshake.end_inspection();
        seen
    }

    /// Has the watchdog follow `work`, which does not unwind.
    pub(in crate::heap) fn watched<R>(
        &self,
        party: Party<'_>,
        task: Task,
        work: impl FnOnce() -> R,
    ) -> R {
        self.watchdog.begin(party.worker, task);
        self.alarm().notify(Event::WorkBegins);
        let result = work();
        self.end_work(party);
        result
    }

    pub(super) fn end_work(&self, party: Party<'_>) {
        if !os::is_forked_child() {
            self.watchdog.end(party.worker);
        }
    }

    /// Makes a thread that is away run again.
    #[inline]
    pub(super) fn enter(&self, key: ThreadKey) {
        self.handshake.enter(key);
        self.alarm().notify(Event::MutatorRuns);
    }

    /// Stops a running mutator for the inspection that is under way, if there is one.
    pub(in crate::heap) fn sit_out_inspection(&self, party: Party<'_>) {
        party
            .key
            .inspect(|&key| self.handshake.sit_out_inspection(key));
        self.alarm().notify(Event::MutatorRuns);
    }
}
