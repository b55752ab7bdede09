//! A thread's place in the heap, which all of its mutators share.
//!
//! A thread has several mutators while calls of `with_mutator` nest. One is *active* unless it is
//! inside a call that takes `&mut self`.
//!
//! Invariant: the thread is running, in the handshake's sense, whenever one of its mutators is active,
//! and it stops only when none is. Its budget knows its sandbox only while one is.

use std::any::Any;
use std::cell::{Cell, OnceCell};
use std::ptr::NonNull;
use std::rc::Rc;

use super::error::AttachError;
use super::heap::Heap;
use super::pause::Party;
use super::root::RootList;
use super::sandbox;
use crate::collector::alarm::Event;
use crate::collector::allocator::LocalHandle;
use crate::collector::handshake::ThreadKey;
use crate::collector::mark::LEDGER;
use crate::os;
use crate::os::threads::ThreadLabel;

thread_local! {
    /// These two have no destructor, so they last through thread-local teardown.
    static OWN: Cell<Option<NonNull<Attachment>>> = const { Cell::new(None) };
    /// Whether the thread is the heap's own, or is taking part in a collection.
    static IS_COLLECTING: Cell<bool> = const { Cell::new(false) };
    /// Keeps the thread attached between calls of `with_mutator`.
    static KEPT: Cell<Option<Rc<Attachment>>> = const { Cell::new(None) };
}

/// Keeps host code on this thread, which is the heap's own, from attaching.
pub(super) fn claim_thread() {
    IS_COLLECTING.set(true);
}

pub(super) struct Attachment {
    pub(super) heap: &'static Heap,
    pub(super) local: LocalHandle,
    pub(super) roots: &'static RootList,
    /// What a layer on top keeps for the thread.
    pub(super) companion: OnceCell<Box<dyn Any>>,
    /// Safepoints since the last that the diagnostics collected at.
    pub(super) safepoints: Cell<u64>,
    pub(super) mutators: Cell<usize>,
    active: Cell<usize>,
    key: ThreadKey,
    label: ThreadLabel,
}

/// Looks at this thread's attachment, if it has one.
pub(super) fn with_own<R>(look: impl FnOnce(&Attachment) -> R) -> Option<R> {
    // SAFETY: the pointer is set only while the attachment exists, and no caller runs host code.
    OWN.get().map(|own| look(unsafe { own.as_ref() }))
}

/// Whether `list` is this thread's, and no pause can begin.
#[inline]
pub(super) fn is_running_owner(list: &RootList) -> bool {
    with_own(|own| own.active() > 0 && std::ptr::eq(own.roots, list)) == Some(true)
}

impl Attachment {
    #[inline]
    pub(super) fn own() -> Option<Rc<Self>> {
        // SAFETY: the pointer is that of an `Rc` of this thread's, and is set only while one exists.
        OWN.get().map(|own| unsafe {
            Rc::increment_strong_count(own.as_ptr());
            Rc::from_raw(own.as_ptr())
        })
    }

    /// This thread's attachment, with one more active mutator counted.
    #[inline]
    pub(super) fn activate_own(heap: &'static Heap) -> Result<Rc<Self>, AttachError> {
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
        let (collector, label) = (&heap.collector, ThreadLabel::current());
        let key = collector.handshake.attach(label.clone());
        collector.alarm.notify(Event::MutatorRuns);
        let local = collector.allocators.acquire(collector.supply());
        local.budget.set_verifying(LEDGER.is_open());
        let this = Rc::new(Self {
            heap,
            local,
            roots: heap.roots.acquire(),
            companion: OnceCell::new(),
            safepoints: Cell::new(0),
            mutators: Cell::new(0),
            active: Cell::new(1),
            key,
            label,
        });
        OWN.set(NonNull::new(Rc::as_ptr(&this).cast_mut()));
        this.follow_sandbox();
        this
    }

    /// Keeps the thread attached until it ends, unless it is ending.
    pub(super) fn keep(self: &Rc<Self>) {
        let _ = KEPT.try_with(|kept| kept.set(Some(self.clone())));
    }

    /// How many of the thread's mutators are active.
    #[inline]
    pub(super) fn active(&self) -> usize {
        self.active.get()
    }

    /// Has the budget charge the sandbox that the thread is in now.
    #[inline]
    pub(super) fn follow_sandbox(&self) {
        if self.active() > 0 {
            // SAFETY: whatever changes the thread's sandbox calls this before it lets go of the last.
            unsafe { self.local.budget.set_account(sandbox::current_account()) };
        }
    }

    #[inline]
    fn leave_sandbox(&self) {
        // SAFETY: there is no account to keep alive.
        unsafe { self.local.budget.set_account(None) };
    }

    #[inline]
    pub(super) fn activate(&self) {
        // Only a stackful coroutine could get here, and neither going on nor unwinding would be sound.
        if IS_COLLECTING.get() {
            os::unwind::complain(
                &"aborting, because a `blocking` call was resumed inside a collection",
            );
            std::process::abort();
        }
        if self.active.replace(self.active() + 1) == 0 && !os::is_forked_child() {
            self.heap.enter(self.key);
            self.follow_sandbox();
        }
    }

    #[inline]
    pub(super) fn deactivate(&self) {
        if self.active.replace(self.active() - 1) == 1 && !os::is_forked_child() {
            self.leave_sandbox();
            self.heap.collector.handshake.leave(self.key);
        }
    }

    /// Runs the part of a `&mut self` call in which the thread may stop, if no other mutator is active.
    /// The thread is running before and after it.
    pub(super) fn at_rest<R>(&self, call: impl FnOnce(Party<'_>) -> R) -> Option<R> {
        struct Resume<'a>(&'a Attachment);
        impl Drop for Resume<'_> {
            fn drop(&mut self) {
                IS_COLLECTING.set(false);
                self.0.active.set(1);
                self.0.follow_sandbox();
            }
        }
        (self.active() == 1).then(|| {
            self.leave_sandbox();
            self.active.set(0);
            IS_COLLECTING.set(true);
            let _on_return_or_panic = Resume(self);
            call(Party {
                key: Some(self.key),
                label: &self.label,
            })
        })
    }

    /// Lets pauses go ahead without the thread, which is at rest, while `wait` runs.
    pub(super) fn away(&self, wait: impl FnOnce()) {
        self.heap.collector.handshake.leave(self.key);
        os::unwind::abort_on_panic(wait);
        if !os::is_forked_child() {
            self.heap.enter(self.key);
        }
    }
}

impl Drop for Attachment {
    fn drop(&mut self) {
        OWN.set(None);
        if !os::is_forked_child() {
            self.leave_sandbox();
            self.companion.take();
            // SAFETY: both go with the attachment.
            unsafe {
                self.heap.collector.allocators.release(&self.local);
                self.heap.roots.release(self.roots);
            }
            self.heap.collector.handshake.detach(self.key);
        }
    }
}
