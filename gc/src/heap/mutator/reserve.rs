//! Making room. Where a collection has already found none, it is the caller who waits for the next.

use std::alloc::Layout;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use super::{Home, Mutator};
use crate::heap::allocator::cost;
use crate::heap::out_of_memory::OutOfMemory;
use crate::heap::reason::CollectionReason::{self, Allocation, MemoryPressure};
use crate::memory::Kind;
use crate::policy::{Bound, OutOfMemoryCause, Refusal};

/// A destructor can drop a root and so free more. `reserve` follows that this many times at most.
const MOST_PRESSURE_COLLECTIONS: usize = 4;

impl Mutator {
    /// Sets `bytes` aside for this thread, collecting as needed.
    ///
    /// # Errors
    ///
    /// Fails if they do not fit beside the live data.
    pub fn reserve(&mut self, bytes: usize) -> Result<(), OutOfMemory> {
        let (local, word) = (self.local, size_of::<usize>());
        local.budget.refuse_forked_child(bytes)?;
        // Enough for one slice of that size, with its length and its rounding.
        let layout = Layout::from_size_align(bytes.saturating_add(word), word);
        let room = layout.map_or(usize::MAX, |layout| cost(layout, Kind::Plain));
        let failure = |mut refusal: Refusal| {
            if refusal.bound == Bound::Limit && !refusal.is_hopeless() {
                refusal.cause = OutOfMemoryCause::HeapFull;
            }
            refusal.requested = bytes;
            OutOfMemory::new(refusal, local.budget.accounts.refuser)
        };
        if room > self.accounts().pacing.limit {
            return Err(failure(self.accounts().read().refusal(room)));
        }
        let before = self.gc_requested().then(|| self.collections());
        self.safepoint();
        let attempt = || local.budget.reserve(bytes, room);
        let mut outcome = attempt();
        // Any collection since the call settles a sandbox's account, and no pool is emptied for it.
        if let Err(refusal) = outcome
            && refusal.bound != Bound::Limit
            && !refusal.is_hopeless()
        {
            let before = before.unwrap_or_else(|| self.collections());
            if self.collections() == before {
                self.rest(refusal);
            }
            if self.collections() == before {
                self.collect_over(refusal, Allocation);
            }
            outcome = attempt();
        }
        if let Err(refusal) = outcome
            && refusal.bound == Bound::Limit
            && !self.is_in_vain(refusal)
        {
            // The pause itself reserves what is wanted, so that other threads cannot take the room first.
            local.budget.wanted.set(room);
            outcome = self.collect_until_it_fits(refusal, attempt);
            local.budget.wanted.set(0);
        }
        outcome.map_err(failure)
    }

    fn collect_until_it_fits(
        &mut self,
        refusal: Refusal,
        attempt: impl Fn() -> Result<(), Refusal>,
    ) -> Result<(), Refusal> {
        // What others have collected while this thread rested serves it too. The last collection is its own,
        // as that waits for destructors and drops its thread-bound values.
        let (all, under_pressure) = self.collections();
        self.rest(refusal);
        if self.collections().0 == all {
            self.collect_over(refusal, Allocation);
        }
        let mut before = usize::MAX;
        for round in 0..MOST_PRESSURE_COLLECTIONS {
            let Err(refusal) = attempt() else {
                return Ok(());
            };
            let kept = self.accounts().read().base();
            if refusal.bound != Bound::Limit || (round > 1 && kept >= before) {
                return Err(refusal);
            }
            before = kept;
            if round > 0 || self.collections().1 == under_pressure {
                self.collect_over(refusal, MemoryPressure);
            }
        }
        attempt()
    }

    /// Collects twice after the system has refused `bytes`: the pages of a large object with a destructor
    /// go with the second collection, as do idle pooled items.
    pub(in crate::heap) fn collect_for_the_system(&mut self, bytes: usize) {
        let refusal = self.accounts().read().refusal(bytes);
        let refusal = refusal.because(OutOfMemoryCause::System);
        self.rest(refusal);
        (0..2).for_each(|_| self.collect_over(refusal, CollectionReason::Requested));
    }

    /// How many collections have run, and how many of them under pressure.
    fn collections(&self) -> (u64, u64) {
        let history = self.collector().history.lock();
        (history.stats.collections, history.under_pressure)
    }

    /// An isolate does not wait out its rest, as its thread may have others to run. It fails at once,
    /// unless it may have let go of data since the last try.
    fn is_in_vain(&self, refusal: Refusal) -> bool {
        let is_resting = || {
            !self
                .accounts()
                .read()
                .rest_for(refusal, Instant::now())
                .is_zero()
        };
        matches!(self.home, Home::Isolate(_))
            && !self
                .collector()
                .roots
                .common
                .has_changed
                .swap(false, Relaxed)
            && is_resting()
    }

    /// Has the shared heap wait until a collection may run for `refusal`. Pauses go ahead meanwhile.
    fn rest(&mut self, refusal: Refusal) {
        let rest = self.accounts().read().rest_for(refusal, Instant::now());
        if let (Home::Shared(attachment), false) = (&self.home, rest.is_zero()) {
            attachment.at_rest(|_| attachment.away(|| std::thread::sleep(rest)));
        }
    }

    fn collect_over(&mut self, refusal: Refusal, reason: CollectionReason) {
        if matches!(&self.home, Home::Shared(attachment) if attachment.active() > 1) {
            return self.accounts().request_for(refusal);
        }
        self.accounts().change(|pacer| pacer.ask_for(refusal));
        self.collect_for(reason);
    }
}
