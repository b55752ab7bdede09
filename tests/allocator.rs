//! The test binary's global allocator, which counts, and refuses or stalls on request.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::ptr::null_mut;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

thread_local! {
    /// How many requests this thread has made.
    pub static ALLOCATIONS: Cell<usize> = const { Cell::new(0) };
    /// Called once, before this thread's next request.
    pub static BEFORE_NEXT: Cell<Option<fn()>> = const { Cell::new(None) };
}

static LEAST_REFUSED: AtomicUsize = AtomicUsize::new(usize::MAX);

/// Runs `work`, which must not panic, while every thread is refused requests of `bytes` or more.
pub fn refusing_from(bytes: usize, work: impl FnOnce()) {
    crate::process::await_idle_threads();
    LEAST_REFUSED.store(bytes, Relaxed);
    work();
    LEAST_REFUSED.store(usize::MAX, Relaxed);
}

fn serve(bytes: usize, request: impl FnOnce() -> *mut u8) -> *mut u8 {
    ALLOCATIONS.set(ALLOCATIONS.get() + 1);
    BEFORE_NEXT.take().inspect(|call| call());
    match bytes < LEAST_REFUSED.load(Relaxed) {
        true => request(),
        false => null_mut(),
    }
}

struct Observed;

// SAFETY: it refuses a call, or passes it on to the system's allocator.
unsafe impl GlobalAlloc for Observed {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's contract is the same.
        serve(layout.size(), || unsafe { System.alloc(layout) })
    }
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: as above.
        serve(layout.size(), || unsafe { System.alloc_zeroed(layout) })
    }
    unsafe fn realloc(&self, memory: *mut u8, layout: Layout, bytes: usize) -> *mut u8 {
        // SAFETY: as above.
        serve(bytes, || unsafe { System.realloc(memory, layout, bytes) })
    }
    unsafe fn dealloc(&self, memory: *mut u8, layout: Layout) {
        // SAFETY: as above.
        unsafe { System.dealloc(memory, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Observed = Observed;
