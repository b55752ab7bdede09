//! A thread's place in the heap, which all of its mutators share.
//!
//! A thread has several mutators while calls of `with_mutator` nest. One is *active* unless it is
//! inside a call that takes `&mut self`.
//!
//! Invariant: the thread is running, in the handshake's sense, whenever one of its mutators is active,
//! and it stops only when none is. Its budget knows its sandbox only while one is.

use std::any::Any;
use std::cell::{Cell, OnceCell};
use std::mem::ManuallyDrop;
use std::ptr::NonNull;
use std::rc::Rc;
use std::sync::Arc;

use super::Heap;
use super::handshake::ThreadKey;
use super::pause::Party;
use super::watchdog::Worker;
use crate::fault::unwind;
use crate::heap::alarm::Event;
use crate::heap::allocator::LocalHandle;
use crate::heap::error::AttachError;
use crate::heap::roots::{Tenant, ThreadList};
use crate::heap::signals::Subscription;
use crate::object::poll::{self, PollFlag};
use crate::os;
use crate::os::lasting::lasting;
use crate::os::threads::ThreadLabel;

lasting!(static OWN: Option<NonNull<Attachment>>);

thread_local! {
    /// Whether the thread is the heap's own, or is taking part in a collection. Neither this nor `TENANT`
    /// has a destructor, so both can be used in thread-local teardown.
    static IS_COLLECTING: Cell<bool> = const { Cell::new(false) };
    static TENANT: Cell<Option<ManuallyDrop<Arc<Tenant>>>> = const { Cell::new(None) };
    /// Keeps the thread attached between calls of `with_mutator`.
    static KEPT: Cell<Option<Rc<Attachment>>> = const { Cell::new(None) };
}

/// Keeps host code on this thread, which is the heap's own, from attaching.
pub(crate) fn claim_thread() {
    IS_COLLECTING.set(true);
}

pub(crate) struct Attachment {
    pub(crate) heap: &'static Heap,
    pub(crate) local: LocalHandle,
    pub(crate) roots: &'static ThreadList,
    /// What a layer on top keeps for the thread.
    pub(crate) companion: OnceCell<Box<dyn Any>>,
    /// Safepoints since the last that the diagnostics collected at.
    pub(crate) safepoints: Cell<u64>,
    pub(crate) mutators: Cell<usize>,
    active: Cell<usize>,
    key: ThreadKey,
    pub(crate) poll: Arc<PollFlag>,
    subscription: Subscription,
    worker: Arc<Worker<ThreadLabel>>,
}

/// Looks at this thread's attachment, if it has one.
pub(crate) fn with_own<R>(look: impl FnOnce(&Attachment) -> R) -> Option<R> {
    // SAFETY: the pointer is set only while the attachment exists, and no caller runs host code.
    OWN.get().map(|own| look(unsafe { own.as_ref() }))
}

/// Whether `list` is this thread's, and no pause can begin.
#[inline]
pub(crate) fn is_running_owner(list: &ThreadList) -> bool {
    with_own(|own| own.active() > 0 && std::ptr::eq(own.roots, list)) == Some(true)
}

#[inline]
fn with_tenant<R>(look: impl FnOnce(&Arc<Tenant>) -> R) -> Option<R> {
    let tenant = TENANT.take()?;
    let result = look(&tenant);
    TENANT.set(Some(tenant));
    Some(result)
}

/// The sandbox that this thread is in.
#[inline]
pub(crate) fn current_tenant() -> Option<Arc<Tenant>> {
    with_tenant(Arc::clone)
}

/// Makes `tenant` this thread's, and returns the one before.
pub(super) fn switch_tenant(tenant: Option<Arc<Tenant>>) -> Option<Arc<Tenant>> {
    let before = TENANT.replace(tenant.map(ManuallyDrop::new));
    with_own(Attachment::follow_sandbox);
    before.map(ManuallyDrop::into_inner)
}

/// Runs in a new child of `fork`, whose one thread then takes the slow paths, where it is refused.
pub(super) extern "C" fn note_fork() {
    with_own(|own| {
        own.local.budget.ready.set(0);
        own.poll.raise();
    });
}

impl Attachment {
    #[inline]
    pub(crate) fn own() -> Option<Rc<Self>> {
        // SAFETY: the pointer is that of an `Rc` of this thread's, and is set only while one exists.
        OWN.get().map(|own| unsafe {
            Rc::increment_strong_count(own.as_ptr());
            Rc::from_raw(own.as_ptr())
        })
    }

    /// This thread's attachment, with one more active mutator counted.
    #[inline]
    pub(crate) fn activate_own(heap: &'static Heap) -> Result<Rc<Self>, AttachError> {
        if os::is_forked_child() {
            return Err(AttachError::Forked);
        }
        if IS_COLLECTING.get() {
            return Err(AttachError::AlreadyAttached);
        }
        Ok(Self::own()
            .inspect(|own| own.activate())
            .unwrap_or_else(|| Self::new(heap)))
    }

    #[cold]
    fn new(heap: &'static Heap) -> Rc<Self> {
        let (collector, label, poll) = (&heap.collector, ThreadLabel::current(), poll::own());
        let key = heap.handshake.attach(label.clone());
        heap.alarm().notify(Event::MutatorRuns);
        let local = collector.allocators.acquire(&collector.supply);
        local
            .budget
            .set_verifying(collector.supply.ledger.is_open());
        let this = Rc::new(Self {
            heap,
            local,
            roots: collector.roots.acquire(),
            companion: OnceCell::new(),
            safepoints: Cell::new(0),
            mutators: Cell::new(0),
            active: Cell::new(1),
            key,
            subscription: heap.handshake.signals.subscribe(&poll),
            poll,
            worker: heap.add_worker(label),
        });
        OWN.set(NonNull::new(Rc::as_ptr(&this).cast_mut()));
        this.follow_sandbox();
        this
    }

    /// Keeps the thread attached until it ends, unless it is ending.
    pub(crate) fn keep(self: &Rc<Self>) {
        let _ = KEPT.try_with(|kept| kept.set(Some(self.clone())));
    }

    /// How many of the thread's mutators are active.
    #[inline]
    pub(crate) fn active(&self) -> usize {
        self.active.get()
    }

    /// Has the budget charge the sandbox that the thread is in now.
    #[inline]
    pub(crate) fn follow_sandbox(&self) {
        if self.active() > 0 && !os::is_forked_child() {
            let tenant = with_tenant(|tenant| {
                if tenant.quota().is_none() {
                    self.heap.admit(tenant);
                }
                NonNull::from(&**tenant)
            });
            // SAFETY: it has joined, and whatever changes the thread's sandbox calls this before it lets
            // go of the last. The budget leaves it before the thread stops running.
            unsafe { self.local.budget.set_tenant(tenant) };
        }
    }

    #[inline]
    pub(crate) fn activate(&self) {
        // Only a stackful coroutine could get here, and neither going on nor unwinding would be sound.
        if IS_COLLECTING.get() {
            unwind::abort("a `blocking` call was resumed inside a collection");
        }
        if self.active.replace(self.active() + 1) == 0 && !os::is_forked_child() {
            self.heap.enter(self.key);
            self.follow_sandbox();
        }
    }

    #[inline]
    pub(crate) fn deactivate(&self) {
        if self.active.replace(self.active() - 1) == 1 && !os::is_forked_child() {
            self.local.budget.suspend();
            self.heap.handshake.leave(self.key);
        }
    }

    /// Runs the part of a `&mut self` call in which the thread may stop, if no other mutator is active.
    /// The thread is running before and after it.
    pub(crate) fn at_rest<R>(&self, call: impl FnOnce(Party<'_>) -> R) -> Option<R> {
        struct Resume<'a>(&'a Attachment);
        impl Drop for Resume<'_> {
            fn drop(&mut self) {
                IS_COLLECTING.set(false);
                self.0.active.set(1);
                self.0.follow_sandbox();
            }
        }
        (self.active() == 1).then(|| {
            // SAFETY: there is no tenant to keep alive.
            unsafe { self.local.budget.set_tenant(None) };
            self.active.set(0);
            IS_COLLECTING.set(true);
            let _on_return_or_panic = Resume(self);
            call(Party {
                key: Some(self.key),
                worker: &self.worker,
            })
        })
    }

    /// Runs the part of a `&mut self` call that follows `deactivate` of the only active mutator.
    pub(crate) fn while_away(&self, call: impl FnOnce(Party<'_>)) {
        let (key, worker) = (None, &self.worker);
        IS_COLLECTING.set(true);
        unwind::abort_on_panic(|| call(Party { key, worker }));
        IS_COLLECTING.set(false);
    }

    /// Lets pauses go ahead without the thread, which is at rest, while `wait` runs.
    pub(crate) fn away(&self, wait: impl FnOnce()) {
        self.heap.handshake.leave(self.key);
        unwind::abort_on_panic(wait);
        if !os::is_forked_child() {
            self.heap.enter(self.key);
        }
    }
}

impl Drop for Attachment {
    fn drop(&mut self) {
        OWN.set(None);
        if !os::is_forked_child() {
            // A thread that is away has done so, and its budget may be in a pause's hands.
            if self.active() > 0 {
                self.local.budget.suspend();
            }
            self.companion.take();
            // SAFETY: both go with the attachment.
            unsafe {
                self.heap.collector.allocators.release(&self.local);
                self.heap.collector.roots.release(self.roots);
            }
            self.heap.handshake.signals.unsubscribe(&self.subscription);
            self.heap.handshake.detach(self.key);
        }
    }
}
