//! An exact limit on what a pool holds, which a processor in steady use keeps without sharing a write.
//!
//! The room that a get frees stays with its processor as *credit*, for that processor's next put. Any
//! thread may spend any credit, so a put is refused only if it finds no room anywhere.
//!
//! Invariant: the common room, the credits and what has been taken add up to the limit. The amounts
//! are relaxed, as each is claimed once and guards no other memory.

mod account;

use std::sync::atomic::Ordering::Relaxed;

use crossbeam_utils::CachePadded;

use self::account::{Account, Spender};
use crate::processor::Pinned;
use crate::sync::AtomicUsize;

/// A refused put reads every account, so there are no more than this. Later processors share them.
const MOST_ACCOUNTS: usize = 64;
/// Larger amounts go to the common room, so that a balance is far from wrapping.
const LARGEST_CREDIT: usize = u32::MAX as usize;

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

    #[inline(always)]
    fn account(&self, pinned: Pinned<'_>) -> (&Account, Spender) {
        if let Some(own) = self.accounts.get(pinned.processor.0) {
            return (own, Spender::Owner);
        }
        std::hint::cold_path();
        (
            &self.accounts[pinned.processor.0 % self.accounts.len()],
            Spender::Other,
        )
    }

    /// Has it do without the system's barrier, for which a thread would be started.
    #[doc(hidden)]
    pub fn start_no_thread(&self) {
        self.accounts.iter().for_each(|account| account.share());
    }

    /// Takes room for `amount`, if there is that much. A cap of zero has none even for nothing.
    #[inline(always)]
    pub fn try_take(&self, pinned: Option<Pinned<'_>>, amount: usize) -> bool {
        if amount == 0 {
            return self.limit > 0;
        }
        let own = pinned.map(|pinned| self.account(pinned));
        own.is_some_and(|(account, spender)| account.try_spend(spender, amount))
            || self.gather(pinned, amount)
    }

    /// Takes room for one item, but only if that needs no call.
    #[inline(always)]
    pub(crate) fn try_take_at_hand(&self, pinned: Pinned<'_>) -> bool {
        (self.accounts.get(pinned.processor.0)).is_some_and(|own| own.try_spend_biased(1))
    }

    #[cold]
    #[inline(never)]
    fn gather(&self, pinned: Option<Pinned<'_>>, amount: usize) -> bool {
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
        for (index, account) in self.accounts.iter().enumerate() {
            let is_own = pinned.is_some_and(|pinned| pinned.processor.0 == index);
            let spender = if is_own {
                Spender::Owner
            } else {
                Spender::Other
            };
            lacking -= account.spend_up_to(spender, lacking);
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
    #[inline(always)]
    pub fn give_back(&self, pinned: Option<Pinned<'_>>, amount: usize) {
        let pinned = pinned.filter(|_| amount <= LARGEST_CREDIT);
        let own = pinned.and_then(|pinned| self.accounts.get(pinned.processor.0));
        if !own.is_some_and(|own| own.try_earn(amount, self.ample_balance.load(Relaxed))) {
            self.give_away(pinned, amount);
        }
    }

    #[cold]
    #[inline(never)]
    fn give_away(&self, pinned: Option<Pinned<'_>>, amount: usize) {
        match pinned.map(|pinned| self.account(pinned)) {
            Some((shared, Spender::Other))
                if shared.balance() <= self.ample_balance.load(Relaxed) =>
            {
                shared.donate(amount);
            }
            _ => _ = self.common_room.fetch_add(amount, Relaxed),
        }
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
