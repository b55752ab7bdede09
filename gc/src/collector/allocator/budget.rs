//! One mutator's share of the room under the limit.
//!
//! Its owner uses it while running, and the leader during a pause. Any thread may read its counts.

use std::cell::Cell;
use std::io;
use std::num::NonZero;
use std::ptr::NonNull;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use crate::collector::Supply;
use crate::collector::account::{Account, Standing};
use crate::collector::handshake::Signal;
use crate::collector::pacer::{Pacer, Spending};
use crate::collector::shortage::{OutOfMemory, OutOfMemoryCause};
use crate::os;

/// A mutator's slices of budget double within this range, so that an idle thread holds little and
/// a busy one takes the pacer's lock once in thousands of allocations.
const FIRST_SLICE: usize = 2 << 10;
const LARGEST_SLICE: usize = 64 << 10;

/// A count of bytes that one thread writes at a time, and any thread may read.
#[derive(Default)]
pub(crate) struct Count(AtomicUsize);

impl Count {
    #[inline]
    pub(crate) fn get(&self) -> usize {
        self.0.load(Relaxed)
    }

    #[inline]
    pub(crate) fn set(&self, value: usize) {
        self.0.store(value, Relaxed);
    }

    #[inline]
    pub(super) fn add(&self, more: usize) {
        self.set(self.get() + more);
    }
}

fn refusal(account: &Account, cause: OutOfMemoryCause, bytes: usize) -> OutOfMemory {
    let used = account.live.load(Relaxed) + account.young.load(Relaxed);
    OutOfMemory::of_account(cause, bytes, used, account.quota.load(Relaxed))
}

pub(crate) struct Budget {
    /// What the fast path may spend.
    pub(crate) ready: Count,
    /// The rest. All of it is here while diagnostics need to see every allocation.
    held: Count,
    /// How much of what was spent since the last pause is owned outside the heap.
    pub(super) external: Count,
    /// And how much of it is in records.
    pub(super) records: Count,
    slice: Cell<usize>,
    /// All that `set_aside` has added. It may wrap.
    granted: Cell<usize>,
    /// What the owner waits for in `reserve`. Each pause grants it first, if it fits.
    wanted: Cell<usize>,
    /// How many more allocations until one is made to fail.
    failure_in: Cell<Option<NonZero<u64>>>,
    is_verifying: Cell<bool>,
    /// The sandbox that allocations are charged to. It has paid for `ready` in advance.
    account: Cell<Option<NonNull<Account>>>,
    supply: Supply,
}

impl Budget {
    pub(super) fn new(supply: Supply) -> Self {
        Self {
            ready: Count::default(),
            held: Count::default(),
            external: Count::default(),
            records: Count::default(),
            slice: Cell::new(0),
            granted: Cell::new(0),
            wanted: Cell::new(0),
            failure_in: Cell::new(None),
            is_verifying: Cell::new(false),
            account: Cell::new(None),
            supply,
        }
    }

    fn unspent(&self) -> usize {
        self.ready.get() + self.held.get()
    }

    fn account(&self) -> Option<&Account> {
        // SAFETY: `set_account` was promised that it stays alive.
        self.account
            .get()
            .map(|account| unsafe { account.as_ref() })
    }

    /// # Safety
    ///
    /// The account stays alive until the next call, and no pause runs while there is one.
    #[inline]
    pub(crate) unsafe fn set_account(&self, account: Option<NonNull<Account>>) {
        if self.account.get() != account {
            self.make_ready(self.unspent(), 0);
            self.account.set(account);
            self.set_unspent(self.unspent());
        }
    }

    fn set_unspent(&self, bytes: usize) {
        self.make_ready(
            bytes,
            if self.account.get().is_some() {
                0
            } else {
                bytes
            },
        );
    }

    /// Sets what is unspent, and lets the fast path have up to `most` of it.
    fn make_ready(&self, unspent: usize, most: usize) {
        let is_watched = self.is_verifying.get() || self.failure_in.get().is_some();
        let ready = if is_watched { 0 } else { unspent.min(most) };
        if let Some(account) = self.account().filter(|_| ready != self.ready.get()) {
            account
                .young
                .fetch_add(ready.wrapping_sub(self.ready.get()), Relaxed);
        }
        self.ready.set(ready);
        self.held.set(unspent - ready);
    }

    /// Fails if `bytes` alone are more than the sandbox's quota.
    pub(crate) fn check_size(&self, bytes: usize) -> Result<(), OutOfMemory> {
        match self
            .account()
            .filter(|account| bytes > account.quota.load(Relaxed))
        {
            Some(account) => Err(refusal(account, OutOfMemoryCause::Quota, bytes)),
            None => Ok(()),
        }
    }

    /// Fails unless the sandbox may allocate `bytes`, and returns how many may follow without asking.
    pub(crate) fn check_account(&self, bytes: usize) -> Result<usize, OutOfMemory> {
        let Some(account) = self.account() else {
            return Ok(usize::MAX);
        };
        self.check_size(bytes)?;
        self.set_unspent(self.unspent());
        let pacer = self.supply.pacer.lock();
        let (outcome, is_due) = match account.standing(bytes, pacer.terms()) {
            Standing::Good(left) => (Ok(left), false),
            Standing::Due(left) => (Ok(left), true),
            Standing::Overdrawn => (Err(OutOfMemoryCause::NoSafepoint), true),
            // It may have dropped data since, but must not make its neighbours pause at every attempt.
            Standing::OverQuota => (
                Err(OutOfMemoryCause::Quota),
                !account.was_refused.swap(true, Relaxed) || pacer.is_rested(),
            ),
        };
        if is_due && pacer.pacing.automatic {
            self.supply.signals.raise(Signal::Pause);
        }
        // A slice at a time, so that other threads in the same sandbox get their share.
        outcome
            .map(|left| left.min(LARGEST_SLICE))
            .map_err(|cause| refusal(account, cause, bytes))
    }

    /// Reads only the counts.
    pub(super) fn add_to(&self, spending: &mut Spending) {
        spending.unspent += self.unspent();
        spending.external += self.external.get();
        spending.records += self.records.get();
    }

    /// Takes `bytes` out, as one allocation.
    #[inline]
    pub(crate) fn spend(&self, bytes: usize) -> Result<(), OutOfMemory> {
        match self.ready.get().checked_sub(bytes) {
            Some(left) => self.ready.set(left),
            None => self.spend_slow(bytes)?,
        }
        Ok(())
    }

    fn spend_slow(&self, bytes: usize) -> Result<(), OutOfMemory> {
        self.refuse_forked_child(bytes)?;
        if let Some(countdown) = self.failure_in.get() {
            self.failure_in.set(NonZero::new(countdown.get() - 1));
            if countdown.get() == 1 {
                return Err(self
                    .supply
                    .pacer
                    .lock()
                    .error(OutOfMemoryCause::Injected, bytes));
            }
        }
        let allowed = self.check_account(bytes)?;
        self.set_aside(bytes)?;
        self.account()
            .inspect(|account| _ = account.young.fetch_add(bytes, Relaxed));
        self.make_ready(self.unspent() - bytes, allowed);
        Ok(())
    }

    /// In a forked child, the pacer's lock may belong to a thread that is not there.
    pub(crate) fn refuse_forked_child(&self, bytes: usize) -> Result<(), OutOfMemory> {
        match os::is_forked_child() {
            true => Err(OutOfMemory::forked(bytes, self.supply.limit)),
            false => Ok(()),
        }
    }

    /// Sees to it that the budget holds `bytes`.
    pub(crate) fn set_aside(&self, bytes: usize) -> Result<(), OutOfMemory> {
        let unspent = self.unspent();
        if unspent >= bytes {
            return Ok(());
        }
        self.slice
            .set((self.slice.get() * 2).clamp(FIRST_SLICE, LARGEST_SLICE));
        let mut pacer = self.supply.pacer.lock();
        let granted = pacer.grant(bytes - unspent, self.slice.get());
        let collection_may_help = granted.is_none() && bytes <= self.supply.limit;
        if pacer.is_collection_due() || (collection_may_help && pacer.pacing.automatic) {
            self.supply.signals.raise(Signal::Pause);
        }
        let granted = granted.ok_or_else(|| pacer.refusal(bytes))?;
        self.granted.set(self.granted.get().wrapping_add(granted));
        self.set_unspent(unspent + granted);
        Ok(())
    }

    /// Takes back the `bytes` just spent, for which the system had no memory.
    #[cold]
    pub(super) fn refused_by_system(&self, bytes: usize, refusal: &io::Error) -> OutOfMemory {
        let mut pacer = self.supply.pacer.lock();
        pacer.granted -= bytes;
        // Garbage may be in the way, unless this is the first allocation since a collection.
        if pacer.pacing.automatic && pacer.granted > self.unspent() {
            self.supply.signals.raise(Signal::Pause);
        }
        pacer
            .error(OutOfMemoryCause::System, bytes)
            .caused_by(refusal)
    }

    /// A count that, between two pauses, goes up by what is spent. It may wrap.
    pub(crate) fn spent(&self) -> usize {
        self.granted.get().wrapping_sub(self.unspent())
    }

    pub(crate) fn want(&self, bytes: usize) {
        self.wanted.set(bytes);
    }

    pub(crate) fn fail_in(&self, allocations: Option<NonZero<u64>>) {
        self.failure_in.set(allocations);
        self.set_unspent(self.unspent());
    }

    pub(super) fn is_verifying(&self) -> bool {
        self.is_verifying.get()
    }

    pub(crate) fn set_verifying(&self, is_verifying: bool) {
        self.is_verifying.set(is_verifying);
        self.set_unspent(self.unspent());
    }

    /// Starts the next cycle, once the pacer has.
    pub(super) fn restart(&self, pacer: &mut Pacer, is_verifying: bool) {
        self.slice.set(0);
        self.external.set(0);
        self.records.set(0);
        self.is_verifying.set(is_verifying);
        self.set_unspent(pacer.grant(self.wanted.get(), 0).unwrap_or(0));
    }
}
