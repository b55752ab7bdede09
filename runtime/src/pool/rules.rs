//! What a pool may do to an item on its way in: admit it, reset it, and count it against the caps.
//!
//! Invariant: every pooled item has one permit, and the totals are those of the permits that are out.
//! A permit is issued before the item is stored and released after it leaves, so no cap is ever passed.

use std::sync::LazyLock;

use reprieve_gc::__isolate::without_fork;
use reprieve_pool::{Cap, Headroom, Pinned};

use super::double_put::{PooledAddresses, report_second_put};
use super::guarded::{Guarded, catch_as_fault};
use super::starvation::Starvation;
use crate::{EvictionReason, Rootable};

type Inspect<T, R> = Guarded<Box<dyn for<'gc> Fn(&<T as Rootable>::At<'gc>) -> R + Send + Sync>>;
type Change<T> = Guarded<Box<dyn for<'gc> Fn(&mut <T as Rootable>::At<'gc>) + Send + Sync>>;

/// A cap of `limit`, with an account for each thread that the host is likely to run.
pub(super) fn cap(limit: usize) -> Cap {
    static PROCESSORS: LazyLock<usize> = LazyLock::new(|| 2 * num_cpus::get());
    let count = LazyLock::get(&PROCESSORS).unwrap_or_else(|| without_fork(|| &*PROCESSORS));
    Cap::new(limit, *count)
}

/// What was counted for an item. It is kept, as an evicted item can no longer be looked at.
///
/// It is the item's weight, or if second puts are checked for, the serial number that leads to it.
/// As one word, it travels in a register.
pub(super) struct Permit(usize);

pub(super) struct Rules<T: Rootable> {
    pub(super) admit: Option<Inspect<T, bool>>,
    pub(super) reset: Option<Change<T>>,
    pub(super) items: Option<Cap>,
    pub(super) bytes: Option<(Cap, Inspect<T, usize>)>,
    pub(super) address_of: Option<Inspect<T, usize>>,
    /// Whether there are at most a reset and a cap on items, as in most pools. Those have a shorter path.
    pub(super) are_usual: bool,
    pooled: PooledAddresses,
    starvation: Starvation,
}

impl<T: Rootable> Default for Rules<T> {
    fn default() -> Self {
        Self {
            admit: None,
            reset: None,
            items: None,
            bytes: None,
            address_of: None,
            are_usual: false,
            pooled: PooledAddresses::default(),
            starvation: Starvation::default(),
        }
    }
}

impl<T: Rootable> Rules<T> {
    /// Notes that no rule will be added.
    pub(super) fn sealed(mut self) -> Self {
        self.are_usual = self.admit.is_none() && self.bytes.is_none() && self.address_of.is_none();
        self
    }

    /// As `Cap::start_no_thread`.
    pub(super) fn start_no_thread(&self) {
        let bytes = self.bytes.iter().map(|(cap, _)| cap);
        self.items
            .iter()
            .chain(bytes)
            .for_each(Cap::start_no_thread);
    }

    /// The first half of `acquire`, for rules that `are_usual`. Its permit is good once the item is counted.
    #[inline(always)]
    pub(super) fn prepare_usual(&self, item: &mut T::At<'_>) -> Permit {
        if let Some(reset) = &self.reset {
            reset(item);
        }
        Permit(0)
    }

    /// The second half.
    #[inline(always)]
    pub(super) fn count_usual(&self, pinned: Pinned<'_>) -> Result<(), EvictionReason> {
        self.count(Some(pinned), 0)
    }

    /// As `release`, for rules that `are_usual`.
    #[inline(always)]
    pub(super) fn release_usual(&self, pinned: Pinned<'_>) {
        if let Some(cap) = &self.items {
            cap.give_back(Some(pinned), 1);
        }
    }

    #[inline(always)]
    pub(super) fn is_starved(&self) -> bool {
        self.starvation.headroom() == Headroom::Lacking
    }

    /// Readies `item` for the pool, or says why it is turned away.
    #[inline(always)]
    pub(super) fn acquire(
        &self,
        pinned: Pinned<'_>,
        item: &mut T::At<'_>,
    ) -> Result<Permit, EvictionReason> {
        if let Some(address_of) = &self.address_of {
            return self.acquire_once(pinned, item, address_of);
        }
        let weight = self.prepare(item)?;
        self.count(Some(pinned), weight).map(|()| Permit(weight))
    }

    #[cold]
    #[inline(never)]
    fn acquire_once(
        &self,
        pinned: Pinned<'_>,
        item: &mut T::At<'_>,
        address_of: &Inspect<T, usize>,
    ) -> Result<Permit, EvictionReason> {
        let mut address = address_of(item);
        if !self.pooled.contains(address) {
            let weight = self.prepare(item)?;
            // The reset may have put another object in its place.
            address = address_of(item);
            self.count(Some(pinned), weight)?;
            // Another thread may have put the same object since the look above.
            if let Some(serial) = self.pooled.insert(address, weight) {
                return Ok(Permit(serial));
            }
            self.uncount(Some(pinned), weight);
        }
        report_second_put::<T>(address);
        Err(EvictionReason::Refused)
    }

    /// Admits, resets and weighs `item`. These come before the count, so a panic leaves that right.
    #[inline(always)]
    fn prepare(&self, item: &mut T::At<'_>) -> Result<usize, EvictionReason> {
        if self.admit.as_ref().is_some_and(|admit| !admit(item)) {
            return Err(EvictionReason::Refused);
        }
        if let Some(reset) = &self.reset {
            reset(item);
        }
        Ok(self.bytes.as_ref().map_or(0, |(_, weigh)| weigh(item)))
    }

    /// How the caps stand, if there are any.
    #[inline]
    pub(super) fn headroom(&self) -> Option<Headroom> {
        (self.items.is_some() || self.bytes.is_some()).then(|| self.starvation.headroom())
    }

    /// A get has looked everywhere and found nothing.
    pub(super) fn note_miss(&self) {
        let bytes = self.bytes.iter().map(|(cap, _)| cap);
        let mut caps = self.items.iter().chain(bytes);
        if self.starvation.awaits_miss() && caps.any(|cap| !cap.is_unused()) {
            self.starvation.note_miss();
        }
    }

    /// The pool is being cleared, though some items will release their permits only later.
    pub(super) fn note_clear(&self) {
        self.pooled.clear();
    }

    #[inline(always)]
    fn count(&self, pinned: Option<Pinned<'_>>, weight: usize) -> Result<(), EvictionReason> {
        let (items, bytes) = (self.items.as_ref(), self.bytes.as_ref());
        if items.is_none_or(|cap| cap.try_take(pinned, 1)) {
            if bytes.is_none_or(|(cap, _)| cap.try_take(pinned, weight)) {
                return Ok(());
            }
            items.inspect(|cap| cap.give_back(pinned, 1));
        }
        self.starvation.note_over_cap();
        Err(EvictionReason::OverCap)
    }

    #[inline(always)]
    fn uncount(&self, pinned: Option<Pinned<'_>>, weight: usize) {
        if let Some(cap) = &self.items {
            cap.give_back(pinned, 1);
        }
        if let Some((cap, _)) = &self.bytes {
            cap.give_back(pinned, weight);
        }
    }
}

/// What a pool keeps with each item: nothing, or a permit under its rules.
pub(super) trait Policy<T: Rootable>: Send + Sync + 'static {
    type Permit: Send + 'static;
    /// The permit for an item that is sent, if the pool has room.
    fn reserve(&self) -> Option<Self::Permit>;
    /// Exchanges that for the permit of an item that is ready for use.
    fn screen(
        &self,
        pinned: Pinned<'_>,
        item: &mut T::At<'_>,
        permit: &mut Self::Permit,
    ) -> Result<(), EvictionReason>;
    /// The item has left the pool, by a get on `pinned` or by eviction.
    fn release(&self, pinned: Option<Pinned<'_>>, permit: &Self::Permit);
}

impl<T: Rootable> Policy<T> for () {
    type Permit = ();

    fn reserve(&self) -> Option<()> {
        Some(())
    }

    fn screen(&self, _: Pinned<'_>, _: &mut T::At<'_>, (): &mut ()) -> Result<(), EvictionReason> {
        Ok(())
    }

    fn release(&self, _: Option<Pinned<'_>>, (): &()) {}
}

impl<T: Rootable> Policy<T> for Rules<T> {
    type Permit = Permit;

    /// The item cannot be looked at yet, so it counts only against the cap on items.
    fn reserve(&self) -> Option<Permit> {
        self.count(None, 0).ok().map(|()| Permit(0))
    }

    fn screen(
        &self,
        pinned: Pinned<'_>,
        item: &mut T::At<'_>,
        permit: &mut Permit,
    ) -> Result<(), EvictionReason> {
        self.release(Some(pinned), permit);
        // The item's last user is not here to take a panic.
        *permit = catch_as_fault(|| self.acquire(pinned, item))
            .unwrap_or(Err(EvictionReason::Refused))?;
        Ok(())
    }

    #[inline(always)]
    fn release(&self, pinned: Option<Pinned<'_>>, permit: &Permit) {
        let weight = match self.address_of {
            Some(_) => self.pooled.remove(permit.0),
            None => permit.0,
        };
        self.uncount(pinned, weight);
    }
}
