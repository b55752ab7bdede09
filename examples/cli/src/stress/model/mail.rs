//! The items whose leases were dropped with no mutator at hand, in a pool with the default retention.
//!
//! Such a drop races with pauses. So the model knows a collection before it and one after it, and
//! allows the item to expire as if it had been put at any time between them.

use std::collections::{BTreeSet, HashMap};

use super::book::Pressure;
use super::{Cycle, Id, Moment};
use crate::stress::tally::Verified;
use crate::stress::violation::{Checked, Promise, require};

/// One return of one item. Another thread may have sent the item again before this is confirmed.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Receipt {
    item: Id,
    number: u64,
}

struct Waiting {
    receipt: Receipt,
    earliest: Cycle,
    /// Unknown until the sender runs again.
    latest: Option<Cycle>,
}

#[derive(Default)]
pub struct Mail {
    issued: u64,
    sent: u64,
    waiting: HashMap<Id, Waiting>,
    /// The collections that empty the pools, until they have ended.
    critical: BTreeSet<Cycle>,
}

/// The collection that evicts an item that is put after `cycle`.
fn expiry(cycle: Cycle) -> Cycle {
    cycle.next().next()
}

impl Mail {
    pub fn issue(&mut self) -> Id {
        self.issued += 1;
        Id(self.issued)
    }

    /// A running thread is about to give up its mutator and drop the lease of `item`.
    pub fn send(&mut self, item: Id, now: Cycle) -> Receipt {
        self.sent += 1;
        let receipt = Receipt {
            item,
            number: self.sent,
        };
        let waiting = Waiting {
            receipt,
            earliest: expiry(now),
            latest: None,
        };
        self.waiting.insert(item, waiting);
        receipt
    }

    /// The lease has been dropped, and its thread runs again.
    pub fn confirm(&mut self, receipt: Receipt, now: Cycle) {
        let waiting = self.waiting.get_mut(&receipt.item);
        if let Some(waiting) = waiting.filter(|waiting| waiting.receipt == receipt) {
            waiting.latest = Some(expiry(now));
        }
    }

    pub fn taken(&mut self, item: Id) -> Checked {
        require!(
            self.waiting.remove(&item).is_some(),
            Ownership,
            "a get returned leased item {item}, which another thread has or which was evicted"
        );
        Verified::Returns.add(1);
        Ok(())
    }

    pub fn dropped(&mut self, item: Id, moment: Moment) -> Checked {
        let (Some(waiting), Moment::In(cycle)) = (self.waiting.remove(&item), moment) else {
            return Err(Promise::Ownership.broken(format!(
                "leased item {item} is lost: it was dropped, and not by its pool in a collection"
            )));
        };
        require!(
            cycle >= waiting.earliest || self.critical.contains(&cycle),
            Retention,
            "{cycle} evicted item {item} too early, whose lease was dropped without a mutator"
        );
        Verified::Returns.add(1);
        Ok(())
    }

    pub(super) fn pause_began(&mut self, cycle: Cycle, pressure: Pressure) {
        (self.critical).extend((pressure == Pressure::Critical).then_some(cycle));
    }

    /// Every collection up to `settled` has ended.
    pub(super) fn settle(&mut self, settled: Cycle) -> Checked {
        self.critical.retain(|&cycle| cycle > settled);
        for (item, waiting) in &self.waiting {
            require!(
                waiting.latest.is_none_or(|latest| latest > settled),
                Retention,
                "{settled} did not evict item {item}, whose lease was dropped without a mutator"
            );
        }
        Ok(())
    }

    /// Every item has had time to expire, and the pool's statistics say `puts`.
    pub fn close(&self, puts: u64) -> Checked {
        let (sent, left) = (self.sent, self.waiting.len());
        require!(
            puts == sent && left == 0,
            Ownership,
            "of {sent} leases dropped without a mutator, {puts} count as put and {left} are left"
        );
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::stress::violation::broken;

    const ITEM: Id = Id(1);

    /// An item that was returned some time between the ends of collections 1 and 2.
    fn waiting() -> Mail {
        let mut mail = Mail::default();
        let receipt = mail.send(ITEM, Cycle(1));
        mail.confirm(receipt, Cycle(2));
        mail
    }

    #[test]
    fn an_item_that_is_dropped_with_its_lease_or_has_two_owners_is_caught() {
        let lost = waiting().dropped(ITEM, Moment::After(Cycle(1)));
        assert_eq!(broken(lost), Promise::Ownership);
        let mut mail = waiting();
        mail.taken(ITEM).unwrap();
        assert_eq!(broken(mail.taken(ITEM)), Promise::Ownership);
    }

    #[test]
    fn an_eviction_that_is_early_or_late_is_caught() {
        let early = waiting().dropped(ITEM, Moment::In(Cycle(2)));
        assert_eq!(broken(early), Promise::Retention);
        waiting().dropped(ITEM, Moment::In(Cycle(3))).unwrap();
        waiting().settle(Cycle(3)).unwrap();
        assert_eq!(broken(waiting().settle(Cycle(4))), Promise::Retention);
    }
}
