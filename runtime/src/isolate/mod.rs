//! Isolates: a heap and its pools as a value, with one owner.

mod builder;
mod handle;
mod scope;

use std::panic::{RefUnwindSafe, UnwindSafe};
use std::ptr::NonNull;
use std::sync::Arc;

use parking_lot::Mutex;
use reprieve_gc::__isolate::{self as heap, HeapRef};
use reprieve_gc::{Config, embed};
use reprieve_pool::Registry;

pub use self::builder::IsolateBuilder;
pub use self::handle::Handle;
pub use self::scope::Scope;
use crate::lifecycle::{self, Notes, PooledItems, Pools};
use crate::mutator::{HeapId, Retry};
use crate::registry::OwnRegistry;
use crate::{
    Collection, Diagnostics, HeapSnapshot, HookId, InitError, ListenerId, Mutator, OutOfMemory,
    Pause, PoolStats, Root, SnapshotError, Stats, Tracer,
};

struct IsolatePools {
    registry: Arc<Registry<Tracer>>,
    name: String,
    notes: Mutex<Notes>,
}

impl Pools for Arc<IsolatePools> {
    fn registry(&self) -> &Registry<Tracer> {
        &self.registry
    }

    fn name(&self) -> Option<&str> {
        Some(&self.name)
    }

    fn notes<R>(&self, access: impl FnOnce(&mut Notes) -> R) -> R {
        access(&mut self.notes.lock())
    }
}

/// A heap for one VM, with a limit, collections, pools and statistics of its own. Dropping it runs every
/// destructor and gives the memory back.
///
/// It has no thread, never waits for another isolate, and can move between threads and into a forked
/// child. A process can have any number, unless it has started the [`Runtime`](crate::Runtime).
///
/// ```
/// use reprieve::{Gc, Handle, Isolate, OutOfMemory, Trace};
/// use std::cell::RefCell;
///
/// #[derive(Trace)]
/// struct Vm<'gc> {
///     globals: Gc<'gc, RefCell<Vec<Gc<'gc, str>>>>,
/// }
///
/// let mut isolate = Isolate::builder().heap_limit(8 << 20).build()?;
/// let vm: Handle<Vm> = isolate.with_room(|scope| {
///     let globals = scope.mutator().alloc(RefCell::default())?;
///     Ok(scope.keep(Vm { globals }))
/// })?;
/// let worker = std::thread::spawn(move || {
///     isolate.enter(|scope| {
///         let name = scope.mutator().alloc_str("answer")?.share();
///         scope.get(&vm).globals.borrow_mut().push(name);
///         Ok::<_, OutOfMemory>(())
///     })
/// });
/// worker.join().unwrap()?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
///
/// # Closing
///
/// Dropping it empties its pools, drops the values in its handles, and runs the destructor of every
/// object, in no particular order. A panic in one is a [`Fault`](crate::Fault), and the rest still run.
///
/// An isolate never has `malloc` trim its memory while any isolate is open, as that holds up every
/// thread. Once the last one is gone, 8 MiB of addresses and at most 2 MiB of memory stay for the next.
/// Unloading a plugin frees those too. On Linux, a plugin that has made a
/// [`ThreadBound`](crate::ThreadBound) stays mapped until that thread ends.
///
/// # Forks
///
/// An isolate that another thread was inside at a `fork` is lost to the child, which can only drop its
/// handles and pools.
///
/// `fork` waits for a lock that isolates share, through `pthread_atfork`. If a handler of your own takes
/// a lock that is held around the use of an isolate, register it after the first isolate has opened. It
/// then runs before Reprieve's.
pub struct Isolate {
    /// It came from a box. Scopes point to it, and the heap may keep those.
    mutator: NonNull<Mutator>,
    pools: Arc<IsolatePools>,
    _pooled_items: Root<PooledItems<Arc<IsolatePools>>>,
}

// SAFETY: nothing in the heap is tied to a thread, by the contract of `Trace`, and no scope is in use
// while the isolate moves.
unsafe impl Send for Isolate {}
// SAFETY: the methods that take `&self` use only what is behind locks.
unsafe impl Sync for Isolate {}
// A panic inside leaves the heap whole.
impl UnwindSafe for Isolate {}
impl RefUnwindSafe for Isolate {}

impl Isolate {
    /// The settings to open one with.
    pub fn builder() -> IsolateBuilder {
        IsolateBuilder::default()
    }

    /// Lets the process have both the [`Runtime`](crate::Runtime) and isolates. Call it before the second
    /// kind starts.
    ///
    /// In a child that is forked after the runtime has started, isolates work but cannot use pools.
    ///
    /// # Safety
    ///
    /// The runtime's calls take pointers of any lifetime, so the compiler no longer keeps the two apart.
    /// No pointer or scope of an isolate may be stored in an object, root or pool of the runtime's, nor
    /// a pointer of the runtime's in one of an isolate's. What an isolate holds of the runtime's roots
    /// and pools must be `Send`.
    pub unsafe fn allow_beside_runtime() {
        // SAFETY: the caller keeps their pointers apart, and handles and pools check their heap.
        unsafe { heap::allow_both_kinds() };
    }

    fn open(config: &Config, name: Option<String>) -> Result<Self, InitError> {
        // SAFETY: roots and pools refuse this mutator, and a scope's lifetime is like no other.
        let heap = unsafe { heap::open(config) }?;
        let (id, registry) = (HeapId::of_a_new_isolate(), Arc::new(Registry::new()));
        let processor = registry.processors().acquire();
        embed::companion(&heap, || OwnRegistry(registry.clone()));
        let pools = Arc::new(IsolatePools {
            registry,
            name: name.unwrap_or_else(|| format!("isolate {}", id.0 / 2)),
            notes: Mutex::new(Notes::EMPTY),
        });
        Ok(Self {
            _pooled_items: lifecycle::install(&heap, pools.clone()),
            mutator: Box::leak(Box::new(Mutator::of_an_isolate(heap, id, processor))).into(),
            pools,
        })
    }

    #[inline]
    fn mutator(&mut self) -> &mut Mutator {
        // SAFETY: it lives as long as `self`, and no scope is in use.
        unsafe { self.mutator.as_mut() }
    }

    /// Runs a call that takes the isolate's locks, so that a child which is forked meanwhile leaves those alone.
    #[inline]
    fn using<R>(&mut self, call: impl FnOnce(&mut Mutator) -> R) -> R {
        // SAFETY: `self` stays borrowed exclusively.
        let _in_use = unsafe { heap::begin_use(self.mutator()) };
        call(self.mutator())
    }

    fn heap(&self) -> HeapRef<'_> {
        // SAFETY: it lives as long as `self`, and is borrowed exclusively only with that.
        HeapRef::of(unsafe { self.mutator.as_ref() })
    }

    /// Collects if that is due, and then runs `work`. No collection of this isolate runs inside.
    ///
    /// So a long script has to come out now and then. It polls
    /// [`gc_requested`](reprieve_gc::Mutator::gc_requested), and when that is true it returns, with its
    /// state in a [`Handle`], and is entered again. `work` may enter other isolates.
    ///
    /// If a collection has left very many destructors, each `enter` runs a slice of them, and
    /// `gc_requested` stays true until they are done. The thread is free for other work between the
    /// slices, but a script that polls barely advances. No other thread helps, so the rest and the
    /// listeners wait for an `enter`, a `collect` or the close.
    #[inline]
    pub fn enter<R>(&mut self, work: impl for<'gc> FnOnce(Scope<'gc>) -> R) -> R {
        heap::safepoint(self.mutator().heap_mut());
        heap::note_change(self.mutator());
        // SAFETY: `self` stays borrowed exclusively.
        unsafe { Self::run(self.mutator, work) }
    }

    /// # Safety
    ///
    /// It is the mutator of an isolate that the caller has borrowed exclusively.
    #[inline]
    unsafe fn run<R>(mutator: NonNull<Mutator>, work: impl for<'gc> FnOnce(Scope<'gc>) -> R) -> R {
        // SAFETY: no other thread is inside, and `work` takes the scope at any lifetime.
        unsafe {
            let _inside = heap::enter(mutator.as_ref());
            work(Scope::new(mutator))
        }
    }

    /// As [`enter`](Self::enter). While `work` runs into the limit, makes room for all that it needed
    /// and runs it again, so a failed attempt must leave nothing half done.
    ///
    /// If all that does not fit, it once makes room for the refused request alone. That serves a VM which
    /// goes on where it stopped.
    ///
    /// # Errors
    ///
    /// Fails if what `work` allocates does not fit beside the live data. If that alone is over a strict
    /// limit, it fails without running `work`. Another heap's error, as from an isolate that `work` has
    /// entered, is passed on as it is.
    ///
    /// ```
    /// let mut isolate = reprieve::Isolate::builder().heap_limit(16 << 20).automatic_gc(false).build()?;
    /// for _ in 0..3 {
    ///     isolate.with_room(|scope| scope.mutator().alloc_bytes(10 << 20).map(drop))?;
    /// }
    /// assert_eq!(isolate.stats().collections, 2);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn with_room<R>(
        &mut self,
        mut work: impl for<'gc> FnMut(Scope<'gc>) -> Result<R, OutOfMemory>,
    ) -> Result<R, OutOfMemory> {
        // SAFETY: `self` stays borrowed exclusively.
        let _in_use = unsafe { heap::begin_use(self.mutator()) };
        heap::safepoint(self.mutator().heap_mut());
        if self.heap().is_over_its_limit() {
            self.reserve(0)?;
        }
        let mut retry = Retry::default();
        loop {
            let before = embed::spent(self.mutator());
            // SAFETY: `self` stays borrowed exclusively.
            match unsafe { Self::run(self.mutator, &mut work) } {
                Err(error) => retry.make_room(self.mutator(), before, error)?,
                done => return done.inspect(|_| heap::note_change(self.mutator())),
            }
        }
    }

    /// Collects, and runs the destructors, eviction callbacks and listeners.
    pub fn collect(&mut self) {
        self.using(Mutator::collect);
    }

    /// As [`Mutator::reserve`]: makes room under the limit for `bytes`, but it never waits.
    ///
    /// If collections have just failed to make room, it and `with_room` fail at once for a short while.
    /// That ends as soon as data may have been dropped: by `enter`, or with a handle.
    ///
    /// # Errors
    ///
    /// Fails if that much does not fit beside the live data.
    pub fn reserve(&mut self, bytes: usize) -> Result<(), OutOfMemory> {
        self.using(|m| m.reserve(bytes))
    }

    /// Its name.
    pub fn name(&self) -> &str {
        &self.pools.name
    }

    /// Its figures now.
    pub fn stats(&self) -> Stats {
        heap::without_fork(|| self.heap().stats())
    }

    /// The counts of every live pool that it has used, in the order of their first use.
    pub fn pools(&self) -> Vec<PoolStats> {
        heap::without_fork(|| self.pools.registry.stats())
    }

    /// Has `hook` called in each of its pauses, after the cleanup of pools and before anything is traced.
    pub fn add_hook(&self, hook: impl Fn(&Pause) + Send + Sync + 'static) -> HookId {
        self.heap().add_hook(hook)
    }

    /// Removes a hook, and says whether it was there.
    pub fn remove_hook(&self, id: HookId) -> bool {
        self.heap().remove_hook(id)
    }

    /// Has `listener` told of each of its collections, after the destructors. Closing is no collection.
    pub fn add_listener(
        &self,
        listener: impl Fn(&Collection) + Send + Sync + 'static,
    ) -> ListenerId {
        self.heap().add_listener(listener)
    }

    /// Removes a listener, and says whether it was there.
    pub fn remove_listener(&self, id: ListenerId) -> bool {
        self.heap().remove_listener(id)
    }

    /// Sets its diagnostics. Each `enter` counts as a safepoint.
    pub fn set_diagnostics(&mut self, diagnostics: Diagnostics) {
        self.using(|m| m.set_diagnostics(diagnostics));
    }

    /// As [`Runtime::set_pool_test_mode`](crate::Runtime::set_pool_test_mode), for its pools.
    pub fn set_pool_test_mode(&mut self, seed: Option<u64>) {
        heap::without_fork(|| self.pools.registry.set_test_mode(seed));
    }

    /// Takes a snapshot of what is alive in it. That is not a collection.
    ///
    /// # Errors
    ///
    /// Fails if the system refuses the memory.
    pub fn heap_snapshot(&mut self) -> Result<HeapSnapshot, SnapshotError> {
        self.using(Mutator::heap_snapshot)
    }
}

impl Drop for Isolate {
    fn drop(&mut self) {
        // SAFETY: it came from a box, and no scope is in use or will be again.
        unsafe {
            let mutator = Box::from_raw(self.mutator.as_ptr());
            heap::close(mutator, || self.pools.registry.close());
        }
    }
}

impl std::fmt::Debug for Isolate {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Isolate")
            .field("name", &self.name())
            .finish_non_exhaustive()
    }
}
