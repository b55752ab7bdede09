//! Values that died on another thread, on their way to the one that may drop them.

use std::num::NonZero;
use std::ptr::NonNull;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicPtr, AtomicU64};

use super::poll::{self, PollFlag};
use crate::fault::unwind;
use crate::os::lasting::lasting;
use crate::os::{self, stack};

/// Unlike an address, it is never used again.
#[derive(Clone, Copy, PartialEq)]
struct HomeId(NonZero<u64>);

lasting!(static OWN_ID: Option<HomeId>);

thread_local! {
    static OWN_QUEUE: OwnQueue = OwnQueue(Arc::new(Queue {
        newest: AtomicPtr::default(),
        poll: poll::own(),
    }));
}

/// The start of a boxed value, through which it is queued with no more memory.
pub(super) struct Deferred {
    next: *mut Deferred,
    /// Drops the box.
    discard: unsafe fn(NonNull<Deferred>),
}

impl Deferred {
    pub(super) fn new(discard: unsafe fn(NonNull<Self>)) -> Self {
        let next = std::ptr::null_mut();
        Self { next, discard }
    }
}

/// A stack that any thread pushes on, and that its own takes whole. What comes after that thread has
/// ended is never dropped.
struct Queue {
    newest: AtomicPtr<Deferred>,
    poll: Arc<PollFlag>,
}

impl Queue {
    fn drain(&self, on_dropped: impl Fn()) {
        let mut next = self.newest.swap(std::ptr::null_mut(), Acquire);
        while let Some(value) = NonNull::new(next) {
            // SAFETY: it was given up to this thread, and is read before it is discarded.
            unsafe {
                next = value.as_ref().next;
                unwind::catch(|| (value.as_ref().discard)(value))
                    .unwrap_or_else(unwind::report_stray);
            }
            on_dropped();
        }
    }

    fn is_empty(&self) -> bool {
        self.newest.load(Relaxed).is_null()
    }
}

struct OwnQueue(Arc<Queue>);

impl Drop for OwnQueue {
    fn drop(&mut self) {
        if !os::is_forked_child() && !self.0.is_empty() {
            stack::with_ample_room(|| self.0.drain(|| {}));
        }
    }
}

/// The thread that a value belongs to.
pub(super) struct Home {
    id: HomeId,
    /// `None` if the thread was ending.
    queue: Option<Arc<Queue>>,
}

impl Home {
    pub(super) fn here() -> Self {
        static THREADS: AtomicU64 = AtomicU64::new(0);
        let id = OWN_ID.get().unwrap_or_else(|| {
            HomeId(NonZero::<u64>::MIN.saturating_add(THREADS.fetch_add(1, Relaxed)))
        });
        OWN_ID.set(Some(id));
        let queue = OWN_QUEUE.try_with(|own| own.0.clone()).ok();
        Self { id, queue }
    }

    #[inline]
    pub(super) fn is_here(&self) -> bool {
        OWN_ID.get() == Some(self.id)
    }

    /// Has `value` discarded on its thread: now if that is this one, and never if it has ended.
    ///
    /// # Safety
    ///
    /// The caller gives the value up.
    pub(super) unsafe fn discard(&self, value: NonNull<Deferred>) {
        if self.is_here() {
            // SAFETY: this is the value's thread, and its last use.
            unsafe { (value.as_ref().discard)(value) };
        } else if let Some(queue) = &self.queue {
            queue.newest.update(Release, Relaxed, |next| {
                // SAFETY: no other thread knows the value until this update succeeds.
                unsafe { (*value.as_ptr()).next = next };
                value.as_ptr()
            });
            queue.poll.raise();
        }
    }
}

/// Whether this thread has something to drop. One that has bound no value gets no queue for asking.
#[inline]
pub(crate) fn has_work() -> bool {
    OWN_ID.get().is_some() && OWN_QUEUE.try_with(|own| !own.0.is_empty()) == Ok(true)
}

/// Drops what this thread has been sent, and reports the panics. It calls `on_dropped` after each value.
pub(crate) fn drain(on_dropped: impl Fn()) {
    let _ = OWN_QUEUE.try_with(|own| stack::with_ample_room(|| own.0.drain(on_dropped)));
}
