//! The runtime's settings, and the ways to start it.

use std::time::Duration;

use reprieve_gc::{Config, embed};

use crate::{Fault, InitError, Runtime, Supplier};

/// Beyond the most threads that Linux allows by default, a count is surely a mistake.
const MOST_PROCESSORS: usize = 1 << 16;

/// Settings for the [`Runtime`]. Each has a default.
///
/// ```
/// use reprieve::Runtime;
///
/// let runtime = Runtime::builder().heap_limit(1 << 30).growth_percent(50).init()?;
/// assert_eq!(runtime.stats().heap_limit, 1 << 30);
/// assert!(Runtime::builder().init().is_err());
/// # Ok::<(), reprieve::InitError>(())
/// ```
#[derive(Clone, Debug, Default)]
#[must_use = "nothing starts until `init` is called"]
pub struct RuntimeBuilder {
    config: Config,
    processors: Option<usize>,
}

impl Runtime {
    /// The settings to start it with.
    pub fn builder() -> RuntimeBuilder {
        RuntimeBuilder::default()
    }

    /// The runtime, which is started with the default settings if need be.
    ///
    /// # Panics
    ///
    /// Panics if it cannot start. [`RuntimeBuilder::init`] returns that as an error.
    pub fn global() -> &'static Self {
        Self::started().unwrap_or_else(|| {
            // Another thread may start it meanwhile.
            let runtime = (Self::builder().init()).or_else(|error| Self::started().ok_or(error));
            runtime.unwrap_or_else(|error| panic!("cannot start the Reprieve runtime: {error}"))
        })
    }
}

impl RuntimeBuilder {
    /// The most bytes that objects, and what they own outside the heap, may take.
    ///
    /// The default is half of the least of the machine's memory, the container's and `ulimit -d`,
    /// but at most a sixteenth of `ulimit -v`. On Windows, it is half of the least of the machine's
    /// memory, its commit limit and the job object's limit.
    /// It must be at least 64 KiB. More than 512 GiB counts as 512 GiB.
    ///
    /// With plain mappings, the default is halved until its addresses can be had.
    pub fn heap_limit(mut self, bytes: usize) -> Self {
        self.config.heap_limit = Some(bytes);
        self
    }

    /// Whether the limit counts all live data. It is off by default, and most hosts want it on.
    ///
    /// Without it, the limit counts what an object owned when it was allocated, or less once that
    /// has shrunk. With it, it also counts what objects have grown by since, and what roots and pools
    /// hold. A standard container cannot be refused as it grows. So once a collection finds the live
    /// data over the limit, allocation fails until another finds it back under.
    ///
    /// With glibc it also keeps `malloc` from holding on to more than 1 MiB of freed memory at the end
    /// of each thread's arena, by setting the trim and mmap thresholds of the whole process. Otherwise
    /// glibc would keep up to 64 MiB there. A buffer of over 1 MiB then takes fresh pages each time.
    /// Thresholds in `GLIBC_TUNABLES`, or a later `mallopt`, override this.
    ///
    /// The runtime learns of growth from a thread that reads the size of the process, and that keeps
    /// `/proc/self/status` open on Linux. This works best with an allocator that gives freed memory
    /// back.
    ///
    /// ```
    /// # use std::cell::RefCell;
    /// let runtime = reprieve::Runtime::builder().heap_limit(16 << 20).strict_limit(true).init()?;
    /// let mut m = runtime.attach()?;
    /// let array = m.root(m.alloc(RefCell::new(Vec::<u8>::new()))?);
    /// array.get(&m).borrow_mut().resize(20 << 20, 0);
    /// m.collect();
    /// assert!(m.alloc(0).is_err());
    /// array.get(&m).take();
    /// m.collect();
    /// assert!(m.alloc(0).is_ok());
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn strict_limit(mut self, strict: bool) -> Self {
        self.config.strict_limit = strict;
        self
    }

    /// The least that the heap grows to before allocation brings a collection about. The default is 8 MiB.
    ///
    /// Near the limit, collections come sooner than this and `growth_percent` say.
    pub fn min_heap(mut self, bytes: usize) -> Self {
        self.config.min_heap = Some(bytes);
        self
    }

    /// How far the heap grows over its live size before the next collection, like Go's `GOGC`.
    /// The default is 100.
    pub fn growth_percent(mut self, percent: u32) -> Self {
        self.config.growth_percent = percent;
        self
    }

    /// The most threads that mark at once. The default is the number of cores, up to 8.
    ///
    /// They start when the heap first needs them.
    pub fn gc_threads(mut self, threads: usize) -> Self {
        self.config.gc_threads = threads;
        self
    }

    /// How many processors there are at first. The default is the number of cores.
    ///
    /// More are added when more threads attach, so this is no limit on threads.
    pub fn processors(mut self, processors: usize) -> Self {
        self.processors = Some(processors);
        self
    }

    /// Whether allocation brings collections about, as it does by default.
    ///
    /// Without it, only `collect`, `reserve`, the period and the diagnostics do.
    pub fn automatic_gc(mut self, automatic: bool) -> Self {
        self.config.automatic_gc = automatic;
        self
    }

    /// Whether a heap that stays nearly full gives [`OutOfMemory`](crate::OutOfMemory), and does not spend
    /// its time collecting. This is off by default.
    ///
    /// With it, allocation fails once three collections in a row were needed and left less than a
    /// sixteenth of the limit free, until a collection leaves more.
    pub fn fail_when_nearly_full(mut self, fail: bool) -> Self {
        self.config.fail_when_nearly_full = fail;
        self
    }

    /// Collects whenever `period` has passed without a collection. This is off by default.
    ///
    /// A pool that works well allocates nothing, and so suppresses the collections that would age it.
    /// These run on a thread of their own, also while every mutator is in `blocking`.
    ///
    /// ```
    /// # use std::time::Duration;
    /// let runtime = reprieve::Runtime::builder().gc_period(Duration::from_millis(5)).init()?;
    /// let (sender, collections) = std::sync::mpsc::channel();
    /// runtime.add_listener(move |collection| drop(sender.send(collection.reason)));
    /// assert_eq!(collections.recv()?, reprieve::CollectionReason::Periodic);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn gc_period(mut self, period: Duration) -> Self {
        self.config.gc_period = Some(period);
        self
    }

    /// How long a collection waits before it reports what holds it up. The default is 3 seconds.
    ///
    /// The report names the thread, the phase and the remedy, and the collection goes on waiting. It
    /// comes from another thread, which takes no lock on standard error. Time in which the whole process
    /// is stopped, as by Ctrl-Z or a debugger, does not count.
    ///
    /// A destructor or listener that does not return is reported after the same time, or after at least
    /// 3 seconds if no thread waits for it. Safepoints then stop waiting for it, and so does `collect`
    /// unless the collection is its own.
    pub fn stall_timeout(mut self, timeout: Duration) -> Self {
        self.config.stall_timeout = timeout;
        self
    }

    /// Where the heap's memory comes from.
    ///
    /// By default that is MMTk, unless it cannot have its addresses or its start would call the host's
    /// `log` logger. A supplier that is chosen here has no such fallback. To start MMTk without calling
    /// the logger, `init` then lowers `log`'s level to `Warn` for some milliseconds.
    ///
    /// MMTk cannot start under `ulimit -v`, under Valgrind, on a kernel with 39-bit addresses, or in a
    /// fourth copy of this library in one process. It would call the logger if `log`'s level is `Info`
    /// or finer at `init`. [`Stats::supplier`](crate::Stats::supplier) says which supplier is in use.
    ///
    /// MMTk reserves 8.8 TiB for a limit of up to 1 GiB, 9.3 TiB for 8 GiB, and 11.2 TiB from 32 GiB on.
    /// Of that, 8.67 TiB is its side tables. It needs addresses of 47 bits.
    ///
    /// Plain mappings reserve 10 × the limit + 330 MiB. Where addresses are short, they take as little
    /// as 5 × the limit + 72 MiB, and with less `init` fails with [`InitError::AddressSpace`]. Survivors
    /// that are scattered over more than about four times the limit can use those addresses up, and
    /// allocation then fails with [`OutOfMemoryCause::System`](crate::OutOfMemoryCause::System).
    ///
    /// ```
    /// use reprieve::{Runtime, Supplier};
    ///
    /// let runtime = Runtime::builder().supplier(Supplier::PlainMappings).init()?;
    /// assert_eq!(runtime.stats().supplier, Supplier::PlainMappings);
    /// # Ok::<(), reprieve::InitError>(())
    /// ```
    pub fn supplier(mut self, supplier: Supplier) -> Self {
        self.config.supplier = Some(supplier);
        self
    }

    /// Sends each [`Fault`] to `handler`, and not to standard error.
    ///
    /// The handler runs inside the call that collects, or for a stalled pause on a thread of the
    /// runtime's, which nothing waits for. It cannot attach.
    ///
    /// ```
    /// let (sender, faults) = std::sync::mpsc::channel();
    /// let builder = reprieve::Runtime::builder().on_fault(move |fault| drop(sender.send(fault.to_string())));
    /// let runtime = builder.init()?;
    /// runtime.add_hook(|_| panic!("out of order"));
    /// runtime.attach()?.collect();
    /// assert!(faults.try_recv()?.contains("out of order"));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn on_fault(mut self, handler: impl Fn(&Fault) + Send + Sync + 'static) -> Self {
        self.config.on_fault(handler);
        self
    }

    /// Starts the process's runtime.
    ///
    /// The runtime's own threads block all signals but those of a fault, and run on the processors that
    /// the process has now.
    ///
    /// # Errors
    ///
    /// Fails if it or an isolate has started already, if a setting is out of range, or if the system
    /// refuses the address space, the memory or a thread. After the last two, it can be tried again.
    pub fn init(self) -> Result<&'static Runtime, InitError> {
        let processors = self.processors.unwrap_or_else(num_cpus::get);
        if !(1..=MOST_PROCESSORS).contains(&processors) {
            return Err(embed::invalid_setting(
                "processors",
                format!("{processors} is not in 1..={MOST_PROCESSORS}"),
            ));
        }
        Runtime::start(self.config, processors)
    }
}
