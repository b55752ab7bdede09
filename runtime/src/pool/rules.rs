//! What a pool may do to an item on its way in: admit it, reset it, and count it against the caps.
//!
//! Invariant: every pooled item has one ticket, and the totals are those of the tickets that are out.
//! A ticket is issued before the item is stored and handed in after it leaves, so no cap is ever passed.

use std::collections::HashSet;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use parking_lot::Mutex;
use reprieve_pool::Headroom;

use super::guarded::{Guarded, shield};
use super::starvation::Starvation;
use crate::{EvictionReason, Rootable};

type Inspect<T, R> = Guarded<Box<dyn for<'gc> Fn(&<T as Rootable>::At<'gc>) -> R + Send + Sync>>;
type Change<T> = Guarded<Box<dyn for<'gc> Fn(&mut <T as Rootable>::At<'gc>) + Send + Sync>>;

/// A total that all processors share, which is what makes a cap exact.
pub(super) struct Cap {
    most: usize,
    total: AtomicUsize,
}

impl Cap {
    pub(super) fn new(most: usize) -> Self {
        Self {
            most,
            total: AtomicUsize::new(0),
        }
    }

    /// A cap of zero turns pooling off, also for items that weigh nothing.
    fn try_add(&self, amount: usize) -> bool {
        let add = |total: usize| {
            total
                .checked_add(amount)
                .filter(|&total| total <= self.most)
        };
        self.most > 0 && self.total.fetch_update(Relaxed, Relaxed, add).is_ok()
    }

    fn subtract(&self, amount: usize) {
        self.total.fetch_sub(amount, Relaxed);
    }
}

/// What was counted for an item. It is kept, as an evicted item can no longer be looked at.
#[derive(Default)]
pub(super) struct Ticket {
    weight: usize,
    address: usize,
    clears: u64,
}

/// The objects in the pool, if second puts are checked for.
#[derive(Default)]
struct Pooled {
    addresses: HashSet<usize>,
    /// A ticket from before the last `clear` no longer stands for its address.
    clears: u64,
}

pub(super) struct Rules<T: Rootable> {
    pub(super) admit: Option<Inspect<T, bool>>,
    pub(super) reset: Option<Change<T>>,
    pub(super) items: Option<Cap>,
    pub(super) bytes: Option<(Cap, Inspect<T, usize>)>,
    pub(super) address_of: Option<Inspect<T, usize>>,
    pooled: Mutex<Pooled>,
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
            pooled: Mutex::default(),
            starvation: Starvation::default(),
        }
    }
}

impl<T: Rootable> Rules<T> {
    /// Readies `item` for the pool, or says why it is turned away.
    #[inline(always)]
    pub(super) fn check_in(&self, item: &mut T::At<'_>) -> Result<Ticket, EvictionReason> {
        let address = self.address_of.as_ref().map(|address_of| address_of(item));
        if let Some(address) =
            address.filter(|address| self.pooled.lock().addresses.contains(address))
        {
            report_second_put::<T>(address);
            return Err(EvictionReason::Refused);
        }
        if self.admit.as_ref().is_some_and(|admit| !admit(item)) {
            return Err(EvictionReason::Refused);
        }
        if let Some(reset) = &self.reset {
            reset(item);
        }
        let weight = self.bytes.as_ref().map_or(0, |(_, weigh)| weigh(item));

        // The reset may have put another object in its place.
        let address = self.address_of.as_ref().map(|address_of| address_of(item));

        // No callback runs from here on, so a panic cannot leave the totals wrong.
        if !self.try_count(weight) {
            self.starvation.note_over_cap();
            return Err(EvictionReason::OverCap);
        }
        let mut ticket = Ticket {
            weight,
            address: 0,
            clears: 0,
        };
        if let Some(address) = address {
            let mut pooled = self.pooled.lock();
            if !pooled.addresses.insert(address) {
                // Another thread put the same object since the look above.
                drop(pooled);
                self.uncount(weight);
                report_second_put::<T>(address);
                return Err(EvictionReason::Refused);
            }
            (ticket.address, ticket.clears) = (address, pooled.clears);
        }
        Ok(ticket)
    }

    /// Counts an item that cannot be looked at yet against the cap on items, if it fits. Its ticket is
    /// exchanged for a proper one before anyone gets it.
    pub(super) fn reserve(&self) -> Option<Ticket> {
        let fits = self.bytes.as_ref().is_none_or(|(cap, _)| cap.most > 0)
            && self.items.as_ref().is_none_or(|cap| cap.try_add(1));
        if !fits {
            self.starvation.note_over_cap();
        }
        fits.then(Ticket::default)
    }

    pub(super) fn check_out(&self, ticket: &Ticket) {
        self.uncount(ticket.weight);
        if self.address_of.is_some() {
            let mut pooled = self.pooled.lock();
            if pooled.clears == ticket.clears {
                pooled.addresses.remove(&ticket.address);
            }
        }
    }

    /// How the caps stand, if there are any.
    #[inline]
    pub(super) fn headroom(&self) -> Option<Headroom> {
        (self.items.is_some() || self.bytes.is_some()).then(|| self.starvation.headroom())
    }

    /// A get has looked everywhere and found nothing.
    pub(super) fn note_miss(&self) {
        let mut caps = self
            .items
            .iter()
            .chain(self.bytes.iter().map(|(cap, _)| cap));
        if caps.any(|cap| cap.total.load(Relaxed) > 0) {
            self.starvation.note_miss();
        }
    }

    /// The pool is being cleared, though some items will hand in their tickets only later.
    pub(super) fn note_clear(&self) {
        let mut pooled = self.pooled.lock();
        pooled.addresses.clear();
        pooled.clears += 1;
    }

    fn try_count(&self, weight: usize) -> bool {
        if self.items.as_ref().is_some_and(|cap| !cap.try_add(1)) {
            return false;
        }
        let fits = self
            .bytes
            .as_ref()
            .is_none_or(|(cap, _)| cap.try_add(weight));
        if !fits {
            self.items.iter().for_each(|cap| cap.subtract(1));
        }
        fits
    }

    fn uncount(&self, weight: usize) {
        self.items.iter().for_each(|cap| cap.subtract(1));
        self.bytes.iter().for_each(|(cap, _)| cap.subtract(weight));
    }
}

#[cold]
fn report_second_put<T>(address: usize) {
    // Under unwinding this is a fault, and the put counts as refused.
    shield(|| {
        panic!(
            "the `{}` at {address:#x} was put into its pool a second time, so two users would have shared it",
            std::any::type_name::<T>()
        )
    });
}
