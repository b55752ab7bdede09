//! The type of each of a heap's objects, while verification is on.
//!
//! Invariant: a complete ledger lists exactly the objects that are allocated. It is complete from the
//! end of the first verified collection, after which every allocator records what it allocates.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use hashbrown::HashMap;
use parking_lot::Mutex;

use super::mark::TypeInfo;
use crate::memory::{Object, Space};
use crate::os::without_fork;

/// The open ledgers, in which a pointer looks itself up, as it knows no heap.
static OPEN: Mutex<Vec<Arc<Ledger>>> = Mutex::new(Vec::new());
static IS_ANY_OPEN: AtomicBool = AtomicBool::new(false);

#[derive(Default)]
pub(crate) struct Records {
    pub(crate) objects: HashMap<Object, &'static TypeInfo>,
    pub(crate) is_complete: bool,
}

impl Records {
    pub(crate) fn is_freed(&self, object: Object) -> bool {
        self.is_complete && !self.objects.contains_key(&object)
    }
}

pub(crate) struct Ledger {
    space: Arc<Space>,
    /// `None` while it is closed, which it is only by a pause.
    pub(crate) records: Mutex<Option<Records>>,
}

impl Ledger {
    pub(crate) fn new(space: Arc<Space>) -> Arc<Self> {
        let records = Mutex::default();
        Arc::new(Self { space, records })
    }

    pub(crate) fn is_open(&self) -> bool {
        self.records.lock().is_some()
    }

    pub(crate) fn set_open(self: &Arc<Self>, is_open: bool) {
        if is_open == self.is_open() {
            return;
        }
        let _closed = without_fork(|| {
            let (open, records) = (&mut *OPEN.lock(), &mut *self.records.lock());
            open.retain(|other| !Arc::ptr_eq(other, self));
            open.extend(is_open.then(|| self.clone()));
            // An empty list then leaves nothing behind when the library is unloaded.
            open.shrink_to_fit();
            IS_ANY_OPEN.store(!open.is_empty(), Relaxed);
            match is_open {
                true => _ = records.get_or_insert_default(),
                false => return records.take(),
            }
            None
        });
    }

    pub(crate) fn record(&self, object: Object, info: &'static TypeInfo) {
        if let Some(records) = &mut *self.records.lock() {
            records.objects.insert(object, info);
        }
    }
}

/// In a build with debug assertions, panics in place of a use after free if a ledger can tell.
#[inline(always)]
pub(crate) fn check_access<T: ?Sized>(object: Object) {
    #[cold]
    fn check(object: Object, target: &str) {
        let has_freed = |ledger: &Arc<Ledger>| {
            let is_freed = |records: &Records| records.is_freed(object);
            ledger.space.contains(object) && ledger.records.lock().as_ref().is_some_and(is_freed)
        };
        let is_freed = without_fork(|| OPEN.lock().iter().any(has_freed));
        assert!(
            !is_freed,
            "a `{target}` was used after a collection freed it; a hand-written `Trace` missed this pointer"
        );
    }
    if cfg!(debug_assertions) && IS_ANY_OPEN.load(Relaxed) {
        check(object, std::any::type_name::<T>());
    }
}
