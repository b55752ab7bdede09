//! Explicit accounting for memory outside the heap.

use crate::collector::mark::Tracer;
use crate::collector::shortage::OutOfMemory;
use crate::host::heap::Heap;
use crate::host::mutator::Mutator;
use crate::object::trace::{Rootable, Trace, leaf};
use crate::os;

/// Memory outside the heap that counts towards pacing and the limit until this is dropped.
///
/// Use one for memory that the collector cannot see, such as a C library's. Keep it in the object, and
/// the object's death releases it. Under `strict_limit`, a standard container needs none, and would
/// count twice with one.
///
/// ```
/// # let runtime = reprieve::Runtime::global();
/// # let m = runtime.attach()?;
/// let mut texture = m.charge(1 << 20)?;
/// texture.resize(&m, 4 << 20)?;
/// assert_eq!(runtime.stats().external_bytes, 4 << 20);
/// drop(texture);
/// assert_eq!(runtime.stats().external_bytes, 0);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug, Default)]
#[must_use = "dropping a charge releases it"]
pub struct Charge {
    bytes: usize,
}

impl Mutator {
    /// Counts `bytes` of outside memory. See [`Charge`].
    ///
    /// # Errors
    ///
    /// Fails as an allocation of that size would.
    pub fn charge(&self, bytes: usize) -> Result<Charge, OutOfMemory> {
        let mut charge = Charge::default();
        charge.resize(self, bytes)?;
        Ok(charge)
    }
}

impl Charge {
    /// The bytes that it counts for. The default charge has none.
    pub fn bytes(&self) -> usize {
        self.bytes
    }

    /// Makes it count for `bytes`.
    ///
    /// # Errors
    ///
    /// Growth fails as an allocation would, and leaves the charge as it was.
    pub fn resize(&mut self, mutator: &Mutator, bytes: usize) -> Result<(), OutOfMemory> {
        if bytes > self.bytes {
            mutator.local.budget.spend(bytes - self.bytes)?;
            mutator
                .heap
                .collector
                .pacer
                .lock()
                .charge(bytes - self.bytes);
        } else {
            release(self.bytes - bytes);
        }
        self.bytes = bytes;
        Ok(())
    }
}

fn release(bytes: usize) {
    if let Some(heap) = Heap::get().filter(|_| bytes > 0 && !os::is_forked_child()) {
        heap.collector.pacer.lock().release_charge(bytes);
    }
}

impl Drop for Charge {
    fn drop(&mut self) {
        release(self.bytes);
    }
}

leaf!([] Charge);
