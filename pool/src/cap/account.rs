//! One processor's credit with a cap.
//!
//! Any thread spends it with a compare-and-swap, which is a third of a capped put and get. So an account
//! that only its own processor has ever spent from becomes *biased*, and that processor then uses plain stores.
//! The first other spender ends that for good, with the barrier that a thief of a biased deque uses.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crate::sync::{AtomicUsize, barrier};

/// It only ever moves down this list.
#[repr(usize)]
enum Stage {
    Untouched,
    Biased,
    Revoking,
    Shared,
}

/// Who is spending.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Spender {
    /// The holder of the account's own processor.
    Owner,
    Other,
}

/// Its balance is `earned - spent`. Both wrap.
#[derive(Default)]
pub(super) struct Account {
    /// Only the owner writes it, and lowers it only while it is biased. So to any other spender, a stale
    /// value understates the balance.
    earned: AtomicUsize,
    /// Raised by any thread that spends, and lowered by a processor that shares the account.
    spent: AtomicUsize,
    stage: AtomicUsize,
    /// How often the owner has paid for a compare-and-swap.
    swaps: AtomicUsize,
}

/// Negative if `earned` is stale.
#[inline(always)]
fn balance_of(earned: usize, spent: usize) -> isize {
    earned.wrapping_sub(spent).cast_signed()
}

impl Account {
    #[inline]
    fn balance_after(&self, spent: usize) -> isize {
        balance_of(self.earned.load(Relaxed), spent)
    }

    #[inline]
    pub(super) fn balance(&self) -> usize {
        let balance = self.balance_after(self.spent.load(Relaxed));
        balance.try_into().unwrap_or(0)
    }

    /// Adds to an account that the caller does not own.
    pub(super) fn donate(&self, amount: usize) {
        self.spent.fetch_sub(amount, Relaxed);
    }

    #[inline(always)]
    fn is_biased(&self) -> bool {
        self.stage.load(Relaxed) == Stage::Biased as usize
    }

    /// Takes all of `amount` or nothing.
    #[inline(always)]
    pub(super) fn try_spend(&self, spender: Spender, amount: usize) -> bool {
        (spender == Spender::Owner && self.try_spend_biased(amount)) || self.swap(spender, amount)
    }

    /// As `try_spend` by the owner, but only if the account is biased.
    #[inline(always)]
    pub(super) fn try_spend_biased(&self, amount: usize) -> bool {
        let earned = self.earned.load(Relaxed);
        let balance = balance_of(earned, self.spent.load(Relaxed));
        if self.is_biased() && usize::try_from(balance).is_ok_and(|balance| balance >= amount) {
            self.earned.store(earned.wrapping_sub(amount), Relaxed);
            // Either this look sees the revocation, or the revoker sees the store.
            barrier::light();
            if self.is_biased() {
                return true;
            }
            self.earned.store(earned, Relaxed);
        }
        false
    }

    /// Adds to the owner's account, unless that has more than `ample`, which is far below `isize::MAX`.
    #[inline(always)]
    pub(super) fn try_earn(&self, amount: usize, ample: usize) -> bool {
        let earned = self.earned.load(Relaxed);
        let is_wanted = balance_of(earned, self.spent.load(Relaxed)) <= ample.cast_signed();
        if is_wanted {
            self.earned.store(earned.wrapping_add(amount), Relaxed);
        }
        is_wanted
    }

    #[inline(never)]
    fn swap(&self, spender: Spender, amount: usize) -> bool {
        if self.stage.load(Acquire) != Stage::Shared as usize {
            if self.balance() < amount {
                return false;
            }
            self.advance(spender);
        }
        let is_covered =
            |spent| isize::try_from(amount).is_ok_and(|amount| self.balance_after(spent) >= amount);
        let spend = |spent| is_covered(spent).then(|| spent.wrapping_add(amount));
        self.spent.fetch_update(Relaxed, Relaxed, spend).is_ok()
    }

    #[cold]
    #[inline(never)]
    fn advance(&self, spender: Spender) {
        if spender == Spender::Other {
            return self.share();
        }
        let swaps = self.swaps.load(Relaxed) + 1;
        let has_paid = swaps >= barrier::WORTH_IN_FENCES as usize;
        self.swaps.store(if has_paid { 0 } else { swaps }, Relaxed);
        if has_paid && barrier::is_ready() {
            self.stage.fetch_max(Stage::Biased as usize, Relaxed);
        }
    }

    /// Ends the bias, or rules it out.
    pub(super) fn share(&self) {
        let stages = [Stage::Untouched, Stage::Shared].map(|stage| stage as usize);
        if (self
            .stage
            .compare_exchange(stages[0], stages[1], Relaxed, Relaxed))
        .is_err()
            && self.stage.fetch_max(Stage::Revoking as usize, Acquire) != Stage::Shared as usize
        {
            barrier::heavy();
            self.stage.fetch_max(Stage::Shared as usize, Release);
        }
    }

    /// Takes as much of `amount` as there is, and says how much.
    pub(super) fn spend_up_to(&self, spender: Spender, amount: usize) -> usize {
        loop {
            let part = self.balance().min(amount);
            if part == 0 || self.try_spend(spender, part) {
                return part;
            }
        }
    }
}
