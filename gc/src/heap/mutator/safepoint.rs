//! The calls in which a thread may stop for a pause.

use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use super::Mutator;
use crate::heap::out_of_memory::refuse_forked_child;
use crate::heap::reason::CollectionReason;
use crate::heap::shared::attachment::Attachment;
use crate::heap::shared::{Party, Task};
use crate::heap::signals::Signal;
use crate::object::{drop_queue, weak};
use crate::os;

/// Who leads a collection that a safepoint finds due.
#[derive(Clone, Copy, PartialEq)]
enum Leader {
    Caller,
    CollectorThread,
}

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
            self.safepoint_slow(Leader::Caller);
        }
    }

    #[cold]
    fn safepoint_slow(&mut self, leader: Leader) {
        refuse_forked_child();
        let (attachment, heap) = (&*self.attachment, self.attachment.heap);
        let (signals, demand) = (&heap.handshake.signals, self.demand_of_the_diagnostics());
        attachment.at_rest(|party| {
            if demand.is_some() || signals.call_for_a_collection() {
                if leader == Leader::CollectorThread && heap.has_collector_thread() {
                    attachment.away(|| heap.collector_thread.ask(demand, &heap.watchdog));
                } else {
                    heap.pause(party, demand);
                }
            }
            if signals.is_raised(Signal::Inspection) {
                heap.sit_out_inspection(party);
            }
            self.drop_thread_bound(party);
            if signals.is_raised(Signal::Backlog) {
                attachment.away(|| self.await_backlog(leader));
            }
        });
    }

    fn demand_of_the_diagnostics(&self) -> Option<CollectionReason> {
        let (attachment, heap) = (&*self.attachment, self.attachment.heap);
        let is_stressed = heap.handshake.signals.is_raised(Signal::Stress);
        let every = is_stressed.then(|| heap.collector.checks.lock().collect_every)??;
        let passed = attachment.safepoints.get() + 1;
        attachment
            .safepoints
            .set(if passed < every.get() { passed } else { 0 });
        (passed >= every.get()).then_some(CollectionReason::Stress)
    }

    fn drop_thread_bound(&self, party: Party<'_>) {
        if drop_queue::has_work() {
            let drain = || drop_queue::drain(|| _ = party.worker.steps.fetch_add(1, Relaxed));
            self.attachment
                .away(|| self.attachment.heap.watched(party, Task::HostCode, drain));
        }
    }

    /// Waits for the destructors that other threads run, for as long as those get on.
    fn await_backlog(&self, leader: Leader) {
        let heap = self.attachment.heap;
        let patience = match leader {
            Leader::Caller => heap.watchdog.timeout,
            Leader::CollectorThread => heap.collector_thread.patience(),
        };
        let is_behind = || heap.handshake.signals.is_raised(Signal::Backlog);
        let stall = heap
            .watchdog
            .wait(|task| task.cycle().filter(|_| is_behind()).map(|_| patience));
        // A caller of `blocking` is about to let go of what they wait for, if that is its own.
        if leader == Leader::Caller && is_behind() {
            heap.collector
                .accounts()
                .change(|pacer| pacer.give_up_on_backlog());
            stall.into_iter().for_each(|stall| heap.report(stall));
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
            if let Some(own) = heap.pause(party, Some(reason)) {
                // An earlier collection's destructor may be waiting for this very thread.
                let patience = |task: Task| match task.cycle().filter(|&cycle| cycle <= own)? {
                    cycle if cycle == own => Some(Duration::MAX),
                    _ => Some(heap.watchdog.timeout),
                };
                let wait = || {
                    heap.watchdog
                        .wait(patience)
                        .into_iter()
                        .for_each(|stall| heap.report(stall))
                };
                self.attachment.away(wait);
            }
            self.drop_thread_bound(party);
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
        if self.gc_requested() {
            self.safepoint_slow(Leader::CollectorThread);
        }
        self.attachment.deactivate();
        let _on_return_or_panic = Return(&self.attachment);
        wait()
    }
}
