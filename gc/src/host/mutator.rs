//! A thread's access to the heap.
//!
//! Invariant: the thread is running, in the handshake's sense, whenever its `Mutator` can be borrowed.
//! It stops only inside the methods that take `&mut self`.

use std::alloc::Layout;
use std::cell::Cell;
use std::ptr::NonNull;
use std::sync::atomic::Ordering::Relaxed;

use crate::collector::allocator::{Budget, LocalHandle, cost};
use crate::collector::growth::Event;
use crate::collector::handshake::{CollectionReason, Cycle, Signal, ThreadKey};
use crate::collector::mark::LEDGER;
use crate::collector::shortage::{FORKED, OutOfMemory, OutOfMemoryCause};
use crate::host::error::AttachError;
use crate::host::fault::Fault;
use crate::host::heap::Heap;
use crate::host::pause::Party;
use crate::host::root::Shard;
use crate::memory::Kind;
use crate::os;
use crate::os::threads::ThreadLabel;

/// A destructor can drop a root and so free more. `reserve` follows that this many times at most.
const MOST_PRESSURE_COLLECTIONS: usize = 4;

thread_local! {
    static IS_CLAIMED: Cell<bool> = const { Cell::new(false) };
    /// That of this thread's mutator.
    static OWN_BUDGET: Cell<Option<NonNull<Budget>>> = const { Cell::new(None) };
    /// Whether that mutator is in a call during which a pause may use its budget.
    static IS_STOPPING: Cell<bool> = const { Cell::new(false) };
}

/// Sets `IS_STOPPING` until it is dropped.
struct Stopping(bool);

impl Stopping {
    fn begin() -> Self {
        Self(IS_STOPPING.replace(true))
    }
}

impl Drop for Stopping {
    fn drop(&mut self) {
        IS_STOPPING.set(self.0);
    }
}

/// Calls `spend`, which runs no host code, if this thread has a mutator that is running.
pub(super) fn with_own_budget<R>(spend: impl FnOnce(&Budget) -> R) -> Option<R> {
    let budget = OWN_BUDGET.get().filter(|_| !IS_STOPPING.get())?;
    // SAFETY: the pointer is set only while the mutator exists, and no pause begins while that runs.
    Some(spend(unsafe { budget.as_ref() }))
}

/// Sends this thread's next allocation to the slow path. In a forked child it is the only thread.
pub(super) fn empty_own_budget() {
    // SAFETY: the pointer is set only while the mutator, and so its allocator, exists.
    OWN_BUDGET
        .get()
        .inspect(|budget| unsafe { budget.as_ref() }.ready.set(0));
}

/// The right to be this thread's only party to the handshake.
pub(crate) struct ThreadClaim(());

pub(crate) fn claim_thread() -> Option<ThreadClaim> {
    (!IS_CLAIMED.replace(true)).then(|| ThreadClaim(()))
}

impl Drop for ThreadClaim {
    fn drop(&mut self) {
        IS_CLAIMED.set(false);
    }
}

#[inline]
#[track_caller]
pub(crate) fn refuse_forked_child() {
    assert!(!os::is_forked_child(), "{FORKED}");
}

/// A thread's access to the heap. No collection runs while it is borrowed shared.
///
/// `reprieve::Mutator` dereferences to this, and documents the methods that may collect.
pub struct Mutator {
    pub(crate) local: LocalHandle,
    pub(crate) heap: &'static Heap,
    pub(crate) roots: &'static Shard,
    thread: ThreadKey,
    label: ThreadLabel,
    /// Safepoints since the last that the diagnostics collected at.
    safepoints: u64,
    _claim: ThreadClaim,
}

impl Mutator {
    pub(crate) fn attach(heap: &'static Heap) -> Result<Self, AttachError> {
        if os::is_forked_child() {
            return Err(AttachError::Forked);
        }
        let claim = claim_thread().ok_or(AttachError::AlreadyAttached)?;
        let label = ThreadLabel::current();
        let thread = heap.collector.handshake.attach(label.clone());
        heap.collector.alarm.notify(Event::MutatorRuns);
        let local = heap.collector.allocators.acquire(heap.collector.supply());
        local.budget.set_verifying(LEDGER.is_open());
        OWN_BUDGET.set(Some(NonNull::from(&local.budget)));
        Ok(Self {
            label,
            local,
            heap,
            roots: heap.roots.next_shard(),
            thread,
            safepoints: 0,
            _claim: claim,
        })
    }

    /// Whether a safepoint now would have something to do.
    ///
    /// An interpreter polls this while it holds pointers, and lets go of them only when it is true.
    #[inline]
    pub fn gc_requested(&self) -> bool {
        self.heap.collector.handshake.signals.any()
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
        let signals = &self.heap.collector.handshake.signals;
        let mut demand = None;
        if signals.is_raised(Signal::Stress) {
            self.safepoints += 1;
            if self
                .heap
                .diagnostics
                .lock()
                .collect_every
                .is_some_and(|n| self.safepoints >= n.get())
            {
                self.safepoints = 0;
                demand = Some(CollectionReason::Stress);
            }
        }
        if demand.is_some() || signals.is_raised(Signal::Pause) {
            self.pause(demand);
        }
        if signals.is_raised(Signal::Backlog) {
            self.await_backlog();
        }
    }

    fn pause(&mut self, demand: Option<CollectionReason>) -> Option<Cycle> {
        let _stopping = Stopping::begin();
        self.heap.pause(
            Party {
                key: Some(self.thread),
                label: &self.label,
            },
            demand,
        )
    }

    /// Waits for the destructors that other threads run, for as long as those get on.
    fn await_backlog(&mut self) {
        let (heap, waited) = (self.heap, self.heap.progress.stall_timeout);
        let collector = &heap.collector;
        self.away(|| {
            let mut heartbeat = collector.heartbeat.load(Relaxed);
            while !collector.handshake.await_backlog(waited) {
                // One may be waiting for this very thread.
                if std::mem::replace(&mut heartbeat, collector.heartbeat.load(Relaxed)) == heartbeat
                {
                    collector.pacer.lock().forgive_backlog();
                    collector.handshake.signals.lower(Signal::Backlog);
                    return heap.reporter.report(&Fault::StalledDestructors { waited });
                }
            }
        });
    }

    /// Runs a whole collection, and waits for its destructors.
    pub fn collect(&mut self) {
        refuse_forked_child();
        self.collect_for(CollectionReason::Requested);
    }

    fn collect_for(&mut self, reason: CollectionReason) {
        let (heap, waited) = (self.heap, self.heap.progress.stall_timeout);
        let report = || heap.reporter.report(&Fault::StalledDestructors { waited });
        if let Some(cycle) = self.pause(Some(reason)) {
            self.away(|| heap.collector.handshake.await_finish(cycle, waited, report));
        }
    }

    /// Sets `bytes` aside for this thread, collecting as needed.
    ///
    /// # Errors
    ///
    /// Fails if they do not fit beside the live data.
    pub fn reserve(&mut self, bytes: usize) -> Result<(), OutOfMemory> {
        self.local.budget.refuse_forked_child(bytes)?;
        // Enough for one slice of that size, with its length and its rounding.
        let word = size_of::<usize>();
        let needed = Layout::from_size_align(bytes.saturating_add(word), word)
            .map_or(usize::MAX, |layout| cost(layout, Kind::Plain));
        if needed > self.heap.limit() {
            return Err(self
                .heap
                .collector
                .pacer
                .lock()
                .error(OutOfMemoryCause::TooLarge, bytes));
        }
        self.safepoint();
        if self.local.budget.set_aside(needed).is_ok() {
            return Ok(());
        }

        // The pause itself grants what is wanted, so that other threads cannot take the room first.
        self.local.budget.want(needed);
        let mut kept = self.collect_and_set_aside(CollectionReason::Allocation, needed);
        for round in 0..MOST_PRESSURE_COLLECTIONS {
            let Err(before) = kept else { break };
            kept = self.collect_and_set_aside(CollectionReason::MemoryPressure, needed);
            if round > 0 && kept.is_err_and(|after| after >= before) {
                break;
            }
        }
        self.local.budget.want(0);
        kept.map_err(|_| {
            self.heap
                .collector
                .pacer
                .lock()
                .error(OutOfMemoryCause::HeapFull, bytes)
        })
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
        refuse_forked_child();
        // Not afterwards, when `wait` may have taken a lock that a destructor needs.
        self.safepoint();
        self.away(wait)
    }

    fn away<R>(&mut self, wait: impl FnOnce() -> R) -> R {
        struct Return<'a>(&'a Mutator);
        impl Drop for Return<'_> {
            fn drop(&mut self) {
                if !os::is_forked_child() {
                    self.0.heap.enter(self.0.thread);
                }
            }
        }
        let _stopping = Stopping::begin();
        self.heap.collector.handshake.leave(self.thread);
        let _on_return_or_panic = Return(self);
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
    fn drop(&mut self) {
        OWN_BUDGET.set(None);
        if !os::is_forked_child() {
            // SAFETY: the thread is still running, and the handle goes with the mutator.
            unsafe { self.heap.collector.allocators.release(&self.local) };
            self.heap.collector.handshake.detach(self.thread);
        }
    }
}

impl std::fmt::Debug for Mutator {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Mutator").finish_non_exhaustive()
    }
}
