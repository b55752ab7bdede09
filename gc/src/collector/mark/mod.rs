//! Marking.
//!
//! Invariant: an object is put on a stack by the one thread that set its mark, so it is scanned once.
//! An edge knows the type of its target, so objects need no header, and one without pointers is
//! marked without being touched.
//!
//! What does not fit on a marker's stack is spilled.

mod ephemerons;
mod greys;
mod owned;
mod record;
mod team;
mod type_info;
mod verify;

use std::mem::MaybeUninit;
use std::ptr::NonNull;

pub(crate) use self::ephemerons::Ephemeron;
use self::ephemerons::Waiting;
use self::greys::{Grey, Greys};
use self::owned::Glimpsed;
pub(crate) use self::owned::Owned;
use self::record::Recorder;
pub(crate) use self::record::record_reachable;
pub(crate) use self::team::Team;
pub(crate) use self::type_info::{Shape, TypeInfo};
use self::verify::Verifier;
#[cfg(debug_assertions)]
pub(crate) use self::verify::check_access;
pub(crate) use self::verify::{Flaw, LEDGER};
use crate::memory::{Bitmap, Memory, Object, Sharing};
use crate::object::trace::Trace;
use crate::object::weak::Found;
use crate::os::{self, stack, unwind};

/// An object is prefetched when it is pushed. Scanning this many at a time, oldest first, puts enough
/// work between the two to cover a miss to memory.
const BATCH: usize = 32;
/// At this depth, the stack is drained before a long array goes on.
const DEEP_STACK: usize = 1 << 16;
/// Drains nest only once, and one that gets to this depth spills the older half of the stack.
const STACK_CAPACITY: usize = 2 * DEEP_STACK;

/// What marking met that is settled afterwards.
#[derive(Default)]
pub(crate) struct Findings {
    pub(crate) tables: Found,
    pub(crate) owned: Owned,
    pub(crate) flaws: Vec<Flaw>,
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
    team: &'static Team,
    /// How many scans pass between looks at the team.
    share_interval: usize,
    has_spilled: bool,
    has_shared: bool,
    is_resurrecting: bool,
    /// Set while marked objects are weighed. The leader keeps it borrowed meanwhile.
    sizes: Option<NonNull<Memory>>,
    /// The tables that `settle` has been through.
    settled_tables: Found,
    glimpsed: Glimpsed,
    waiting: Option<Waiting>,
    verifier: Option<Box<Verifier>>,
    /// If there is one, it gets every edge, and nothing is marked.
    recorder: Option<Box<Recorder>>,
    pub(crate) findings: Findings,
}

/// Marks everything that the roots reach.
///
/// # Safety
///
/// The world is stopped, and `memory` is prepared.
pub(crate) unsafe fn mark_reachable(
    team: &'static Team,
    memory: &Memory,
    trace_roots: impl FnOnce(&mut Tracer, &Memory),
) -> Findings {
    let mut tracer = team.begin();
    tracer.verifier = LEDGER.begin();
    tracer.choose_mode();
    trace_roots(&mut tracer, memory);
    let mut tables = std::mem::take(&mut tracer.settled_tables);
    loop {
        tracer.mark_through_tables(&mut tables);
        if tracer.rescue_untraced(memory) {
            continue;
        }
        if tracer.is_resurrecting {
            break;
        }
        tracer.finalize(&mut tables, memory);
        if !tracer.is_resurrecting {
            break;
        }
    }
    LEDGER.end(tracer.verifier.take());
    Findings {
        tables,
        ..team.end(tracer)
    }
}

impl Tracer {
    /// `stack` has the full capacity.
    fn new(team: &'static Team, stack: Vec<Grey>) -> Self {
        Self {
            stack: Greys::new(stack, DEEP_STACK),
            bitmap: team.bitmap,
            mode: Mode::Alone,
            sharing: Sharing::Alone,
            team,
            share_interval: team::FIRST_SHARE_INTERVAL,
            has_spilled: false,
            has_shared: false,
            is_resurrecting: false,
            sizes: None,
            settled_tables: Found::default(),
            glimpsed: Glimpsed::default(),
            waiting: None,
            verifier: None,
            recorder: None,
            findings: Findings::default(),
        }
    }

    #[inline]
    fn choose_mode(&mut self) {
        let is_watched =
            self.waiting.is_some() || self.verifier.is_some() || self.recorder.is_some();
        self.mode = match self.sharing {
            _ if is_watched => Mode::Watched,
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
            if let Some(verifier) = &mut self.verifier {
                verifier.search(field);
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
        if T::HOLDS_POINTERS || (T::HAND_WRITTEN && self.verifier.is_some()) {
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
            self.bill(grey);
            if info.is_scanned {
                self.push(grey);
            }
        }
    }

    #[cold]
    #[inline(never)]
    fn edge_watched(&mut self, grey: Grey) {
        if let Some(recorder) = &mut self.recorder {
            return recorder.edge(grey);
        }
        if let Some(fault) = self
            .verifier
            .as_mut()
            .and_then(|verifier| verifier.check_edge(grey))
        {
            return self.findings.flaws.push(fault);
        }
        // SAFETY: as in `edge`.
        if unsafe { self.bitmap.mark(grey.object, self.sharing) } {
            if let Some(waiting) = &mut self.waiting {
                waiting.key_is_marked(grey.object);
            }
            self.bill(grey);
            if grey.info.is_scanned || self.verifier.is_some() {
                self.push(grey);
            }
        }
    }

    #[inline]
    fn push(&mut self, grey: Grey) {
        os::prefetch(grey.object.as_ptr());
        if !self.stack.try_push(grey) {
            self.push_slow(grey);
        }
    }

    #[cold]
    fn push_slow(&mut self, grey: Grey) {
        if self.stack.depth() == DEEP_STACK {
            let outer = std::mem::take(&mut self.glimpsed);
            self.stack.set_depth(STACK_CAPACITY);
            self.drain();
            self.stack.set_depth(DEEP_STACK);
            self.glimpsed = outer;
        } else {
            let mut spill = self.team.spill.lock();
            // SAFETY: the objects are allocated.
            self.stack.take_oldest(STACK_CAPACITY / 2, |grey| unsafe {
                spill.put(grey.object, grey.info.tag());
            });
            self.has_spilled = true;
        }
        self.stack.push(grey);
    }

    /// Scans until this thread's stack is empty, and nothing that it has spilled is left.
    fn finish(&mut self) {
        const { assert!(crate::memory::Spill::MOST_TAKEN <= DEEP_STACK) };
        self.drain();
        while self.has_spilled {
            self.has_spilled = self.team.spill.lock().take_some(|object, tag| {
                // SAFETY: `push_slow` made the tag.
                let info = unsafe { TypeInfo::from_tag(tag) };
                self.stack.push(Grey { object, info });
            });
            self.drain();
        }
    }

    /// Names the root that is about to be traced, for verification's reports and for snapshots.
    pub(crate) fn begin_root(&mut self, name: &'static str) {
        if let Some(verifier) = &mut self.verifier {
            verifier.holder = name;
        }
        if let Some(recorder) = &mut self.recorder {
            recorder.root_type = name;
        }
    }

    /// Scans until this thread's stack is empty.
    #[inline]
    fn drain(&mut self) {
        if self.verifier.is_some() {
            return self.drain_verifying();
        }
        let mut batch = [MaybeUninit::uninit(); BATCH];
        let mut scanned = 0;
        while !self.stack.is_empty() {
            let mut pending = self.stack.pop_into(&mut batch);
            scanned += pending.len();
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
