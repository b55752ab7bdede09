//! What the collector sees of a weak map or set.
//!
//! A pause links the tables that it meets through the tables themselves, so it needs no memory for
//! them. It holds a share of each, as another thread may drop the root that owns one.
//!
//! Invariant: a table is on at most one list of each kind, and only that list touches its link. A
//! pause never lets go of the last share of a table, which would run the host's destructors.

use std::cell::UnsafeCell;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use parking_lot::Mutex;

use crate::collector::mark::{Ephemeron, Tracer};
use crate::memory::{Bitmap, Object};
use crate::object::trace::Holdings;

/// Every `unsafe fn` here asks that the world is stopped, and that the caller is the leader.
pub(crate) trait WeakTable {
    fn links(&self) -> &Links;

    /// Shows each object that the table refers to without keeping it alive.
    unsafe fn for_each_target(&self, visit: &mut dyn FnMut(Object));

    /// Shows the entries whose values need tracing if their key lives.
    unsafe fn for_each_ephemeron(&self, _visit: &mut dyn FnMut(Ephemeron)) {}

    /// Traces the values whose key is marked, and returns how many others need tracing if theirs is.
    unsafe fn trace_live(&self, _tracer: &mut Tracer) -> usize {
        0
    }

    /// How many entries `trace_live` would leave out now.
    unsafe fn count_waiting(&self, _bitmap: Bitmap) -> usize {
        0
    }

    /// Queues the registered objects that are unmarked, and says whether there were any. Adds to
    /// `passing` the part of the table's storage that only the dead have made it need.
    unsafe fn queue_dead(&self, _bitmap: Bitmap, _passing: &mut usize) -> bool {
        false
    }

    /// Marks every object that is queued or registered.
    unsafe fn resurrect(&self, _tracer: &mut Tracer) {}

    /// Removes the entries whose key is unmarked. Marking is complete.
    unsafe fn sweep(&self, bitmap: Bitmap);

    /// What the entries take and own whose key is marked. A pause asks this, as `Trace::measure` would
    /// count those that are about to go.
    unsafe fn holdings(&self, _bitmap: Bitmap) -> Holdings {
        Holdings::default()
    }

    /// Drops the values that sweeps have removed. After a panic it can be called again.
    fn drop_removed(&self) {}
}

type Link = Option<Arc<dyn WeakTable>>;

/// The collector's part of a table.
#[derive(Default)]
pub(crate) struct Links {
    /// Set by the marker that meets the table first, and cleared by the sweep.
    is_found: AtomicBool,
    next_found: UnsafeCell<Link>,
    /// What `trace_live` last returned.
    waiting: UnsafeCell<usize>,
    /// The next table, if this one is on a [`Swept`].
    next_swept: Mutex<Option<Link>>,
}

// SAFETY: by the module's invariant, and any thread may trace and drop a table (rule 3).
unsafe impl Send for Links {}
// SAFETY: as above.
unsafe impl Sync for Links {}

/// Tables that this pause's marking has met.
#[derive(Default)]
pub(crate) struct Found(Link);

// SAFETY: as for `Links`.
unsafe impl Send for Found {}

impl Found {
    /// Lists `table`, unless some marker has.
    pub(crate) fn add<'gc>(&mut self, table: &Arc<impl WeakTable + 'gc>) {
        if !table.links().is_found.swap(true, Relaxed) {
            // SAFETY: only the lifetime changes. Once the pause is over the collector does nothing with
            // the table but drop it and its values, which follows no managed pointer (rule 3).
            self.push(unsafe {
                std::mem::transmute::<Arc<dyn WeakTable + 'gc>, Arc<dyn WeakTable>>(table.clone())
            });
        }
    }

    fn push(&mut self, table: Arc<dyn WeakTable>) {
        // SAFETY: by the module's invariant.
        unsafe { *table.links().next_found.get() = self.0.take() };
        self.0 = Some(table);
    }

    fn pop(&mut self) -> Link {
        let table = self.0.take()?;
        // SAFETY: by the module's invariant.
        self.0 = unsafe { (*table.links().next_found.get()).take() };
        Some(table)
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_none()
    }

    pub(crate) fn absorb(&mut self, other: &mut Self) {
        std::iter::from_fn(|| other.pop()).for_each(|table| self.push(table));
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &dyn WeakTable> {
        // SAFETY: by the module's invariant.
        std::iter::successors(self.0.as_deref(), |table| unsafe {
            (*table.links().next_found.get()).as_deref()
        })
    }

    /// Moves the tables of `other` here. `visit` gets each, with its count of waiting entries.
    pub(crate) fn absorb_visiting(
        &mut self,
        mut other: Self,
        mut visit: impl FnMut(&dyn WeakTable, &mut usize),
    ) {
        while let Some(table) = other.pop() {
            // SAFETY: by the module's invariant.
            visit(&*table, unsafe { &mut *table.links().waiting.get() });
            self.push(table);
        }
    }

    /// Shows `count` what each table holds afterwards.
    ///
    /// # Safety
    ///
    /// Marking is complete, in the pause that found these.
    pub(crate) unsafe fn sweep(mut self, bitmap: Bitmap, mut count: impl FnMut(Holdings)) -> Swept {
        let mut swept = Swept(None);
        while let Some(table) = self.pop() {
            // SAFETY: the caller vouches for it. The links outlive the guard, as one `Swept` or
            // another holds a share of the table until it has had this lock.
            let links = unsafe {
                table.sweep(bitmap);
                count(table.holdings(bitmap));
                &*std::ptr::from_ref(table.links())
            };
            links.is_found.store(false, Relaxed);
            let mut next = links.next_swept.lock();
            match *next {
                // An earlier collection has yet to get to it, and will drop these values too.
                Some(_) => drop(table),
                None => *next = Some(swept.0.replace(table)),
            }
        }
        swept
    }
}

/// Tables whose removed values have yet to be dropped.
#[derive(Default)]
pub(crate) struct Swept(Link);

impl Swept {
    /// Runs the host's destructors. After a panic it can be called again.
    pub(crate) fn drop_removed(&mut self) {
        while let Some(table) = &self.0 {
            table.drop_removed();
            let next = table.links().next_swept.lock().take().flatten();
            // A pause that swept since the call above has left its values to this list.
            let table = std::mem::replace(&mut self.0, next).expect("it was there above");
            crate::os::unwind::drop_all(|| table.drop_removed());
        }
    }
}
