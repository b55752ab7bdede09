//! Heap verification, which finds the faults of hand-written `Trace` implementations.
//!
//! Invariant: a complete ledger lists exactly the objects that are allocated. It is complete from the
//! end of the first verified collection, after which every allocator records what it allocates.

use std::any::type_name;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use hashbrown::HashMap;
use parking_lot::Mutex;

use super::{Grey, Tracer, TypeInfo};
use crate::memory::{ADDRESS_MASK, Memory, Object};
use crate::os;

/// What verification finds. `Fault` describes each.
#[derive(Clone, Copy)]
pub(crate) enum Flaw {
    Untraced {
        holder: &'static str,
        offset: usize,
        target: Option<&'static str>,
    },
    Dangling {
        holder: &'static str,
        target: &'static str,
    },
}

/// It is a static so that a pointer can look itself up.
pub(crate) static LEDGER: Ledger = Ledger {
    records: Mutex::new(None),
    is_open: AtomicBool::new(false),
};

#[derive(Default)]
struct Records {
    objects: HashMap<Object, &'static TypeInfo>,
    is_complete: bool,
}

/// The type of each object, while verification is on.
pub(crate) struct Ledger {
    /// `None` when verification is off, and during marking.
    records: Mutex<Option<Records>>,
    /// Whether there are records. It changes only in a pause, or to true.
    is_open: AtomicBool,
}

impl Ledger {
    pub(crate) fn is_open(&self) -> bool {
        self.is_open.load(Relaxed)
    }

    pub(crate) fn open(&self) {
        self.records.lock().get_or_insert_default();
        self.is_open.store(true, Relaxed);
    }

    /// Only the leader of a pause calls this.
    pub(crate) fn close(&self) {
        *self.records.lock() = None;
        self.is_open.store(false, Relaxed);
    }

    pub(crate) fn record(&self, object: Object, info: &'static TypeInfo) {
        if let Some(records) = &mut *self.records.lock() {
            records.objects.insert(object, info);
        }
    }

    pub(super) fn begin(&self) -> Option<Box<Verifier>> {
        let before = self.records.lock().take()?;
        Some(Box::new(Verifier {
            before,
            reached: HashMap::new(),
            holder: "",
            suspects: Vec::new(),
        }))
    }

    pub(super) fn end(&self, verifier: Option<Box<Verifier>>) {
        *self.records.lock() = verifier.map(|verifier| Records {
            objects: verifier.reached,
            is_complete: true,
        });
    }
}

/// Panics in place of a use after free, if the ledger can tell.
#[cfg(debug_assertions)]
#[inline]
pub(crate) fn check_access(object: Object, target: &'static str) {
    #[cold]
    fn check(ledger: &Ledger, object: Object, target: &str) {
        let is_freed =
            |records: &Records| records.is_complete && !records.objects.contains_key(&object);
        let is_freed = ledger.records.lock().as_ref().is_some_and(is_freed);
        assert!(
            !is_freed,
            "a `{target}` was used after a collection freed it; a hand-written `Trace` missed this pointer"
        );
    }
    if LEDGER.is_open() {
        check(&LEDGER, object, target);
    }
}

/// A word in a hand-traced value that may be a pointer.
struct Suspect {
    holder: &'static str,
    offset: usize,
    object: Object,
}

/// The state of one verified marking.
pub(super) struct Verifier {
    before: Records,
    reached: HashMap<Object, &'static TypeInfo>,
    /// The type of what is being scanned.
    pub(super) holder: &'static str,
    suspects: Vec<Suspect>,
}

impl Verifier {
    pub(super) fn check_edge(&mut self, Grey { object, info }: Grey) -> Option<Flaw> {
        if self.before.is_complete && !self.before.objects.contains_key(&object) {
            return Some(Flaw::Dangling {
                holder: self.holder,
                target: (info.name)(),
            });
        }
        self.reached.insert(object, info);
        None
    }

    /// Notes each word of `value` that may be the address of an object.
    #[cold]
    pub(super) fn search<T>(&mut self, value: &T) {
        let words = size_of::<T>() / size_of::<usize>();
        for offset in (0..words).map(|word| word * size_of::<usize>()) {
            // SAFETY: the word lies within `value`.
            let word =
                unsafe { os::read_any_word(std::ptr::from_ref(value).cast::<u8>().add(offset)) };
            if let Some(object) = Object::at(word & ADDRESS_MASK)
                && (!self.before.is_complete || self.before.objects.contains_key(&object))
            {
                self.suspects.push(Suspect {
                    holder: type_name::<T>(),
                    offset,
                    object,
                });
            }
        }
    }
}

impl Tracer {
    pub(super) fn drain_verifying(&mut self) {
        let outer = self
            .verifier
            .as_ref()
            .map_or("", |verifier| verifier.holder);
        while let Some(grey) = self.stack.pop() {
            self.begin_root((grey.info.name)());
            // SAFETY: `edge` was told that `info` describes the object.
            unsafe { (grey.info.scan)(&[grey], self) };
        }
        self.begin_root(outer);
    }

    /// Reports the suspects that marking did not reach, and marks them. Says whether there is more to mark.
    pub(super) fn rescue_untraced(&mut self, memory: &Memory) -> bool {
        let Some(verifier) = &mut self.verifier else {
            return false;
        };
        let mut rescued = Vec::new();
        for Suspect {
            holder,
            offset,
            object,
        } in std::mem::take(&mut verifier.suspects)
        {
            if memory.has_cell_at(object) && !verifier.reached.contains_key(&object) {
                let info = verifier.before.objects.get(&object).copied();
                let target = info.map(|info| (info.name)());
                self.findings.flaws.push(Flaw::Untraced {
                    holder,
                    offset,
                    target,
                });
                rescued.extend(info.map(|info| Grey { object, info }));
            }
        }
        let any = !rescued.is_empty();
        rescued.into_iter().for_each(|grey| self.edge_watched(grey));
        any
    }
}
