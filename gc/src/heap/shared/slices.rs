//! A collection's remaining destructors, between the safepoints that run them.
//!
//! Invariant: a collection that has yet to finish is either the watchdog's work of some thread, or is
//! kept here. It changes from the one to the other under the lock, and `Unfinished` is raised while it is kept.

use std::time::Duration;

use super::Heap;
use super::pause::Party;
use super::watchdog::{GaveUp, Task};
use crate::heap::alarm::Event;
use crate::heap::finishing::{Share, Turn, Unfinished};
use crate::heap::signals::Signal;
use crate::os::{self, stack};
use crate::policy::Cycle;

/// The party is away in each call.
impl Heap {
    /// Finishes `work`, or keeps it if it has destructors left. The watchdog follows the party in it.
    pub(super) fn finish_or_keep(&self, mut work: Unfinished, party: Party<'_>, share: Share) {
        let worker = party.worker;
        while work.has_destructors_left() && !os::is_forked_child() {
            if let kept @ None = &mut *self.unfinished.lock() {
                *kept = Some(work);
                self.handshake.signals.raise(Signal::Unfinished);
                return self.watchdog.put_down(worker);
            }
            // Only one collection is kept, so the dead cannot pile up.
            self.collector.destroy(&mut work, share, &worker.steps);
        }
        self.collector.finish(work, &worker.steps);
    }

    /// Runs that `share` of the destructors that are kept, if any are.
    pub(super) fn go_on(&self, party: Party<'_>, share: Share) {
        let mut kept = self.unfinished.lock();
        let Some(mut work) = kept.take() else { return };
        self.handshake.signals.lower(Signal::Unfinished);
        let task = Task::Finishing(Cycle(work.collection.number));
        self.watchdog.begin(party.worker, task);
        drop(kept);
        self.alarm().notify(Event::WorkBegins);
        work.turn = match party.key {
            Some(_) => Turn::at_a_safepoint(),
            None => Turn::in_the_background(),
        };
        stack::with_ample_room(|| {
            (self.collector).destroy(&mut work, share, &party.worker.steps);
            self.finish_or_keep(work, party, share);
        });
        self.end_work(party);
    }

    /// As `Watchdog::wait`, but it runs the awaited work that is kept.
    pub(super) fn await_or_finish(
        &self,
        party: Party<'_>,
        patience: impl Fn(Task) -> Option<Duration>,
    ) -> Result<(), GaveUp> {
        let is_awaited = |task| patience(task).is_some();
        let task_of = |work: &Unfinished| Task::Finishing(Cycle(work.collection.number));
        while !os::is_forked_child() {
            // Work may change hands just as this returns, so only a look under the lock counts.
            let _ = self.watchdog.wait(&patience);
            let kept = self.unfinished.lock();
            if kept.as_ref().map(task_of).is_some_and(is_awaited) {
                drop(kept);
                self.go_on(party, Share::All);
            } else if let Some(outcome) = self.watchdog.outcome(&patience) {
                return outcome;
            }
        }
        Ok(())
    }
}
