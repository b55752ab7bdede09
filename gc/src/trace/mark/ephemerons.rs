//! Ephemerons: values that are alive only if their key is.
//!
//! The tables are gone over until no more keys turn up, which needs no memory and almost always ends
//! after a round or two. A long chain would take a round for each link. So after a few, each entry
//! waits under its key, and marking the key releases it. Without the memory for that, the rounds go on.

use hashbrown::HashMap;

use super::Tracer;
use super::tables::{Ephemeron, Found, Progress, Stage, WeakTable};
use crate::memory::Object;

/// An index costs about as much as this many rounds.
const ROUNDS_BEFORE_INDEX: usize = 8;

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

    fn mark_in_rounds(&mut self, known: &mut Found) {
        for round in 0.. {
            self.complete();
            while !self.findings.tables.is_empty() || self.trace_released() {
                let new = std::mem::take(&mut self.findings.tables);
                known.absorb_visiting(new, |table, progress| {
                    progress.payer = self.payer.unwrap_or_default();
                    self.trace_table(table, progress);
                    self.index(table, progress);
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
            known.absorb_visiting(all, |table, progress| {
                let marks = self.findings.weight.cells;
                if progress.waiting > 0
                    && std::mem::replace(&mut progress.marks, marks) != marks
                    // SAFETY: the world is stopped.
                    && unsafe { table.count_waiting(self.bitmap) } < progress.waiting
                {
                    self.trace_table(table, progress);
                    has_progressed = true;
                }
                self.index(table, progress);
            });
            if !has_progressed {
                return;
            }
        }
    }

    fn trace_table(&mut self, table: &dyn WeakTable, progress: &mut Progress) {
        self.keep_finalized(table);
        (self.holder, progress.marks) = ("WeakMap", self.findings.weight.cells);
        // SAFETY: the world is stopped.
        progress.waiting = unsafe { table.trace_live(self) };
    }

    /// Marks what `table` keeps for finalizers at this stage.
    pub(super) fn keep_finalized(&mut self, table: &dyn WeakTable) {
        if self.stage != Stage::Reachable {
            self.holder = "FinalizationQueue";
            // SAFETY: the world is stopped.
            unsafe { table.keep(self.stage, self) };
        }
    }

    /// Puts the entries that `trace_table` left out in the index, if there is one.
    fn index(&mut self, table: &dyn WeakTable, progress: &Progress) {
        if progress.waiting == 0 || self.waiting.is_none() {
            return;
        }
        self.waiting
            .take_if(|index| !index.try_reserve(progress.waiting));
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
            self.holder = "WeakMap";
            // SAFETY: the findings keep the table alive, and it is not swept until marking ends.
            unsafe { (entry.trace)(entry.value, self) };
            any = true;
        }
        any
    }
}
