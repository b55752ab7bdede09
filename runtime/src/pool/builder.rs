//! A pool's settings.

use reprieve_pool::Options;

use super::guarded::Guarded;
use super::rules::{Rules, cap};
use super::send_sync::AssertSendSync;
use super::store::{OnEvict, Store};
use super::{Constructor, Empty, Pool};
use crate::{Eviction, Gc, Mutator, Retention, Rootable, RootablePointee};

/// Settings for a [`Pool`]. A pool pays only for those that it uses.
///
/// On a put, the admit test runs first, then the reset, then the weight function and the caps.
///
/// Name the item's type at the start, as in `Pool::<String>::builder()`, because the closures need it.
///
/// ```
/// use reprieve::{Pool, Runtime};
///
/// let lines: Pool<String> = Pool::<String>::builder()
///     .name("lines")
///     .admit(|line| line.capacity() <= 1024)
///     .reset(|line| line.clear())
///     .max_items(100)
///     .build(|_| Ok(String::new()));
///
/// let m = Runtime::global().attach()?;
/// lines.put(&m, "secret".to_owned());
/// lines.put(&m, "x".repeat(5000));
/// assert_eq!(lines.get(&m)?, "");
/// assert_eq!(lines.stats().refused, 1);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[must_use = "there is no pool until it is built"]
pub struct PoolBuilder<T: Rootable> {
    options: Options,
    rules: Option<Rules<T>>,
    on_evict: OnEvict,
}

impl<T: Rootable> PoolBuilder<T> {
    pub(super) fn new() -> Self {
        Self {
            options: Options::default(),
            rules: None,
            on_evict: None,
        }
    }

    fn rule(mut self, set: impl FnOnce(&mut Rules<T>)) -> Self {
        set(self.rules.get_or_insert_default());
        self
    }

    /// What the pool is called in its statistics.
    pub fn name(mut self, name: impl Into<String>) -> Self {
        self.options.name = Some(name.into());
        self
    }

    /// How many collections an idle item survives. The default is one.
    pub fn retention(mut self, retention: Retention) -> Self {
        self.options.retention = retention;
        self
    }

    /// Lets `items` survive any number of idle collections. Memory pressure and `clear` override it.
    ///
    /// Every processor can get them. Keeping them takes a little memory, so while `malloc` fails the
    /// pool may keep fewer.
    ///
    /// ```
    /// # use reprieve::{Pool, Runtime};
    /// # let mut m = Runtime::global().attach()?;
    /// let pool: Pool<Vec<u8>> = Pool::builder().floor(2).build(|_| Ok(vec![0; 100]));
    /// pool.fill(&m, 5)?;
    /// (0..10).for_each(|_| m.collect());
    /// assert_eq!(pool.stats().held(), 2);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn floor(mut self, items: usize) -> Self {
        self.options.floor = items;
        self
    }

    /// Drops, on a put, each item for which `is_fit` is false.
    pub fn admit(
        self,
        is_fit: impl for<'gc> Fn(&T::At<'gc>) -> bool + Send + Sync + 'static,
    ) -> Self {
        self.rule(|rules| rules.admit = Some(Guarded::new(Box::new(is_fit))))
    }

    /// Runs `reset` on each item before it is pooled, so that it keeps nothing of its last user's.
    pub fn reset(self, reset: impl for<'gc> Fn(&mut T::At<'gc>) + Send + Sync + 'static) -> Self {
        self.rule(|rules| rules.reset = Some(Guarded::new(Box::new(reset))))
    }

    /// Holds at most `items`, over all processors and generations. Zero turns pooling off.
    ///
    /// There is no slack: the pool never holds more. A put that would pass the cap drops its own
    /// item. The room that a get frees stays with its processor for the next put, so threads in steady
    /// use share no counter. A put that finds no room there takes it from other processors, idle or not.
    /// While other threads move the last room about, a put may be refused that would fit.
    ///
    /// A put costs a compare-and-swap, until its processor's share of the cap is
    /// [biased](Pool#synchronisation), which in an isolate it never is. A cap takes 256 bytes for each
    /// core, and 8 KiB at most.
    ///
    /// An item in a private slot counts against the cap, and other threads cannot get it. If its thread
    /// never uses the pool again, it keeps its part of the cap until it ages out. So puts pass the
    /// private slot by if their processor is one of many and has never got from the pool, or if gets
    /// keep missing while the pool is at its cap.
    pub fn max_items(self, items: usize) -> Self {
        self.rule(|rules| rules.items = Some(cap(items)))
    }

    /// Holds items that weigh at most `bytes` together, in the same way. Each is weighed when it is put.
    ///
    /// ```
    /// # use reprieve::{Pool, Runtime};
    /// # let m = Runtime::global().attach()?;
    /// let pool = Pool::<Vec<u8>>::builder().max_bytes(1000, Vec::capacity).build_without_constructor();
    /// (0..5).for_each(|_| pool.put(&m, Vec::with_capacity(400)));
    /// assert_eq!(pool.stats().held(), 2);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn max_bytes(
        self,
        bytes: usize,
        weigh: impl for<'gc> Fn(&T::At<'gc>) -> usize + Send + Sync + 'static,
    ) -> Self {
        self.rule(|rules| rules.bytes = Some((cap(bytes), Guarded::new(Box::new(weigh)))))
    }

    /// Tells `on_evict` of every item that was put and leaves other than by a get, once.
    ///
    /// A pause never runs it or waits for it, and it may run on any thread.
    /// It gets counts and not items, since a collection
    /// has already freed what they pointed to. Clean-up for one object belongs in its destructor.
    ///
    /// ```
    /// # use reprieve::{EvictionReason, Pool, Runtime};
    /// # let mut m = Runtime::global().attach()?;
    /// let (sender, evictions) = std::sync::mpsc::channel();
    /// let pool = Pool::<u32>::builder()
    ///     .on_evict(move |eviction| drop(sender.send((eviction.reason, eviction.items))))
    ///     .build_without_constructor();
    /// pool.put(&m, 1);
    /// m.collect();
    /// m.collect();
    /// assert_eq!(evictions.try_recv()?, (EvictionReason::Aged, 1));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn on_evict(mut self, on_evict: impl Fn(Eviction) + Send + Sync + 'static) -> Self {
        self.on_evict = Some(Guarded::new(Box::new(on_evict)));
        self
    }

    /// Makes the pool. See [`Pool::new`] for `construct`.
    pub fn build<E>(
        self,
        construct: impl for<'gc> Fn(&'gc Mutator) -> Result<T::At<'gc>, E> + Send + Sync + 'static,
    ) -> Pool<T, E> {
        Pool {
            store: Store::new(self.options, self.rules, self.on_evict),
            construct: AssertSendSync::new(Constructor(Guarded::new(Box::new(construct)))),
        }
    }

    /// Makes a pool whose `get` fails with [`Empty`] when it has no item.
    pub fn build_without_constructor(self) -> Pool<T, Empty> {
        self.build(|_| Err(Empty))
    }
}

impl<T: ?Sized + RootablePointee> PoolBuilder<Gc<'static, T>> {
    /// Makes `put` panic if the object is in the pool already. A `Gc` is `Copy`, so the types cannot
    /// prevent that. The check takes a lock on each put and get.
    ///
    /// ```should_panic
    /// # use reprieve::{Gc, Pool, Runtime};
    /// # let m = Runtime::global().attach().unwrap();
    /// let pool = Pool::<Gc<u32>>::builder().check_double_put().build_without_constructor();
    /// let object = m.alloc(1).unwrap();
    /// pool.put(&m, object);
    /// pool.put(&m, object);
    /// ```
    pub fn check_double_put(self) -> Self {
        self.rule(|rules| {
            rules.address_of = Some(Guarded::new(Box::new(|object| Gc::address(*object))))
        })
    }
}

impl<T: Rootable> std::fmt::Debug for PoolBuilder<T> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("PoolBuilder")
            .field("options", &self.options)
            .finish_non_exhaustive()
    }
}
