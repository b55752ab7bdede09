//! Marking.
//!
//! Invariant: an object is put on a stack by the one thread that set its mark, so it is scanned once.
//! An edge knows the type of its target, so objects need no header, and one without pointers is
//! marked without being touched.
//!
//! What does not fit on a marker's stack is spilled.

pub(crate) mod dynamic;
mod ephemerons;
mod greys;
mod marking;
mod namer;
mod prefetch;
mod shape;
mod tables;
mod team;
mod type_info;
mod weigh;

use std::any::{Any, type_name};
use std::mem::MaybeUninit;
use std::ptr::NonNull;
use std::sync::Arc;

use self::ephemerons::Waiting;
use self::greys::Greys;
pub(crate) use self::marking::Marking;
pub(crate) use self::namer::{Namer, Step};
pub(crate) use self::shape::{Shape, SliceCell};
use self::tables::Found;
pub(crate) use self::tables::{Ephemeron, Links, Stage, Swept, WeakTable};
pub(crate) use self::team::{Remembered, Team};
pub(crate) use self::type_info::{Grey, TypeInfo};
use self::weigh::Glimpsed;
use super::Trace;
use crate::fault::{Fault, unwind};
use crate::memory::{Bitmap, Memory, Object, Sharing};
use crate::os::stack;
use crate::policy::{Payer, Weight};

/// A pointer to an object of either of two shapes may say which with this bit. Every object is aligned to a word.
pub(crate) const SHAPE_BIT: usize = 1;

/// An object is prefetched when it is pushed. Scanning this many at a time, oldest first, puts enough
/// work between the two to cover a miss to memory.
const BATCH: usize = 32;
/// At this depth, the stack is drained before a long array goes on.
const DEEP_STACK: usize = 1 << 16;
/// Drains nest only once, and one that gets to this depth spills the older half of the stack.
const STACK_CAPACITY: usize = 2 * DEEP_STACK;
/// A marker that has no team starts with this much, as there may be thousands of its heaps.
const SMALL_STACK: usize = 8 * BATCH;

/// What marking met that is settled afterwards.
#[derive(Default)]
struct Findings {
    tables: Found,
    /// Its `cells` go up with every mark, but are exact only while objects are weighed.
    weight: Weight,
}

/// Is shown all that one tracer meets, which then shares no work. Verification and snapshots use it.
pub(crate) trait Observer: Any {
    /// Says whether the target of a pointer in a `holder` is to be marked.
    fn edge(&mut self, target: Grey, holder: &'static str) -> bool;

    /// # Safety
    ///
    /// `value` is the bytes of a value with a hand-written `Trace`, whose type has that `name`.
    unsafe fn hand_written(&mut self, _value: *const [u8], _name: &'static str) {}

    /// Says whether the root whose value is at `address` is to be traced with names.
    fn names_root(&mut self, _address: usize) -> bool {
        false
    }

    /// A [`Namer`] goes into a part of a value, until the matching `leave`.
    fn enter(&mut self, _step: Step) {}

    fn leave(&mut self) {}

    /// What is to be marked though no edge has led to it. It is asked whenever marking runs out of work.
    fn missed(&mut self, _memory: &Memory) -> Vec<Grey> {
        Vec::new()
    }

    /// What goes through a weak table in place of marking, if anything does.
    fn table_visitor(&self) -> Option<fn(&mut Tracer, &dyn WeakTable)> {
        None
    }

    /// Marking is complete.
    fn finish(self: Box<Self>) -> Vec<Fault> {
        Vec::new()
    }
}

/// How `edge` marks. One value says both things, so that the usual case takes one test.
#[derive(Clone, Copy, PartialEq)]
enum Mode {
    Alone,
    Shared,
    /// Every edge has to be looked at.
    Watched,
}

/// Receives a value's fields during a collection. See [`Trace::trace`].
pub struct Tracer {
    stack: Greys,
    pub(crate) bitmap: Bitmap,
    /// It follows from the fields that `choose_mode` reads.
    mode: Mode,
    sharing: Sharing,
    team: Arc<Team>,
    /// How many scans pass between looks at the team.
    share_interval: usize,
    has_spilled: bool,
    has_shared: bool,
    stage: Stage,
    /// Whom the charges that it meets are stamped with.
    payer: Option<Payer>,
    /// Set while marked objects are weighed. The leader keeps it borrowed meanwhile.
    sizes: Option<NonNull<Memory>>,
    glimpsed: Glimpsed,
    waiting: Option<Waiting>,
    pub(crate) observer: Option<Box<dyn Observer>>,
    /// Under an observer, the type of the latest root or of the object that is being scanned.
    pub(crate) holder: &'static str,
    findings: Findings,
}

impl Tracer {
    /// `stack` has some capacity, unless the observer has nothing marked.
    pub(crate) fn new(
        team: Arc<Team>,
        stack: Vec<Grey>,
        observer: Option<Box<dyn Observer>>,
    ) -> Self {
        Self {
            stack: Greys::new(stack, DEEP_STACK),
            bitmap: team.bitmap,
            mode: if observer.is_some() {
                Mode::Watched
            } else {
                Mode::Alone
            },
            sharing: Sharing::Alone,
            team,
            share_interval: team::FIRST_SHARE_INTERVAL,
            has_spilled: false,
            has_shared: false,
            stage: Stage::Reachable,
            payer: None,
            sizes: None,
            glimpsed: Glimpsed::default(),
            waiting: None,
            observer,
            holder: "",
            findings: Findings::default(),
        }
    }

    #[inline]
    fn choose_mode(&mut self) {
        self.mode = match self.sharing {
            _ if self.waiting.is_some() || self.observer.is_some() => Mode::Watched,
            Sharing::Alone => Mode::Alone,
            Sharing::Shared => Mode::Shared,
        };
    }

    fn set_sharing(&mut self, sharing: Sharing) {
        self.sharing = sharing;
        self.choose_mode();
    }

    /// Keeps alive whatever `field` refers to.
    #[inline]
    pub fn trace<'gc, T: Trace<'gc>>(&mut self, field: &T) {
        // Only hand-written code comes here, and it may recurse through memory that we know nothing of.
        self.glimpse(field);
        if T::HAND_WRITTEN {
            stack::recurse(|| self.__field(field));
        } else {
            self.__field(field);
        }
    }

    #[doc(hidden)]
    #[inline(always)]
    pub fn __field<'gc, T: Trace<'gc>>(&mut self, field: &T) {
        if T::HAND_WRITTEN {
            if let Some(observer) = &mut self.observer {
                let bytes = std::ptr::slice_from_raw_parts(
                    std::ptr::from_ref(field).cast(),
                    size_of::<T>(),
                );
                // SAFETY: these are the bytes of `field`.
                unsafe { observer.hand_written(bytes, type_name::<T>()) };
            }
            if T::HOLDS_POINTERS {
                unwind::blaming(|| field.__visit(self));
            }
        } else if T::HOLDS_POINTERS {
            field.__visit(self);
        }
    }

    #[inline(always)]
    pub(crate) fn trace_each<'a, 'gc, T: Trace<'gc> + 'a>(
        &mut self,
        values: impl IntoIterator<Item = &'a T>,
    ) {
        if T::HOLDS_POINTERS || (T::HAND_WRITTEN && self.observer.is_some()) {
            for value in values {
                self.__field(value);
            }
        }
    }

    /// As `trace_each`, for the contents of a buffer. Only through one can a type contain itself,
    /// and it then has a destructor.
    #[inline]
    pub(crate) fn trace_nested<'a, 'gc, T: Trace<'gc> + 'a>(
        &mut self,
        values: impl IntoIterator<Item = &'a T>,
    ) {
        if std::mem::needs_drop::<T>() {
            stack::recurse(|| self.trace_each(values));
        } else {
            self.trace_each(values);
        }
    }

    /// Marks the target of a pointer.
    ///
    /// # Safety
    ///
    /// `object` is allocated, and `info` describes it.
    #[inline(always)]
    pub(crate) unsafe fn edge(&mut self, object: Object, info: &'static TypeInfo) {
        let grey = Grey { object, info };
        // SAFETY: the object is allocated, and a tracer exists only in a pause.
        let is_new = unsafe {
            if self.mode == Mode::Alone {
                self.bitmap.mark(object, Sharing::Alone)
            } else if self.mode == Mode::Shared {
                self.bitmap.mark(object, Sharing::Shared)
            } else {
                std::hint::cold_path();
                return self.edge_watched(grey);
            }
        };
        if is_new {
            self.count_cell(grey);
            if info.is_scanned {
                self.push(grey);
            }
        }
    }

    #[cold]
    #[inline(never)]
    fn edge_watched(&mut self, grey: Grey) {
        if self
            .observer
            .as_mut()
            .is_some_and(|observer| !observer.edge(grey, self.holder))
        {
            return;
        }
        // SAFETY: as in `edge`.
        if unsafe { self.bitmap.mark(grey.object, self.sharing) } {
            if let Some(waiting) = &mut self.waiting {
                waiting.key_is_marked(grey.object);
            }
            self.count_cell(grey);
            if grey.info.is_scanned || self.observer.is_some() {
                self.push(grey);
            }
        }
    }

    #[inline(always)]
    fn push(&mut self, grey: Grey) {
        grey.info.prefetch.cell(grey.object);
        if !self.stack.try_push(grey) {
            self.push_slow(grey);
        }
    }

    #[cold]
    fn push_slow(&mut self, grey: Grey) {
        if self.stack.grow() {
            return self.stack.push(grey);
        }
        if self.stack.depth() == DEEP_STACK {
            let outer = std::mem::take(&mut self.glimpsed);
            self.stack.set_depth(STACK_CAPACITY);
            self.drain();
            self.stack.set_depth(DEEP_STACK);
            self.glimpsed = outer;
        } else {
            let mut spill = self.team.spill.lock();
            // SAFETY: the objects are allocated.
            self.stack.take_oldest(self.stack.len() / 2, |grey| unsafe {
                spill.put(grey.object, grey.info.tag());
            });
            self.has_spilled = true;
        }
        self.stack.push(grey);
    }

    /// Scans until this thread's stack is empty, and nothing that it has spilled is left.
    fn finish(&mut self) {
        self.drain();
        while self.has_spilled {
            self.has_spilled =
                self.team
                    .spill
                    .lock()
                    .take_some(self.stack.spare(), |object, tag| {
                        // SAFETY: `push_slow` made the tag.
                        let info = unsafe { TypeInfo::from_tag(tag) };
                        self.stack.push(Grey { object, info });
                    });
            self.drain();
        }
    }

    /// Takes note of a weak table that the value being traced has.
    #[inline]
    pub(crate) fn weak_table<'gc>(&mut self, table: &Arc<impl WeakTable + 'gc>) {
        match self
            .observer
            .as_ref()
            .and_then(|observer| observer.table_visitor())
        {
            // A map's values may hold maps in turn.
            Some(visit) => stack::recurse(|| visit(self, &**table)),
            None => self.findings.tables.add(table),
        }
    }

    fn drain_observed(&mut self) {
        let outer = self.holder;
        while let Some(grey) = self.stack.pop() {
            self.holder = (grey.info.name)();
            // SAFETY: `edge` was told that `info` describes the object.
            unsafe { (grey.info.scan)(&[grey], self) };
        }
        self.holder = outer;
    }

    /// Scans until this thread's stack is empty.
    #[inline]
    fn drain(&mut self) {
        if self.observer.is_some() {
            return self.drain_observed();
        }
        let mut batch = [MaybeUninit::uninit(); BATCH];
        let mut scanned = 0;
        while !self.stack.is_empty() {
            let mut pending = self.stack.pop_into(&mut batch);
            scanned += pending.len();
            for grey in pending {
                // SAFETY: `edge` has marked the object, and was told that `info` describes it.
                unsafe { grey.info.prefetch.buffers(grey.object) };
            }
            while let Some(grey) = pending.first() {
                // SAFETY: `edge` was told that each `info` describes its object.
                let done = unsafe { (grey.info.scan)(pending, self) };
                pending = &pending[done..];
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
