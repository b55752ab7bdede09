//! Pools of traceable values.

mod binding;
mod buffers;
mod builder;
mod double_put;
mod guarded;
mod lease;
mod rules;
mod scoped;
mod send_sync;
mod starvation;
mod store;
mod usual_size;

pub use self::buffers::{Buffer, BufferPool};
pub use self::builder::PoolBuilder;
use self::guarded::Guarded;
pub use self::lease::{Lease, RootedLease};
pub use self::scoped::ScopedPool;
use self::send_sync::AssertSendSync;
use self::store::{Reach, Store};
use crate::{Mutator, OutOfMemory, PoolStats, Rootable, Trace, Tracer};

type Construct<T, E> =
    dyn for<'gc> Fn(&'gc Mutator) -> Result<<T as Rootable>::At<'gc>, E> + Send + Sync;

/// A type of its own, so that what [`AssertSendSync`] wraps does not name `T::At`.
struct Constructor<T: Rootable, E>(Guarded<Box<Construct<T, E>>>);

/// The error of a pool that has no constructor, when it has no item either.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Empty;

impl std::fmt::Display for Empty {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("the pool is empty and has no constructor")
    }
}

impl std::error::Error for Empty {}

/// A cache of reusable values that the collector ages, in the manner of Go's `sync.Pool`.
///
/// An idle item survives one collection, in the victim cache, and the second frees it.
///
/// `T` is any traceable type with `'static` for its lifetime, and `E` is what the constructor fails
/// with. Threads can share the pool when `T` is `Send`. A pool is itself traceable, so a managed
/// object can own one; its items are roots either way.
///
/// A pool belongs to the heap that uses it first. An isolate uses one through
/// [`Scope::pool`](crate::Scope::pool), and the methods here that take a mutator panic if it is an isolate's.
///
/// ```
/// use reprieve::{Pool, Runtime};
/// use std::sync::LazyLock;
///
/// static SCRATCH: LazyLock<Pool<Vec<u8>>> = LazyLock::new(|| Pool::new(|_| Ok(Vec::with_capacity(4096))));
///
/// let m = Runtime::global().attach()?;
/// for _ in 0..100 {
///     let scratch = SCRATCH.get(&m)?;
///     SCRATCH.put(&m, scratch);
/// }
/// assert_eq!(SCRATCH.stats().constructed, 1);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
///
/// # Synchronisation
///
/// A put, and a get from the private slot, need none. A get from the processor's own deque needs a
/// fence, until the deque has gone without a theft for long enough to become *biased*. A steal needs a
/// fence and a compare-and-swap, and the first from a biased deque also calls Linux's `membarrier`,
/// which takes 1 to 10 µs.
///
/// The first of the runtime's deques or caps to qualify starts a thread, `reprieve-barrier`, that
/// registers the process for that call and ends some milliseconds later. If the system refuses the call
/// or the thread, nothing is biased. If the host forbids the call later, the first thief of each biased
/// deque waits 20 ms instead, and nothing is biased again.
///
/// # Panics in callbacks and items
///
/// The first panic in a call, such as `put`, `clear` or the drop of a pool or a lease, goes to the
/// caller. These go to the fault handler instead: a later panic in that call, one while the thread is
/// unwinding, and one in what a collection evicts. The fault names
/// [`Callback::Listener`](crate::Callback::Listener) for `on_evict`, and otherwise
/// [`Callback::Destructor`](crate::Callback::Destructor).
///
/// A put whose `admit`, `reset` or `weigh` panics drops its item, and is not counted.
pub struct Pool<T: Rootable, E = OutOfMemory> {
    store: Store<T>,
    construct: AssertSendSync<Constructor<T, E>>,
}

impl<T: Rootable> Pool<T> {
    /// The settings for a pool of `T`.
    pub fn builder() -> PoolBuilder<T> {
        PoolBuilder::new()
    }
}

impl<T: Rootable, E> Pool<T, E> {
    /// An empty pool with the default settings.
    ///
    /// `construct` runs when a get finds nothing, on the caller's thread and with no lock held. It
    /// may allocate, use pools, fail or panic.
    pub fn new(
        construct: impl for<'gc> Fn(&'gc Mutator) -> Result<T::At<'gc>, E> + Send + Sync + 'static,
    ) -> Self {
        PoolBuilder::new().build(construct)
    }

    #[inline(always)]
    #[track_caller]
    fn plain<'gc>(&self, m: &'gc Mutator) -> ScopedPool<'_, 'gc, T, E> {
        self.store.admit_plain_call(m);
        // SAFETY: both are the runtime's.
        unsafe { ScopedPool::new(self, m) }
    }

    /// The pool as the mutator's heap, of either kind, uses it.
    ///
    /// # Safety
    ///
    /// In an isolate, `'gc` is that of a scope, unless `T` holds no pointers.
    #[inline]
    #[track_caller]
    pub(crate) unsafe fn within<'gc>(&self, m: &'gc Mutator) -> ScopedPool<'_, 'gc, T, E> {
        self.store.bind(m);
        // SAFETY: it is bound to that heap, and no other's pointer fits its items.
        unsafe { ScopedPool::new(self, m) }
    }

    /// Takes an item, or constructs one.
    ///
    /// It looks in this processor's private slot, its own deque (newest first), the other processors'
    /// deques (oldest first), its private victim slot and the victim deques (oldest first).
    ///
    /// With several victim generations, it goes through them from the youngest. It never takes the item
    /// in another processor's private slot.
    ///
    /// # Errors
    ///
    /// Passes on the constructor's error.
    #[inline(always)]
    #[track_caller]
    pub fn get<'gc>(&self, m: &'gc Mutator) -> Result<T::At<'gc>, E> {
        self.plain(m).get()
    }

    /// Takes an item if there is one. It never constructs.
    #[inline(always)]
    #[track_caller]
    pub fn try_get<'gc>(&self, m: &'gc Mutator) -> Option<T::At<'gc>> {
        self.plain(m).try_get()
    }

    /// Like [`get`](Self::get), but it never looks at another processor. This is for machines where
    /// stealing costs more than constructing.
    ///
    /// # Errors
    ///
    /// Passes on the constructor's error.
    ///
    /// ```
    /// # use reprieve::{Pool, Runtime};
    /// # let mut m = Runtime::global().attach()?;
    /// let pool: Pool<u32> = Pool::new(|_| Ok(0));
    /// let put_elsewhere = || {
    ///     let m = Runtime::global().attach().unwrap();
    ///     (1..=2).for_each(|item| pool.put(&m, item));
    /// };
    /// m.blocking(|| std::thread::scope(|scope| drop(scope.spawn(put_elsewhere))));
    /// assert_eq!((pool.get_local(&m)?, pool.get(&m)?), (0, 2));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[inline]
    #[track_caller]
    pub fn get_local<'gc>(&self, m: &'gc Mutator) -> Result<T::At<'gc>, E> {
        self.plain(m).take_or_construct(Reach::OwnProcessor)
    }

    /// Offers `item` for reuse. The pool may drop it at any time.
    #[inline(always)]
    #[track_caller]
    pub fn put<'gc>(&self, m: &'gc Mutator, item: T::At<'gc>) {
        self.plain(m).put(item);
    }

    /// Gets an item in a guard that puts it back.
    ///
    /// # Errors
    ///
    /// Passes on the constructor's error.
    #[inline]
    #[track_caller]
    pub fn lease<'gc>(&self, m: &'gc Mutator) -> Result<Lease<'_, 'gc, T>, E> {
        self.plain(m).lease()
    }

    /// Constructs `count` items and puts them, ahead of demand.
    ///
    /// # Errors
    ///
    /// Stops at the constructor's first error. The items made until then stay.
    #[track_caller]
    pub fn fill(&self, m: &Mutator, count: usize) -> Result<(), E> {
        self.plain(m).fill(count)
    }

    /// Evicts every item of every processor, the floor too. No later get returns one of them.
    ///
    /// Only its own thread can touch a private slot. So what is in those of other attached threads is
    /// dropped, and reported, when that thread next uses the pool or at the next collection. Until
    /// then it still takes memory, and so counts against a cap.
    ///
    /// ```
    /// # use reprieve::{Pool, Runtime};
    /// # let m = Runtime::global().attach()?;
    /// let pool: Pool<String> = Pool::new(|_| Ok(String::new()));
    /// pool.fill(&m, 3)?;
    /// pool.clear(&m);
    /// assert_eq!((pool.try_get(&m), pool.stats().evicted), (None, 3));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[track_caller]
    pub fn clear(&self, m: &Mutator) {
        self.plain(m).clear();
    }

    /// The pool's counts. Any thread may ask, attached or not.
    pub fn stats(&self) -> PoolStats {
        self.store.stats()
    }
}

// SAFETY: the pool has no lifetime, and the registry traces its items. Its callbacks are `Send`, and
// its items, being `Trace`, can be dropped on any thread.
unsafe impl<T: Rootable, E: 'static> Trace<'_> for Pool<T, E> {
    type Static = Self;
    const HOLDS_POINTERS: bool = false;
    const HAND_WRITTEN: bool = false;

    fn trace(&self, _: &mut Tracer) {}
}

// SAFETY: it has no lifetime.
unsafe impl<T: Rootable, E: 'static> Rootable for Pool<T, E> {
    type At<'gc> = Self;
}

impl<T: Rootable, E> std::fmt::Debug for Pool<T, E> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("Pool").field(&self.stats()).finish()
    }
}
