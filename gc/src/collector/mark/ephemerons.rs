//! Ephemerons: values that are alive only if their key is.
//!
//! The tables are gone over until no more keys turn up, which needs no memory and almost always ends
//! after a round or two. A long chain would take a round for each link. So after a few, each entry
//! waits under its key, and marking the key releases it. Without the memory for that, the rounds go on.

use hashbrown::HashMap;

use super::Tracer;
use crate::memory::{Memory, Object};
use crate::object::trace::Trace;
use crate::object::weak::{Found, WeakTable};

/// An index costs about as much as this many rounds.
const ROUNDS_BEFORE_INDEX: usize = 8;

/// An entry of a weak map, valid until the table is swept.
#[derive(Clone, Copy)]
pub(crate) struct Ephemeron {
    pub(super) key: Object,
    pub(super) value: *const (),
    pub(super) trace: unsafe fn(*const (), &mut Tracer),
}

impl Ephemeron {
    pub(crate) fn new<'gc, V: Trace<'gc>>(key: Object, value: &V) -> Self {
        unsafe fn trace<'gc, V: Trace<'gc>>(value: *const (), tracer: &mut Tracer) {
            // SAFETY: the caller vouches that the value is still in its table.
            tracer.__field(unsafe { &*value.cast::<V>() });
        }
        Self {
            key,
            value: std::ptr::from_ref(value).cast(),
            trace: trace::<V>,
        }
    }
}

/// An entry's place in [`Waiting::entries`].
#[derive(Clone, Copy)]
struct Place(usize);

/// The index of the entries whose key is unmarked.
#[derive(Default)]
pub(super) struct Waiting {
    /// Each with the next that has the same key.
    entries: Vec<(Ephemeron, Option<Place>)>,
    by_key: HashMap<Object, Place>,
    /// It has room for every key.
    released: Vec<Place>,
}

impl Waiting {
    fn try_reserve(&mut self, more: usize) -> bool {
        self.entries.try_reserve(more).is_ok()
            && self.by_key.try_reserve(more).is_ok()
            && self
                .released
                .try_reserve(self.by_key.len() + more + 1)
                .is_ok()
    }

    fn add(&mut self, entry: Ephemeron) {
        let next = self.by_key.insert(entry.key, Place(self.entries.len()));
        self.entries.push((entry, next));
    }

    pub(super) fn key_is_marked(&mut self, key: Object) {
        self.released.extend(self.by_key.remove(&key));
    }

    fn take_released(&mut self) -> Option<Ephemeron> {
        let (entry, next) = self.entries[self.released.pop()?.0];
        self.released.extend(next);
        Some(entry)
    }
}

impl Tracer {
    /// Marks until nothing more is reachable, through objects or through the tables in `known` and
    /// those that marking meets, which end up there too.
    pub(super) fn mark_through_tables(&mut self, known: &mut Found) {
        self.complete();
        if !known.is_empty() || !self.findings.tables.is_empty() {
            self.mark_in_rounds(known);
            self.waiting = None;
            self.choose_mode();
        }
    }

    /// Queues the registered objects that are not marked, and then keeps them and all that they refer to.
    pub(super) fn finalize(&mut self, known: &mut Found, memory: &Memory) {
        let (bitmap, mut storage) = (self.bitmap, 0);
        // SAFETY: the world is stopped.
        let queue_dead = |table: &dyn WeakTable| unsafe { table.queue_dead(bitmap, &mut storage) };
        let has_queued = known
            .iter()
            .map(queue_dead)
            .fold(false, |any, this| any | this);
        self.findings.owned.passing = storage;
        if has_queued {
            // A queue that only these objects reach keeps all of its own until the next collection.
            // So a chain of queues does not take a round for each.
            self.is_resurrecting = true;
            self.begin_root("FinalizationQueue");
            self.findings.owned.passing += self.weigh(memory, |tracer| {
                // SAFETY: as above.
                known
                    .iter()
                    .for_each(|table| unsafe { table.resurrect(tracer) });
                tracer.mark_through_tables(known);
            });
        }
    }

    fn mark_in_rounds(&mut self, known: &mut Found) {
        for round in 0.. {
            self.complete();
            while !self.findings.tables.is_empty() || self.trace_released() {
                let new = std::mem::take(&mut self.findings.tables);
                known.absorb_visiting(new, |table, waiting| {
                    *waiting = self.trace_table(table);
                    self.index(table, waiting);
                });
                self.complete();
            }
            if self.waiting.is_some() {
                return;
            }
            if round == ROUNDS_BEFORE_INDEX {
                // From here on every new mark is looked up, and the leader shares no work.
                self.waiting = Some(Waiting::default());
                self.choose_mode();
            }
            let mut has_progressed = false;
            let all = std::mem::take(known);
            known.absorb_visiting(all, |table, waiting| {
                // SAFETY: the world is stopped.
                if *waiting > 0 && unsafe { table.count_waiting(self.bitmap) } < *waiting {
                    *waiting = self.trace_table(table);
                    has_progressed = true;
                }
                self.index(table, waiting);
            });
            if !has_progressed {
                return;
            }
        }
    }

    fn trace_table(&mut self, table: &dyn WeakTable) -> usize {
        self.begin_root("WeakMap");
        // SAFETY: the world is stopped.
        unsafe {
            if self.is_resurrecting {
                table.resurrect(self);
            }
            table.trace_live(self)
        }
    }

    /// Puts the entries that `trace_table` left out in the index, if there is one.
    fn index(&mut self, table: &dyn WeakTable, waiting: &usize) {
        if *waiting == 0 || self.waiting.is_none() {
            return;
        }
        // A key may have been marked since the count, so every entry is looked at.
        let bitmap = self.bitmap;
        let mut add = |entry: Ephemeron| {
            self.waiting.take_if(|index| !index.try_reserve(1));
            if let Some(index) = &mut self.waiting {
                index.add(entry);
                // SAFETY: a key was alive at the last collection, or allocated since.
                if unsafe { bitmap.is_marked(entry.key) } {
                    index.key_is_marked(entry.key);
                }
            }
        };
        // SAFETY: the world is stopped.
        unsafe { table.for_each_ephemeron(&mut add) };
    }

    /// Traces the values that the index has released, and says whether there were any.
    fn trace_released(&mut self) -> bool {
        let mut any = false;
        while let Some(entry) = self.waiting.as_mut().and_then(Waiting::take_released) {
            self.begin_root("WeakMap");
            // SAFETY: the findings keep the table alive, and it is not swept until marking ends.
            unsafe { (entry.trace)(entry.value, self) };
            any = true;
        }
        any
    }
}
