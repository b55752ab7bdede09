//! Lets the owner of a deque that nobody steals from pop without a fence.
//!
//! A deque starts *open*. After a long run of pops with no theft, its owner makes it *biased*. The next
//! thief marks it as *revoking*, pays for a heavy barrier, and opens it again. The run cost more in
//! fences than the barrier does, so no pattern of use loses much.
//!
//! Invariant: a thief claims an index only if it found the deque open after its fence. One that did
//! so just before the deque became biased can still claim one, but not the floor or any above it.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};

use crate::sync::{AtomicUsize, UnsafeCell, barrier, fence};

/// A phase of the cycle, and the number of cycles before it. It only grows, so a thief that stalls
/// cannot end a later bias than the one it paid for.
#[derive(Clone, Copy)]
struct Stage(usize);

impl Stage {
    const BIASED: usize = 1;
    const REVOKING: usize = 2;
    const PHASE: usize = Self::BIASED | Self::REVOKING;

    #[inline]
    fn is_open(self) -> bool {
        self.0 & Self::PHASE == 0
    }

    #[inline]
    fn is_biased(self) -> bool {
        self.0 & Self::BIASED != 0
    }

    fn with(self, phase: usize) -> usize {
        self.0 & !Self::PHASE | phase
    }

    fn reopened(self) -> usize {
        (self.0 | Self::PHASE) + 1
    }
}

/// Who may use a deque.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Users {
    Threads,
    /// Only the owner steals, so a bias needs no barrier, and no thread to ask for one.
    OwnerAlone,
}

/// What only the owner uses.
struct OwnerState {
    /// The lowest index that it may pop without a fence. While the bias holds, the tail is not above
    /// it. It is above every index if the owner knows of no bias.
    floor: usize,
    /// Where the tail is, unless there has been a theft.
    tail: usize,
    /// Fenced pops since the last theft.
    quiet_pops: u32,
}

/// Every `unsafe fn` here asks that the caller is the deque's owner.
pub(crate) struct Bias {
    /// The owner moves it on from open, and thieves from the other phases.
    stage: AtomicUsize,
    owner: UnsafeCell<OwnerState>,
    pub(super) users: Users,
}

impl Bias {
    pub(crate) fn new() -> Self {
        Self {
            stage: AtomicUsize::new(0),
            users: Users::Threads,
            owner: UnsafeCell::new(OwnerState {
                floor: usize::MAX,
                tail: 0,
                quiet_pops: 0,
            }),
        }
    }

    #[inline(always)]
    unsafe fn with_owner<R>(&self, access: impl FnOnce(&mut OwnerState) -> R) -> R {
        // SAFETY: only the owner reaches the cell, and no `access` comes back here.
        self.owner.with_mut(|owner| access(unsafe { &mut *owner }))
    }

    /// Whether there is an item below `head` that is the owner's alone while the bias holds.
    #[inline(always)]
    pub(crate) unsafe fn covers(&self, head: usize) -> bool {
        // SAFETY: only the owner calls this, as `with_owner` asks.
        unsafe { self.with_owner(|owner| head > owner.floor) }
    }

    /// Whether every later thief will see what the owner has stored so far.
    #[inline(always)]
    pub(crate) unsafe fn holds(&self) -> bool {
        // With the barrier in `revoke`: either that thief sees the stores, or this sees its mark.
        barrier::light();
        if Stage(self.stage.load(Relaxed)).is_biased() {
            return true;
        }
        std::hint::cold_path();
        // SAFETY: only the owner calls this, as `with_owner` asks.
        unsafe { self.with_owner(|owner| owner.floor = usize::MAX) };
        false
    }

    /// Counts a pop that is about to pay for a fence, and has found `tail` at `oldest`. Not for a pause.
    #[inline(always)]
    pub(crate) unsafe fn note_fenced_pop(&self, tail: &AtomicUsize, oldest: usize) {
        // SAFETY: only the owner calls this, as `with_owner` asks.
        unsafe {
            let quiet_pops = self.with_owner(|owner| {
                let was_quiet = std::mem::replace(&mut owner.tail, oldest) == oldest;
                owner.quiet_pops = if was_quiet { owner.quiet_pops + 1 } else { 0 };
                owner.quiet_pops
            });
            if quiet_pops >= barrier::WORTH_IN_FENCES || self.users == Users::OwnerAlone {
                self.establish(tail);
            }
        }
    }

    /// The owner itself has moved the tail to `oldest`, which is no theft.
    #[inline(always)]
    pub(crate) unsafe fn note_own_claim(&self, oldest: usize) {
        // SAFETY: only the owner calls this, as `with_owner` asks.
        unsafe {
            self.with_owner(|owner| (owner.tail, owner.floor) = (oldest, owner.floor.max(oldest)))
        };
    }

    #[cold]
    #[inline(never)]
    unsafe fn establish(&self, tail: &AtomicUsize) {
        // SAFETY: only the owner calls this, as `with_owner` asks.
        unsafe { self.with_owner(|owner| owner.quiet_pops = 0) };
        let stage = Stage(self.stage.load(Relaxed));
        if !stage.is_open() || (self.users == Users::Threads && !barrier::is_ready()) {
            return;
        }
        self.stage.swap(stage.with(Stage::BIASED), Relaxed);
        // With the fence in `Deque::steal`: either that thief sees the bias, or this sees a tail at
        // least as high as the index that it is after.
        fence(SeqCst);
        let floor = tail.load(Relaxed) + 1;
        // SAFETY: only the owner calls this, as `with_owner` asks.
        unsafe { self.with_owner(|owner| owner.floor = floor) };
    }

    /// Whether a thief that has just passed its fence may go on. If not, it starts again.
    #[inline]
    pub(crate) fn admits_thief(&self) -> bool {
        // Acquire: the thief that opened the deque has seen the pops that had no fence.
        let stage = Stage(self.stage.load(Acquire));
        if !stage.is_open() {
            self.revoke(stage);
        }
        stage.is_open()
    }

    /// A thief that finds another at this does the same, and so waits for nobody.
    #[cold]
    #[inline(never)]
    fn revoke(&self, stage: Stage) {
        self.stage.fetch_max(stage.with(Stage::REVOKING), Relaxed);
        if self.users == Users::Threads {
            barrier::heavy();
        }
        self.stage.fetch_max(stage.reopened(), Release);
    }

    /// Opens the deque at no cost, as no other thread is using it.
    pub(crate) unsafe fn give_up(&self) {
        let stage = Stage(self.stage.load(Relaxed));
        if !stage.is_open() {
            self.stage.store(stage.reopened(), Relaxed);
        }
        // SAFETY: only the owner calls this, as `with_owner` asks.
        unsafe { self.with_owner(|owner| (owner.floor, owner.quiet_pops) = (usize::MAX, 0)) };
    }
}
