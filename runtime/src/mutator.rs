//! A thread's mutator and its processor.
//!
//! Invariant: `PRESENCE` is other than `Absent` only while this thread's mutator is running and holds
//! that processor. That is how a rooted lease finds its way back without a borrow of the mutator.

use std::cell::Cell;
use std::mem::ManuallyDrop;
use std::ops::Deref;

use reprieve_gc::embed;
use reprieve_pool::{Pinned, ProcessorId};

use crate::lifecycle::POOLS;
use crate::{OutOfMemory, OutOfMemoryCause};

#[derive(Clone, Copy)]
enum Presence {
    /// Not attached, or inside a call that may collect.
    Absent,
    Running(ProcessorId),
    /// Running, and bound to stay so: `with_running` stands in for a shared borrow.
    Lent(ProcessorId),
}

thread_local! {
    static PRESENCE: Cell<Presence> = const { Cell::new(Presence::Absent) };
}

/// Sets `PRESENCE` until it is dropped.
struct Scoped(Presence);

impl Scoped {
    fn set(presence: Presence) -> Self {
        Self(PRESENCE.replace(presence))
    }
}

impl Drop for Scoped {
    fn drop(&mut self) {
        PRESENCE.set(self.0);
    }
}

/// If this thread's mutator is running, runs `operation` as if it were borrowed shared.
pub(crate) fn with_running(operation: impl FnOnce(Pinned<'_>)) {
    if let Presence::Running(processor) | Presence::Lent(processor) = PRESENCE.get() {
        let _lent = Scoped::set(Presence::Lent(processor));
        // SAFETY: by the invariant, and the mutator refuses to stop or detach while it is lent.
        operation(unsafe { Pinned::new(processor) });
    }
}

/// Host code can get here only through a mutator that it keeps in a thread-local.
fn refuse_if_lent() {
    let is_lent = matches!(PRESENCE.get(), Presence::Lent(_));
    assert!(
        !is_lent,
        "a pool's callback must not collect, block or detach while a lease is being returned"
    );
}

/// A thread's access to the heap. Dropping it detaches the thread.
///
/// While it is borrowed shared, no collection runs, and so every pointer made from it is valid.
/// Allocation and roots are among the [methods from `Deref`](#deref-methods-Mutator).
///
/// A pause waits for every attached thread. Call [`safepoint`](Self::safepoint) regularly, and wait
/// only inside [`blocking`](Self::blocking). A mutator that is forgotten holds up every later pause,
/// as its pointers may still be in use.
///
/// # Panics
///
/// In a process that was forked after the runtime started, allocation fails and the methods that
/// may collect panic.
pub struct Mutator {
    heap: ManuallyDrop<reprieve_gc::Mutator>,
    processor: ProcessorId,
}

impl Mutator {
    pub(crate) fn new(heap: reprieve_gc::Mutator) -> Self {
        let processor = POOLS.processors().acquire();
        PRESENCE.set(Presence::Running(processor));
        Self {
            heap: ManuallyDrop::new(heap),
            processor,
        }
    }

    #[inline]
    pub(crate) fn pin(&self) -> Pinned<'_> {
        // SAFETY: this thread holds the processor, and no pause runs while `self` is borrowed.
        unsafe { Pinned::new(self.processor) }
    }

    fn stopping<R>(&mut self, call: impl FnOnce(&mut reprieve_gc::Mutator) -> R) -> R {
        refuse_if_lent();
        let _absent = Scoped::set(Presence::Absent);
        call(&mut self.heap)
    }

    /// Lets a collection run if one is due. Otherwise it costs one relaxed load.
    ///
    /// This thread may lead that collection, and then runs its hooks, destructors and listeners here.
    ///
    /// ```
    /// # let runtime = reprieve::Runtime::global();
    /// # let mut m = runtime.attach()?;
    /// for _ in 0..100_000 {
    ///     m.alloc([0_u8; 1000])?;
    ///     m.safepoint();
    /// }
    /// assert!(runtime.stats().collections > 0);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[inline]
    pub fn safepoint(&mut self) {
        if self.gc_requested() {
            self.safepoint_slow();
        }
    }

    #[cold]
    fn safepoint_slow(&mut self) {
        self.stopping(reprieve_gc::Mutator::safepoint);
    }

    /// Collects. On return, a whole collection that began after the call has ended, and its
    /// destructors, eviction callbacks and listeners have run.
    ///
    /// Calls that collide on several threads may share one collection.
    pub fn collect(&mut self) {
        self.stopping(reprieve_gc::Mutator::collect);
    }

    /// Makes room under the limit for `bytes`, and sets them aside until this thread's next safepoint.
    ///
    /// It collects if it must, and empties the pools as a last resort.
    ///
    /// # Errors
    ///
    /// Fails if that much does not fit beside the live data.
    ///
    /// ```
    /// # let runtime = reprieve::Runtime::builder().heap_limit(16 << 20).init()?;
    /// # let mut m = runtime.attach()?;
    /// m.alloc_bytes(10 << 20)?;
    /// let error = m.alloc_bytes(10 << 20).unwrap_err();
    /// m.reserve(error.requested())?;
    /// m.alloc_bytes(10 << 20)?;
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn reserve(&mut self, bytes: usize) -> Result<(), OutOfMemory> {
        self.stopping(|heap| heap.reserve(bytes))
    }

    /// Runs `build`. While it runs into the limit, reserves all that it needed and runs it again.
    ///
    /// If the system refuses the memory, it collects and tries once more.
    /// A failed attempt must leave nothing half done. Keep the result in a [`Root`](crate::Root).
    ///
    /// # Errors
    ///
    /// Fails if what `build` allocates does not fit beside the live data.
    ///
    /// ```
    /// # let runtime = reprieve::Runtime::builder().heap_limit(16 << 20).init()?;
    /// # let mut m = runtime.attach()?;
    /// m.alloc_bytes(12 << 20)?; // Garbage.
    /// let rows = m.with_room(|m| {
    ///     let rows: Result<Vec<_>, _> = (0..12).map(|_| m.alloc_bytes(1 << 20)).collect();
    ///     Ok(m.root(rows?))
    /// })?;
    /// assert_eq!(rows.get(&m).len(), 12);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn with_room<R>(
        &mut self,
        mut build: impl FnMut(&Self) -> Result<R, OutOfMemory>,
    ) -> Result<R, OutOfMemory> {
        use OutOfMemoryCause::{HeapFull, NoSafepoint, System};
        let (mut reserved, mut has_collected) = (0, false);
        loop {
            let before = embed::spent(self);
            let error = match build(self) {
                Err(error) if matches!(error.cause(), HeapFull | NoSafepoint) => error,
                Err(error) if error.cause() == System && !has_collected => {
                    // The pages of a large object with a destructor go with the second, as do idle pooled items.
                    (0..2).for_each(|_| self.collect());
                    has_collected = true;
                    continue;
                }
                outcome => return outcome,
            };
            let needed = embed::spent(self)
                .wrapping_sub(before)
                .saturating_add(error.requested());
            // The error is then not from this attempt's own allocations, and another would not help.
            if needed <= reserved {
                return Err(error);
            }
            self.reserve(needed)?;
            reserved = needed;
        }
    }

    /// Runs `wait` (I/O, a join, a lock) while collections go on without this thread.
    ///
    /// It begins with a safepoint. Nothing of the host's runs on this thread between the end of `wait`
    /// and the return, so `wait` may return the guard of a lock that destructors take.
    ///
    /// ```
    /// let runtime = reprieve::Runtime::global();
    /// let mut m = runtime.attach()?;
    /// let worker = std::thread::spawn(|| runtime.attach().unwrap().collect());
    /// m.blocking(|| worker.join()).unwrap();
    /// assert_eq!(runtime.stats().collections, 1);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn blocking<R>(&mut self, wait: impl FnOnce() -> R) -> R {
        self.stopping(|heap| heap.blocking(wait))
    }
}

impl Deref for Mutator {
    type Target = reprieve_gc::Mutator;

    #[inline]
    fn deref(&self) -> &Self::Target {
        &self.heap
    }
}

impl Drop for Mutator {
    fn drop(&mut self) {
        // If this panics, the thread stays attached, which is safe.
        refuse_if_lent();
        PRESENCE.set(Presence::Absent);
        // SAFETY: this is the last use of both.
        unsafe {
            if !embed::is_forked_child() {
                POOLS.processors().release(self.processor);
            }
            ManuallyDrop::drop(&mut self.heap);
        }
    }
}

impl std::fmt::Debug for Mutator {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Mutator")
            .field("processor", &self.processor)
            .finish_non_exhaustive()
    }
}
