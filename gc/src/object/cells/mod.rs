//! Mutation from several threads.

mod published;

use std::marker::PhantomData;
use std::ptr::{self, NonNull};
use std::sync::atomic as sync;

use self::published::Published;
use crate::memory::ADDRESS_MASK;
use crate::object::impls::{impl_debug, impl_default, impl_deref};
use crate::object::pointer::{Gc, RawGc};
use crate::trace::Tracer;
use crate::trace::{Meter, Rootable, Trace, managed};

/// An optional [`Gc`] that threads can read and replace without a lock.
///
/// A store releases and a load acquires, so a thread that loads a pointer sees its object whole.
/// An address is not reused while a thread can still hold it, so there is no ABA problem from reuse.
///
/// ```
/// # use reprieve::AtomicGc;
/// # let m = reprieve::Runtime::global().attach()?;
/// let latest = m.alloc(AtomicGc::new(None))?;
/// let first = m.alloc(1)?;
/// assert!(latest.compare_exchange(None, Some(first)).is_ok());
/// assert!(latest.compare_exchange(None, Some(m.alloc(2)?)).is_err());
/// assert_eq!(latest.load(), Some(first));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct AtomicGc<'gc, T: ?Sized> {
    word: Published,
    /// Invariant, as any cell must be, and `Send` and `Sync` as a `Gc` is.
    marker: PhantomData<parking_lot::RwLock<Gc<'gc, T>>>,
}

impl<'gc, T: ?Sized> AtomicGc<'gc, T> {
    /// A cell that holds `value`.
    pub fn new(value: Option<Gc<'gc, T>>) -> Self {
        Self {
            word: Published::new(Self::pack(value)),
            marker: PhantomData,
        }
    }

    fn pack(value: Option<Gc<'gc, T>>) -> *mut u8 {
        value.map_or(ptr::null_mut(), |value| value.raw.0.as_ptr())
    }

    /// # Safety
    ///
    /// `word` was read from this cell.
    unsafe fn unpack(word: *mut u8) -> Option<Gc<'gc, T>> {
        // SAFETY: the cell holds only what `pack` made, and is traced with it.
        NonNull::new(word).map(|word| unsafe { Gc::from_raw(RawGc(word)) })
    }

    /// The pointer that it holds.
    #[inline]
    pub fn load(&self) -> Option<Gc<'gc, T>> {
        // SAFETY: the word is from this cell.
        unsafe { Self::unpack(self.word.load()) }
    }

    /// Replaces the pointer.
    #[inline]
    pub fn store(&self, value: Option<Gc<'gc, T>>) {
        self.word.store(Self::pack(value));
    }

    /// Replaces the pointer, and returns the old one.
    #[inline]
    pub fn swap(&self, value: Option<Gc<'gc, T>>) -> Option<Gc<'gc, T>> {
        // SAFETY: the word is from this cell.
        unsafe { Self::unpack(self.word.swap(Self::pack(value))) }
    }

    /// Replaces the pointer if it refers to the same object as `current`.
    ///
    /// # Errors
    ///
    /// Returns the pointer that it holds instead.
    #[inline]
    pub fn compare_exchange(
        &self,
        current: Option<Gc<'gc, T>>,
        new: Option<Gc<'gc, T>>,
    ) -> Result<(), Option<Gc<'gc, T>>> {
        // Two pointers to one trait object may differ in their tags.
        let address = |word: *mut u8| word.addr() & ADDRESS_MASK;
        let is_current = |seen| address(seen) == address(Self::pack(current));
        // SAFETY: the word is from this cell.
        self.word
            .replace_if(is_current, Self::pack(new))
            .map_err(|seen| unsafe { Self::unpack(seen) })
    }
}

impl_default!([T: ?Sized] AtomicGc<'_, T>, Self::new(None));
impl_debug!([T: ?Sized] AtomicGc<'_, T>, |this, f| f.debug_tuple("AtomicGc").field(&this.word.load()).finish());
managed!(AtomicGc<'gc, ?T>, |this, tracer| tracer
    .__field(&this.load()));

/// A mutex that can hold managed pointers. It is not poisoned by a panic.
///
/// Waiting for one in the heap or in a root needs no `blocking`: its guard borrows from the mutator,
/// so the holder cannot be stopped for a pause.
///
/// ```
/// # use reprieve::Lock;
/// # let m = reprieve::Runtime::global().attach()?;
/// let queue = m.alloc(Lock::new(Vec::new()))?;
/// queue.lock().push(m.alloc(1)?);
/// assert_eq!(queue.lock().len(), 1);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug, Default)]
pub struct Lock<T>(parking_lot::Mutex<T>);

impl<T> Lock<T> {
    /// A lock around `value`.
    pub const fn new(value: T) -> Self {
        Self(parking_lot::Mutex::new(value))
    }

    /// Waits for the lock.
    #[inline]
    pub fn lock(&self) -> LockGuard<'_, T> {
        LockGuard(self.0.lock())
    }

    /// Takes the lock if it is free.
    pub fn try_lock(&self) -> Option<LockGuard<'_, T>> {
        self.0.try_lock().map(LockGuard)
    }

    /// The value, without locking.
    pub fn get_mut(&mut self) -> &mut T {
        self.0.get_mut()
    }

    /// Takes the value out.
    pub fn into_inner(self) -> T {
        self.0.into_inner()
    }
}

// SAFETY: it owns its value and yields it. Its own destructor only drops that.
unsafe impl<'gc, T: Trace<'gc>> Trace<'gc> for Lock<T> {
    type Static = Lock<T::Static>;
    const HOLDS_POINTERS: bool = T::HOLDS_POINTERS;
    const HAND_WRITTEN: bool = false;

    #[inline]
    fn trace(&self, tracer: &mut Tracer) {
        tracer.trace(self);
    }

    #[inline]
    fn __visit(&self, tracer: &mut Tracer) {
        // SAFETY: the world is stopped, so a guard can only have been forgotten (rule 4).
        tracer.__field(unsafe { &*self.0.data_ptr() });
    }

    fn __name(&self, tracer: &mut Tracer) {
        // SAFETY: the world is stopped, so a guard can only have been forgotten.
        tracer.__namer().value(unsafe { &*self.0.data_ptr() });
    }

    #[inline]
    fn measure(&self, meter: &mut Meter) {
        if T::HOLDS_POINTERS {
            // SAFETY: as above, or the allocator owns the lock.
            meter.measure(unsafe { &*self.0.data_ptr() });
        } else if let Some(value) = self.0.try_lock() {
            // A hand-written `Trace` may show us such a lock that threads outside the pause share.
            meter.measure(&*value);
        }
    }
}

// SAFETY: only the lifetimes in the value differ.
unsafe impl<T: Rootable> Rootable for Lock<T> {
    type At<'gc> = Lock<T::At<'gc>>;
}

/// Access to the value of a [`Lock`], which is unlocked when this is dropped.
#[derive(Debug)]
#[must_use = "dropping the guard unlocks at once"]
pub struct LockGuard<'a, T>(parking_lot::MutexGuard<'a, T>);

impl_deref!([T] LockGuard<'_, T> => T, |this| &this.0, &mut this.0);
