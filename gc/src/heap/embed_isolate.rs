//! What a layer on top needs in order to give a host isolates.

use std::ops::Deref;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Weak};

use super::allocator::Supply;
use super::callbacks::{HookId, ListenerId, Pause};
use super::collector::{Brackets, Collector};
use super::config::Config;
use super::error::InitError;
use super::isolate::Isolate;
pub use super::isolate::{Inside, is_auditing};
use super::mutator::root::Root;
use super::mutator::{Home, Mutator};
use super::out_of_memory::OutOfMemory;
pub use super::process::allow_both_kinds;
pub use super::roots::AtClose;
use super::roots::Holder;
use super::signals::Signal;
use super::stats::{Collection, Stats};
use crate::fault::{Callback, Reporter};
pub use crate::object::pointer::{downcast_shared, downcast_unique};
pub use crate::os::{Use, without_fork};
use crate::trace::{Rootable, Trace};

/// Opens an isolate, which closes when its mutator is dropped. It may go to another thread meanwhile.
///
/// # Safety
///
/// Whatever outlives a shared borrow of the mutator is reached only at a lifetime that no pointer of
/// another heap can have.
pub unsafe fn open(config: &Config) -> Result<Mutator, InitError> {
    Isolate::open(config).map(Mutator::owning)
}

#[inline]
pub(super) fn isolate_of(mutator: &Mutator) -> &Isolate {
    match &mutator.home {
        Home::Isolate(isolate) => isolate,
        Home::Shared(_) => unreachable!("the mutator is an isolate's"),
    }
}

/// The safepoint that an isolate passes before it is entered.
#[inline]
pub fn safepoint(mutator: &mut Mutator) {
    #[inline(never)]
    fn look(isolate: &Isolate) {
        let _in_use = isolate.collector.accounts().user.begin();
        if isolate.poll_on_entering() {
            // SAFETY: the caller has the mutator borrowed exclusively.
            unsafe { isolate.safepoint() };
        }
    }
    if mutator.is_alerted() {
        look(isolate_of(mutator));
    }
    isolate_of(mutator).drop_thread_bound();
}

/// # Safety
///
/// No thread is inside the isolate, and the result is dropped.
#[inline]
pub unsafe fn enter(mutator: &Mutator) -> Inside<'_> {
    // SAFETY: the two have the same contract.
    unsafe { isolate_of(mutator).enter() }
}

/// Has a forked child know that this thread may hold the isolate's locks. Its own calls do so for `enter`,
/// `safepoint` and `close`.
///
/// # Safety
///
/// The caller has the isolate exclusively, and drops the result before it lets go.
#[inline]
pub unsafe fn begin_use<'a>(mutator: &Mutator) -> Use<'a> {
    let user = std::ptr::from_ref(&isolate_of(mutator).collector.accounts().user);
    // SAFETY: the accounts are only ever borrowed shared, and live as long as the isolate.
    unsafe { &*user }.begin()
}

/// Notes that host code may have let go of data, so that `reserve` has a reason to collect again.
#[inline]
pub fn note_change(mutator: &Mutator) {
    isolate_of(mutator)
        .collector
        .roots
        .common
        .has_changed
        .store(true, Relaxed);
}

/// Closes an isolate. First it calls `drop_rest` until that returns, as a collection runs destructors.
pub fn close(mutator: Box<impl Deref<Target = Mutator>>, drop_rest: impl FnMut()) {
    let isolate = isolate_of(&mutator);
    let accounts = isolate.collector.accounts().clone();
    let _in_use = accounts.user.begin();
    accounts.signals.raise(Signal::Closing);
    isolate.run_destructors(drop_rest);
    drop(mutator);
}

/// As `embed::root_last`, in a heap of either kind.
///
/// # Safety
///
/// No pointer of another heap is in `value`.
pub unsafe fn keep_last<'gc, T: Trace<'gc>>(mutator: &'gc Mutator, value: T) -> Root<T::Static> {
    let holder = Holder::Last(mutator.collector().roots.common.clone());
    Root::new(holder, value, AtClose::Stays)
}

/// Makes a root in an isolate.
///
/// # Safety
///
/// See [`keep_last`].
#[track_caller]
pub unsafe fn keep<'gc, T: Trace<'gc>>(
    mutator: &'gc Mutator,
    value: T,
    at_close: AtClose,
) -> Root<T::Static> {
    let collector = &isolate_of(mutator).collector;
    if std::mem::needs_drop::<T>() {
        collector.supply.watch_growth();
    }
    let holder = Holder::Common(collector.roots.common.clone());
    Root::new(holder.for_caller(), value, at_close)
}

/// The value of a root, if that is this isolate's. It is valid while the mutator stays borrowed.
#[inline]
pub fn kept<'gc, T: Rootable>(mutator: &'gc Mutator, root: &Root<T>) -> Option<*mut T::At<'gc>> {
    let own = &isolate_of(mutator).collector.roots.common.list;
    std::ptr::eq(root.holder().list(), own).then(|| root.value())
}

/// Where the root was made, if it has noted that.
pub fn origin<T>(root: &Root<T>) -> Option<&'static std::panic::Location<'static>> {
    root.holder().origin()
}

/// What any thread may do with a heap of either kind.
#[derive(Clone, Copy)]
pub struct HeapRef<'a>(pub(super) &'a Collector);

impl<'a> HeapRef<'a> {
    /// That of `mutator`.
    #[inline]
    pub fn of(mutator: &'a Mutator) -> Self {
        Self(mutator.collector())
    }

    /// As `Heap::add_hook`.
    pub fn add_hook(self, hook: impl Fn(&Pause) + Send + Sync + 'static) -> HookId {
        HookId(self.0.hooks.add(hook))
    }

    /// As `Heap::remove_hook`.
    pub fn remove_hook(self, id: HookId) -> bool {
        self.0.hooks.remove(id.0)
    }

    /// As `Heap::add_listener`.
    pub fn add_listener(
        self,
        listener: impl Fn(&Collection) + Send + Sync + 'static,
    ) -> ListenerId {
        ListenerId(self.0.listeners.add(listener))
    }

    /// As `Heap::remove_listener`.
    pub fn remove_listener(self, id: ListenerId) -> bool {
        self.0.listeners.remove(id.0)
    }

    /// As `embed::bracket_pauses`. The same thread calls `last` once it has run its share of the
    /// destructors, and before any listener is called.
    pub fn bracket_pauses(
        self,
        before: impl Fn(u64) + Send + Sync + 'static,
        after: impl Fn(Option<&Collection>) + Send + Sync + 'static,
        last: impl Fn(&Collection) + Send + Sync + 'static,
    ) {
        self.0.brackets.get_or_init(|| Brackets {
            before: Box::new(before),
            after: Box::new(after),
            last: Box::new(last),
        });
    }

    /// The figures of an isolate.
    pub fn stats(self) -> Stats {
        Stats {
            mutators: 1,
            ..self.0.stats()
        }
    }

    /// Has the next safepoint collect.
    pub fn request_collection(self) {
        self.0.accounts().signals.raise(Signal::Pause);
    }

    /// Whether the last collection found more than a strict limit allows.
    pub fn is_over_its_limit(self) -> bool {
        let accounts = self.0.accounts();
        accounts.pacing.is_strict && accounts.read().base() > accounts.pacing.limit
    }

    /// Whether it is this heap that has refused, so that making room in it may help.
    pub fn has_given(self, error: &OutOfMemory) -> bool {
        error.is_from(self.0.accounts().refuser)
    }

    /// A reference to the heap that may outlive it.
    pub fn downgrade(self) -> WeakHeap {
        WeakHeap(Arc::downgrade(&self.0.supply))
    }
}

/// See [`HeapRef::downgrade`].
pub struct WeakHeap(Weak<Supply>);

impl WeakHeap {
    /// Whether the heap is gone, or going.
    pub fn is_closed(&self) -> bool {
        let is_closing = |supply: Arc<Supply>| supply.accounts.signals.is_raised(Signal::Closing);
        self.0.upgrade().is_none_or(is_closing)
    }

    /// Whether this is a forked child, and another thread was using the heap at the fork.
    pub fn is_forked(&self) -> bool {
        (self.0.upgrade()).is_some_and(|supply| supply.accounts.is_forked())
    }

    /// As `embed::note_storage`.
    pub fn note_storage<T>(&self, bytes: usize) {
        if let Some(supply) = self.0.upgrade() {
            supply
                .accounts
                .change(|pacer| pacer.note_storage(None, bytes));
            if std::mem::needs_drop::<T>() {
                supply.watch_growth();
            }
        }
    }
}

/// Calls `step` until it returns. Its panics are faults of the heap that this thread is working for.
pub fn persist(callback: Callback, step: impl FnMut()) {
    Reporter::current().persist(callback, step);
}
