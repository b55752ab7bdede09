//! The calls in which a thread may stop for a pause.

use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use super::Mutator;
use crate::heap::out_of_memory::refuse_forked_child;
use crate::heap::reason::CollectionReason;
use crate::heap::shared::attachment::Attachment;
use crate::heap::shared::{GaveUp, Party, Task};
use crate::heap::signals::Signal;
use crate::object::{drop_queue, weak};
use crate::os;
use crate::policy::Pacer;

impl Mutator {
    /// Whether a safepoint now would have something to do.
    ///
    /// An interpreter polls this while it holds pointers, and lets go of them only when it is true.
    #[inline]
    pub fn gc_requested(&self) -> bool {
        // SAFETY: the attachment keeps the flag.
        unsafe { self.poll.as_ref() }.is_raised() && self.has_work()
    }

    #[cold]
    fn has_work(&self) -> bool {
        let signals = &self.local.budget.accounts.signals;
        let has_work = os::is_forked_child() || {
            if let bytes @ 1.. = weak::take_growth() {
                // The values in a weak map may own memory, as a box does.
                self.local.note_storage::<Box<()>>(bytes);
            }
            self.attachment
                .poll
                .lower_unless(|| signals.any() || drop_queue::has_work())
        };
        // A nested mutator can do nothing.
        has_work && self.attachment.active() == 1
    }

    /// Collects, or waits for a collection, if one is due.
    #[inline]
    pub fn safepoint(&mut self) {
        if self.gc_requested() {
            self.safepoint_slow();
        }
    }

    #[cold]
    fn safepoint_slow(&mut self) {
        refuse_forked_child();
        let (attachment, heap) = (&*self.attachment, self.attachment.heap);
        let (signals, demand) = (&heap.handshake.signals, self.demand_of_the_diagnostics());
        attachment.at_rest(|party| {
            if demand.is_some() || signals.call_for_a_collection() {
                heap.pause(party, demand);
            }
            if signals.is_raised(Signal::Inspection) {
                heap.sit_out_inspection(party);
            }
            if drop_queue::has_work() {
                attachment.away(|| self.drop_thread_bound(party));
            }
            if signals.is_raised(Signal::Backlog) {
                attachment.away(|| {
                    let timeout = heap.watchdog.timeout;
                    if self.await_backlog(timeout).is_err() {
                        heap.collector.accounts().change(Pacer::give_up_on_backlog);
                        heap.report_stall(|task| task.cycle().map(|_| timeout));
                    }
                });
            }
        });
    }

    /// The safepoint of `blocking`, whose thread is away already. It waits for no pause to end, and for
    /// the host code of a collection only while that gets on.
    #[cold]
    fn safepoint_away(&self) {
        let (heap, demand) = (self.attachment.heap, self.demand_of_the_diagnostics());
        self.attachment.while_away(|party| {
            if demand.is_some() || heap.handshake.signals.call_for_a_collection() {
                match heap.has_collector_thread() {
                    true => heap.collector_thread.ask(demand, &heap.watchdog),
                    false => _ = heap.pause(party, demand),
                }
            }
            self.drop_thread_bound(party);
            // The monitor reports the destructors, if it is not this thread's guard that they wait for.
            let _ = self.await_backlog(heap.collector_thread.patience());
        });
    }

    fn demand_of_the_diagnostics(&self) -> Option<CollectionReason> {
        let (attachment, heap) = (&*self.attachment, self.attachment.heap);
        let is_stressed = heap.handshake.signals.is_raised(Signal::Stress);
        let every = is_stressed.then(|| heap.collector.checks.lock().collect_every)??;
        let passed = attachment.safepoints.get() + 1;
        let is_due = passed >= every.get();
        attachment.safepoints.set(if is_due { 0 } else { passed });
        is_due.then_some(CollectionReason::Stress)
    }

    /// The thread is away, here and below.
    fn drop_thread_bound(&self, party: Party<'_>) {
        if drop_queue::has_work() {
            let drain = || drop_queue::drain(|| _ = party.worker.steps.fetch_add(1, Relaxed));
            self.attachment.heap.watched(party, Task::HostCode, drain);
        }
    }

    /// Waits for the destructors that have fallen behind on other threads, for as long as those get on.
    fn await_backlog(&self, patience: Duration) -> Result<(), GaveUp> {
        let heap = self.attachment.heap;
        let is_behind = || heap.handshake.signals.is_raised(Signal::Backlog);
        match is_behind() && !os::is_forked_child() {
            true => heap
                .watchdog
                .wait(|task| task.cycle().filter(|_| is_behind()).map(|_| patience)),
            false => Ok(()),
        }
    }

    /// Runs a whole collection, and waits for its destructors.
    pub fn collect(&mut self) {
        refuse_forked_child();
        if !self.collect_for(CollectionReason::Requested) {
            self.attachment.heap.handshake.signals.raise(Signal::Pause);
        }
    }

    /// Does nothing, and returns false, if the mutator is nested.
    pub(super) fn collect_for(&mut self, reason: CollectionReason) -> bool {
        let heap = self.attachment.heap;
        let collected = self.attachment.at_rest(|party| {
            let own = heap.pause(party, Some(reason));
            // An earlier collection's destructor may be waiting for this very thread.
            let patience = |task: Task| match task.cycle().filter(|&cycle| Some(cycle) <= own) {
                cycle if cycle == own => Some(Duration::MAX),
                earlier => earlier.map(|_| heap.watchdog.timeout),
            };
            self.attachment.away(|| {
                if !os::is_forked_child() && heap.watchdog.wait(patience).is_err() {
                    heap.report_stall(patience);
                }
                self.drop_thread_bound(party);
            });
        });
        collected.is_some()
    }

    /// Passes a safepoint, then runs `wait` while collections go on without this thread.
    pub fn blocking<R>(&mut self, wait: impl FnOnce() -> R) -> R {
        struct Return<'a>(&'a Attachment);
        impl Drop for Return<'_> {
            fn drop(&mut self) {
                self.0.activate();
            }
        }
        refuse_forked_child();
        let has_work = self.gc_requested();
        self.attachment.deactivate();
        let _on_return_or_panic = Return(&self.attachment);
        if has_work {
            self.safepoint_away();
        }
        wait()
    }
}
