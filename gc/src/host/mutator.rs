//! A thread's access to the heap, and the calls in which it may stop for a pause.

use std::alloc::Layout;
use std::rc::Rc;
use std::sync::atomic::Ordering::Relaxed;

use super::attachment::{self, Attachment};
use super::error::AttachError;
use super::fault::Fault;
use super::heap::Heap;
use super::mail;
use crate::collector::alarm::Event;
use crate::collector::allocator::{LocalHandle, cost};
use crate::collector::handshake::{CollectionReason, Signal};
use crate::collector::shortage::{FORKED, OutOfMemory, OutOfMemoryCause};
use crate::memory::Kind;
use crate::os::{self, stack};

/// A destructor can drop a root and so free more. `reserve` follows that this many times at most.
const MOST_PRESSURE_COLLECTIONS: usize = 4;

#[inline]
#[track_caller]
pub(crate) fn refuse_forked_child() {
    assert!(!os::is_forked_child(), "{FORKED}");
}

/// Who leads a collection that a safepoint finds due.
#[derive(Clone, Copy, PartialEq)]
enum Leader {
    Caller,
    Deputy,
}

/// A thread's access to the heap. No collection runs while it is borrowed shared.
///
/// `reprieve::Mutator` dereferences to this, and documents the methods that may collect.
pub struct Mutator {
    pub(crate) local: LocalHandle,
    pub(crate) heap: &'static Heap,
    pub(super) attachment: Rc<Attachment>,
}

impl Mutator {
    /// The attachment counts it as active already.
    #[inline]
    fn new(attachment: Rc<Attachment>) -> Self {
        attachment.mutators.set(attachment.mutators.get() + 1);
        Self {
            local: attachment.local,
            heap: attachment.heap,
            attachment,
        }
    }

    pub(super) fn attach(heap: &'static Heap) -> Result<Self, AttachError> {
        if attachment::with_own(|own| own.mutators.get() > 0) == Some(true)
            && !os::is_forked_child()
        {
            return Err(AttachError::AlreadyAttached);
        }
        Attachment::activate_own(heap).map(Self::new)
    }

    /// One more mutator for this thread. If it had none, it stays attached afterwards.
    #[inline(always)]
    pub(super) fn share(heap: &'static Heap) -> Result<Self, AttachError> {
        let attachment = Attachment::activate_own(heap)?;
        if Rc::strong_count(&attachment) == 1 {
            attachment.keep();
        }
        Ok(Self::new(attachment))
    }

    /// One more mutator for this thread, if it has an active one.
    #[inline]
    pub(super) fn share_active() -> Option<Self> {
        attachment::with_own(|own| own.active() > 0).filter(|&is_active| is_active)?;
        Attachment::own()
            .inspect(|own| own.activate())
            .map(Self::new)
    }

    /// Whether a safepoint now would have something to do.
    ///
    /// An interpreter polls this while it holds pointers, and lets go of them only when it is true.
    #[inline]
    pub fn gc_requested(&self) -> bool {
        self.heap.collector.handshake.signals.any() && self.is_signalled()
    }

    /// Another thread's mail is nothing to this one, and a nested mutator can do nothing.
    #[cold]
    fn is_signalled(&self) -> bool {
        let is_for_this_thread =
            self.heap.collector.handshake.signals.any_but(Signal::Mail) || mail::has_arrived();
        is_for_this_thread && self.attachment.active() == 1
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
        let (heap, attachment) = (self.heap, &*self.attachment);
        let signals = &heap.collector.handshake.signals;
        let mut demand = None;
        if signals.is_raised(Signal::Stress) {
            let passed = attachment.safepoints.get() + 1;
            let is_due = heap
                .diagnostics
                .lock()
                .collect_every
                .is_some_and(|n| passed >= n.get());
            attachment.safepoints.set(if is_due { 0 } else { passed });
            demand = is_due.then_some(CollectionReason::Stress);
        }
        attachment.at_rest(|party| {
            if demand.is_some() || signals.is_raised(Signal::Pause) {
                if leader == Leader::Deputy && heap.has_deputy() {
                    attachment.away(|| self.ask_deputy(demand));
                } else {
                    heap.pause(party, demand);
                }
            }
            if let Some(key) = party.key.filter(|_| signals.is_raised(Signal::Inspection)) {
                heap.collector.handshake.sit_out_inspection(key);
                heap.collector.alarm.notify(Event::MutatorRuns);
            }
            self.drop_mail();
            if signals.is_raised(Signal::Backlog) {
                attachment.away(|| self.await_backlog());
            }
        });
    }

    fn ask_deputy(&self, demand: Option<CollectionReason>) {
        let (collector, progress) = (&self.heap.collector, &self.heap.progress);
        let mut heartbeat = collector.heartbeat.load(Relaxed);
        self.heap.deputy.ask(demand, || {
            std::mem::replace(&mut heartbeat, collector.heartbeat.load(Relaxed)) != heartbeat
                || progress.is_world_stopped()
        });
    }

    fn drop_mail(&self) {
        if !mail::has_arrived() {
            return;
        }
        let (collector, progress) = (&self.heap.collector, &self.heap.progress);
        let beat = || _ = collector.heartbeat.fetch_add(1, Relaxed);
        self.attachment.away(|| {
            progress.begin_delivery();
            collector.alarm.notify(Event::WorkBegins);
            stack::with_ample_room(|| mail::deliver(beat));
            if !os::is_forked_child() {
                progress.end_delivery();
            }
        });
    }

    /// Waits for the destructors that other threads run, for as long as those get on.
    fn await_backlog(&self) {
        let (collector, waited) = (&self.heap.collector, self.heap.progress.stall_timeout);
        let mut heartbeat = collector.heartbeat.load(Relaxed);
        while !collector.handshake.await_backlog(waited) {
            // One may be waiting for this very thread.
            if std::mem::replace(&mut heartbeat, collector.heartbeat.load(Relaxed)) == heartbeat {
                collector.pacer.lock().forgive_backlog();
                collector.handshake.signals.lower(Signal::Backlog);
                return self
                    .heap
                    .reporter
                    .report(&Fault::StalledDestructors { waited });
            }
        }
    }

    /// Runs a whole collection, and waits for its destructors.
    pub fn collect(&mut self) {
        refuse_forked_child();
        self.collect_for(CollectionReason::Requested);
    }

    fn collect_for(&mut self, reason: CollectionReason) {
        let (heap, waited) = (self.heap, self.heap.progress.stall_timeout);
        let handshake = &heap.collector.handshake;
        let report = || heap.reporter.report(&Fault::StalledDestructors { waited });
        let collected = self.attachment.at_rest(|party| {
            if let Some(cycle) = heap.pause(party, Some(reason)) {
                self.attachment
                    .away(|| handshake.await_finish(cycle, waited, report));
            }
            self.drop_mail();
        });
        if collected.is_none() {
            handshake.signals.raise(Signal::Pause);
        }
    }

    /// Sets `bytes` aside for this thread, collecting as needed.
    ///
    /// # Errors
    ///
    /// Fails if they do not fit beside the live data.
    pub fn reserve(&mut self, bytes: usize) -> Result<(), OutOfMemory> {
        let (heap, local) = (self.heap, self.local);
        let (budget, error) = (&local.budget, |cause| {
            heap.collector.pacer.lock().error(cause, bytes)
        });
        budget.refuse_forked_child(bytes)?;
        // Enough for one slice of that size, with its length and its rounding.
        let word = size_of::<usize>();
        let layout = Layout::from_size_align(bytes.saturating_add(word), word);
        let needed = layout.map_or(usize::MAX, |layout| cost(layout, Kind::Plain));
        if needed > heap.limit() {
            return Err(error(OutOfMemoryCause::TooLarge));
        }
        budget.check_size(bytes)?;
        self.safepoint();
        // One collection settles a sandbox's account, and its neighbours' pools are not emptied for it.
        if budget.check_account(bytes).is_err() {
            self.collect_for(CollectionReason::Allocation);
            budget.check_account(bytes)?;
        }
        if budget.set_aside(needed).is_ok() {
            return Ok(());
        }

        // The pause itself grants what is wanted, so that other threads cannot take the room first.
        budget.want(needed);
        let mut kept = self.collect_and_set_aside(CollectionReason::Allocation, needed);
        for round in 0..MOST_PRESSURE_COLLECTIONS {
            let Err(before) = kept else { break };
            kept = self.collect_and_set_aside(CollectionReason::MemoryPressure, needed);
            if round > 0 && kept.is_err_and(|after| after >= before) {
                break;
            }
        }
        budget.want(0);
        kept.map_err(|_| error(OutOfMemoryCause::HeapFull))
    }

    /// On failure, returns the bytes that the collection could not free.
    fn collect_and_set_aside(
        &mut self,
        reason: CollectionReason,
        bytes: usize,
    ) -> Result<(), usize> {
        self.collect_for(reason);
        self.local.budget.set_aside(bytes).map_err(|_| {
            let pacer = self.heap.collector.pacer.lock();
            pacer.used() - pacer.granted
        })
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
            self.safepoint_slow(Leader::Deputy);
        }
        self.attachment.deactivate();
        let _on_return_or_panic = Return(&self.attachment);
        wait()
    }

    /// The error for a request that is not worth making.
    #[cold]
    pub(crate) fn refusal(&self, bytes: usize) -> OutOfMemory {
        let forked = self.local.budget.refuse_forked_child(bytes).err();
        forked.unwrap_or_else(|| self.heap.collector.pacer.lock().refusal(bytes))
    }
}

impl Drop for Mutator {
    #[inline]
    fn drop(&mut self) {
        let attachment = &self.attachment;
        attachment.mutators.set(attachment.mutators.get() - 1);
        // The last share detaches the thread while it is still running.
        if Rc::strong_count(attachment) > 1 {
            attachment.deactivate();
        }
    }
}

impl std::fmt::Debug for Mutator {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Mutator").finish_non_exhaustive()
    }
}
