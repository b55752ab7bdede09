//! Telling a forked child from the process that started the heap.

use std::sync::OnceLock;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

/// Written only in a new child, which has one thread.
static FORKED: AtomicBool = AtomicBool::new(false);
static ON_FORK: OnceLock<fn()> = OnceLock::new();

#[inline]
pub(crate) fn is_forked_child() -> bool {
    FORKED.load(Relaxed)
}

/// Makes every later child of `fork` know that the heap is not its own, and call `in_child`, which
/// must take no lock.
pub(crate) fn watch_for_fork(in_child: fn()) {
    extern "C" fn handler() {
        FORKED.store(true, Relaxed);
        ON_FORK.get().inspect(|in_child| in_child());
    }
    ON_FORK.get_or_init(|| in_child);
    // SAFETY: the handler takes no lock, as code that runs after `fork` must not.
    unsafe { libc::pthread_atfork(None, None, Some(handler)) };
}
