//! Counts each thread's calls to the system allocator, to show which loops make none.
//!
//! The count is one unsynchronised add, beside a call that costs tens of instructions.

#![allow(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

thread_local! {
    static CALLS: Cell<u64> = const { Cell::new(0) };
}

/// How many times this thread has allocated or reallocated.
pub fn so_far() -> u64 {
    CALLS.get()
}

struct Counting;

#[global_allocator]
static ALLOCATOR: Counting = Counting;

impl Counting {
    #[inline]
    fn count(&self) -> System {
        CALLS.set(CALLS.get() + 1);
        System
    }
}

// SAFETY: every call goes to `System` unchanged. The counter has no destructor and no lazy
// initialiser, so using it neither allocates nor panics.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller keeps the same contract.
        unsafe { self.count().alloc(layout) }
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller keeps the same contract.
        unsafe { self.count().alloc_zeroed(layout) }
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // SAFETY: the caller keeps the same contract, and `block` came from `System`.
        unsafe { self.count().realloc(block, layout, size) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: the caller keeps the same contract, and `block` came from `System`.
        unsafe { System.dealloc(block, layout) }
    }
}

#[cfg(test)]
mod tests {
    use std::hint::black_box;

    #[test]
    fn allocation_and_growth_are_counted() {
        let before = super::so_far();
        let mut bytes = black_box(vec![0_u8; 8]);
        bytes.reserve(1024);
        drop(black_box((bytes, Box::new(1))));
        assert_eq!(super::so_far() - before, 3);
    }
}
