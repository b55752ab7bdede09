//! Values that are not `Send`, in the heap.

use std::fmt::Debug;
use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::ops::{Deref, DerefMut};
use std::ptr::NonNull;

use super::drop_queue::{Deferred, Home};
use super::impls::{impl_debug, impl_default};
use crate::trace::Tracer;
use crate::trace::{Meter, Rootable, Trace, leaf};

const ELSEWHERE: &str = "a `ThreadBound` can be used only on the thread that made it";

#[repr(C)]
struct Boxed<T> {
    deferred: Deferred,
    value: T,
}

/// Lets a value that belongs to one thread, such as an `Rc` or a closure that holds one, live in the heap.
///
/// The wrapper can go anywhere, but the value is used and dropped only on the thread that made it. If
/// it dies on another, its own thread drops it at its next safepoint, or as it ends. If that thread
/// has ended already, the value is never dropped, and its memory is lost. `blocking` begins with a
/// safepoint too, so a guard that the value's destructor waits for must not be passed to it.
///
/// If it dies in an isolate on another thread, its own thread drops it when it next enters an isolate.
///
/// It holds no managed pointer, except inside a [`Root`](crate::Root).
///
/// # Panics
///
/// Following it on another thread panics. [`get`](Self::get) does not.
///
/// ```
/// use reprieve::{Runtime, ThreadBound};
/// use std::rc::Rc;
///
/// let mut m = Runtime::global().attach()?;
/// let window = Rc::new("main window");
/// assert_eq!(***m.alloc(ThreadBound::new(window.clone()))?, "main window");
/// let collect = || Runtime::global().attach().unwrap().collect();
/// m.blocking(|| std::thread::spawn(collect).join()).unwrap();
/// assert_eq!(Rc::strong_count(&window), 2);
/// m.safepoint();
/// assert_eq!(Rc::strong_count(&window), 1);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct ThreadBound<T: 'static> {
    boxed: NonNull<Boxed<T>>,
    home: Home,
    /// Invariant, as the `discard` in the box was chosen for exactly this type.
    marker: PhantomData<(T, *mut T)>,
}

// SAFETY: only its own thread touches the value. It borrows nothing, so it may be dropped late.
unsafe impl<T> Send for ThreadBound<T> {}
// SAFETY: as above.
unsafe impl<T> Sync for ThreadBound<T> {}

impl<T> ThreadBound<T> {
    /// Binds `value` to this thread.
    pub fn new(value: T) -> Self {
        unsafe fn discard<T>(start: NonNull<Deferred>) {
            // SAFETY: `start` begins a `Boxed<T>` that its wrapper has given up.
            drop(unsafe { Box::from_raw(start.cast::<Boxed<T>>().as_ptr()) });
        }
        let boxed = Box::new(Boxed {
            deferred: Deferred::new(discard::<T>),
            value,
        });
        Self {
            boxed: Box::leak(boxed).into(),
            home: Home::here(),
            marker: PhantomData,
        }
    }

    /// The value, if this is its thread.
    #[inline]
    pub fn get(this: &Self) -> Option<&T> {
        let boxed = this.home.is_here().then_some(this.boxed)?;
        // SAFETY: the box lives as long as the wrapper, and this is its thread.
        Some(unsafe { &boxed.as_ref().value })
    }

    /// Takes the value out.
    ///
    /// # Errors
    ///
    /// Gives `this` back on any other thread than the value's.
    pub fn into_inner(this: Self) -> Result<T, Self> {
        if !this.home.is_here() {
            return Err(this);
        }
        let this = ManuallyDrop::new(this);
        // SAFETY: the wrapper is forgotten, and each of its parts is taken once.
        unsafe {
            drop(std::ptr::read(&raw const this.home));
            Ok(Box::from_raw(this.boxed.as_ptr()).value)
        }
    }
}

impl<T> Deref for ThreadBound<T> {
    type Target = T;

    #[inline]
    #[track_caller]
    fn deref(&self) -> &T {
        Self::get(self).expect(ELSEWHERE)
    }
}

impl<T> DerefMut for ThreadBound<T> {
    #[inline]
    #[track_caller]
    fn deref_mut(&mut self) -> &mut T {
        assert!(self.home.is_here(), "{ELSEWHERE}");
        // SAFETY: as in `get`, and the wrapper is borrowed exclusively.
        unsafe { &mut self.boxed.as_mut().value }
    }
}

impl<T> Drop for ThreadBound<T> {
    fn drop(&mut self) {
        // SAFETY: this is the box's last use here.
        unsafe { self.home.discard(self.boxed.cast()) };
    }
}

impl_default!([T: Default] ThreadBound<T>, Self::new(T::default()));
impl_debug!([T: Debug] ThreadBound<T>, |this, f| match Self::get(this) {
    Some(value) => f.debug_tuple("ThreadBound").field(value).finish(),
    None => f.write_str("ThreadBound(on another thread)"),
});
leaf!([T: 'static] ThreadBound<T>, |_this| size_of::<Boxed<T>>());
