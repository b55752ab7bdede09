//! Explicit accounting for memory outside the heap.

use std::alloc::Layout;
use std::ptr::NonNull;

use allocator_api2::alloc::{AllocError, Allocator, Global};

use crate::collector::allocator::Budget;
use crate::collector::handshake::Signal;
use crate::collector::mark::Tracer;
use crate::collector::shortage::OutOfMemory;
use crate::host::heap::Heap;
use crate::host::mutator::Mutator;
use crate::object::trace::charging::ChargingAllocator;
use crate::object::trace::{Meter, Rootable, Trace};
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

    /// An allocator for the host's own containers, whose memory counts as a [`Charge`] does.
    ///
    /// ```
    /// # let m = reprieve::Runtime::global().attach()?;
    /// let mut table = hashbrown::HashMap::new_in(m.charging_allocator());
    /// table.try_reserve(1)?;
    /// table.insert(1, 'a');
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn charging_allocator(&self) -> ChargingAllocator {
        ChargingAllocator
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
            charge_from(&mutator.local.budget, mutator.heap, bytes - self.bytes)?;
            self.bytes = bytes;
        }
        self.shrink_to(bytes);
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
        release(self.bytes.saturating_sub(bytes));
        self.bytes = self.bytes.min(bytes);
    }
}

fn charge_from(budget: &Budget, heap: &Heap, bytes: usize) -> Result<(), OutOfMemory> {
    budget.spend(bytes)?;
    heap.collector.pacer.lock().charge(bytes);
    Ok(())
}

/// Charges `bytes` from any thread. A running mutator pays from its budget, which has what it reserved.
fn charge_anywhere(bytes: usize) -> Result<Charge, AllocError> {
    if bytes == 0 {
        return Ok(Charge::default());
    }
    let heap = Heap::get()
        .filter(|_| !os::is_forked_child())
        .ok_or(AllocError)?;
    let is_charged = Mutator::share_active()
        .map(|mutator| charge_from(&mutator.local.budget, heap, bytes).is_ok())
        .unwrap_or_else(|| charge_unattached(heap, bytes));
    is_charged.then(|| Charge { bytes }).ok_or(AllocError)
}

/// Takes `bytes` straight from the pacer, and asks for a collection when a budget would.
fn charge_unattached(heap: &Heap, bytes: usize) -> bool {
    let mut pacer = heap.collector.pacer.lock();
    let is_granted = pacer.grant(bytes, 0).is_some();
    if is_granted {
        pacer.charge(bytes);
    }
    let collection_may_help = !is_granted && bytes <= heap.limit() && pacer.pacing.automatic;
    if collection_may_help || pacer.is_collection_due() {
        heap.collector.handshake.signals.raise(Signal::Pause);
    }
    is_granted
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

// SAFETY: it has no lifetime, and can be dropped on any thread.
unsafe impl Trace<'_> for Charge {
    type Static = Self;
    const HOLDS_POINTERS: bool = false;
    const HAND_WRITTEN: bool = false;

    fn trace(&self, _: &mut Tracer) {}

    fn measure(&self, meter: &mut Meter) {
        meter.add_charged(self.bytes);
    }
}

// SAFETY: as above.
unsafe impl Rootable for Charge {
    type At<'gc> = Self;
}

/// Runs `allocate`, which takes a block from `old` bytes to `new`, and charges or releases the difference.
fn charging(
    old: usize,
    new: Layout,
    allocate: impl FnOnce() -> Result<NonNull<[u8]>, AllocError>,
) -> Result<NonNull<[u8]>, AllocError> {
    let growth = charge_anywhere(new.size().saturating_sub(old))?;
    let block = allocate()?;
    // From here on the block's size stands for the charge.
    std::mem::forget(growth);
    release(old.saturating_sub(new.size()));
    // A longer block could come back with a larger layout, and release more than was charged.
    Ok(NonNull::slice_from_raw_parts(block.cast(), new.size()))
}

// SAFETY: every block is `Global`'s, and each call goes to that with its arguments unchanged.
unsafe impl Allocator for ChargingAllocator {
    fn allocate(&self, layout: Layout) -> Result<NonNull<[u8]>, AllocError> {
        charging(0, layout, || Global.allocate(layout))
    }

    fn allocate_zeroed(&self, layout: Layout) -> Result<NonNull<[u8]>, AllocError> {
        charging(0, layout, || Global.allocate_zeroed(layout))
    }

    unsafe fn deallocate(&self, block: NonNull<u8>, layout: Layout) {
        // SAFETY: the caller's promises are those that `Global` asks for.
        unsafe { Global.deallocate(block, layout) };
        release(layout.size());
    }

    unsafe fn grow(
        &self,
        block: NonNull<u8>,
        old: Layout,
        new: Layout,
    ) -> Result<NonNull<[u8]>, AllocError> {
        // SAFETY: as in `deallocate`.
        charging(old.size(), new, || unsafe { Global.grow(block, old, new) })
    }

    unsafe fn grow_zeroed(
        &self,
        block: NonNull<u8>,
        old: Layout,
        new: Layout,
    ) -> Result<NonNull<[u8]>, AllocError> {
        // SAFETY: as in `deallocate`.
        charging(old.size(), new, || unsafe {
            Global.grow_zeroed(block, old, new)
        })
    }

    unsafe fn shrink(
        &self,
        block: NonNull<u8>,
        old: Layout,
        new: Layout,
    ) -> Result<NonNull<[u8]>, AllocError> {
        // SAFETY: as in `deallocate`.
        charging(old.size(), new, || unsafe {
            Global.shrink(block, old, new)
        })
    }
}
