//! Telling a forked child from the process that started the heap.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

/// Written only in a new child, which has one thread.
static FORKED: AtomicBool = AtomicBool::new(false);

/// Whether this process was forked from the one that started the heap.
///
/// Its locks may then be held by threads that no longer exist.
#[inline]
pub fn is_forked_child() -> bool {
    FORKED.load(Relaxed)
}

/// Makes every later child of `fork` know that the heap is not its own, and call `in_child`, which
/// must take no lock.
pub(crate) fn watch_for_fork(in_child: extern "C" fn()) {
    extern "C" fn note_fork() {
        FORKED.store(true, Relaxed);
    }
    for handler in [note_fork, in_child] {
        // SAFETY: neither handler takes a lock, as code that runs after `fork` must not.
        unsafe { libc::pthread_atfork(None, None, Some(handler)) };
    }
}
