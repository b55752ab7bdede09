//! A shard's shared deque: the owner pushes and pops the head, and anyone steals from the tail.
//!
//! The index protocol is that of Chase and Lev. While nobody steals, a [`Bias`] spares the owner its fence.
//!
//! Invariant: the items are at the indices `tail..head`, and each index is claimed by one thread. A
//! thief claims first and reads afterwards, and the owner fills only a slot that has been emptied, so
//! no read races with a write. The indices have 64 bits and never wrap.
//!
//! A ring leaves its deque only in a pause, when no thief runs. That is why this is not
//! crossbeam-deque, which frees its buffers through a process-wide epoch collector: a steal or a
//! resize there runs whatever the host has deferred, inside a pause or half-way through a push.

mod bias;
mod ring;
mod slot;

use std::ptr;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};

use crossbeam_utils::CachePadded;

use self::bias::Bias;
pub(crate) use self::bias::Users;
pub(crate) use self::ring::Chain;
use self::ring::{Ring, Window};
pub(crate) use self::slot::Slot;
use crate::fallible::NoMemory;
use crate::sync::{AtomicPtr, AtomicUsize, UnsafeCell, fence};

/// A pause frees an empty ring that is larger than this, so that a burst's storage does not stay.
const KEPT_CAPACITY: usize = 1024;

/// The cache line that the owner writes.
struct Front<T> {
    /// Written by the owner, read by thieves.
    head: AtomicUsize,
    bias: Bias,
    /// Only the owner uses it, and keeps the head within it or at its end.
    window: UnsafeCell<Window<T>>,
}

/// The cache line that thieves write.
struct Back<T> {
    /// Advanced by whoever claims the oldest item.
    tail: AtomicUsize,
    /// Written by the owner. Null until the first push, as most shards never overflow their slot.
    newest: AtomicPtr<Ring<T>>,
}

/// Every `unsafe fn` here asks that the caller is the owner.
pub(crate) struct Deque<T> {
    front: CachePadded<Front<T>>,
    back: CachePadded<Back<T>>,
}

// SAFETY: it owns its rings and their items.
unsafe impl<T: Send> Send for Deque<T> {}
// SAFETY: an item passes to one thread, and only `unsafe` methods use what is the owner's.
unsafe impl<T: Send> Sync for Deque<T> {}

impl<T> Deque<T> {
    pub(crate) fn new() -> Self {
        Self {
            front: CachePadded::new(Front {
                head: AtomicUsize::new(0),
                bias: Bias::new(),
                window: UnsafeCell::new(Window::on(None, 0)),
            }),
            back: CachePadded::new(Back {
                tail: AtomicUsize::new(0),
                newest: AtomicPtr::new(ptr::null_mut()),
            }),
        }
    }

    pub(crate) fn used_by(mut self, users: Users) -> Self {
        self.front.bias.users = users;
        self
    }

    #[inline]
    fn newest(&self) -> Option<&Ring<T>> {
        // SAFETY: a ring leaves only while no other thread uses the deque.
        unsafe { self.back.newest.load(Acquire).as_ref() }
    }

    #[inline(always)]
    unsafe fn window<R>(&self, access: impl FnOnce(&mut Window<T>) -> R) -> R {
        // SAFETY: only the owner reaches the cell, and no `access` comes back here.
        (self.front.window).with_mut(|window| access(unsafe { &mut *window }))
    }

    /// Returns the newest ring before.
    unsafe fn replace_newest(&self, ring: *mut Ring<T>) -> *mut Ring<T> {
        let before = self.back.newest.load(Relaxed);
        self.back.newest.store(ring, Release);
        // SAFETY: the caller is the owner, and the deque owns the ring from now on.
        unsafe { self.move_window() };
        before
    }

    unsafe fn move_window(&self) {
        let moved = Window::on(self.newest(), self.front.head.load(Relaxed));
        // SAFETY: only the owner calls this, so nothing else borrows the window.
        unsafe { self.window(|window| *window = moved) };
    }

    /// What its rings take.
    pub(crate) fn bytes(&self) -> usize {
        let rings = self.newest().into_iter().flat_map(Ring::chain);
        rings.map(Ring::bytes).sum()
    }

    #[inline]
    pub(crate) fn len(&self) -> usize {
        let tail = self.back.tail.load(Acquire);
        self.front.head.load(Acquire).saturating_sub(tail)
    }

    /// The slot for a push at `head`, unless the window ends, the ring is full or a thief has yet to empty it.
    #[inline(always)]
    unsafe fn vacancy(&self, head: usize) -> Option<&Slot<T>> {
        // SAFETY: the caller is the owner, and the window is on this deque's ring.
        unsafe { self.window(|window| window.at(head)) }.filter(|slot| !slot.is_full())
    }

    /// Gives `item` back if it takes `make_room`.
    #[inline(always)]
    pub(crate) unsafe fn push_if_room(&self, item: T) -> Result<(), T> {
        let head = self.front.head.load(Relaxed);
        // SAFETY: the caller is the owner, and only the owner fills.
        unsafe {
            let Some(slot) = self.vacancy(head) else {
                return Err(item);
            };
            slot.fill(item);
        }
        // Ownership of the item passes here to whichever thread claims its index.
        self.front.head.store(head + 1, Release);
        Ok(())
    }

    /// Pushes, and returns the bytes of the ring that it had to add, or the item if that is refused.
    /// Not for a pause.
    pub(crate) unsafe fn push_growing(&self, item: T) -> Result<usize, T> {
        // SAFETY: only the owner pushes or adds rings, and this thread is the owner.
        unsafe {
            match self.make_room() {
                Ok(bytes) => self.push_if_room(item).map(|()| bytes),
                Err(_) => Err(item),
            }
        }
    }

    /// Pushes. After `make_room` it does not allocate.
    pub(crate) unsafe fn push(&self, mut item: T) {
        // SAFETY: only the owner pushes or adds rings, and this thread is the owner.
        unsafe {
            while let Err(unpushed) = self.push_if_room(item) {
                self.make_room().unwrap_or_else(|refusal| refusal.abort());
                item = unpushed;
            }
        }
    }

    /// Adds a ring if the next push needs one, and returns the bytes that it added.
    pub(crate) unsafe fn make_room(&self) -> Result<usize, NoMemory> {
        let head = self.front.head.load(Relaxed);
        // SAFETY: the caller is the owner, and the new ring takes the place of the one that it owns.
        unsafe {
            self.move_window();
            if self.vacancy(head).is_some() {
                return Ok(0);
            }
            let ring = Ring::add(self.back.newest.load(Relaxed), head)?;
            self.replace_newest(ring);
            Ok((*ring).bytes())
        }
    }

    /// Takes the newest item if that needs no fence. `None` does not mean that there is none.
    #[inline(always)]
    pub(crate) unsafe fn pop_biased(&self) -> Option<T> {
        let Front { head, bias, .. } = &*self.front;
        let end = head.load(Relaxed);
        // SAFETY: the caller is the owner. An index that the bias covers is claimed by lowering the
        // head, if the bias still holds afterwards.
        unsafe {
            if !bias.covers(end) {
                return None;
            }
            let slot = self.window(|window| window.before(end))?;
            head.store(end - 1, Release);
            if bias.holds() {
                return Some(slot.empty());
            }
        }
        head.store(end, Release);
        None
    }

    /// Takes the newest item, whatever the bias. Not for a pause.
    #[inline(always)]
    pub(crate) unsafe fn pop(&self) -> Option<T> {
        let (Front { head, bias, .. }, tail) = (&*self.front, &self.back.tail);
        let (end, oldest) = (head.load(Relaxed), tail.load(Relaxed));
        if end == oldest {
            return None;
        }
        // SAFETY: only the owner pops, so the bias's state is this thread's.
        unsafe { bias.note_fenced_pop(tail, oldest) };
        let newest = end - 1;
        head.store(newest, Release);
        // With the fence in `steal`: either that thief sees the lower head, or this sees its tail.
        fence(SeqCst);
        let oldest = tail.load(Relaxed);
        if oldest >= newest {
            // It is the last item or none, so the owner competes for it as a thief would.
            let won =
                oldest == newest && tail.compare_exchange(oldest, end, SeqCst, Relaxed).is_ok();
            head.store(end, Release);
            // SAFETY: the caller is the owner, and has claimed the index if it won.
            return won.then(|| unsafe {
                bias.note_own_claim(end);
                self.take_claimed(newest)
            });
        }
        // SAFETY: the caller is the owner, and has claimed the index.
        Some(unsafe { self.take_popped(newest) })
    }

    /// Takes the newest item. No other thread uses the deque.
    pub(crate) unsafe fn pop_alone(&self) -> Option<T> {
        if self.len() == 0 {
            return None;
        }
        let newest = self.front.head.load(Relaxed) - 1;
        self.front.head.store(newest, Relaxed);
        // SAFETY: no other thread uses the deque, so lowering the head has claimed the index.
        Some(unsafe { self.take_popped(newest) })
    }

    /// Takes the item of `index`, which the caller has claimed by lowering the head to it.
    #[inline(always)]
    unsafe fn take_popped(&self, index: usize) -> T {
        // SAFETY: the caller is the owner, and has the index to itself.
        unsafe {
            if let Some(slot) = self.window(|window| window.before(index + 1)) {
                return slot.empty();
            }
            let item = self.take_claimed(index);
            self.newest().inspect(|ring| ring.lower_start(index));
            self.move_window();
            item
        }
    }

    /// Takes the item of `index`. This asks not for the owner, but for the thread that has claimed it.
    #[inline]
    unsafe fn take_claimed(&self, index: usize) -> T {
        // SAFETY: the item was pushed, so there is a ring, and no other thread has its index.
        unsafe { self.newest().unwrap_unchecked().find(index).empty() }
    }

    /// Takes the oldest item. Any thread may.
    #[inline]
    pub(crate) fn steal(&self) -> Option<T> {
        let (Front { head, bias, .. }, tail) = (&*self.front, &self.back.tail);
        loop {
            let oldest = tail.load(Acquire);
            // A look that finds nothing claims nothing, and so needs no fence.
            if head.load(Acquire) <= oldest {
                return None;
            }
            fence(SeqCst);
            if !bias.admits_thief() {
                continue;
            }
            if head.load(Acquire) <= oldest {
                return None;
            }
            if tail
                .compare_exchange(oldest, oldest + 1, SeqCst, Relaxed)
                .is_ok()
            {
                // SAFETY: this thread has claimed the index.
                return Some(unsafe { self.take_claimed(oldest) });
            }
            // Another thread won that item, and there may be more.
        }
    }

    /// Exchanges the items of two deques, in constant time, and leaves both without a bias. No other
    /// thread uses either.
    pub(crate) unsafe fn swap(&self, other: &Self) {
        for (mine, theirs) in [
            (&self.front.head, &other.front.head),
            (&self.back.tail, &other.back.tail),
        ] {
            let kept = mine.load(Relaxed);
            mine.store(theirs.load(Relaxed), Relaxed);
            theirs.store(kept, Relaxed);
        }
        // SAFETY: no other thread uses either deque, and each chain of rings ends up with one of them.
        unsafe {
            self.replace_newest(other.replace_newest(self.back.newest.load(Relaxed)));
            self.front.bias.give_up();
            other.front.bias.give_up();
        }
    }

    /// Shows each item to `visit`. No other thread uses the deque.
    pub(crate) unsafe fn for_each(&self, mut visit: impl FnMut(&T)) {
        let Some(newest) = self.newest() else { return };
        for index in self.back.tail.load(Relaxed)..self.front.head.load(Relaxed) {
            // SAFETY: no other thread uses the deque, so none takes the item meanwhile.
            unsafe { newest.find(index).inspect(&mut visit) };
        }
    }

    /// Moves the items to `chain`, rings and all. No other thread uses the deque.
    pub(crate) unsafe fn hand_over(&self, chain: &mut Chain<T>) {
        if self.len() > 0 {
            self.front.head.store(self.back.tail.load(Relaxed), Relaxed);
            // SAFETY: no thief is reading the rings, and the deque lets go of them.
            chain.append(unsafe { Chain::of(self.replace_newest(ptr::null_mut())) });
        }
    }

    /// Frees the rings of an empty deque, but for a small newest one. No other thread uses the deque.
    pub(crate) unsafe fn trim(&self) {
        let newest = self.back.newest.load(Relaxed);
        if newest.is_null() || self.len() > 0 {
            return;
        }
        // SAFETY: no thief is reading the rings. Every later index is at or above the newest ring's start.
        drop(unsafe {
            if (*newest).capacity() <= KEPT_CAPACITY {
                let older = (*newest).split_off_older();
                self.replace_newest(newest);
                older
            } else {
                Chain::of(self.replace_newest(ptr::null_mut()))
            }
        });
    }
}

impl<T> Drop for Deque<T> {
    fn drop(&mut self) {
        // SAFETY: nothing else refers to this deque.
        drop(unsafe { Chain::of(self.back.newest.load(Relaxed)) });
    }
}
