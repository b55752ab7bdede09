//! All that one C heap has.
//!
//! Invariant: the isolate is borrowed exclusively only while the activity allows no call that uses it or
//! the scope. No `RefCell` here is borrowed while a callback runs that could borrow it.

use std::any::Any;
use std::cell::{Cell, RefCell, UnsafeCell};
use std::ffi::c_void;
use std::mem::ManuallyDrop;
use std::ptr::{self, NonNull};

use reprieve::{Charge, Diagnostics, Isolate, Scope, Trace};
use reprieve_gc::__isolate::dynamic::{DynamicHeap, Marks, on_the_callers_stack};

use crate::activity::{Access, Activity};
use crate::error::Error;
use crate::opaque::reprieve_heap;
use crate::pool::Pool;
use crate::table::Table;

/// What a handle holds.
#[derive(Clone, Copy)]
pub(crate) enum Reference {
    Strong(NonNull<c_void>),
    Weak(NonNull<c_void>),
    /// It was weak, and its object is gone.
    Cleared,
}

pub(crate) struct Heap {
    pub(crate) activity: Cell<Activity>,
    pub(crate) objects: DynamicHeap,
    pub(crate) scope: Scope<'static>,
    _roots: Box<dyn Any>,
    isolate: UnsafeCell<ManuallyDrop<Isolate>>,
    pub(crate) handles: RefCell<Table<Reference>>,
    pub(crate) pools: RefCell<Table<Pool>>,
    pub(crate) charge: RefCell<Charge>,
    /// Set while the sweep function runs.
    pub(crate) marks: Cell<Option<Marks>>,
    pub(crate) faults: Cell<u64>,
    pub(crate) last_freed_bytes: Cell<usize>,
}

impl Heap {
    /// # Safety
    ///
    /// The isolate is new, and has a hook that calls `objects.begin_pause`. `roots` holds no pointer of
    /// another heap. The result is ended by [`close`](Self::close).
    pub(crate) unsafe fn new<R>(mut isolate: Isolate, roots: R, diagnostics: Diagnostics) -> Self
    where
        R: Trace<'static, Static = R> + 'static,
    {
        // SAFETY: a scope may be stored, and used whenever the isolate is not borrowed exclusively. Its
        // lifetime keeps the pointers of Rust objects apart, and this heap has none.
        let scope: Scope<'static> = isolate.enter(|scope| unsafe { std::mem::transmute(scope) });
        let roots = Box::new(scope.keep(roots));
        isolate.set_diagnostics(diagnostics);
        // SAFETY: only `objects` allocates, and the activity keeps that out of pauses. `close` has the order.
        let objects = unsafe { DynamicHeap::new(scope.mutator()) };
        Self {
            activity: Cell::new(Activity::Idle),
            objects,
            scope,
            _roots: roots,
            isolate: UnsafeCell::new(ManuallyDrop::new(isolate)),
            handles: RefCell::new(Table::new()),
            pools: RefCell::new(Table::new()),
            charge: RefCell::default(),
            marks: Cell::new(None),
            faults: Cell::new(0),
            last_freed_bytes: Cell::new(0),
        }
    }

    /// The heap of a call, if it can take that call now.
    ///
    /// # Safety
    ///
    /// `heap` is null or open, and stays open for `'a`. No other thread is using it.
    #[inline(always)]
    pub(crate) unsafe fn for_call<'a>(
        heap: *mut reprieve_heap,
        access: Access,
    ) -> Result<&'a Self, Error> {
        // SAFETY: an open heap is a `Heap`.
        let Some(heap) = (unsafe { heap.cast::<Self>().as_ref() }) else {
            return Err(Error::Null("heap"));
        };
        match heap.activity.get() {
            activity if activity.allows(access) => Ok(heap),
            activity => Err(Error::NotNow(activity)),
        }
    }

    /// As `for_call`, for a fast path that leaves the error to a slow one.
    #[inline(always)]
    pub(crate) unsafe fn if_it_allows<'a>(
        heap: *mut reprieve_heap,
        access: Access,
    ) -> Option<&'a Self> {
        // SAFETY: an open heap is a `Heap`.
        unsafe { heap.cast::<Self>().as_ref() }.filter(|heap| heap.activity.get().allows(access))
    }

    pub(crate) fn to_c(&self) -> *mut reprieve_heap {
        ptr::from_ref(self).cast_mut().cast()
    }

    /// Runs `work` as that activity.
    #[inline]
    pub(crate) fn during<R>(&self, activity: Activity, work: impl FnOnce() -> R) -> R {
        struct Restore<'a>(&'a Cell<Activity>, Activity);
        impl Drop for Restore<'_> {
            fn drop(&mut self) {
                self.0.set(self.1);
            }
        }
        let _outer = Restore(&self.activity, self.activity.replace(activity));
        work()
    }

    /// Runs `work`, which may collect or trace.
    ///
    /// # Safety
    ///
    /// The heap is idle.
    pub(crate) unsafe fn exclusively<R>(&self, work: impl FnOnce(&mut Isolate) -> R) -> R {
        // Each allocation now takes the slow path, which looks at the activity.
        self.objects.settle();
        // SAFETY: nothing else is using the isolate, and until `work` returns nothing can.
        let isolate = unsafe { &mut **self.isolate.get() };
        // The last collection may have left destructors, which come first. Tracing the roots ends that.
        self.during(Activity::Destroying, || {
            on_the_callers_stack(|| work(isolate))
        })
    }

    /// An argument that is to be kept as one of this heap's objects.
    #[inline]
    pub(crate) fn own(&self, object: *mut c_void) -> Result<NonNull<c_void>, Error> {
        match NonNull::new(object) {
            Some(object) if self.objects.contains(object) => Ok(object),
            Some(_) => Err(Error::Invalid("`object` is not in this heap, or has a tag")),
            None => Err(Error::Null("object")),
        }
    }

    /// Runs every destructor, which may still release handles, charges and pools, and then frees those.
    ///
    /// # Safety
    ///
    /// The heap came from a box, is idle, and is not used again.
    pub(crate) unsafe fn close(this: *mut Self) {
        // SAFETY: nothing else is using the isolate, and no call that a destructor may make does.
        unsafe {
            (*this).objects.settle();
            (*this).activity.set(Activity::Closing);
            on_the_callers_stack(|| ManuallyDrop::drop(&mut *(*this).isolate.get()));
            drop(Box::from_raw(this));
        }
    }
}
