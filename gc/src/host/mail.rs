//! Values that died on another thread, on their way to the one that may drop them.
//!
//! Invariant: the mail signal is raised exactly while a mailbox holds something, once the heap has started.

use std::cell::Cell;
use std::ptr::NonNull;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicU64};

use parking_lot::Mutex;

use super::heap::Heap;
use crate::collector::handshake::Signal;
use crate::os::{self, unwind};

/// How many mailboxes hold something. Its lock covers every mailbox.
static FULL_MAILBOXES: Mutex<usize> = Mutex::new(0);

/// Unlike an address, it is never used again.
#[derive(Clone, Copy, PartialEq)]
struct HomeId(u64);

thread_local! {
    /// These two have no destructor, so they last through thread-local teardown.
    static OWN_ID: Cell<Option<HomeId>> = const { Cell::new(None) };
    static OWN_MAILBOX: Cell<Option<NonNull<Mailbox>>> = const { Cell::new(None) };
    static RESIDENT: Resident = Resident::move_in();
}

/// The start of a boxed value that can be posted, which takes no memory.
pub(super) struct Parcel {
    next: *mut Parcel,
    /// Drops the box.
    discard: unsafe fn(NonNull<Parcel>),
}

impl Parcel {
    pub(super) fn new(discard: unsafe fn(NonNull<Self>)) -> Self {
        Self {
            next: std::ptr::null_mut(),
            discard,
        }
    }
}

/// Relaxed throughout, as both are written only under the lock.
#[derive(Default)]
struct Mailbox {
    newest: AtomicPtr<Parcel>,
    is_closed: AtomicBool,
}

/// Keeps a thread's mailbox open until the thread ends.
struct Resident(Arc<Mailbox>);

impl Resident {
    fn move_in() -> Self {
        let mailbox = Arc::<Mailbox>::default();
        OWN_MAILBOX.set(Some(NonNull::from(&*mailbox)));
        Self(mailbox)
    }
}

impl Drop for Resident {
    fn drop(&mut self) {
        if !os::is_forked_child() {
            let lock = FULL_MAILBOXES.lock();
            self.0.is_closed.store(true, Relaxed);
            drop(lock);
            deliver(|| {});
        }
        OWN_MAILBOX.set(None);
    }
}

/// The thread that a value belongs to.
pub(super) struct Home {
    id: HomeId,
    /// `None` if the thread was ending.
    mailbox: Option<Arc<Mailbox>>,
}

impl Home {
    pub(super) fn here() -> Self {
        static THREADS: AtomicU64 = AtomicU64::new(0);
        let id = OWN_ID
            .get()
            .unwrap_or_else(|| HomeId(THREADS.fetch_add(1, Relaxed)));
        OWN_ID.set(Some(id));
        Self {
            id,
            mailbox: RESIDENT.try_with(|resident| resident.0.clone()).ok(),
        }
    }

    #[inline]
    pub(super) fn is_here(&self) -> bool {
        OWN_ID.get() == Some(self.id)
    }

    /// Has `parcel` discarded on its thread: now if that is this one, and never if it has ended.
    ///
    /// # Safety
    ///
    /// The caller gives the parcel up.
    pub(super) unsafe fn discard(&self, parcel: NonNull<Parcel>) {
        if self.is_here() {
            // SAFETY: the caller vouches for it.
            return unsafe { (parcel.as_ref().discard)(parcel) };
        }
        let Some(mailbox) = self.mailbox.as_ref().filter(|_| !os::is_forked_child()) else {
            return;
        };
        let mut full = FULL_MAILBOXES.lock();
        if !mailbox.is_closed.load(Relaxed) {
            let next = mailbox.newest.swap(parcel.as_ptr(), Relaxed);
            // SAFETY: the parcel is the caller's until the lock is released.
            unsafe { (*parcel.as_ptr()).next = next };
            *full += usize::from(next.is_null());
            set_signal(*full);
        }
    }
}

fn set_signal(full_mailboxes: usize) {
    if let Some(signals) = Heap::get().map(|heap| &heap.collector.handshake.signals) {
        match full_mailboxes {
            0 => signals.lower(Signal::Mail),
            _ => signals.raise(Signal::Mail),
        }
    }
}

/// Raises the signal for what was posted before the heap started.
pub(super) fn note_start() {
    set_signal(*FULL_MAILBOXES.lock());
}

fn with_own_mailbox<R>(look: impl FnOnce(&Mailbox) -> R) -> Option<R> {
    // SAFETY: the pointer is set only while the resident keeps the mailbox.
    OWN_MAILBOX
        .get()
        .map(|mailbox| look(unsafe { mailbox.as_ref() }))
}

/// Whether this thread has something to drop.
pub(super) fn has_arrived() -> bool {
    with_own_mailbox(|mailbox| !mailbox.newest.load(Relaxed).is_null()) == Some(true)
}

/// Drops what this thread has been sent, and reports the panics. It calls `on_dropped` after each value.
pub(super) fn deliver(on_dropped: impl Fn()) {
    let take_all = |mailbox: &Mailbox| {
        let mut full = FULL_MAILBOXES.lock();
        let newest = mailbox.newest.swap(std::ptr::null_mut(), Relaxed);
        *full -= usize::from(!newest.is_null());
        set_signal(*full);
        NonNull::new(newest)
    };
    let mut next = with_own_mailbox(take_all).flatten();
    while let Some(parcel) = next {
        // SAFETY: it was given up to this thread, and is read before it is discarded.
        unsafe {
            next = NonNull::new(parcel.as_ref().next);
            unwind::catch(|| (parcel.as_ref().discard)(parcel))
                .unwrap_or_else(unwind::report_stray);
        }
        on_dropped();
    }
}
