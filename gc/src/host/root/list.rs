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

use parking_lot::Mutex;

use super::Header;
use crate::collector::mark::Tracer;
use crate::host::sandbox;
use crate::memory::Memory;
use crate::os;

/// A list that is traced keeps room for this many.
const KEPT_SLOTS: usize = 64;

type Slot = Cell<Option<NonNull<Header>>>;

#[derive(Default)]
pub(in crate::host) struct RootList {
    lock: Mutex<()>,
    slots: UnsafeCell<Vec<Slot>>,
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
    unsafe fn slots(&self) -> &[Slot] {
        // SAFETY: no other thread can move them.
        unsafe { &*self.slots.get() }
    }

    /// # Safety
    ///
    /// `node` is new and stays alive until it is removed. The list has no owner.
    pub(super) unsafe fn add(&self, node: NonNull<Header>) {
        let _lock = self.lock.lock();
        // SAFETY: the lock is held, and the caller vouches for the rest.
        unsafe {
            if !self.try_add(node) {
                self.make_room_for(node);
            }
        }
    }

    /// # Safety
    ///
    /// As for `add`, but the caller is the running owner.
    #[inline]
    pub(super) unsafe fn add_own(&self, node: NonNull<Header>) {
        #[cold]
        unsafe fn add_to_full(list: &RootList, node: NonNull<Header>) {
            let _lock = list.lock.lock();
            // SAFETY: the owner holds the lock.
            unsafe { list.make_room_for(node) };
        }
        // SAFETY: the caller vouches for it.
        unsafe {
            if !self.try_add(node) {
                add_to_full(self, node);
            }
        }
    }

    /// # Safety
    ///
    /// The caller may add `node` to the list.
    #[inline]
    unsafe fn try_add(&self, node: NonNull<Header>) -> bool {
        let index = self.end.get();
        // SAFETY: the caller vouches for it, and no other thread knows the node or uses this slot.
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

    /// Adds `node` with half of the slots left unused, so that closing gaps takes constant time for each root.
    ///
    /// # Safety
    ///
    /// The caller may add `node`, and holds the lock.
    unsafe fn make_room_for(&self, node: NonNull<Header>) {
        // SAFETY: the caller vouches for it.
        unsafe {
            let wanted = 2 * (self.close_gaps(|_| {}) + 1);
            let slots = &mut *self.slots.get();
            slots.resize(wanted.max(slots.len()), Slot::default());
            assert!(self.try_add(node));
        }
    }

    /// Shows each node to `visit`, and returns how many there are.
    ///
    /// # Safety
    ///
    /// The caller may add to the list or leads a pause, and holds the lock.
    #[inline(always)]
    unsafe fn close_gaps(&self, mut visit: impl FnMut(NonNull<Header>)) -> usize {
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
    /// `node` is in this list.
    pub(super) unsafe fn remove(&self, node: NonNull<Header>) {
        let _lock = self.lock.lock();
        // SAFETY: the lock is held, and the node is alive.
        unsafe { self.slots()[(*node.as_ptr()).index].set(None) };
    }

    /// # Safety
    ///
    /// `node` is in this list, and the caller is the running owner.
    #[inline]
    pub(super) unsafe fn remove_own(&self, node: NonNull<Header>) {
        // SAFETY: the caller vouches for it, so by the invariant the index is in range and stays put.
        unsafe {
            match (*node.as_ptr()).index {
                last if last + 1 == self.end.get() => self.end.set(last),
                index => self.slots().get_unchecked(index).set(None),
            }
        }
    }

    /// Only a tracer's thread calls this, and so the world is stopped.
    #[inline(always)]
    fn for_each(&self, tracer: &mut Tracer, visit: impl Fn(NonNull<Header>, &mut Tracer)) {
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
    fn trace(&self, tracer: &mut Tracer) {
        // SAFETY: a listed node is alive, and its value is not lent out in a pause.
        self.for_each(tracer, |node, tracer| unsafe {
            ((*node.as_ptr()).trace)(node, tracer)
        });
    }

    fn record(&self, tracer: &mut Tracer) {
        // SAFETY: as in `trace`.
        self.for_each(tracer, |node, tracer| unsafe {
            let Header { keeper, trace, .. } = node.as_ref();
            tracer.record_root(keeper.origin(), |tracer| trace(node, tracer));
        });
    }
}

/// It has cache lines to itself.
#[derive(Default)]
#[repr(align(128))]
struct Padded(RootList);

/// The lists that have had an owner. One outlives it, with its roots, and goes to the next thread to attach.
#[derive(Default)]
struct ThreadLists {
    all: Vec<&'static RootList>,
    spare: Vec<&'static RootList>,
}

/// The host's roots.
#[derive(Default)]
pub(in crate::host) struct Roots {
    threads: Mutex<ThreadLists>,
    /// Those that need no mutator to be made. They are traced after the threads'.
    pub(super) common: RootList,
    /// Those that are traced after the sandboxes'.
    pub(in crate::host) last: RootList,
}

impl Roots {
    /// Makes the caller, which is running, the owner of a list.
    pub(in crate::host) fn acquire(&self) -> &'static RootList {
        let mut lists = self.threads.lock();
        lists.spare.pop().unwrap_or_else(|| {
            let list = &Box::leak(Box::<Padded>::default()).0;
            lists.all.push(list);
            list
        })
    }

    /// # Safety
    ///
    /// The caller owns `list`, and no longer acts as its owner.
    pub(in crate::host) unsafe fn release(&self, list: &'static RootList) {
        self.threads.lock().spare.push(list);
    }

    fn for_each_of_the_host(&self, visit: impl FnMut(&RootList)) {
        let lists = self.threads.lock();
        lists
            .all
            .iter()
            .copied()
            .chain([&self.common])
            .for_each(visit);
    }

    /// Traces every root, in the order that decides who pays for an object.
    pub(in crate::host) fn trace(&self, tracer: &mut Tracer, memory: &Memory) {
        self.for_each_of_the_host(|list| list.trace(tracer));
        sandbox::for_each(|books| {
            tracer.charge(&books.account, memory, |tracer| books.roots.trace(tracer));
        });
        self.last.trace(tracer);
    }

    /// Shows every root to a tracer that records. Those that come last make their own groups.
    pub(in crate::host) fn record(&self, tracer: &mut Tracer) {
        tracer.record_group(&"(Roots)", |tracer| {
            self.for_each_of_the_host(|list| list.record(tracer));
        });
        tracer.record_group(&"(Sandboxes)", |tracer| {
            sandbox::for_each(|books| {
                let name = format_args!("Sandbox \"{}\"", books.name);
                tracer.record_group(&name, |tracer| books.roots.record(tracer));
            });
        });
        self.last.trace(tracer);
    }
}
