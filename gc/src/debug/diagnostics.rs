//! Switches for stress-testing a host. None costs anything while it is off.

use std::num::NonZero;
use std::sync::atomic::Ordering::Relaxed;

use super::verifier;
use crate::heap::collector::{Checks, Verify};
use crate::heap::mutator::Mutator;
use crate::heap::signals::Signal;
use crate::memory::DeadBytes;

/// What the collector does to bring a host's faults to light. The default is nothing.
///
/// ```
/// use reprieve::{Diagnostics, Runtime};
///
/// let runtime = Runtime::global();
/// let mut m = runtime.attach()?;
/// m.set_diagnostics(Diagnostics::new().collect_every(1).poison(true).verify(true));
/// m.safepoint();
/// assert_eq!(runtime.stats().collections, 1);
/// m.set_diagnostics(Diagnostics::new());
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[must_use]
pub struct Diagnostics {
    collect_every: Option<NonZero<u64>>,
    poison: bool,
    verify: bool,
    root_origins: bool,
}

impl Diagnostics {
    /// Everything off.
    pub fn new() -> Self {
        Self::default()
    }

    /// Collects at every `n`th safepoint of each thread. Zero is never.
    ///
    /// `gc_requested` is then always true, so a loop has to poll after a step and not before it.
    pub fn collect_every(self, n: u64) -> Self {
        Self {
            collect_every: NonZero::new(n),
            ..self
        }
    }

    /// Fills dead objects with the byte `0xDB`, so that a use after free shows.
    ///
    /// No memory goes back to the system meanwhile.
    pub fn poison(self, poison: bool) -> Self {
        Self { poison, ..self }
    }

    /// Checks at each collection that no hand-written `Trace` misses a pointer.
    ///
    /// What it finds is reported as a [`Fault`](crate::Fault). In a build with debug assertions,
    /// following a pointer to a freed object also panics.
    ///
    /// A missed pointer in the value's own bytes is reported as `UntracedPointer`, by the collection
    /// that would free its target. The target is kept alive if it was allocated or marked under
    /// verification. That check reads every word of the value, so an integer or leftover padding that
    /// equals an object's address is a false alarm.
    ///
    /// A missed pointer behind a `Box` or a `Vec` is reported as `DanglingPointer`, by the first
    /// collection that meets a copy of it, unless its cell has been reused. A pointer to memory outside
    /// this heap is reported as `ForeignPointer`.
    ///
    /// Marking uses one thread meanwhile.
    pub fn verify(self, verify: bool) -> Self {
        Self { verify, ..self }
    }

    /// Has each root that is made from now on note where. Its `Debug` output and heap snapshots say so.
    ///
    /// ```
    /// # let m = reprieve::Runtime::global().attach()?;
    /// m.set_diagnostics(reprieve::Diagnostics::new().root_origins(true));
    /// let root = m.root(7);
    /// assert!(format!("{root:?}").starts_with(&format!("Root<i32> made at {}", file!())));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn root_origins(self, root_origins: bool) -> Self {
        Self {
            root_origins,
            ..self
        }
    }
}

impl Mutator {
    /// Sets the diagnostics for the whole heap. Each call replaces all of the switches.
    pub fn set_diagnostics(&self, diagnostics: Diagnostics) {
        let collector = self.collector();
        let mut checks = collector.checks.lock();
        *checks = Checks {
            collect_every: diagnostics.collect_every,
            dead_bytes: match diagnostics.poison {
                true => DeadBytes::Poisoned,
                false => DeadBytes::Left,
            },
            verify: diagnostics.verify.then_some(verifier::begin as Verify),
        };
        let (roots, signals) = (&collector.roots.common, &collector.accounts().signals);
        roots.notes_origins.store(diagnostics.root_origins, Relaxed);
        signals.set(Signal::Stress, checks.collect_every.is_some());
        // Other threads start recording at the next pause, which is also where all of them stop.
        if diagnostics.verify {
            collector.supply.ledger.set_open(true);
            self.local.budget.set_verifying(true);
        }
    }

    /// Makes this thread's `nth` allocation from now fail, once. One is the next, and zero is none.
    ///
    /// Growing a [`Charge`](crate::Charge) counts as an allocation. `with_room` does not try again after
    /// such a failure.
    ///
    /// ```
    /// # let m = reprieve::Runtime::global().attach()?;
    /// let build = || m.alloc((m.alloc(1)?, m.alloc(2)?));
    /// for nth in 1..=3 {
    ///     m.fail_allocation(nth);
    ///     assert!(build().is_err());
    /// }
    /// assert!(build().is_ok());
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn fail_allocation(&self, nth: u64) {
        self.local.budget.fail_in(NonZero::new(nth));
    }
}
