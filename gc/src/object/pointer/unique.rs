//! The unique pointer.

use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};

use super::{Gc, Pointee, RawGc, pointer_traits};
use crate::memory::Object;

/// The only pointer to a managed object, which may therefore change it.
///
/// It is `Send` when `T` is. Dropping it does nothing: the object dies at the next collection.
#[repr(transparent)]
pub struct GcBox<'gc, T: ?Sized> {
    pub(crate) raw: RawGc,
    /// Invariant in `T`, as the object's destructor was chosen for exactly that type.
    marker: PhantomData<(&'gc (), *mut T)>,
}

// SAFETY: it owns the value, as a `Box` does.
unsafe impl<T: ?Sized + Send> Send for GcBox<'_, T> {}
// SAFETY: as above.
unsafe impl<T: ?Sized + Sync> Sync for GcBox<'_, T> {}

impl<'gc, T: ?Sized> GcBox<'gc, T> {
    /// # Safety
    ///
    /// `raw` was made for a `T` that nothing else refers to, and no collection runs during `'gc`.
    #[inline]
    pub(crate) unsafe fn from_raw(raw: RawGc) -> Self {
        Self {
            raw,
            marker: PhantomData,
        }
    }

    /// # Safety
    ///
    /// As for `from_raw`, and `T` is not a trait object.
    #[inline]
    pub(crate) unsafe fn from_object(object: Object) -> Self {
        // SAFETY: nothing else refers to this `T`, and only a trait object's pointer needs a tag.
        unsafe { Self::from_raw(RawGc(object.start())) }
    }

    /// Gives up uniqueness.
    #[inline]
    pub fn share(self) -> Gc<'gc, T> {
        // SAFETY: the object and the lifetime are the same, and `self` is consumed.
        unsafe { Gc::from_raw(self.raw) }
    }
}

impl<'gc, T: ?Sized> From<GcBox<'gc, T>> for Gc<'gc, T> {
    #[inline]
    fn from(unique: GcBox<'gc, T>) -> Self {
        unique.share()
    }
}

impl<T: ?Sized + Pointee> Deref for GcBox<'_, T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        crate::trace::ledger::check_access::<T>(self.raw.object());
        // SAFETY: by the module's invariant.
        unsafe { &*T::resolve(self.raw) }
    }
}

impl<T: ?Sized + Pointee> DerefMut for GcBox<'_, T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut T {
        crate::trace::ledger::check_access::<T>(self.raw.object());
        // SAFETY: by the module's invariant, and this is the only pointer.
        unsafe { &mut *T::resolve(self.raw) }
    }
}

impl<T: ?Sized + Pointee> AsMut<T> for GcBox<'_, T> {
    fn as_mut(&mut self) -> &mut T {
        self
    }
}

pointer_traits!(GcBox);
