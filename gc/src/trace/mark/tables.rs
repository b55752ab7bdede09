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

use super::Tracer;
use crate::memory::{Bitmap, Object};
use crate::policy::Payer;
use crate::trace::{Holdings, Occasion, Trace};

/// What marking is after, in this order.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub(crate) enum Stage {
    /// What the roots reach.
    Reachable,
    /// What earlier collections have queued for finalizers.
    Queued,
    /// What this one has queued. A queue that only those objects reach keeps all of its own until the
    /// next collection, so that a chain of queues does not take a round for each.
    Resurrected,
    /// The same for the queues that first have weak references cleared.
    Cleared,
}

/// An entry of a weak map, valid until the table is swept.
#[derive(Clone, Copy)]
pub(crate) struct Ephemeron {
    pub(crate) key: Object,
    pub(crate) value: *const (),
    pub(crate) trace: unsafe fn(*const (), &mut Tracer),
}

impl Ephemeron {
    pub(crate) fn new<'gc, V: Trace<'gc>>(key: Object, value: &V) -> Self {
        unsafe fn trace<'gc, V: Trace<'gc>>(value: *const (), tracer: &mut Tracer) {
            // SAFETY: `value` came from a `&V`, whose table has not been swept since.
            tracer.trace_entry(unsafe { &*value.cast::<V>() });
        }
        Self {
            key,
            value: std::ptr::from_ref(value).cast(),
            trace: trace::<V>,
        }
    }
}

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

    /// Queues the registered objects that are unmarked, and says whether there were any.
    unsafe fn queue_dead(&self, _bitmap: Bitmap) -> bool {
        false
    }

    /// The stage that keeps what this collection has queued here.
    fn resurrects_at(&self) -> Stage {
        Stage::Resurrected
    }

    /// Whether it is swept before [`Stage::Cleared`] too, as it hands out the objects that it refers to.
    fn has_weak_values(&self) -> bool {
        false
    }

    /// Traces the objects that the table keeps for finalizers at that `stage`.
    unsafe fn keep(&self, _stage: Stage, _tracer: &mut Tracer) {}

    /// Removes the entries whose key is unmarked. Marking is complete.
    unsafe fn sweep(&self, bitmap: Bitmap);

    /// What the entries take and own after a sweep. `Trace::measure` would count those that were to go.
    unsafe fn holdings(&self, occasion: Occasion) -> Holdings;

    /// The part of those holdings that only queued objects take.
    unsafe fn passing(&self) -> usize {
        0
    }

    /// Drops the values that sweeps have removed. After a panic it can be called again.
    fn drop_removed(&self) {}
}

type Link = Option<Arc<dyn WeakTable>>;

/// How far this pause has come with a table.
#[derive(Clone, Copy, Default)]
pub(super) struct Progress {
    /// Whose marking met the table.
    pub(super) payer: Payer,
    /// What `trace_live` last returned.
    pub(super) waiting: usize,
    /// The tracer's count of cells when the keys were last looked at. While that stands, so do they.
    pub(super) marks: usize,
}

/// The collector's part of a table.
#[derive(Default)]
pub(crate) struct Links {
    /// Set by the marker that meets the table first, and cleared by the sweep.
    is_found: AtomicBool,
    next_found: UnsafeCell<Link>,
    progress: UnsafeCell<Progress>,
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

    /// Moves the tables of `other` here. `visit` gets each, with its progress.
    pub(super) fn absorb_visiting(
        &mut self,
        mut other: Self,
        mut visit: impl FnMut(&dyn WeakTable, &mut Progress),
    ) {
        while let Some(table) = other.pop() {
            // SAFETY: by the module's invariant.
            visit(&*table, unsafe { &mut *table.links().progress.get() });
            self.push(table);
        }
    }

    fn next_payer(&self) -> Option<Payer> {
        // SAFETY: by the module's invariant.
        Some(unsafe { *self.0.as_ref()?.links().progress.get() }.payer)
    }

    /// Takes off the first tables that have one payer. Those that one account's marking met are adjacent.
    pub(super) fn take_run(&mut self) -> Option<(Payer, Self)> {
        let (payer, mut run) = (self.next_payer()?, Self::default());
        while self.next_payer() == Some(payer) {
            run.push(self.pop()?);
        }
        Some((payer, run))
    }

    /// Shows `count` each table afterwards, with its payer.
    ///
    /// # Safety
    ///
    /// Marking is complete, in the pause that found these.
    pub(crate) unsafe fn sweep(
        mut self,
        bitmap: Bitmap,
        mut count: impl FnMut(Payer, &dyn WeakTable),
    ) -> Swept {
        let mut swept = Swept(None);
        while let Some((payer, table)) = self.next_payer().zip(self.pop()) {
            // SAFETY: marking is complete. The links outlive the guard, as one `Swept` or
            // another holds a share of the table until it has had this lock.
            let links = unsafe {
                table.sweep(bitmap);
                count(payer, &*table);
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
            crate::fault::unwind::drop_all(|| table.drop_removed());
        }
    }
}
