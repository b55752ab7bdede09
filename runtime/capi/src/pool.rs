//! A pool of C objects, with the host's callbacks.
//!
//! Invariant: no callback runs inside an operation of the Rust pool, so each may use or close any pool.

use std::cell::Cell;
use std::ffi::c_void;
use std::ptr::NonNull;

use reprieve::{Empty, Rootable, Trace, Tracer};
use reprieve_gc::__isolate::dynamic::trace_untyped;

use crate::opaque::reprieve_heap;

/// An idle object, with what it weighed when it was put.
pub(crate) struct Item {
    pub(crate) object: NonNull<c_void>,
    pub(crate) weight: usize,
}

// SAFETY: it has no lifetime and no destructor, and `trace` shows its one pointer.
unsafe impl Trace<'_> for Item {
    type Static = Self;
    // Verification would take the object's address for that of a cell.
    const HAND_WRITTEN: bool = false;

    fn trace(&self, tracer: &mut Tracer) {
        // SAFETY: a put has checked that the object is this heap's, and each collection since has traced it.
        unsafe { trace_untyped(tracer, self.object) };
    }
}

// SAFETY: it has no lifetime.
unsafe impl Rootable for Item {
    type At<'gc> = Self;
}

#[derive(Clone, Copy)]
pub(crate) struct Callbacks {
    pub(crate) construct:
        Option<unsafe extern "C" fn(*mut reprieve_heap, *mut c_void) -> *mut c_void>,
    pub(crate) reset: Option<unsafe extern "C" fn(*mut c_void, *mut c_void)>,
    pub(crate) weigh: Option<unsafe extern "C" fn(*const c_void, *mut c_void) -> usize>,
    pub(crate) data: *mut c_void,
}

pub(crate) struct Pool {
    /// It stays in one place once it has been used.
    pub(crate) items: Box<reprieve::Pool<Item, Empty>>,
    pub(crate) callbacks: Callbacks,
    /// How many of the gets that `items` missed the host's constructor has served.
    pub(crate) constructed: Cell<u64>,
}
