//! The shared pointer.

use std::marker::PhantomData;

use super::{Pointee, RawGc, pointer_traits};
use crate::memory::Object;
use crate::object::impls::{impl_copy, impl_debug, impl_deref, impl_identity};
use crate::trace::managed;

/// A shared pointer to a managed object: one word, `Copy`, and valid while its mutator is borrowed.
///
/// It is `Send` and `Sync` when an `Arc<T>` would be. Like an `Arc`, it compares and hashes by
/// value; [`Gc::ptr_eq`] and [`Identity`] go by address. To keep one across a safepoint, put it in
/// a [`Root`](crate::Root) or in an object that a root reaches.
///
/// ```
/// use reprieve::{Gc, Runtime, Trace};
/// use std::cell::Cell;
///
/// #[derive(Trace)]
/// struct Node<'gc> {
///     next: Cell<Option<Gc<'gc, Node<'gc>>>>,
/// }
///
/// let m = Runtime::global().attach()?;
/// let node = m.alloc(Node { next: Cell::new(None) })?;
/// node.next.set(Some(node)); // A cycle is collected like anything else.
/// assert!(Gc::ptr_eq(node, node.next.get().unwrap()));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[repr(transparent)]
pub struct Gc<'gc, T: ?Sized> {
    pub(crate) raw: RawGc,
    marker: PhantomData<(&'gc (), *const T)>,
}

// SAFETY: it gives shared access, and the value may be dropped elsewhere, as with an `Arc`.
unsafe impl<T: ?Sized + Send + Sync> Send for Gc<'_, T> {}
// SAFETY: as above.
unsafe impl<T: ?Sized + Send + Sync> Sync for Gc<'_, T> {}

impl<'gc, T: ?Sized> Gc<'gc, T> {
    /// # Safety
    ///
    /// `raw` was made for a shared `T` that is allocated, and no collection runs during `'gc`.
    #[inline]
    pub(crate) unsafe fn from_raw(raw: RawGc) -> Self {
        Self {
            raw,
            marker: PhantomData,
        }
    }

    #[inline]
    pub(crate) fn object(self) -> Object {
        self.raw.object()
    }

    /// Whether the two are the same object. Each allocation is its own, also of a zero-sized type.
    #[inline]
    pub fn ptr_eq<U: ?Sized>(this: Self, other: Gc<'_, U>) -> bool {
        this.object() == other.object()
    }

    /// The object's address. It never changes, and no two live objects have the same.
    ///
    /// It is a multiple of 8 below 2⁴⁸, and not zero. [`Gc::from_address`] is the way back.
    #[inline]
    pub fn address(this: Self) -> usize {
        this.object().address()
    }
}

impl<'gc, T: ?Sized + Pointee> Gc<'gc, T> {
    /// A reference that lasts as long as the pointer is valid, and not just as long as this copy of it.
    #[inline]
    pub fn get_ref(this: Self) -> &'gc T {
        crate::trace::ledger::check_access::<T>(this.object());
        // SAFETY: by the module's invariant, and no `GcBox` to a shared object remains.
        unsafe { &*T::resolve(this.raw) }
    }
}

impl_copy!([T: ?Sized] Gc<'_, T>);
impl_deref!([T: ?Sized + Pointee] Gc<'_, T> => T, |this| Gc::get_ref(*this));
pointer_traits!(Gc);

/// A [`Gc`] that compares and hashes by address, for use as a key.
///
/// ```
/// # use reprieve::Identity;
/// # let m = reprieve::Runtime::global().attach()?;
/// let (a, b) = (m.alloc(1)?, m.alloc(1)?);
/// let seen = std::collections::HashSet::from([Identity(a), Identity(b), Identity(a)]);
/// assert_eq!(seen.len(), 2);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Identity<'gc, T: ?Sized>(pub Gc<'gc, T>);

impl_copy!([T: ?Sized] Identity<'_, T>);
impl_identity!([T: ?Sized] Identity<'_, T>, |this| this.0.object(), Gc::address(this.0));
impl_debug!([T: ?Sized] Identity<'_, T>, |this, f| write!(f, "Identity({:p})", this.0));
managed!(Identity<'gc, ?T>, |this, tracer| tracer.__field(&this.0));
