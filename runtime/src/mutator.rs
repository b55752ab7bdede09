//! A thread's mutator and its processor.

use std::cell::Cell;
use std::mem::ManuallyDrop;
use std::ops::Deref;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use reprieve_gc::__isolate::HeapRef;
use reprieve_gc::embed;
use reprieve_pool::{Pinned, ProcessorId};

use crate::registry::POOLS;
use crate::{OutOfMemory, OutOfMemoryCause};

/// The processor that a thread holds for as long as it is attached.
struct HeldProcessor(ProcessorId);

impl Drop for HeldProcessor {
    fn drop(&mut self) {
        if !embed::is_forked_child() {
            // SAFETY: the thread's last mutator is gone.
            unsafe { POOLS.processors().release(self.0) };
        }
    }
}

/// Tells the runtime and each isolate apart. No two heaps of a process ever have the same.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct HeapId(pub(crate) u64);

impl HeapId {
    pub(crate) const RUNTIME: Self = Self(0);

    /// It is even, which leaves a pool one bit to go with it.
    pub(crate) fn of_a_new_isolate() -> Self {
        static OPENED: AtomicU64 = AtomicU64::new(0);
        Self(2 * (OPENED.fetch_add(1, Relaxed) + 1))
    }
}

thread_local! {
    /// How many calls of `with_running` this thread is in.
    static RETURNS: Cell<usize> = const { Cell::new(0) };
}

/// If this thread is running, runs `operation` as if its mutator were borrowed shared.
pub(crate) fn with_running(operation: impl FnOnce(Pinned<'_>)) {
    struct Returning;
    impl Drop for Returning {
        fn drop(&mut self) {
            RETURNS.set(RETURNS.get() - 1);
        }
    }
    if let Some(mutator) = embed::share_running_mutator().map(Mutator::new) {
        RETURNS.set(RETURNS.get() + 1);
        let _returning = Returning;
        operation(mutator.pin());
    }
}

/// A thread's access to the heap. Dropping it detaches the thread.
///
/// Neither attaching nor detaching is a safepoint. An [`Isolate`](crate::Isolate) has one too, which its
/// [`Scope`](crate::Scope) lends out shared.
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
    pub(crate) heap_id: HeapId,
    processor: ProcessorId,
    /// `RETURNS` when it was made.
    returns: usize,
}

impl Mutator {
    #[inline(always)]
    pub(crate) fn new(heap: reprieve_gc::Mutator) -> Self {
        // With no destructor to run on unwinding, it stays in registers. A copy through memory would stall.
        let heap = ManuallyDrop::new(heap);
        let processor = embed::companion(&heap, || HeldProcessor(POOLS.processors().acquire())).0;
        Self {
            heap,
            heap_id: HeapId::RUNTIME,
            processor,
            returns: RETURNS.get(),
        }
    }

    /// It holds `processor` for good, and no lease returns through it.
    pub(crate) fn of_an_isolate(
        heap: reprieve_gc::Mutator,
        heap_id: HeapId,
        processor: ProcessorId,
    ) -> Self {
        Self {
            heap: ManuallyDrop::new(heap),
            heap_id,
            processor,
            returns: usize::MAX,
        }
    }

    /// For an isolate's, which nothing lends.
    #[inline]
    pub(crate) fn heap_mut(&mut self) -> &mut reprieve_gc::Mutator {
        &mut self.heap
    }

    /// Host code can get here only through a mutator that it keeps in a thread-local.
    #[inline]
    pub(crate) fn unless_lent(&mut self) -> &mut ManuallyDrop<reprieve_gc::Mutator> {
        assert!(
            RETURNS.get() <= self.returns,
            "a pool's callback must not collect, block or detach while a lease is being returned"
        );
        &mut self.heap
    }

    #[inline]
    pub(crate) fn pin(&self) -> Pinned<'_> {
        // SAFETY: this thread holds the processor, and no pause runs while `self` is borrowed.
        unsafe { Pinned::new(self.processor) }
    }

    /// Lets a collection run if one is due. Otherwise it costs one relaxed load.
    ///
    /// This thread may lead that collection, and then runs its hooks, destructors and listeners here.
    /// Of very many destructors it runs a slice, and later safepoints go on with the rest.
    ///
    /// A collection that allocation makes due waits for those slices, and
    /// [`Stats::dying_bytes`](crate::Stats::dying_bytes) shows what is left. All of the rest runs at
    /// once when a collection is asked for, as by `collect` or a refusal, or when the dead take up much
    /// of the room under the limit. If destructors fall so far behind that the next cycle might not fit,
    /// other threads wait for them at their safepoints.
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
        self.heap.safepoint();
    }

    /// Collects. On return, a whole collection that began after the call has ended, and its
    /// destructors, eviction callbacks and listeners have run.
    ///
    /// Calls that collide on several threads may share one collection.
    pub fn collect(&mut self) {
        self.unless_lent().collect();
    }

    /// Makes room under the limit for `bytes`, and sets them aside until this thread's next safepoint.
    ///
    /// It collects if it must, and empties the pools as a last resort. Room that is never used brings no
    /// collection about. If collections have just failed to make room, it first waits, while other
    /// threads run, so that such collections take a tenth of the time at most.
    ///
    /// On an async worker, that wait blocks the worker. It always collects after waiting, and so finds
    /// the room that the host has made by dropping data.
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
        self.unless_lent().reserve(bytes)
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
        let mut retry = Retry::default();
        loop {
            let before = embed::spent(self);
            match build(self) {
                Err(error) => retry.make_room(self, before, error)?,
                done => return done,
            }
        }
    }

    /// Runs `wait` (I/O, a join, a lock) while collections go on without this thread.
    ///
    /// It begins with a safepoint. A thread of the runtime's leads that collection, and this one waits
    /// for its destructors only while they get on. So a guard of a lock that they take can be passed
    /// to `wait`, or returned from it. Only this thread's own [`ThreadBound`](crate::ThreadBound) values
    /// are dropped on it, before `wait` runs.
    ///
    /// It waits for the collection's hooks, first slice of destructors and listeners, and leaves further
    /// slices to the runtime's thread. If those are stuck, it goes on after 200 ms at most. So a mutex
    /// that destructors take can be used in these ways, as long as its guard is held across no other
    /// safepoint:
    ///
    /// - `m.blocking(|| mutex.lock())`, or all of the work inside the closure. A destructor that needs
    ///   the mutex never delays this.
    /// - `m.blocking(|| condvar.wait(guard))`. This may be delayed by those 200 ms. It deadlocks if the
    ///   destructor of one of this thread's `ThreadBound` values takes the mutex, so in that case lock
    ///   inside the closure.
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
        self.unless_lent().blocking(wait)
    }
}

/// What the earlier attempts of a `with_room` have tried.
#[derive(Default)]
pub(crate) struct Retry {
    reserved: usize,
    has_collected: bool,
    has_made_do: bool,
}

impl Retry {
    /// Readies `m` for another attempt, unless that cannot help. It had spent so much `before` the last.
    #[cold]
    pub(crate) fn make_room(
        &mut self,
        m: &mut Mutator,
        before: usize,
        error: OutOfMemory,
    ) -> Result<(), OutOfMemory> {
        use OutOfMemoryCause::{HeapFull, NoSafepoint, Quota, System};
        let spent = embed::spent(m).wrapping_sub(before);
        let needed = spent.saturating_add(error.requested());
        match error.cause() {
            _ if !HeapRef::of(m).has_given(&error) => Err(error),
            System if !std::mem::replace(&mut self.has_collected, true) => {
                embed::collect_for_the_system(m.unless_lent(), error.requested());
                Ok(())
            }
            // Otherwise the error is not from this attempt's own allocations.
            HeapFull | NoSafepoint | Quota if needed > self.reserved => {
                self.reserved = needed;
                let reserved = m.reserve(needed);
                // An isolate's closure may be a VM that goes on where it stopped, and so needs less.
                let may_resume = m.heap_id != HeapId::RUNTIME && spent > 0;
                match reserved {
                    Err(_) if may_resume && !std::mem::replace(&mut self.has_made_do, true) => {
                        self.reserved = error.requested();
                        m.reserve(error.requested()).or(reserved)
                    }
                    _ => reserved,
                }
            }
            _ => Err(error),
        }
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
    #[inline]
    fn drop(&mut self) {
        // SAFETY: this is its last use. If the check panics, the thread stays attached, which is safe.
        unsafe { ManuallyDrop::drop(self.unless_lent()) };
    }
}

impl std::fmt::Debug for Mutator {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Mutator")
            .field("processor", &self.processor)
            .finish_non_exhaustive()
    }
}
