//! Sandboxes: a quota for each tenant.
//!
//! A sandbox has no memory of its own. It has the roots that were made in it, and each collection
//! charges it for what those are the first to reach.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::fmt;
use std::mem::ManuallyDrop;
use std::ptr::NonNull;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use parking_lot::Mutex;

use super::attachment;
use super::heap::Heap;
use super::root::RootList;
use crate::collector::account::Account;
use crate::collector::mark::Tracer;
use crate::object::trace::{Rootable, Trace, leaf};
use crate::os;

/// Every sandbox that a handle or a root still refers to, oldest first.
static TENANTS: Mutex<BTreeMap<Serial, Arc<Books>>> = Mutex::new(BTreeMap::new());

thread_local! {
    /// It has no destructor, so it lasts through thread-local teardown.
    static CURRENT: Cell<Option<ManuallyDrop<Arc<Tenant>>>> = const { Cell::new(None) };
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Serial(u64);

/// What a collection needs of a sandbox.
pub(super) struct Books {
    pub(super) account: Account,
    pub(super) roots: RootList,
    pub(super) name: Box<str>,
}

/// Keeps the books listed.
pub(super) struct Tenant {
    pub(super) books: Arc<Books>,
    serial: Serial,
}

impl Drop for Tenant {
    fn drop(&mut self) {
        if !os::is_forked_child() {
            TENANTS.lock().remove(&self.serial);
        }
    }
}

/// Shows each sandbox's books to `visit`, oldest first.
pub(super) fn for_each(mut visit: impl FnMut(&Books)) {
    TENANTS.lock().values().for_each(|books| visit(books));
}

#[inline]
fn with_current<R>(look: impl FnOnce(&Arc<Tenant>) -> R) -> Option<R> {
    let current = CURRENT.take()?;
    let result = look(&current);
    CURRENT.set(Some(current));
    Some(result)
}

#[inline]
pub(super) fn current() -> Option<Arc<Tenant>> {
    with_current(Arc::clone)
}

#[inline]
pub(super) fn current_account() -> Option<NonNull<Account>> {
    with_current(|tenant| NonNull::from(&tenant.books.account))
}

/// Makes `tenant` this thread's, and returns the one before.
fn switch(tenant: Option<Arc<Tenant>>) -> Option<Arc<Tenant>> {
    let before = CURRENT.replace(tenant.map(ManuallyDrop::new));
    attachment::with_own(attachment::Attachment::follow_sandbox);
    before.map(ManuallyDrop::into_inner)
}

/// A quota for one tenant's data. Clones refer to the same sandbox, and any thread may use one.
///
/// A sandbox pays for the roots made inside [`run`](Self::run), for all that they reach and for what
/// that owns outside the heap. What a root of the host's also reaches is free, and what two sandboxes
/// reach is charged to the older. Once a collection finds a sandbox over its quota, allocation inside it
/// fails with [`OutOfMemoryCause::Quota`](crate::OutOfMemoryCause::Quota) until one finds it back under.
/// What it holds beyond its quota takes no room under the heap limit from the others.
///
/// ```
/// use reprieve::{GcBox, OutOfMemoryCause, Runtime, Sandbox};
///
/// let mut m = Runtime::global().attach()?;
/// let tenant = Sandbox::new("hoarder", 1 << 20);
/// let mut hoard = tenant.run(|| m.root(Vec::<GcBox<[u8]>>::new()));
/// let error = tenant.run(|| loop {
///     match m.alloc_bytes(1000) {
///         Ok(bytes) => hoard.get_mut(&m).push(bytes),
///         Err(error) => break error,
///     }
///     m.safepoint();
/// });
/// assert_eq!(error.cause(), OutOfMemoryCause::Quota);
/// drop(hoard);
/// m.collect();
/// assert_eq!(tenant.usage(), 0);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone)]
pub struct Sandbox(Arc<Tenant>);

impl Sandbox {
    /// A sandbox whose live data may take `quota` bytes. Heap snapshots show it by `name`.
    ///
    /// # Panics
    ///
    /// Panics in a process that was forked after the runtime started.
    pub fn new(name: &str, quota: usize) -> Self {
        static MADE: AtomicU64 = AtomicU64::new(0);
        super::mutator::refuse_forked_child();
        let serial = Serial(MADE.fetch_add(1, Relaxed));
        let books = Arc::new(Books {
            account: Account::default(),
            roots: RootList::default(),
            name: name.into(),
        });
        books.account.quota.store(quota, Relaxed);
        TENANTS.lock().insert(serial, books.clone());
        Self(Arc::new(Tenant { books, serial }))
    }

    /// Runs `work` inside the sandbox: this thread's allocations and new roots are the sandbox's until
    /// it returns. The thread need not be attached yet. In nested calls, the innermost counts.
    pub fn run<R>(&self, work: impl FnOnce() -> R) -> R {
        struct Leave(Option<Arc<Tenant>>);
        impl Drop for Leave {
            fn drop(&mut self) {
                switch(self.0.take());
            }
        }
        // Its roots can grow with no allocation at all.
        Heap::get().inspect(|heap| heap.collector.alarm.watch_growth());
        let _on_return_or_panic = Leave(switch(Some(self.0.clone())));
        work()
    }

    /// The bytes of live data that the last collection charged it for.
    pub fn usage(&self) -> usize {
        self.0.books.account.live.load(Relaxed)
    }

    /// The bytes allocated inside it since the last collection, garbage included. A thread that is
    /// inside it now may have added up to 64 KiB ahead of their use.
    pub fn allocated_since_collection(&self) -> usize {
        self.0.books.account.young.load(Relaxed)
    }

    /// The most bytes that its live data may take.
    pub fn quota(&self) -> usize {
        self.0.books.account.quota.load(Relaxed)
    }

    /// Changes the quota. A thread that is inside the sandbox notices within 64 KiB of allocation.
    pub fn set_quota(&self, quota: usize) {
        self.0.books.account.quota.store(quota, Relaxed);
    }

    /// Its name.
    pub fn name(&self) -> &str {
        &self.0.books.name
    }
}

impl fmt::Debug for Sandbox {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = f.debug_struct("Sandbox");
        fields
            .field("name", &self.name())
            .field("usage", &self.usage());
        fields.field("quota", &self.quota()).finish()
    }
}

leaf!([] Sandbox);
