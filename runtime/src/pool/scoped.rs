//! A pool together with the mutator that may use it. Every operation goes through one.

use std::marker::PhantomData;

use reprieve_gc::__isolate::kept;
use reprieve_gc::embed;

use super::guarded::Guarded;
use super::store::Reach;
use super::{Lease, Pool, RootedLease};
use crate::{Mutator, OutOfMemory, Rootable};

/// A [`Pool`] as its isolate uses it. Get one from [`Scope::pool`](crate::Scope::pool).
///
/// ```
/// use reprieve::{GcBox, Isolate, Lease, Pool};
///
/// let mut isolate = Isolate::builder().build()?;
/// let pages: Pool<GcBox<[u8]>> = Pool::new(|m| m.alloc_bytes(4096));
/// let mut page = isolate.enter(|scope| scope.pool(&pages).lease().map(Lease::root))?;
/// isolate.enter(|scope| scope.pool(&pages).leased_mut(&mut page)[0] = 7);
/// drop(page);
/// isolate.collect();
/// assert_eq!(pages.stats().generations, [0, 1]);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct ScopedPool<'pool, 'gc, T: Rootable, E = OutOfMemory> {
    pool: &'pool Pool<T, E>,
    mutator: &'gc Mutator,
    invariant: PhantomData<*mut &'gc ()>,
}

impl<'pool, 'gc, T: Rootable, E> ScopedPool<'pool, 'gc, T, E> {
    /// # Safety
    ///
    /// The pool is bound to the mutator's heap, and no pointer of another heap fits a `T::At<'gc>`.
    #[inline(always)]
    pub(super) unsafe fn new(pool: &'pool Pool<T, E>, mutator: &'gc Mutator) -> Self {
        Self {
            pool,
            mutator,
            invariant: PhantomData,
        }
    }

    /// As [`Pool::get`].
    ///
    /// # Errors
    ///
    /// Passes on the constructor's error.
    #[inline(always)]
    pub fn get(self) -> Result<T::At<'gc>, E> {
        self.take_or_construct(Reach::Anywhere)
    }

    #[inline(always)]
    pub(super) fn take_or_construct(self, reach: Reach) -> Result<T::At<'gc>, E> {
        match self.pool.store.take(self.mutator.pin(), reach) {
            Some(item) => Ok(item),
            None => self.construct(),
        }
    }

    #[inline(never)]
    fn construct(self) -> Result<T::At<'gc>, E> {
        let item = Guarded::new((self.pool.construct.0)(self.mutator)?);
        self.pool.store.note_constructed(self.mutator.pin());
        Ok(item.into_inner())
    }

    /// As [`Pool::try_get`].
    #[inline(always)]
    pub fn try_get(self) -> Option<T::At<'gc>> {
        self.pool.store.take(self.mutator.pin(), Reach::Anywhere)
    }

    /// As [`Pool::put`].
    #[inline(always)]
    pub fn put(self, item: T::At<'gc>) {
        self.pool.store.put(self.mutator.pin(), item);
    }

    /// As [`Pool::lease`].
    ///
    /// # Errors
    ///
    /// Passes on the constructor's error.
    #[inline]
    pub fn lease(self) -> Result<Lease<'pool, 'gc, T>, E> {
        (self.get()).map(|item| Lease::new(&self.pool.store, self.mutator, item))
    }

    /// As [`Pool::fill`].
    ///
    /// # Errors
    ///
    /// Stops at the constructor's first error. The items made until then stay.
    pub fn fill(self, count: usize) -> Result<(), E> {
        (0..count)
            .try_for_each(|_| (self.pool.construct.0)(self.mutator).map(|item| self.put(item)))
    }

    /// As [`Pool::clear`].
    pub fn clear(self) {
        self.pool.store.clear(self.mutator.pin());
    }

    #[inline]
    #[track_caller]
    fn item_of(self, lease: &RootedLease<'_, T>) -> *mut T::At<'gc> {
        let item =
            std::ptr::eq(lease.store, &self.pool.store).then(|| kept(self.mutator, lease.root()));
        item.flatten().expect("this lease is from another pool")
    }

    /// The item of a lease that has crossed from an earlier scope.
    ///
    /// # Panics
    ///
    /// This and the next two panic if the lease is from another pool.
    #[inline]
    #[track_caller]
    pub fn leased<'a>(self, lease: &'a RootedLease<'_, T>) -> &'a T::At<'gc>
    where
        'gc: 'a,
    {
        // SAFETY: every collection has traced the item, and none runs during `'gc`.
        unsafe { &*self.item_of(lease) }
    }

    /// The item of such a lease, to change.
    #[inline]
    #[track_caller]
    pub fn leased_mut<'a>(self, lease: &'a mut RootedLease<'_, T>) -> &'a mut T::At<'gc>
    where
        'gc: 'a,
    {
        // SAFETY: as in `leased`, and the lease is borrowed exclusively.
        unsafe { &mut *self.item_of(lease) }
    }

    /// Makes such a lease an ordinary one again, which can be detached.
    #[track_caller]
    pub fn unroot(self, lease: RootedLease<'_, T>) -> Lease<'pool, 'gc, T> {
        self.item_of(&lease);
        // SAFETY: it is this isolate's, in which no collection runs during `'gc`.
        let item = unsafe { embed::unroot(lease.into_root()) };
        Lease::new(&self.pool.store, self.mutator, item)
    }
}

impl<T: Rootable, E> Clone for ScopedPool<'_, '_, T, E> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T: Rootable, E> Copy for ScopedPool<'_, '_, T, E> {}

impl<T: Rootable, E> std::fmt::Debug for ScopedPool<'_, '_, T, E> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.pool.fmt(f)
    }
}
