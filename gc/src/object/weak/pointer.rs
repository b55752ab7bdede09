//! The weak pointer.

use std::cell::UnsafeCell;
use std::marker::PhantomData;

use crate::memory::{Bitmap, Epoch, Object};
use crate::object::impls::{impl_copy, impl_debug, impl_identity};
use crate::object::pointer::{Gc, RawGc};
use crate::trace::Tracer;
use crate::trace::{Rootable, Trace, leaf, managed};

/// A small object of its own that holds the target, so that a `Weak` can be copied freely.
/// Mutators only read it. The collector clears it.
#[repr(transparent)]
pub(crate) struct WeakSlot(UnsafeCell<usize>);

// Once the target is dead, the word has this bit and those of the address that tell the heap's objects
// apart. The rest is the number of the collection, which tells it from later objects at that address.
const DEAD: usize = 1;
const IDENTITY_BITS: u32 = 41;
const IDENTITY: usize = (1 << IDENTITY_BITS) - size_of::<usize>();

impl WeakSlot {
    pub(crate) fn new<T: ?Sized>(target: Gc<'_, T>) -> Self {
        Self(UnsafeCell::new(target.raw.0.expose_provenance().get()))
    }

    #[inline]
    fn word(&self) -> usize {
        // SAFETY: only a pause writes the slot.
        unsafe { *self.0.get() }
    }

    #[inline]
    pub(crate) fn target(&self) -> Option<RawGc> {
        Object::at(self.word())
            .filter(|_| self.word() & DEAD == 0)
            .map(|word| RawGc(word.start()))
    }

    /// What is the same in exactly the slots for one object.
    fn identity(&self) -> usize {
        self.target()
            .map_or(self.word(), |target| target.object().address())
    }

    /// # Safety
    ///
    /// Marking is complete, and `slot` is a marked slot.
    pub(crate) unsafe fn clear_if_dead(slot: Object, bitmap: Bitmap, epoch: Epoch) {
        // SAFETY: no mutator runs, and the target was allocated.
        unsafe {
            let slot = &*slot.as_ptr::<Self>();
            if slot
                .target()
                .is_some_and(|target| !bitmap.is_marked(target.object()))
            {
                *slot.0.get() = (epoch.0 as usize) << IDENTITY_BITS | slot.word() & IDENTITY | DEAD;
            }
        }
    }
}

// The target is not traced. Slots have blocks of their own, in which a pause finds and clears them.
leaf!([] WeakSlot);

/// A pointer that does not keep its target alive. The collection that frees the target clears it.
///
/// It is `Copy`, and needs a root to cross a safepoint, as a [`Gc`] does. It compares and hashes by
/// the identity of its target, and goes on doing so once that has died.
///
/// ```
/// # use std::collections::HashSet;
/// # let mut m = reprieve::Runtime::global().attach()?;
/// let (a, b) = (m.alloc(1)?, m.alloc(1)?);
/// let observers = m.root(HashSet::from([m.downgrade(a)?, m.downgrade(b)?]));
/// let again = m.root(m.downgrade(a)?);
/// m.collect();
/// assert!(observers.get(&m).len() == 2 && observers.get(&m).contains(again.get(&m)));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Weak<'gc, T: ?Sized> {
    slot: RawGc,
    marker: PhantomData<Gc<'gc, T>>,
}

impl<'gc, T: ?Sized> Weak<'gc, T> {
    /// # Safety
    ///
    /// `slot` is a `WeakSlot` for a `T`, and no collection runs during `'gc`.
    pub(crate) unsafe fn from_slot(slot: Object) -> Self {
        Self {
            slot: RawGc(slot.start()),
            marker: PhantomData,
        }
    }

    fn slot(self) -> Gc<'gc, WeakSlot> {
        // SAFETY: it came from `downgrade`, and has been traced as this pointer since.
        unsafe { Gc::from_raw(self.slot) }
    }

    /// The target, unless it has been freed.
    #[inline]
    pub fn upgrade(self) -> Option<Gc<'gc, T>> {
        // SAFETY: what the last pause left in the slot is an allocated `T`.
        self.slot().target().map(|raw| unsafe { Gc::from_raw(raw) })
    }
}

impl_copy!([T: ?Sized] Weak<'_, T>);
impl_identity!([T: ?Sized] Weak<'_, T>, |this| this.slot().identity(), this.slot().word() & IDENTITY);
impl_debug!([T: ?Sized] Weak<'_, T>, |_, f| f.write_str("(Weak)"));
managed!(Weak<'gc, ?T>, |this, tracer| tracer.__field(&this.slot()));
