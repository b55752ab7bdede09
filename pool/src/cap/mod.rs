//! An exact limit on what a pool holds, which a processor in steady use keeps without sharing a write.
//!
//! The room that a get frees stays with its processor as *credit*, for that processor's next put. Any
//! thread may spend any credit, so a put is refused only if it finds no room anywhere.
//!
//! Invariant: the common room, the credits and what has been taken add up to the limit. All of it is
//! relaxed, as each amount is claimed by one read-modify-write and guards no other memory.

use std::sync::atomic::Ordering::Relaxed;

use crossbeam_utils::CachePadded;

use crate::processor::Pinned;
use crate::sync::AtomicUsize;

/// A refused put reads every account, so there are no more than this. Later processors share them.
const MOST_ACCOUNTS: usize = 64;
/// Larger amounts go to the common room, so that a balance is far from wrapping.
const LARGEST_CREDIT: usize = u32::MAX as usize;

/// Its balance is `earned - spent`. Both wrap.
#[derive(Default)]
struct Account {
    /// Only grows, and only the holder of the account's own processor writes it. So a stale value
    /// understates the balance.
    earned: AtomicUsize,
    /// Raised by any thread that spends, and lowered by a processor that shares the account.
    spent: AtomicUsize,
}

impl Account {
    /// Negative if `earned` is stale.
    #[inline]
    fn balance_after(&self, spent: usize) -> isize {
        self.earned.load(Relaxed).wrapping_sub(spent).cast_signed()
    }

    fn balance(&self) -> usize {
        self.balance_after(self.spent.load(Relaxed))
            .try_into()
            .unwrap_or(0)
    }

    /// Takes all of `amount` or nothing.
    #[inline]
    fn try_spend(&self, amount: usize) -> bool {
        let is_covered =
            |spent| isize::try_from(amount).is_ok_and(|amount| self.balance_after(spent) >= amount);
        let spend = |spent| is_covered(spent).then(|| spent.wrapping_add(amount));
        self.spent.fetch_update(Relaxed, Relaxed, spend).is_ok()
    }

    /// Takes as much of `amount` as there is, and says how much.
    fn spend_up_to(&self, amount: usize) -> usize {
        loop {
            let part = self.balance().min(amount);
            if part == 0 || self.try_spend(part) {
                return part;
            }
        }
    }
}

/// A limit on the number or the weight of a pool's items, for a runtime to check before a put.
///
/// ```
/// let cap = reprieve_pool::Cap::new(100, 4);
/// assert!(cap.try_take(None, 60) && !cap.try_take(None, 41));
/// cap.give_back(None, 60);
/// assert!(cap.is_unused());
/// ```
pub struct Cap {
    limit: usize,
    /// An account with more than this gets no more. It drops once a put has had to search the accounts.
    /// Processors that only get then keep about half of the room at most, and the rest is found at once.
    ample_balance: AtomicUsize,
    /// Their number is a power of two.
    accounts: Box<[CachePadded<Account>]>,
    common_room: Box<CachePadded<AtomicUsize>>,
}

impl Cap {
    /// A cap of `limit`, laid out for about that many `processors`. Any number may use it.
    pub fn new(limit: usize, processors: usize) -> Self {
        let accounts = processors.clamp(1, MOST_ACCOUNTS).next_power_of_two();
        Self {
            limit,
            ample_balance: AtomicUsize::new(LARGEST_CREDIT),
            accounts: (0..accounts).map(|_| CachePadded::default()).collect(),
            common_room: Box::new(CachePadded::new(AtomicUsize::new(limit))),
        }
    }

    #[inline]
    fn account(&self, pinned: Pinned<'_>) -> &Account {
        // SAFETY: the length is a power of two.
        unsafe {
            self.accounts
                .get_unchecked(pinned.processor.0 & (self.accounts.len() - 1))
        }
    }

    /// Takes room for `amount`, if there is that much. A cap of zero has none even for nothing.
    #[inline]
    pub fn try_take(&self, pinned: Option<Pinned<'_>>, amount: usize) -> bool {
        if amount == 0 {
            return self.limit > 0;
        }
        pinned.is_some_and(|pinned| self.account(pinned).try_spend(amount)) || self.gather(amount)
    }

    #[inline(never)]
    fn gather(&self, amount: usize) -> bool {
        let common = &self.common_room;
        let take = |room: usize| room.checked_sub(amount);
        if common.fetch_update(Relaxed, Relaxed, take).is_ok() {
            return true;
        }
        // A put that cannot fit must not hold, even briefly, the room of one that can.
        if self.room() < amount {
            return false;
        }
        let ample = (self.limit / (2 * self.accounts.len())).min(LARGEST_CREDIT);
        if self.ample_balance.load(Relaxed) > ample {
            self.ample_balance.store(ample, Relaxed);
        }
        let mut lacking = amount;
        for account in &self.accounts {
            lacking -= account.spend_up_to(lacking);
            if lacking == 0 {
                return true;
            }
        }
        let fits =
            (common.fetch_update(Relaxed, Relaxed, |room| room.checked_sub(lacking))).is_ok();
        if !fits {
            self.give_back(None, amount - lacking);
        }
        fits
    }

    /// Frees room that was taken. Any thread may, at any time.
    #[inline]
    pub fn give_back(&self, pinned: Option<Pinned<'_>>, amount: usize) {
        if let Some(pinned) = pinned.filter(|_| amount <= LARGEST_CREDIT) {
            let account = self.account(pinned);
            if account.balance_after(account.spent.load(Relaxed))
                <= self.ample_balance.load(Relaxed).cast_signed()
            {
                if pinned.processor.0 < self.accounts.len() {
                    let earned = account.earned.load(Relaxed);
                    account.earned.store(earned.wrapping_add(amount), Relaxed);
                } else {
                    account.spent.fetch_sub(amount, Relaxed);
                }
                return;
            }
        }
        self.common_room.fetch_add(amount, Relaxed);
    }

    /// Whether all that was taken has been given back.
    pub fn is_unused(&self) -> bool {
        self.room() >= self.limit
    }

    fn room(&self) -> usize {
        let balances = self.accounts.iter().map(|account| account.balance());
        balances.fold(self.common_room.load(Relaxed), usize::saturating_add)
    }
}

impl std::fmt::Debug for Cap {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Cap")
            .field("limit", &self.limit)
            .field("room", &self.room())
            .finish()
    }
}
