//! The weak pointer.

use std::cell::UnsafeCell;
use std::marker::PhantomData;

use crate::collector::mark::Tracer;
use crate::memory::{Bitmap, Object};
use crate::object::pointer::{Gc, RawGc};
use crate::object::trace::{Rootable, Trace, leaf, managed_handle};

/// A small object of its own that holds the target, so that a `Weak` can be copied freely.
/// Mutators only read it. The collector clears it.
#[repr(transparent)]
pub(crate) struct Slot(UnsafeCell<Option<RawGc>>);

impl Slot {
    pub(crate) fn new<T: ?Sized>(target: Gc<'_, T>) -> Self {
        Self(UnsafeCell::new(Some(target.raw)))
    }
}

// The target is not traced. Slots have blocks of their own, in which a pause finds and clears them.
leaf!([] Slot);

impl Slot {
    /// # Safety
    ///
    /// Marking is complete, and `slot` is a marked slot.
    pub(crate) unsafe fn clear_if_dead(slot: Object, bitmap: Bitmap) {
        // SAFETY: no mutator runs, and the target was allocated.
        unsafe {
            (*slot.as_ptr::<Option<RawGc>>()).take_if(|target| !bitmap.is_marked(target.object()))
        };
    }
}

/// A pointer that does not keep its target alive. The collection that frees the target clears it.
///
/// It is `Copy`, and needs a root to cross a safepoint, as a [`Gc`] does.
pub struct Weak<'gc, T: ?Sized> {
    slot: RawGc,
    marker: PhantomData<Gc<'gc, T>>,
}

impl<'gc, T: ?Sized> Weak<'gc, T> {
    /// # Safety
    ///
    /// `slot` was made for a `T`.
    pub(crate) unsafe fn from_slot(slot: Gc<'gc, Slot>) -> Self {
        Self {
            slot: slot.raw,
            marker: PhantomData,
        }
    }

    fn slot(self) -> Gc<'gc, Slot> {
        // SAFETY: it came from `downgrade`, and has been traced as this pointer since.
        unsafe { Gc::from_raw(self.slot) }
    }

    /// The target, unless it has been freed.
    #[inline]
    pub fn upgrade(self) -> Option<Gc<'gc, T>> {
        // SAFETY: only a pause writes the slot, and what it left there is an allocated `T`.
        unsafe { (*self.slot().0.get()).map(|raw| Gc::from_raw(raw)) }
    }
}

impl<T: ?Sized> Clone for Weak<'_, T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T: ?Sized> Copy for Weak<'_, T> {}

impl<T: ?Sized> std::fmt::Debug for Weak<'_, T> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("(Weak)")
    }
}

managed_handle!(Weak, |this, tracer| tracer.__field(&this.slot()));
