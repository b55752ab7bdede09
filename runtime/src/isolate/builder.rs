//! An isolate's settings.

use reprieve_gc::Config;

use super::Isolate;
use crate::{Fault, InitError};

/// Settings for an [`Isolate`]. Each has a default, and a clone opens another isolate like it.
///
/// ```
/// let isolate = reprieve::Isolate::builder().name("tenant 7").heap_limit(8 << 20).build()?;
/// assert_eq!((isolate.name(), isolate.stats().heap_limit), ("tenant 7", 8 << 20));
/// # Ok::<(), reprieve::InitError>(())
/// ```
#[derive(Clone, Debug)]
#[must_use = "there is no isolate until it is built"]
pub struct IsolateBuilder {
    config: Config,
    name: Option<String>,
}

impl Default for IsolateBuilder {
    fn default() -> Self {
        Self {
            config: Config::of_an_isolate(),
            name: None,
        }
    }
}

impl IsolateBuilder {
    /// What the `tracing` records call it. The default is `isolate 1`, and so on.
    pub fn name(mut self, name: impl Into<String>) -> Self {
        self.name = Some(name.into());
        self
    }

    /// As [`RuntimeBuilder::heap_limit`](crate::RuntimeBuilder::heap_limit), with the same default. A
    /// limit reserves nothing, and those of all isolates may add up to more than the machine has.
    pub fn heap_limit(mut self, bytes: usize) -> Self {
        self.config.heap_limit = Some(bytes);
        self
    }

    /// Whether the limit also counts what objects have grown by, and what handles and pools hold. It is
    /// off by default, and a host that runs other people's scripts wants it on.
    ///
    /// A standard container cannot be refused as it grows. So once a collection finds the live data over
    /// the limit, allocation and [`Isolate::with_room`] fail until another finds it back under.
    ///
    /// To notice growth, an isolate measures its standard containers at an `enter`, once it has run for
    /// long enough to have grown, and `gc_requested` asks for that too. Measuring takes a small share of
    /// the time spent inside, and makes a poll cost a few nanoseconds. It leads to a collection only if
    /// something has grown, or if there are new objects with both a destructor and a hand-written
    /// `Trace`, which only a collection can measure.
    ///
    /// ```
    /// let mut isolate = reprieve::Isolate::builder().heap_limit(1 << 20).strict_limit(true).build()?;
    /// let mut log = isolate.enter(|scope| scope.keep(Vec::<u64>::new()));
    /// while isolate.with_room(|scope| Ok(scope.get_mut(&mut log).push(7))).is_ok() {}
    /// # Ok::<(), reprieve::InitError>(())
    /// ```
    pub fn strict_limit(mut self, strict: bool) -> Self {
        self.config.strict_limit = strict;
        self
    }

    /// The least that the heap grows to before allocation brings a collection about. The default is
    /// 512 KiB, which stays in the processor's cache.
    pub fn min_heap(mut self, bytes: usize) -> Self {
        self.config.min_heap = Some(bytes);
        self
    }

    /// As [`RuntimeBuilder::growth_percent`](crate::RuntimeBuilder::growth_percent).
    pub fn growth_percent(mut self, percent: u32) -> Self {
        self.config.growth_percent = percent;
        self
    }

    /// As [`RuntimeBuilder::automatic_gc`](crate::RuntimeBuilder::automatic_gc).
    pub fn automatic_gc(mut self, automatic: bool) -> Self {
        self.config.automatic_gc = automatic;
        self
    }

    /// As [`RuntimeBuilder::fail_when_nearly_full`](crate::RuntimeBuilder::fail_when_nearly_full), but
    /// it is on by default.
    ///
    /// A script that leaks slowly then gets `OutOfMemory` at about 94 % of the limit.
    pub fn fail_when_nearly_full(mut self, fail: bool) -> Self {
        self.config.fail_when_nearly_full = fail;
        self
    }

    /// Sends each of the isolate's [`Fault`]s to `handler`, and not to standard error.
    pub fn on_fault(mut self, handler: impl Fn(&Fault) + Send + Sync + 'static) -> Self {
        self.config.on_fault(handler);
        self
    }

    /// Opens the isolate. It takes memory for objects only as it needs it.
    ///
    /// # Errors
    ///
    /// Fails if a setting is out of range, or if the process has started the [`Runtime`](crate::Runtime).
    pub fn build(self) -> Result<Isolate, InitError> {
        Isolate::open(&self.config, self.name)
    }
}
