//! Sandboxes: a quota for each tenant.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::attachment::switch_tenant;
use crate::heap::out_of_memory::refuse_forked_child;
use crate::heap::roots::Tenant;
use crate::trace::{Rootable, Trace, Tracer, leaf};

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
///
/// # Who pays
///
/// | Who reaches an object | Who pays |
/// |---|---|
/// | A root of the host's | No sandbox. So make all of a VM's roots inside `run`. |
/// | Two sandboxes | The one that was made first. |
/// | A sandbox and a pool | The sandbox. It also pays for a lease that is rooted inside it. |
/// | Only a pool | No sandbox. Give a pool that scripts can put into a cap in bytes, or `Retention::Clear`. |
/// | Only a `WeakMap` | Whoever has the map. So a tenant's keys can keep values alive in a map of the host's, for free. |
/// | Only a `FinalizationQueue` | Whoever has the queue, so make it part of the tenant's own data. About one cycle's garbage may wait there for free. More is billed when two collections in a row find it. |
/// | Nothing that is traced, as for a `Charge` inside an `Arc` or a `Leaf` | No sandbox, after the next collection. Keep a tenant's `Charge` in a traced field. |
///
/// # Credit
///
/// Between collections a sandbox allocates on credit. Its credit starts low, grows each time that a
/// collection finds it spent on garbage, and starts again when one finds the sandbox over its quota. A
/// new sandbox has the credit that the last new ones earned, so a sandbox for each request costs no more
/// collections than one for all.
///
/// A sandbox that spends its credit and reaches no safepoint is refused with
/// [`NoSafepoint`](crate::OutOfMemoryCause::NoSafepoint). One allocation that is larger than the quota
/// fails at once. Memory beyond a quota is still real, so drop a tenant's data once it is refused, and
/// add nothing to it from outside.
#[derive(Clone)]
pub struct Sandbox(Arc<Tenant>);

impl Sandbox {
    /// A sandbox whose live data may take `quota` bytes. Heap snapshots show it by `name`.
    ///
    /// # Panics
    ///
    /// Panics in a process that was forked after the runtime started.
    pub fn new(name: &str, quota: usize) -> Self {
        refuse_forked_child();
        Self(Arc::new(Tenant::new(name, quota)))
    }

    /// Runs `work` inside the sandbox: this thread's allocations and new roots are the sandbox's until
    /// it returns. The thread need not be attached yet. In nested calls, the innermost counts.
    pub fn run<R>(&self, work: impl FnOnce() -> R) -> R {
        struct Leave(Option<Arc<Tenant>>);
        impl Drop for Leave {
            fn drop(&mut self) {
                switch_tenant(self.0.take());
            }
        }
        let _on_return_or_panic = Leave(switch_tenant(Some(self.0.clone())));
        work()
    }

    /// The bytes of live data that the last collection charged it for.
    pub fn usage(&self) -> usize {
        self.0.usage_and_debt().0
    }

    /// The bytes allocated inside it since the last collection, garbage included. A thread that is
    /// inside it now may have added up to 64 KiB ahead of their use.
    pub fn allocated_since_collection(&self) -> usize {
        self.0.usage_and_debt().1
    }

    /// The most bytes that its live data may take.
    pub fn quota(&self) -> usize {
        self.0.quota.load(Relaxed)
    }

    /// Changes the quota. A thread that is inside the sandbox notices within 64 KiB of allocation.
    pub fn set_quota(&self, quota: usize) {
        self.0.quota.store(quota, Relaxed);
    }

    /// Its name.
    pub fn name(&self) -> &str {
        &self.0.name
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
