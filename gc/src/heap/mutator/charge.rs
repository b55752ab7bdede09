//! Explicit accounting for memory outside the heap.

use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

use super::Mutator;
use crate::heap::accounts::Accounts;
use crate::heap::out_of_memory::OutOfMemory;
use crate::policy::{HeapKind, Payer};
use crate::trace::{Meter, Rootable, Trace, Tracer};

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
#[derive(Default)]
#[must_use = "dropping a charge releases it"]
pub struct Charge {
    bytes: usize,
    /// The account that holds the bytes: where they were first charged, or the last that marking met them for.
    payer: AtomicU32,
    accounts: Option<Arc<Accounts>>,
}

// No host code runs under the accounts' lock.
impl UnwindSafe for Charge {}
impl RefUnwindSafe for Charge {}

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

    /// Makes it count for `bytes`, in the mutator's heap. If it was another's, it counts there no longer.
    ///
    /// # Errors
    ///
    /// Growth fails as an allocation would, and leaves the charge as it was.
    pub fn resize(&mut self, mutator: &Mutator, bytes: usize) -> Result<(), OutOfMemory> {
        let own = &mutator.local.budget.accounts;
        if (self.accounts.as_ref()).is_some_and(|accounts| !Arc::ptr_eq(accounts, own)) {
            *self = mutator.charge(bytes)?;
        } else if bytes > self.bytes {
            let (budget, payer) = (&mutator.local.budget, self.payer.get_mut());
            if self.bytes == 0 {
                *payer = budget.payer().0;
            }
            budget.charge(Payer(*payer), bytes - self.bytes)?;
            self.accounts.get_or_insert_with(|| budget.accounts.clone());
            self.bytes = bytes;
        }
        self.release_down_to(bytes, mutator.local.budget.payer());
        Ok(())
    }

    /// Makes it count for at most `bytes`. Any thread may do that, attached or not.
    ///
    /// ```
    /// # let m = reprieve::Runtime::global().attach()?;
    /// let mut buffer = m.charge(1000)?;
    /// drop(m);
    /// buffer.shrink_to(10);
    /// assert_eq!(reprieve::Runtime::global().stats().external_bytes, 10);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn shrink_to(&mut self, bytes: usize) {
        self.release_down_to(bytes, Payer::HOST);
    }

    fn release_down_to(&mut self, bytes: usize, by: Payer) {
        let released = self.bytes.saturating_sub(bytes);
        self.bytes -= released;
        if let (Some(accounts), 1..) = (&self.accounts, released)
            && !accounts.is_forked()
        {
            let payer = Payer(*self.payer.get_mut());
            accounts.change(|pacer| pacer.release_charge_by(by, payer, released));
        }
    }

    #[cold]
    fn move_to(&self, payer: Payer) {
        // The payer is a sandbox or was one, and an isolate has none.
        if let Some(accounts) = &self.accounts
            && accounts.pacing.kind == HeapKind::Shared
            && !accounts.is_forked()
        {
            accounts.change(|pacer| {
                pacer.release_charge(Payer(self.payer.swap(payer.0, Relaxed)), self.bytes);
                pacer.add_charge(payer, self.bytes);
            });
        }
    }
}

impl Drop for Charge {
    fn drop(&mut self) {
        self.shrink_to(0);
    }
}

impl std::fmt::Debug for Charge {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Charge")
            .field("bytes", &self.bytes)
            .finish()
    }
}

// SAFETY: it has no lifetime, and can be dropped on any thread.
unsafe impl Trace<'_> for Charge {
    type Static = Self;
    const HOLDS_POINTERS: bool = false;
    const HAND_WRITTEN: bool = false;

    fn trace(&self, _: &mut Tracer) {}

    fn measure(&self, meter: &mut Meter) {
        meter.add_charged(self.bytes);
        let is_elsewhere = |payer: &Payer| self.bytes > 0 && payer.0 != self.payer.load(Relaxed);
        if let Some(payer) = meter.payer().filter(is_elsewhere) {
            self.move_to(payer);
        }
    }
}

// SAFETY: as above.
unsafe impl Rootable for Charge {
    type At<'gc> = Self;
}
