//! Marking.
//!
//! Invariant: an object is put on a stack by the one thread that set its mark, so it is scanned once.
//! An edge knows the type of its target, so objects need no header, and one without pointers is
//! marked without being touched.

mod ephemerons;
mod team;
mod type_info;
mod verify;

use std::ptr::NonNull;
use std::sync::Arc;

pub(crate) use self::ephemerons::Ephemeron;
use self::ephemerons::Waiting;
pub(crate) use self::team::Team;
pub(crate) use self::type_info::TypeInfo;
use self::verify::Verifier;
#[cfg(debug_assertions)]
pub(crate) use self::verify::check_access;
pub(crate) use self::verify::{Flaw, LEDGER};
use crate::memory::backend::BLOCK_SPACE;
use crate::memory::{Bitmap, LargeObject, LargeObjects, Marks, Object, Sharing, Space};
use crate::object::trace::Trace;
use crate::object::weak::{WeakCell, WeakTable};
use crate::os;

/// An object is prefetched when it is pushed. Scanning this many at a time, oldest first, puts enough
/// work between the two to cover a miss to memory.
const BATCH: usize = 32;
/// At this depth, the stack is drained before a long array goes on. Drains nest only once, so an
/// array that such a drain meets is pushed whole.
const DEEP_STACK: usize = 1 << 16;

/// A marked object that has yet to be scanned.
#[derive(Clone, Copy)]
struct Grey {
    object: Object,
    info: &'static TypeInfo,
}

impl Grey {
    /// Copies it word by word. It was just stored that way, and one wide load would stall until both
    /// stores had reached the cache.
    #[inline(always)]
    fn reload(&self) -> Self {
        // SAFETY: both come from a reference.
        unsafe {
            Self {
                object: (&raw const self.object).read_volatile(),
                info: (&raw const self.info).read_volatile(),
            }
        }
    }
}

/// What marking met that is settled afterwards.
#[derive(Default)]
pub(crate) struct Findings {
    pub(crate) weak_cells: Vec<WeakCell>,
    /// Shared, so that a table outlives a root that another thread drops during the pause.
    pub(crate) weak_tables: Vec<Arc<dyn WeakTable>>,
    pub(crate) flaws: Vec<Flaw>,
}

/// Receives a value's fields during a collection. See [`Trace::trace`].
pub struct Tracer {
    stack: Vec<Grey>,
    bitmap: Bitmap,
    /// Edges below this address take the fast path. It is zero while every edge has to be watched.
    fast_below: usize,
    sharing: Sharing,
    /// Valid for as long as the tracer is used.
    large: NonNull<LargeObjects>,
    team: &'static Team,
    /// How many scans pass between looks at the team.
    share_interval: usize,
    nested: bool,
    waiting: Waiting,
    verifier: Option<Box<Verifier>>,
    pub(crate) findings: Findings,
}

/// Marks everything that the roots reach.
///
/// # Safety
///
/// The world is stopped, the allocators are flushed into `space`, and all marks are clear.
pub(crate) unsafe fn mark_reachable(
    team: &'static Team,
    space: &Space,
    trace_roots: impl FnOnce(&mut Tracer),
) -> Findings {
    let mut tracer = Tracer::new(team, NonNull::from(&space.large));
    if let Some(verifier) = LEDGER.begin() {
        tracer.verifier = Some(verifier);
        tracer.fast_below = 0;
    }
    team.begin(tracer.large);
    trace_roots(&mut tracer);
    let mut tables_done = 0;
    loop {
        tracer.complete();
        tracer.mark_ephemerons(&mut tables_done);
        if !tracer.rescue_untraced(space) {
            break;
        }
    }
    LEDGER.end(tracer.verifier.take());
    tracer.findings
}

impl Tracer {
    fn new(team: &'static Team, large: NonNull<LargeObjects>) -> Self {
        Self {
            stack: Vec::new(),
            bitmap: Bitmap::get(),
            fast_below: BLOCK_SPACE.end,
            sharing: Sharing::Alone,
            large,
            team,
            share_interval: team::FIRST_SHARE_INTERVAL,
            nested: false,
            waiting: Waiting::default(),
            verifier: None,
            findings: Findings::default(),
        }
    }

    /// Keeps alive whatever `field` refers to.
    #[inline]
    pub fn trace<'gc, T: Trace<'gc>>(&mut self, field: &T) {
        self.__field(field);
    }

    /// [`Tracer::trace`] for derived code.
    #[doc(hidden)]
    #[inline]
    pub fn __field<'gc, T: Trace<'gc>>(&mut self, field: &T) {
        if T::HAND_WRITTEN
            && let Some(verifier) = &mut self.verifier
        {
            verifier.search(field);
        }
        if T::HOLDS_POINTERS {
            field.__visit(self);
        }
    }

    #[inline]
    pub(crate) fn trace_each<'a, 'gc, T: Trace<'gc> + 'a>(
        &mut self,
        values: impl IntoIterator<Item = &'a T>,
    ) {
        if T::HOLDS_POINTERS || (T::HAND_WRITTEN && self.verifier.is_some()) {
            values.into_iter().for_each(|value| self.trace(value));
        }
    }

    /// Marks the target of a pointer.
    ///
    /// # Safety
    ///
    /// `object` is allocated, and `info` describes it.
    #[inline]
    pub(crate) unsafe fn edge(&mut self, object: Object, info: &'static TypeInfo) {
        let grey = Grey { object, info };
        if object.address() >= self.fast_below {
            return self.edge_slow(grey);
        }
        // SAFETY: the object lies in a block, and a tracer exists only in a pause.
        if unsafe { self.bitmap.mark(object, self.sharing) } && info.holds_pointers {
            self.push(grey);
        }
    }

    #[cold]
    fn edge_slow(&mut self, grey: Grey) {
        if let Some(fault) = self
            .verifier
            .as_mut()
            .and_then(|verifier| verifier.check_edge(grey))
        {
            return self.findings.flaws.push(fault);
        }
        let is_new = if grey.object.is_large() {
            self.marks()
                .large
                .find(grey.object)
                .is_some_and(LargeObject::mark)
        } else {
            // SAFETY: as in `edge`.
            unsafe { self.bitmap.mark(grey.object, self.sharing) }
        };
        if is_new {
            self.waiting.key_is_marked(grey.object);
            self.push(grey);
        }
    }

    #[inline]
    fn push(&mut self, grey: Grey) {
        os::prefetch(grey.object.as_ptr());
        if self.stack.len() == self.stack.capacity() {
            return self.push_slow(grey);
        }
        self.stack.push(grey);
    }

    #[cold]
    fn push_slow(&mut self, grey: Grey) {
        if self.stack.len() >= DEEP_STACK && !self.nested {
            self.nested = true;
            self.drain();
            self.nested = false;
        }
        self.stack.push(grey);
    }

    fn marks(&self) -> Marks<'_> {
        // SAFETY: the leader keeps the space borrowed until every tracer is done.
        let large = unsafe { self.large.as_ref() };
        Marks {
            bitmap: self.bitmap,
            large,
        }
    }

    /// Names the root that is about to be traced, for verification's reports.
    pub(crate) fn begin_root(&mut self, name: &'static str) {
        if let Some(verifier) = &mut self.verifier {
            verifier.holder = name;
        }
    }

    /// Scans until this thread's stack is empty.
    fn drain(&mut self) {
        if self.verifier.is_some() {
            return self.drain_verifying();
        }
        let Some(&filler) = self.stack.last() else {
            return;
        };
        let mut batch = [filler; BATCH];
        let mut scanned = 0;
        while !self.stack.is_empty() {
            let first = self.stack.len().saturating_sub(BATCH);
            let mut pending = &mut batch[..self.stack.len() - first];
            for (place, grey) in pending.iter_mut().zip(&self.stack[first..]) {
                *place = grey.reload();
            }
            self.stack.truncate(first);
            scanned += pending.len();
            while let Some(grey) = pending.first() {
                // SAFETY: `edge` was told that each `info` describes its object.
                let done = unsafe { (grey.info.scan)(pending, self) };
                pending = &mut pending[done..];
            }
            if scanned >= self.share_interval {
                scanned = 0;
                self.consult_team();
            }
        }
    }
}

impl std::fmt::Debug for Tracer {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Tracer").finish_non_exhaustive()
    }
}
