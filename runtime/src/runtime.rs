//! The process's runtime: the heap and the pools, joined.

use std::sync::OnceLock;

use parking_lot::Mutex;
use reprieve_gc::{Config, Heap, embed};

use crate::lifecycle;
use crate::registry::{self, POOLS, RuntimePools};
use crate::{
    AttachError, Collection, HookId, InitError, ListenerId, Mutator, Pause, PoolStats, Stats,
};

static RUNTIME: OnceLock<Runtime> = OnceLock::new();

/// The managed heap and its pools. A process has one, and any thread may use it.
#[derive(Debug)]
pub struct Runtime {
    heap: &'static Heap,
}

impl Runtime {
    /// The runtime, if it has started.
    #[inline]
    pub(crate) fn started() -> Option<&'static Self> {
        RUNTIME.get()
    }

    pub(crate) fn start(config: Config, processors: usize) -> Result<&'static Self, InitError> {
        // Whoever hears `AlreadyStarted` must then find the runtime there.
        static STARTING: Mutex<()> = Mutex::new(());
        let _starting = STARTING.lock();
        let heap = Heap::init(config)?;
        reprieve_pool::spawn_threads_with(embed::spawn_thread);
        let pools = RuntimePools::take_over();
        POOLS.processors().provide(processors);
        let first = heap
            .attach()
            .expect("no thread is attached before the runtime starts");
        std::mem::forget(lifecycle::install(&first, pools));
        drop(first);
        Ok(RUNTIME.get_or_init(|| Self { heap }))
    }

    /// Gives this thread its [`Mutator`]. It waits for a pause that is under way, but is no safepoint.
    ///
    /// # Errors
    ///
    /// Fails if the thread has one already, in a hook, listener or destructor, and in a forked child.
    pub fn attach(&self) -> Result<Mutator, AttachError> {
        self.heap.attach().map(Mutator::new)
    }

    /// Passes a safepoint and runs `work` with a mutator, on whatever thread this is. Afterwards the
    /// thread holds up no pause. This is how an async task uses the heap between its awaits.
    ///
    /// The first call attaches the thread until it ends, and later ones cost about what `blocking` does.
    /// Inside `blocking`, it works in full. Where the thread has a mutator in use already, as in a nested
    /// call, `work` can allocate and use roots and pools, but no pause can run until it returns: its
    /// safepoints do nothing, `blocking` holds pauses up, and `collect` only asks for the next
    /// safepoint to collect.
    ///
    /// # Panics
    ///
    /// Panics where [`try_with_mutator`](Self::try_with_mutator) fails.
    ///
    /// ```
    /// let runtime = reprieve::Runtime::global();
    /// let name = runtime.with_mutator(|m| m.alloc_str("task").map(|name| m.root(name)))?;
    /// std::thread::spawn(|| runtime.with_mutator(|m| m.collect())).join().unwrap();
    /// runtime.with_mutator(|m| assert_eq!(&**name.get(m), "task"));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[inline]
    #[track_caller]
    pub fn with_mutator<R>(&self, work: impl FnOnce(&mut Mutator) -> R) -> R {
        match self.try_with_mutator(work) {
            Ok(result) => result,
            Err(error) => panic!("{error}"),
        }
    }

    /// As [`with_mutator`](Self::with_mutator), for code that may run inside a collection.
    ///
    /// # Errors
    ///
    /// Fails in a hook, listener or destructor, and in a forked child.
    ///
    /// ```
    /// let runtime = reprieve::Runtime::global();
    /// runtime.add_listener(|_| assert!(runtime.try_with_mutator(|_| {}).is_err()));
    /// runtime.try_with_mutator(|m| m.collect())?;
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[inline]
    pub fn try_with_mutator<R>(
        &self,
        work: impl FnOnce(&mut Mutator) -> R,
    ) -> Result<R, AttachError> {
        let mut mutator = Mutator::new(embed::share_mutator(self.heap)?);
        mutator.safepoint();
        Ok(work(&mut mutator))
    }

    /// The heap's figures now. Any thread may ask, attached or not.
    ///
    /// ```
    /// let runtime = reprieve::Runtime::global();
    /// let mut m = runtime.attach()?;
    /// let _kept = m.root(m.alloc([0_u64; 8])?);
    /// m.alloc([0_u64; 8])?;
    /// m.collect();
    /// let stats = runtime.stats();
    /// assert_eq!((stats.collections, stats.allocated_bytes, stats.live_bytes), (1, 128, 64));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn stats(&self) -> Stats {
        self.heap.stats()
    }

    /// The counts of every live pool, oldest first.
    ///
    /// ```
    /// # use reprieve::{Pool, Runtime};
    /// let _lines = Pool::<String>::builder().name("lines").build_without_constructor();
    /// assert_eq!(Runtime::global().pools()[0].name.as_deref(), Some("lines"));
    /// ```
    pub fn pools(&self) -> Vec<PoolStats> {
        registry::pools().stats()
    }

    /// How many processors there are. Each attached thread holds one, and they are reused.
    pub fn processors(&self) -> usize {
        registry::pools().processors().count()
    }

    /// Has `hook` called in every pause, once every mutator has stopped and before roots are traced.
    ///
    /// Hooks run in the order in which they were added, after the cleanup of pools. The world waits
    /// for them, so a hook must not wait for a mutator.
    ///
    /// ```
    /// let runtime = reprieve::Runtime::global();
    /// let (sender, pauses) = std::sync::mpsc::channel();
    /// let hook = runtime.add_hook(move |pause| drop(sender.send(pause.number)));
    /// let mut m = runtime.attach()?;
    /// m.collect();
    /// assert!(runtime.remove_hook(hook));
    /// m.collect();
    /// assert_eq!(pauses.iter().collect::<Vec<_>>(), [1]);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn add_hook(&self, hook: impl Fn(&Pause) + Send + Sync + 'static) -> HookId {
        self.heap.add_hook(hook)
    }

    /// Removes a hook, and says whether it was there. A pause that has begun may still call it.
    pub fn remove_hook(&self, id: HookId) -> bool {
        self.heap.remove_hook(id)
    }

    /// Has `listener` told of each collection, after its pause and its destructors.
    ///
    /// It runs on the thread that ran the collection's last destructor, which is usually the one that
    /// led it. With several mutators, calls may overlap, and a later collection may be heard of first.
    ///
    /// ```
    /// let runtime = reprieve::Runtime::global();
    /// let (sender, collections) = std::sync::mpsc::channel();
    /// runtime.add_listener(move |collection| drop(sender.send(collection.freed_bytes)));
    /// let mut m = runtime.attach()?;
    /// m.alloc(0_u64)?;
    /// m.collect();
    /// assert_eq!(collections.try_recv()?, 8);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn add_listener(
        &self,
        listener: impl Fn(&Collection) + Send + Sync + 'static,
    ) -> ListenerId {
        self.heap.add_listener(listener)
    }

    /// Removes a listener, and says whether it was there. A collection that has begun may still call it.
    pub fn remove_listener(&self, id: ListenerId) -> bool {
        self.heap.remove_listener(id)
    }

    /// With a seed, makes every pool drop one put in four. `None` switches that off.
    ///
    /// This exposes code that relies on getting an item back. On one thread, the same seed drops the
    /// same puts of each pool.
    ///
    /// ```
    /// # use reprieve::{Pool, Runtime};
    /// # let runtime = Runtime::global();
    /// # let m = runtime.attach()?;
    /// let pool = Pool::<u32>::builder().build_without_constructor();
    /// runtime.set_pool_test_mode(Some(7));
    /// (0..1000).for_each(|n| pool.put(&m, n));
    /// assert!((200..300).contains(&pool.stats().refused));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn set_pool_test_mode(&self, seed: Option<u64>) {
        registry::pools().set_test_mode(seed);
    }
}
