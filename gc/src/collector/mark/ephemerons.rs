//! Ephemerons: values that are alive only if their key is.
//!
//! An entry whose key is unmarked waits under that key, and marking the key releases it. Each entry
//! is thus handled a fixed number of times, whatever the order of a chain.

use std::sync::Arc;

use hashbrown::HashMap;

use super::Tracer;
use crate::memory::Object;
use crate::object::trace::Trace;

/// An entry of a weak map, valid until the table is swept.
#[derive(Clone, Copy)]
pub(crate) struct Ephemeron {
    key: Object,
    value: *const (),
    trace: unsafe fn(*const (), &mut Tracer),
}

impl Ephemeron {
    pub(crate) fn new<'gc, V: Trace<'gc>>(key: Object, value: &V) -> Self {
        unsafe fn trace<'gc, V: Trace<'gc>>(value: *const (), tracer: &mut Tracer) {
            // SAFETY: the caller vouches that the value is still in its table.
            tracer.trace(unsafe { &*value.cast::<V>() });
        }
        Self {
            key,
            value: std::ptr::from_ref(value).cast(),
            trace: trace::<V>,
        }
    }
}

#[derive(Default)]
pub(super) struct Waiting {
    by_key: HashMap<Object, Vec<Ephemeron>>,
    released: Vec<Ephemeron>,
}

impl Waiting {
    pub(super) fn is_empty(&self) -> bool {
        self.by_key.is_empty()
    }

    pub(super) fn key_is_marked(&mut self, key: Object) {
        if !self.is_empty() {
            self.released
                .extend(self.by_key.remove(&key).into_iter().flatten());
        }
    }
}

impl Tracer {
    /// Marks through the weak tables from `tables_done` on, and those that this leads to.
    pub(super) fn mark_ephemerons(&mut self, tables_done: &mut usize) {
        while *tables_done < self.findings.weak_tables.len() || !self.waiting.released.is_empty() {
            let mut entries = std::mem::take(&mut self.waiting.released);
            for table in self.findings.weak_tables[*tables_done..]
                .iter()
                .map(Arc::as_ref)
            {
                // SAFETY: the world is stopped.
                unsafe { table.list_ephemerons(&mut entries) };
            }
            *tables_done = self.findings.weak_tables.len();

            // Most keys are marked by now. Their values go first, while the whole team may help.
            entries.retain(|&entry| !self.trace_if_key_is_marked(entry));
            self.complete();
            for entry in entries {
                if self.key_is_marked(entry) {
                    self.waiting.released.push(entry);
                } else {
                    // From here on every new mark is looked up, and the leader shares no work.
                    self.fast_below = 0;
                    self.waiting
                        .by_key
                        .entry(entry.key)
                        .or_default()
                        .push(entry);
                }
            }
        }
    }

    fn key_is_marked(&self, entry: Ephemeron) -> bool {
        // SAFETY: a key was alive at the last collection, or allocated since.
        unsafe { self.marks().is_marked(entry.key) }
    }

    fn trace_if_key_is_marked(&mut self, entry: Ephemeron) -> bool {
        let is_marked = self.key_is_marked(entry);
        if is_marked {
            self.begin_root("WeakMap");
            // SAFETY: the findings keep the table alive, and it is not swept until marking ends.
            unsafe { (entry.trace)(entry.value, self) };
        }
        is_marked
    }
}
