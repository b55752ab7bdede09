//! The lists through which a collection finds the roots.
//!
//! A list may have an *owner*, the thread whose roots are in it. While that is running no pause can
//! look, so it adds and removes its roots without the lock. Any other thread leaves a gap, under the
//! lock, and gaps are closed when the list is full or traced.
//!
//! Invariant: a listed node is alive, and its `index` is its slot. The slots are moved, and a node's
//! `index` changed, only under the lock and only by the owner or a pause, if there is an owner.

use std::cell::{Cell, UnsafeCell};
use std::ptr::NonNull;

use parking_lot::{Mutex, MutexGuard};

use crate::os;
use crate::trace::Tracer;

/// A list that is traced keeps room for this many.
const KEPT_SLOTS: usize = 64;

/// What becomes of a root's value when its isolate closes.
#[derive(Clone, Copy, PartialEq)]
pub enum AtClose {
    /// It is dropped with its root.
    Stays,
    /// It is dropped then.
    IsDropped,
}

/// Whether the node of a root still has its value.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Value {
    Present,
    Dropped,
}

/// Moves the value out of a node, unlocks its list, and drops the value.
type Evict = unsafe fn(NonNull<Link>, MutexGuard<'_, ()>);

pub(crate) struct Methods {
    pub(crate) trace: unsafe fn(NonNull<Link>, &mut Tracer),
    pub(crate) evict: Option<Evict>,
}

/// What a list knows of a root, at the start of its box.
pub(crate) struct Link {
    /// Its slot, or `CLOSED`.
    index: usize,
    pub(crate) methods: &'static Methods,
}

/// The index of a node that `close` has taken off its list.
const CLOSED: usize = usize::MAX;

impl Link {
    #[inline]
    pub(crate) fn new(methods: &'static Methods) -> Self {
        Self { index: 0, methods }
    }
}

type Entry = Cell<Option<NonNull<Link>>>;

#[derive(Default)]
pub(crate) struct RootList {
    lock: Mutex<()>,
    slots: UnsafeCell<Vec<Entry>>,
    /// The slots from here on are unused. Only who may add to the list touches this, and a pause.
    end: Cell<usize>,
}

// SAFETY: by the module's invariant. The nodes' values are used only by `Trace`, which may run on any thread.
unsafe impl Send for RootList {}
// SAFETY: as above.
unsafe impl Sync for RootList {}

impl RootList {
    /// # Safety
    ///
    /// The caller holds the lock or is the running owner, and does not move the slots meanwhile.
    #[inline]
    unsafe fn slots(&self) -> &[Entry] {
        // SAFETY: no other thread can move them.
        unsafe { &*self.slots.get() }
    }

    /// # Safety
    ///
    /// `node` is new and stays alive until it is removed. The list has no owner, or that is the running caller.
    #[inline(never)]
    pub(crate) unsafe fn add(&self, node: NonNull<Link>) {
        let _lock = self.lock.lock();
        // SAFETY: the lock is held by a thread that may add, so nothing else uses the slots.
        unsafe {
            if !self.try_add(node) {
                // Half of the slots are left unused, so that closing gaps takes constant time for each root.
                let wanted = 2 * (self.close_gaps(|_| {}) + 1);
                let slots = &mut *self.slots.get();
                slots.resize(wanted.max(slots.len()), Entry::default());
                assert!(self.try_add(node));
            }
        }
    }

    /// # Safety
    ///
    /// As for `add`, and the caller is the running owner.
    #[inline]
    pub(crate) unsafe fn add_own(&self, node: NonNull<Link>) {
        // SAFETY: the running owner may add without the lock.
        unsafe {
            if !self.try_add(node) {
                std::hint::cold_path();
                self.add(node);
            }
        }
    }

    /// # Safety
    ///
    /// The caller may add `node` to the list.
    #[inline]
    unsafe fn try_add(&self, node: NonNull<Link>) -> bool {
        let index = self.end.get();
        // SAFETY: only this thread may add now, and no other knows the node or uses this slot.
        unsafe {
            let Some(slot) = self.slots().get(index) else {
                return false;
            };
            (*node.as_ptr()).index = index;
            slot.set(Some(node));
        }
        self.end.set(index + 1);
        true
    }

    /// Shows each node to `visit`, and returns how many there are.
    ///
    /// # Safety
    ///
    /// The caller may add to the list or leads a pause, and holds the lock.
    #[inline(always)]
    unsafe fn close_gaps(&self, mut visit: impl FnMut(NonNull<Link>)) -> usize {
        // SAFETY: the lock is held.
        let (slots, mut kept) = (unsafe { self.slots() }, 0);
        for (index, slot) in slots[..self.end.get()].iter().enumerate() {
            let Some(node) = slot.get() else { continue };
            if kept < index {
                slots[kept].set(Some(node));
                // SAFETY: by the invariant.
                unsafe { (*node.as_ptr()).index = kept };
            }
            kept += 1;
            visit(node);
        }
        self.end.set(kept);
        kept
    }

    /// # Safety
    ///
    /// `node` was added to this list, and has not been removed.
    pub(crate) unsafe fn remove(&self, node: NonNull<Link>) -> Value {
        let _lock = self.lock.lock();
        // SAFETY: the lock is held, and the node is alive.
        unsafe {
            match node.as_ref() {
                Link {
                    index: CLOSED,
                    methods,
                } if methods.evict.is_some() => return Value::Dropped,
                Link { index: CLOSED, .. } => {}
                &Link { index, .. } => self.slots()[index].set(None),
            }
        }
        Value::Present
    }

    /// Takes every node off the list, and drops the values that are to go. Their destructors may drop
    /// other roots. After a panic it can be called again.
    ///
    /// # Safety
    ///
    /// The list has no owner, and no value in it is lent out, now or later.
    pub(crate) unsafe fn close(&self) {
        loop {
            let lock = self.lock.lock();
            let Some(last) = self.end.get().checked_sub(1) else {
                return;
            };
            self.end.set(last);
            // SAFETY: the lock is held, which keeps a listed node alive until `evict` has its value.
            unsafe {
                let Some(node) = self.slots()[last].take() else {
                    continue;
                };
                (*node.as_ptr()).index = CLOSED;
                if let Some(evict) = (*node.as_ptr()).methods.evict {
                    evict(node, lock);
                }
            }
        }
    }

    /// # Safety
    ///
    /// `node` is in this list, and the caller is the running owner.
    #[inline]
    pub(crate) unsafe fn remove_own(&self, node: NonNull<Link>) {
        // SAFETY: the owner is running, so by the invariant the index is in range and stays put.
        unsafe {
            match (*node.as_ptr()).index {
                last if last + 1 == self.end.get() => self.end.set(last),
                index => self.slots().get_unchecked(index).set(None),
            }
        }
    }

    /// Only a tracer's thread calls this, and so the world is stopped.
    #[inline(always)]
    pub(super) fn for_each(&self, tracer: &mut Tracer, visit: impl Fn(NonNull<Link>, &mut Tracer)) {
        let _lock = self.lock.lock();
        // SAFETY: a pause holds the lock.
        unsafe {
            let len = self.close_gaps(|node| visit(node, tracer));
            let (slots, room) = (&mut *self.slots.get(), (len * 2).max(KEPT_SLOTS));
            if slots.capacity() / 2 > room {
                slots.truncate(room);
                os::fallible::shrink(slots, room);
            }
        }
    }

    #[inline]
    pub(crate) fn trace(&self, tracer: &mut Tracer) {
        // SAFETY: a listed node is alive, and its value is not lent out in a pause.
        self.for_each(tracer, |node, tracer| unsafe {
            ((*node.as_ptr()).methods.trace)(node, tracer)
        });
    }
}
