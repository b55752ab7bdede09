//! The heap's settings, their defaults and their valid ranges.

use std::num::NonZero;
use std::ops::RangeInclusive;
use std::sync::Arc;
use std::time::Duration;

use crate::fault::{Fault, Reporter};
use crate::heap::error::InitError;
use crate::heap::out_of_memory::Bytes;
use crate::memory::{Reservation, Supplier};
use crate::os;
use crate::policy::{HeapKind, Pacing};

/// Below this, one block's worth of cells does not fit.
const SMALLEST_LIMIT: usize = 64 << 10;
/// A quarter of one of MMTk's 2 TiB spaces, which leaves room for fragmentation.
const LARGEST_LIMIT: usize = 512 << 30;
/// With this, plain mappings leave the host half of its `ulimit -v`.
const ADDRESSES_PER_DEFAULT_BYTE: usize = 16;
const DEFAULT_MIN_HEAP: usize = 8 << 20;
/// An isolate with little alive cycles through this much, which a core's own cache holds.
const ISOLATES_MIN_HEAP: usize = 512 << 10;
/// Marking is bound by memory, and gains little from more threads than this.
const MOST_DEFAULT_GC_THREADS: usize = 8;
const GC_THREADS: RangeInclusive<usize> = 1..=1024;
const GROWTH_PERCENT: RangeInclusive<u32> = 1..=1_000_000;
const INTERVALS: RangeInclusive<Duration> = Duration::from_millis(1)..=Duration::MAX;

/// How to start the [`Heap`](crate::Heap). `reprieve::RuntimeBuilder` documents each setting.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Config {
    /// The most bytes in use, or `None` for half of the memory that the process may have.
    pub heap_limit: Option<usize>,
    /// Whether the limit also counts what objects have grown by, and what roots and pools hold.
    pub strict_limit: bool,
    /// The size below which allocation brings no collection about, or `None` for 8 MiB.
    pub min_heap: Option<usize>,
    /// How far the heap grows over its live size before the next collection.
    pub growth_percent: u32,
    /// The most threads that mark at once.
    pub gc_threads: usize,
    /// Whether allocation brings collections about.
    pub automatic_gc: bool,
    /// Whether allocation fails once collections keep leaving the heap nearly full.
    pub fail_when_nearly_full: bool,
    /// The longest time between two collections.
    pub gc_period: Option<Duration>,
    /// How long a pause waits before it reports the threads that hold it up.
    pub stall_timeout: Duration,
    /// Where the memory comes from, or `None` for MMTk where that can be had.
    pub supplier: Option<Supplier>,
    pub(crate) reporter: Reporter,
}

impl Default for Config {
    fn default() -> Self {
        let cores = std::thread::available_parallelism().map_or(1, NonZero::get);
        Self {
            gc_threads: cores.min(MOST_DEFAULT_GC_THREADS),
            fail_when_nearly_full: false,
            ..Self::of_an_isolate()
        }
    }
}

/// Half of the memory that the process may have.
pub(super) fn default_limit() -> usize {
    let addresses = os::address_limit().unwrap_or(usize::MAX);
    (os::usable_memory() / 2).min(addresses / ADDRESSES_PER_DEFAULT_BYTE)
}

impl Config {
    #[doc(hidden)]
    pub fn of_an_isolate() -> Self {
        Self {
            heap_limit: None,
            strict_limit: false,
            min_heap: None,
            growth_percent: 100,
            gc_threads: 1,
            automatic_gc: true,
            fail_when_nearly_full: true,
            gc_period: None,
            stall_timeout: Duration::from_secs(3),
            supplier: None,
            reporter: Reporter::default(),
        }
    }

    /// Sends faults to `handler` and not to standard error.
    pub fn on_fault(&mut self, handler: impl Fn(&Fault) + Send + Sync + 'static) {
        self.reporter = Reporter(Some(Arc::new(handler)));
    }

    /// Checks the settings, and finds the heap's addresses. The default limit halves until they can be had.
    pub(crate) fn reserve(&self) -> Result<(Pacing, Reservation), InitError> {
        let mut pacing = self.validate(HeapKind::Shared, default_limit)?;
        loop {
            let refusal = match Reservation::new(self.supplier, pacing.limit) {
                Ok(reservation) => return Ok((pacing, reservation)),
                Err(refusal) => refusal,
            };
            pacing.limit /= 2;
            let is_default = self.heap_limit.is_none() && refusal.supplier != Supplier::Mmtk;
            if !is_default || pacing.limit < pacing.min_heap.max(SMALLEST_LIMIT) {
                return Err(InitError::address_space(refusal));
            }
        }
    }

    pub(crate) fn validate(
        &self,
        kind: HeapKind,
        default_limit: impl FnOnce() -> usize,
    ) -> Result<Pacing, InitError> {
        let invalid = |setting, problem| Err(InitError::InvalidSetting { setting, problem });
        let limit = self
            .heap_limit
            .unwrap_or_else(default_limit)
            .min(LARGEST_LIMIT);
        if limit < SMALLEST_LIMIT {
            let least = Bytes(SMALLEST_LIMIT);
            return invalid(
                "heap_limit",
                format!("{} is below the least, {least}", Bytes(limit)),
            );
        }
        if let Some(min_heap) = self.min_heap.filter(|&min_heap| min_heap > limit) {
            let [min_heap, limit] = [min_heap, limit].map(Bytes);
            return invalid(
                "min_heap",
                format!("{min_heap} is above the heap limit of {limit}"),
            );
        }
        if !GROWTH_PERCENT.contains(&self.growth_percent) {
            let problem = format!("{} is not in {GROWTH_PERCENT:?}", self.growth_percent);
            return invalid("growth_percent", problem);
        }
        if !GC_THREADS.contains(&self.gc_threads) {
            return invalid(
                "gc_threads",
                format!("{} is not in {GC_THREADS:?}", self.gc_threads),
            );
        }
        for (setting, interval) in [
            ("gc_period", self.gc_period),
            ("stall_timeout", Some(self.stall_timeout)),
        ] {
            if let Some(interval) = interval.filter(|interval| !INTERVALS.contains(interval)) {
                return invalid(
                    setting,
                    format!("{interval:?} is below the least, {:?}", INTERVALS.start()),
                );
            }
        }
        if self.supplier == Some(Supplier::Mmtk) && !cfg!(all(feature = "mmtk", unix)) {
            let problem = "MMTk needs the Cargo feature `mmtk`, and Linux or macOS";
            return invalid("supplier", problem.into());
        }
        Ok(Pacing {
            kind,
            fails_when_nearly_full: self.fail_when_nearly_full,
            is_strict: self.strict_limit,
            growth_percent: self.growth_percent,
            automatic: self.automatic_gc,
            limit,
            min_heap: self.min_heap.unwrap_or(match kind {
                HeapKind::Shared => DEFAULT_MIN_HEAP,
                HeapKind::Isolate => ISOLATES_MIN_HEAP,
            }),
        })
    }
}
