//! Keeping items within every processor's reach, for a pool that has a cap.
//!
//! An item in a private slot counts against the cap, and only one thread can get it. If enough such
//! threads never do, the cap is used up and the others construct for ever.
//!
//! Invariant: a processor that has the pool to itself fills its private slot as in any other pool.

use std::sync::atomic::Ordering::Relaxed;

use super::Pool;
use crate::cap::Cap;
use crate::keeper::Keeper;
use crate::processor::Pinned;
use crate::shard::Shard;

/// Up to this many processors, those that never get can strand only a few items, and keep their slots.
const FEW_PROCESSORS: usize = 4;

/// What a runtime has seen of a pool's cap.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Headroom {
    /// Private slots have done no harm.
    Enough,
    /// Gets keep missing while items out of their reach use up the cap.
    Lacking,
}

impl<T: Send + 'static, K: Keeper<T>> Pool<T, K> {
    /// Like [`put`](Self::put), but it passes the private slot by if headroom is lacking, or if this
    /// is one of many processors and has never got from the pool.
    #[inline(always)]
    pub fn put_capped(&self, pinned: Pinned<'_>, item: T, headroom: Headroom) {
        let Some(own) = self.index.get(pinned.processor) else {
            return self.put_capped_slow(pinned, item, headroom);
        };
        // SAFETY: the pin makes this thread the shard's owner.
        unsafe {
            if Self::passes_by(own, headroom) {
                own.counts.puts.add_one();
                self.push(own, item);
            } else {
                self.put_in(own, item);
            }
        }
    }

    /// As `put` or `put_capped` with enough headroom, but only where that takes no lock and the
    /// `cap`, if any, has room at hand. Otherwise it gives `item` back, and has counted nothing.
    #[doc(hidden)]
    #[inline(always)]
    pub fn put_at_hand(&self, pinned: Pinned<'_>, item: T, cap: Option<&Cap>) -> Result<(), T> {
        match self.index.get(pinned.processor) {
            Some(own)
                if cap.is_none_or(|cap| own.counts.has_got() && cap.try_take_at_hand(pinned)) =>
            {
                // SAFETY: the pin makes this thread the shard's owner.
                unsafe { self.put_in(own, item) };
                Ok(())
            }
            _ => Err(item),
        }
    }

    /// A thread's first put may be its last, so that must not strand its item either.
    #[cold]
    #[inline(never)]
    fn put_capped_slow(&self, pinned: Pinned<'_>, item: T, headroom: Headroom) {
        self.put(pinned, item);
        if Self::passes_by(self.shard(pinned), headroom) {
            self.share(pinned);
        }
    }

    #[inline]
    fn passes_by(own: &Shard<T>, headroom: Headroom) -> bool {
        match headroom {
            Headroom::Lacking => own.others().next().is_some(),
            Headroom::Enough => {
                !own.counts.has_got() && own.others().nth(FEW_PROCESSORS - 1).is_some()
            }
        }
    }

    /// Moves this processor's private items to its deques, each at its age, if others use the pool.
    pub fn share(&self, pinned: Pinned<'_>) {
        let own = self.shard(pinned);
        let slots = || own.generations().map(|generation| &generation.private);
        if own.others().next().is_none() || !slots().any(|slot| slot.is_full()) {
            return;
        }
        // Without the lock, an item could slip past a `clear` into a deque that it has emptied.
        let state = self.core.state.lock();
        if own.is_cleared.load(Relaxed) {
            return;
        }
        let growth = slots().enumerate().filter_map(|(age, slot)| {
            // SAFETY: the pin makes this thread the shard's owner. An item goes back only to the slot it left.
            unsafe {
                let pushed = self.core.push_at(own, age, slot.take()?);
                pushed.map_err(|item| slot.fill(item)).ok()
            }
        });
        let growth = growth.sum();
        drop(state);
        self.note_growth(growth);
    }
}
