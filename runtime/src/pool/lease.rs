//! Guards that put their item back.

use std::ops::{Deref, DerefMut};

use reprieve_gc::__isolate::{AtClose, keep};
use reprieve_gc::embed;

use super::store::{NEEDS_THE_SCOPE, Store};
use crate::mutator::{HeapId, with_running};
use crate::{Mutator, Root, Rootable};

const HELD: &str = "a lease holds its item until it is consumed";

/// A pooled item that goes back when this is dropped: at the end of its scope, on `?` or on a panic.
///
/// ```
/// # use reprieve::{Lease, Pool, Runtime};
/// # let mut m = Runtime::global().attach()?;
/// let pool: Pool<Vec<u8>> = Pool::new(|_| Ok(Vec::new()));
/// pool.lease(&m)?.push(1);
///
/// let mut kept = Lease::root(pool.lease(&m)?);
/// m.safepoint();
/// kept.get_mut(&m).push(2);
/// drop(kept);
///
/// assert_eq!(Lease::detach(pool.lease(&m)?), [1, 2]);
/// assert_eq!(pool.stats().held(), 0);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[must_use = "dropping a lease puts its item back at once"]
pub struct Lease<'pool, 'gc, T: Rootable> {
    store: &'pool Store<T>,
    mutator: &'gc Mutator,
    item: Option<T::At<'gc>>,
}

impl<'pool, 'gc, T: Rootable> Lease<'pool, 'gc, T> {
    #[inline]
    pub(super) fn new(store: &'pool Store<T>, mutator: &'gc Mutator, item: T::At<'gc>) -> Self {
        Self {
            store,
            mutator,
            item: Some(item),
        }
    }

    /// Keeps the item for good.
    #[inline]
    pub fn detach(mut this: Self) -> T::At<'gc> {
        this.item.take().expect(HELD)
    }

    /// Drops the item, and does not put it back.
    pub fn discard(this: Self) {
        drop(Self::detach(this));
    }

    /// Lets the lease cross safepoints.
    #[track_caller]
    pub fn root(this: Self) -> RootedLease<'pool, T> {
        let (store, mutator) = (this.store, this.mutator);
        let item = Some(match mutator.heap_id {
            HeapId::RUNTIME => mutator.root(Self::detach(this)),
            // SAFETY: in an isolate, a lease has the lifetime of a scope.
            _ => unsafe { keep(mutator, Self::detach(this), AtClose::Stays) },
        });
        RootedLease { store, item }
    }
}

impl<'gc, T: Rootable> Deref for Lease<'_, 'gc, T> {
    type Target = T::At<'gc>;

    #[inline]
    fn deref(&self) -> &Self::Target {
        self.item.as_ref().expect(HELD)
    }
}

impl<T: Rootable> DerefMut for Lease<'_, '_, T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut Self::Target {
        self.item.as_mut().expect(HELD)
    }
}

impl<T: Rootable> Drop for Lease<'_, '_, T> {
    #[inline]
    fn drop(&mut self) {
        if let Some(item) = self.item.take() {
            self.store.put(self.mutator.pin(), item);
        }
    }
}

impl<'gc, T: Rootable<At<'gc>: std::fmt::Debug>> std::fmt::Debug for Lease<'_, 'gc, T> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("Lease").field(&**self).finish()
    }
}

/// A [`Lease`] that can be held across safepoints, as a [`Root`] can.
///
/// Dropping it puts the item back through the dropping thread's mutator. Where there is none to use
/// (on a thread that is not attached, inside `blocking`, in a destructor or hook) the item waits in
/// the pool, and a later get admits and resets it. So an async task can hold one across an `.await`.
///
/// A waiting item counts as put, and against `max_items`. If it is over that cap it is dropped, and
/// `on_evict` hears of that from a later get or collection. It ages like any other item, and `clear`,
/// memory pressure and the floor apply to it, but the test mode does not. It has not been reset, so it
/// keeps what it refers to alive.
///
/// The first get that finds its own slot and deque empty runs `admit`, `reset` and `weigh` on all
/// waiting items. Only then do they count against `max_bytes`. A panic in one of the three is a fault,
/// and refuses the item.
///
/// An isolate's lease always returns in that second way. It is opened through
/// [`Scope::pool`](crate::Scope::pool), and its own `get`, `get_mut` and `detach` panic.
#[must_use = "dropping a lease puts its item back at once"]
pub struct RootedLease<'pool, T: Rootable> {
    pub(super) store: &'pool Store<T>,
    item: Option<Root<T>>,
}

impl<T: Rootable> RootedLease<'_, T> {
    pub(super) fn root(&self) -> &Root<T> {
        self.item.as_ref().expect(HELD)
    }

    pub(super) fn into_root(mut self) -> Root<T> {
        self.item.take().expect(HELD)
    }

    /// The item.
    #[inline]
    #[track_caller]
    pub fn get<'a, 'gc: 'a>(&'a self, m: &'gc Mutator) -> &'a T::At<'gc> {
        self.store.admit_plain_call(m);
        self.root().get(m)
    }

    /// The item, to change.
    #[inline]
    #[track_caller]
    pub fn get_mut<'a, 'gc: 'a>(&'a mut self, m: &'gc Mutator) -> &'a mut T::At<'gc> {
        self.store.admit_plain_call(m);
        self.item.as_mut().expect(HELD).get_mut(m)
    }

    /// Keeps the item for good.
    #[track_caller]
    pub fn detach(self) -> Root<T> {
        assert!(self.store.isolate().is_none(), "{NEEDS_THE_SCOPE}");
        self.into_root()
    }

    /// Drops the item, and does not put it back.
    pub fn discard(self) {
        drop(self.into_root());
    }
}

impl<T: Rootable> Drop for RootedLease<'_, T> {
    fn drop(&mut self) {
        with_running(|pinned| {
            if let Some(root) = self.item.take_if(|_| self.store.isolate().is_none()) {
                // SAFETY: no collection runs while the processor is pinned.
                self.store.put(pinned, unsafe { embed::unroot(root) });
            }
        });
        if let Some(root) = self.item.take() {
            self.store.send(root);
        }
    }
}

impl<T: Rootable> std::fmt::Debug for RootedLease<'_, T> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "RootedLease<{}>", std::any::type_name::<T>())
    }
}
