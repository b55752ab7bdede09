//! One mutator's share of the room under the limit.
//!
//! Its owner uses it while running, and the leader during a pause. Any thread may read its counts.

use std::cell::Cell;
use std::io;
use std::num::NonZero;
use std::ptr::NonNull;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use crate::heap::accounts::Accounts;
use crate::heap::out_of_memory::OutOfMemory;
use crate::heap::roots::Tenant;
use crate::policy::{OutOfMemoryCause, Pacer, Payer, Purpose, Quota, Refusal, Share, Spending};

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

pub(crate) struct Budget {
    /// What the fast path may spend of the slice.
    pub(crate) ready: Count,
    /// The slice is here instead while diagnostics need to see every allocation.
    held: Count,
    /// How much of what was spent since the last pause is owned outside the heap.
    pub(super) external: Count,
    /// And how much of it is in records.
    pub(super) records: Count,
    reserved: Cell<usize>,
    next_slice: Cell<usize>,
    /// All that it has spent, and the slice. It may wrap.
    taken: Cell<usize>,
    /// What the owner waits for in `reserve`. Each pause reserves it first, if it fits.
    pub(crate) wanted: Cell<usize>,
    /// How many more allocations until one is made to fail.
    failure_in: Cell<Option<NonZero<u64>>>,
    is_verifying: Cell<bool>,
    /// The sandbox that allocations are for, and that has paid for the slice.
    tenant: Cell<Option<NonNull<Tenant>>>,
    pub(crate) accounts: Arc<Accounts>,
}

impl Budget {
    pub(in crate::heap) fn new(accounts: Arc<Accounts>) -> Self {
        Self {
            ready: Count::default(),
            held: Count::default(),
            external: Count::default(),
            records: Count::default(),
            reserved: Cell::new(0),
            next_slice: Cell::new(0),
            taken: Cell::new(0),
            wanted: Cell::new(0),
            failure_in: Cell::new(None),
            is_verifying: Cell::new(false),
            tenant: Cell::new(None),
            accounts,
        }
    }

    #[inline]
    fn slice(&self) -> usize {
        self.ready.get() + self.held.get()
    }

    fn set_slice(&self, bytes: usize) {
        let is_watched = self.is_verifying.get() || self.failure_in.get().is_some();
        self.ready.set(if is_watched { 0 } else { bytes });
        self.held.set(bytes - self.ready.get());
    }

    fn quota(&self) -> Option<Quota> {
        // SAFETY: `set_tenant` was promised that it stays alive.
        self.tenant
            .get()
            .and_then(|tenant| unsafe { tenant.as_ref() }.quota())
    }

    /// Lets the pacer `change` the share.
    fn with_share<R>(&self, change: impl FnOnce(&mut Pacer, &mut Share, Option<Quota>) -> R) -> R {
        self.accounts.change(|pacer| {
            let (slice, reserved) = (self.slice(), self.reserved.get());
            let mut share = Share { slice, reserved };
            let result = change(pacer, &mut share, self.quota());
            self.taken
                .update(|taken| taken.wrapping_add(share.slice).wrapping_sub(slice));
            self.reserved.set(share.reserved);
            self.set_slice(share.slice);
            result
        })
    }

    /// # Safety
    ///
    /// The tenant has joined this heap and stays alive until the next call. No pause runs while there is one.
    #[inline]
    pub(crate) unsafe fn set_tenant(&self, tenant: Option<NonNull<Tenant>>) {
        if self.tenant.get() != tenant {
            if self.slice() > 0 {
                self.with_share(Pacer::withdraw_slice);
            }
            self.tenant.set(tenant);
        }
    }

    /// Leaves the sandbox and gives up what is reserved, as the owner stops running.
    #[inline]
    pub(crate) fn suspend(&self) {
        if self.reserved.get() > 0 || (self.tenant.get().is_some() && self.slice() > 0) {
            self.with_share(Pacer::withdraw);
        }
        self.tenant.set(None);
    }

    /// Reads only the counts.
    pub(super) fn add_to(&self, spending: &mut Spending) {
        spending.unspent += self.slice();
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
        self.count_allocation(bytes)?;
        if let Some(left) = self.slice().checked_sub(bytes) {
            self.set_slice(left);
            return Ok(());
        }
        self.take(Purpose::Object, bytes)
    }

    /// The account that a new charge starts in.
    pub(crate) fn payer(&self) -> Payer {
        self.quota().map_or(Payer::HOST, |quota| quota.payer)
    }

    /// Adds `bytes` to the charges that `payer` holds, as one allocation.
    pub(crate) fn charge(&self, payer: Payer, bytes: usize) -> Result<(), OutOfMemory> {
        self.count_allocation(bytes)?;
        self.take(Purpose::Charge(payer), bytes)
    }

    fn take(&self, purpose: Purpose, bytes: usize) -> Result<(), OutOfMemory> {
        let spare = (self.next_slice.get() * 2).clamp(FIRST_SLICE, LARGEST_SLICE);
        self.next_slice.set(spare);
        let granted = self
            .with_share(|pacer, share, quota| pacer.grant(share, quota, (purpose, bytes), spare));
        granted.map_err(|refusal| self.accounts.refuse(refusal))?;
        self.taken.update(|taken| taken.wrapping_add(bytes));
        Ok(())
    }

    /// Sees to it that the share has `room`, for a request of `bytes`.
    pub(crate) fn reserve(&self, bytes: usize, room: usize) -> Result<(), Refusal> {
        self.with_share(|pacer, share, quota| {
            pacer.grant(share, quota, (Purpose::Reservation(room), bytes), 0)
        })
    }

    /// Counts storage outside the heap that only a collection can free.
    pub(super) fn note_storage(&self, bytes: usize) {
        self.accounts
            .change(|pacer| pacer.note_storage(self.quota(), bytes));
    }

    /// Fails if the diagnostics have chosen this allocation to, and in a forked child.
    fn count_allocation(&self, bytes: usize) -> Result<(), OutOfMemory> {
        self.refuse_forked_child(bytes)?;
        let left = self.failure_in.get().map_or(0, NonZero::get);
        self.failure_in.set(NonZero::new(left.saturating_sub(1)));
        match left {
            1 => Err(self.error(bytes).with_cause(OutOfMemoryCause::Injected)),
            _ => Ok(()),
        }
    }

    pub(crate) fn refuse_forked_child(&self, bytes: usize) -> Result<(), OutOfMemory> {
        let (limit, refuser) = (self.accounts.pacing.limit, self.accounts.refuser);
        match self.accounts.is_forked() {
            true => Err(OutOfMemory::forked(bytes, limit, refuser)),
            false => Ok(()),
        }
    }

    /// The error for `bytes` that do not fit under the limit. It asks for no collection.
    #[cold]
    pub(crate) fn error(&self, bytes: usize) -> OutOfMemory {
        let refused =
            || OutOfMemory::new(self.accounts.read().refusal(bytes), self.accounts.refuser);
        self.refuse_forked_child(bytes)
            .err()
            .unwrap_or_else(refused)
    }

    /// Takes back the `bytes` just spent, for which the system had no memory.
    #[cold]
    pub(crate) fn refused_by_system(&self, bytes: usize, error: &io::Error) -> OutOfMemory {
        let refusal = self.accounts.change(|pacer| {
            pacer.refund(self.quota(), bytes);
            pacer.refusal(bytes).because(OutOfMemoryCause::System)
        });
        self.accounts.refuse(refusal).caused_by(error)
    }

    /// A count that, between two pauses, goes up by what is spent. It may wrap.
    pub(crate) fn spent(&self) -> usize {
        self.taken.get().wrapping_sub(self.slice())
    }

    pub(crate) fn fail_in(&self, allocations: Option<NonZero<u64>>) {
        self.failure_in.set(allocations);
        self.set_slice(self.slice());
    }

    pub(crate) fn is_verifying(&self) -> bool {
        self.is_verifying.get()
    }

    pub(crate) fn set_verifying(&self, is_verifying: bool) {
        self.is_verifying.set(is_verifying);
        self.set_slice(self.slice());
    }

    /// Starts the next cycle, once the pacer has.
    pub(super) fn restart(&self, pacer: &mut Pacer, is_verifying: bool) {
        let (mut share, wanted) = (Share::default(), Purpose::Reservation(self.wanted.get()));
        let _ = pacer.grant(&mut share, None, (wanted, 0), 0);
        self.reserved.set(share.reserved);
        self.next_slice.set(0);
        self.is_verifying.set(is_verifying);
        for count in [&self.ready, &self.held, &self.external, &self.records] {
            count.set(0);
        }
    }
}
