//! The calls in which an attached thread may stop for a pause. Each but `has_work` is made with a
//! mutator of the thread's borrowed exclusively.

use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use super::attachment::Attachment;
use super::pause::Party;
use super::watchdog::{GaveUp, Task};
use crate::heap::finishing::Share;
use crate::heap::out_of_memory::refuse_forked_child;
use crate::heap::reason::CollectionReason;
use crate::heap::signals::Signal;
use crate::object::{drop_queue, weak};
use crate::os;
use crate::policy::Pacer;

impl Attachment {
    pub(in crate::heap) fn has_work(&self) -> bool {
        let signals = &self.local.budget.accounts.signals;
        let has_work = os::is_forked_child() || {
            if let bytes @ 1.. = weak::take_growth() {
                // The values in a weak map may own memory, as a box does.
                self.local.note_storage::<Box<()>>(bytes);
            }
            self.poll
                .lower_unless(|| signals.any() || drop_queue::has_work())
        };
        // A nested mutator can do nothing.
        has_work && self.active() == 1
    }

    pub(in crate::heap) fn safepoint(&self) {
        refuse_forked_child();
        let heap = self.heap;
        let (signals, demand) = (
            &heap.handshake.signals,
            self.heap
                .collector
                .demand_of_the_diagnostics(&self.safepoints),
        );
        self.at_rest(|party| {
            let share = Share::at_a_safepoint(demand, signals);
            self.go_on(party, share);
            let can_wait = share == Share::Slice && signals.is_raised(Signal::Unfinished);
            if demand.is_some() || (signals.call_for_a_collection() && !can_wait) {
                heap.pause(party, demand, Share::Slice);
            }
            if os::is_forked_child() {
                return;
            }
            if signals.is_raised(Signal::Inspection) {
                heap.sit_out_inspection(party);
            }
            if drop_queue::has_work() {
                self.away(|| self.drop_thread_bound(party));
            }
            if signals.is_raised(Signal::Backlog) {
                self.away(|| {
                    let timeout = heap.watchdog.timeout;
                    if self.await_backlog(timeout).is_err() {
                        heap.collector.accounts().change(Pacer::give_up_on_backlog);
                        heap.report_stall(|task| task.cycle().map(|_| timeout));
                    }
                });
            }
        });
    }

    fn go_on(&self, party: Party<'_>, share: Share) {
        if self.heap.handshake.signals.is_raised(Signal::Unfinished) {
            self.away(|| self.heap.go_on(party, share));
        }
    }

    /// The safepoint of `blocking`, whose thread is away already. It waits for no pause to end, and for
    /// the host code of a collection only while that gets on.
    #[cold]
    fn safepoint_away(&self) {
        let (heap, demand) = (
            self.heap,
            self.heap
                .collector
                .demand_of_the_diagnostics(&self.safepoints),
        );
        self.while_away(|party| {
            let signals = &heap.handshake.signals;
            if signals.is_raised(Signal::Unfinished)
                && Share::at_a_safepoint(demand, signals) == Share::Slice
                && heap.collector.accounts().read().can_bear_the_dead()
                && heap.has_collector_thread()
            {
                heap.collector_thread.wake();
            } else if demand.is_some()
                || signals.call_for_a_collection()
                || signals.is_raised(Signal::Unfinished)
            {
                match heap.has_collector_thread() {
                    true => heap.collector_thread.ask(demand, &heap.watchdog),
                    false => {
                        heap.go_on(party, Share::All);
                        heap.pause(party, demand, Share::All);
                    }
                }
            }
            self.drop_thread_bound(party);
            // The monitor reports the destructors, if it is not this thread's guard that they wait for.
            let _ = self.await_backlog(heap.collector_thread.patience());
        });
    }

    /// The thread is away, here and below.
    fn drop_thread_bound(&self, party: Party<'_>) {
        if drop_queue::has_work() {
            let drain = || drop_queue::drain(|| _ = party.worker.steps.fetch_add(1, Relaxed));
            self.heap.watched(party, Task::HostCode, drain);
        }
    }

    /// Waits for the destructors that have fallen behind on other threads, for as long as those get on.
    fn await_backlog(&self, patience: Duration) -> Result<(), GaveUp> {
        let heap = self.heap;
        let is_behind = || heap.handshake.signals.is_raised(Signal::Backlog);
        match is_behind() && !os::is_forked_child() {
            true => heap
                .watchdog
                .wait(|task| task.cycle().filter(|_| is_behind()).map(|_| patience)),
            false => Ok(()),
        }
    }

    /// Does nothing, and returns false, if the mutator is nested.
    pub(in crate::heap) fn collect_for(&self, reason: CollectionReason) -> bool {
        refuse_forked_child();
        let heap = self.heap;
        let collected = self.at_rest(|party| {
            self.go_on(party, Share::All);
            let own = heap.pause(party, Some(reason), Share::All);
            // An earlier collection's destructor may be waiting for this very thread.
            let patience = |task: Task| match task.cycle().filter(|&cycle| Some(cycle) <= own) {
                cycle if cycle == own => Some(Duration::MAX),
                earlier => earlier.map(|_| heap.watchdog.timeout),
            };
            if os::is_forked_child() {
                return;
            }
            self.away(|| {
                if heap.await_or_finish(party, patience).is_err() {
                    heap.report_stall(patience);
                }
                self.drop_thread_bound(party);
            });
        });
        collected.is_some()
    }

    pub(in crate::heap) fn blocking<R>(&self, has_work: bool, wait: impl FnOnce() -> R) -> R {
        struct Return<'a>(&'a Attachment);
        impl Drop for Return<'_> {
            fn drop(&mut self) {
                self.0.activate();
            }
        }
        refuse_forked_child();
        self.deactivate();
        let _on_return_or_panic = Return(self);
        if has_work {
            self.safepoint_away();
        }
        wait()
    }
}
