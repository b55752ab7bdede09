//! The inside of an isolate.
//!
//! Invariant: a scope's `'gc` is one that `enter` chose, and of which the compiler knows nothing. So no
//! pointer of another heap has it or can be shortened to it. What outlives the scope is lent out only at
//! a scope's lifetime, and a value at any shorter one is garbage that no collection will follow.

use std::marker::PhantomData;
use std::ptr::NonNull;

use reprieve_gc::__isolate::{AtClose, HeapRef, downcast_shared, downcast_unique, keep, kept};
use reprieve_gc::embed;

use super::Handle;
use crate::{Gc, GcBox, Mutator, Pool, Rootable, ScopedPool, Stats, Trace, Tracer, TraitObject};

/// The right to use an isolate's objects, for one call of [`Isolate::enter`](crate::Isolate::enter).
///
/// It is one word and `Copy`. It is also [`Trace`](trait@Trace), so it can be a part of a
/// [`GcFn`](crate::GcFn)'s argument.
///
/// ```
/// use reprieve::{Gc, Handle, Isolate};
///
/// let mut isolate = Isolate::builder().build()?;
/// let mut names: Handle<Vec<Gc<str>>> = isolate.enter(|scope| scope.keep(Vec::<Gc<str>>::new()));
/// isolate.enter(|scope| {
///     let name = scope.mutator().alloc_str("kept")?.share();
///     scope.get_mut(&mut names).push(name);
///     Ok::<_, reprieve::OutOfMemory>(())
/// })?;
/// isolate.collect();
/// isolate.enter(|scope| assert_eq!(&*scope.take(names)[0], "kept"));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Copy)]
pub struct Scope<'gc> {
    /// Not a reference, as one that the heap keeps is there while the mutator is borrowed exclusively.
    mutator: NonNull<Mutator>,
    invariant: PhantomData<*mut &'gc Mutator>,
}

impl<'gc> Scope<'gc> {
    /// # Safety
    ///
    /// It is an isolate's, which stays at this address and is not borrowed exclusively during `'gc`. The
    /// result goes only to code that takes it at any lifetime.
    #[inline]
    pub(super) unsafe fn new(mutator: NonNull<Mutator>) -> Self {
        let invariant = PhantomData;
        Self { mutator, invariant }
    }

    /// The mutator, for allocation and the managed collections.
    #[inline]
    pub fn mutator(self) -> &'gc Mutator {
        // SAFETY: a scope is reached only while its isolate is entered, during `'gc`.
        unsafe { self.mutator.as_ref() }
    }

    /// Keeps `value` alive beyond this scope.
    #[track_caller]
    pub fn keep<T: Trace<'gc>>(self, value: T) -> Handle<T::Static> {
        // SAFETY: by the module's invariant.
        Handle(unsafe { keep(self.mutator(), value, AtClose::IsDropped) })
    }

    #[inline]
    #[track_caller]
    fn value_of<T: Rootable>(self, handle: &Handle<T>) -> *mut T::At<'gc> {
        kept(self.mutator(), &handle.0).expect("this handle belongs to another isolate")
    }

    /// The value of a handle.
    ///
    /// # Panics
    ///
    /// This and the next two panic if the handle is another isolate's.
    #[inline]
    #[track_caller]
    pub fn get<'a, T: Rootable>(self, handle: &'a Handle<T>) -> &'a T::At<'gc>
    where
        'gc: 'a,
    {
        // SAFETY: every collection has traced the value, and none runs during `'gc`.
        unsafe { &*self.value_of(handle) }
    }

    /// The value of a handle, to change.
    #[inline]
    #[track_caller]
    pub fn get_mut<'a, T: Rootable>(self, handle: &'a mut Handle<T>) -> &'a mut T::At<'gc>
    where
        'gc: 'a,
    {
        // SAFETY: as in `get`, and the handle is borrowed exclusively.
        unsafe { &mut *self.value_of(handle) }
    }

    /// Takes the value out of a handle.
    #[track_caller]
    pub fn take<T: Rootable>(self, handle: Handle<T>) -> T::At<'gc> {
        self.value_of(&handle);
        // SAFETY: it is this isolate's, in which no collection runs during `'gc`.
        unsafe { embed::unroot(handle.0) }
    }

    /// `pool`, for use in this isolate. From its first use on, it ages with this isolate's collections.
    ///
    /// # Panics
    ///
    /// Panics if another heap has used the pool.
    #[inline]
    #[track_caller]
    pub fn pool<'pool, T: Rootable, E>(
        self,
        pool: &'pool Pool<T, E>,
    ) -> ScopedPool<'pool, 'gc, T, E> {
        // SAFETY: `'gc` is a scope's.
        unsafe { pool.within(self.mutator()) }
    }

    /// As [`Gc::downcast`], to any type.
    ///
    /// ```
    /// # use reprieve::Gc;
    /// reprieve::Isolate::builder().build()?.enter(|scope| {
    ///     let m = scope.mutator();
    ///     let erased = Gc::erase(m.alloc(m.alloc(7_u8)?)?);
    ///     assert_eq!(**scope.downcast::<Gc<u8>>(erased).unwrap(), 7);
    ///     Ok::<_, reprieve::OutOfMemory>(())
    /// })?;
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[inline]
    pub fn downcast<T: Trace<'gc>>(
        self,
        pointer: Gc<'gc, impl ?Sized + TraitObject>,
    ) -> Option<Gc<'gc, T>> {
        // SAFETY: by the module's invariant.
        unsafe { downcast_shared(pointer) }
    }

    /// As [`GcBox::downcast`], to any type.
    ///
    /// # Errors
    ///
    /// Gives `pointer` back if its object is not a `T`.
    #[inline]
    pub fn downcast_box<T: Trace<'gc>, Dyn: ?Sized + TraitObject>(
        self,
        pointer: GcBox<'gc, Dyn>,
    ) -> Result<GcBox<'gc, T>, GcBox<'gc, Dyn>> {
        // SAFETY: by the module's invariant.
        unsafe { downcast_unique(pointer) }
    }

    /// The isolate's figures now.
    pub fn stats(self) -> Stats {
        HeapRef::of(self.mutator()).stats()
    }

    /// Has the next `enter` collect first, and [`gc_requested`](reprieve_gc::Mutator::gc_requested) say so.
    pub fn request_collection(self) {
        HeapRef::of(self.mutator()).request_collection();
    }
}

// SAFETY: it can be stored only in its own isolate, whose mutator never moves, and so comes back as that
// isolate's next scope. It counts as a pointer, so that no plain downcast gives it another lifetime.
unsafe impl<'gc> Trace<'gc> for Scope<'gc> {
    type Static = Scope<'static>;
    const HAND_WRITTEN: bool = false;

    #[inline]
    fn trace(&self, _: &mut Tracer) {}
}

// SAFETY: only the lifetime differs.
unsafe impl Rootable for Scope<'static> {
    type At<'gc> = Scope<'gc>;
}

impl std::fmt::Debug for Scope<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Scope").finish_non_exhaustive()
    }
}
