//! A heap's part in each pause: what it keeps alive, and the weak references that it clears.

use std::ffi::c_void;
use std::ptr;

use reprieve::{Rootable, Trace, Tracer};
use reprieve_gc::__isolate::dynamic::{Marks, Sweeper, name_the_holder, trace_untyped};
use reprieve_gc::embed::count_storage;

use crate::activity::Activity;
use crate::heap::{Heap, Reference};
use crate::opaque::{reprieve_heap, reprieve_tracer};

/// A heap and its host's data, as the isolate's callbacks hold them.
#[derive(Clone, Copy)]
pub(crate) struct Host {
    heap: *const Heap,
    data: *mut c_void,
}

// SAFETY: an isolate runs its callbacks on the thread that is using it, and no other is.
unsafe impl Send for Host {}
// SAFETY: as above.
unsafe impl Sync for Host {}

impl Host {
    /// # Safety
    ///
    /// The result goes only to callbacks of the isolate that `heap` is about to own.
    pub(crate) unsafe fn new(heap: *const Heap, data: *mut c_void) -> Self {
        Self { heap, data }
    }

    pub(crate) fn heap(&self) -> &Heap {
        // SAFETY: the heap outlives its isolate.
        unsafe { &*self.heap }
    }

    pub(crate) fn data(self) -> *mut c_void {
        self.data
    }
}

type RootsFn = unsafe extern "C" fn(*mut reprieve_tracer, *mut c_void);
type SweepFn = unsafe extern "C" fn(*mut reprieve_heap, *mut c_void);

/// The one root of a heap, which stands for its handles and its roots function.
pub(crate) struct Roots {
    host: Host,
    roots: Option<RootsFn>,
    sweeper: Sweeper,
}

impl Roots {
    pub(crate) fn new(host: Host, roots: Option<RootsFn>, sweep: Option<SweepFn>) -> Self {
        let sweeper = Sweeper::new(move |marks| sweep_weak(host, sweep, marks));
        Self {
            host,
            roots,
            sweeper,
        }
    }
}

// SAFETY: it has no lifetime, and dropping it follows no pointer. C vouches for what it reports.
unsafe impl Trace<'_> for Roots {
    type Static = Self;
    // It holds no object's address for verification to find.
    const HAND_WRITTEN: bool = false;

    fn trace(&self, tracer: &mut Tracer) {
        let heap = self.host.heap();
        heap.activity.set(Activity::Tracing);
        self.sweeper.enlist(tracer);
        if let Some(roots) = self.roots {
            name_the_holder(tracer, "(roots function)");
            // SAFETY: the host gave the function and its data together.
            unsafe { roots(ptr::from_mut(tracer).cast(), self.host.data) };
        }
        name_the_holder(tracer, "(handle)");
        let handles = &mut *heap.handles.borrow_mut();
        count_storage(tracer, handles.bytes());
        for reference in handles.values() {
            if let Reference::Strong(object) = *reference {
                // SAFETY: it was this heap's when the handle was made, and each collection since has traced it.
                unsafe { trace_untyped(tracer, object) };
            }
        }
        name_the_holder(tracer, "(pool)");
    }
}

// SAFETY: it has no lifetime.
unsafe impl Rootable for Roots {
    type At<'gc> = Self;
}

fn sweep_weak(host: Host, sweep: Option<SweepFn>, marks: Marks) {
    let heap = host.heap();
    for reference in heap.handles.borrow_mut().values() {
        // SAFETY: no earlier sweep found the object dead, so it is allocated.
        if matches!(*reference, Reference::Weak(object) if !unsafe { marks.include(object) }) {
            *reference = Reference::Cleared;
        }
    }
    if let Some(sweep) = sweep {
        heap.marks.set(Some(marks));
        // SAFETY: the host gave the function and its data together.
        heap.during(Activity::Sweeping, || unsafe {
            sweep(heap.to_c(), host.data)
        });
        heap.marks.set(None);
    }
    // The next host code to run is the destructors.
    heap.activity.set(Activity::Destroying);
}
