//! The fate of every object that has a destructor.
//!
//! Invariant: an object is listed from before its allocation until its destructor has run and been
//! accounted for. So the ledger is no larger than the heap, and a second run finds no entry.

use std::collections::{BTreeMap, HashMap};

use super::{Cycle, Id, Moment};
use crate::stress::tally::Verified;
use crate::stress::violation::{Checked, Promise, require};

/// When an object's destructor may run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fate {
    /// On its way into the heap. A failed allocation drops it at once.
    Unallocated,
    Reachable,
    /// Unreachable, so exactly that collection frees it.
    Due(Cycle),
    /// Its root was dropped while collections ran. One of these frees it.
    DueWithin(Cycle, Cycle),
    /// Only the pool item of the same id refers to it, so it lives exactly as long as that.
    Carried,
    /// That collection freed it while it was carried, and so has to evict its item.
    FreedUnderItem(Cycle),
}

impl Fate {
    /// The deadline of a root that is being dropped, until that is known.
    pub const UNBOUNDED: Cycle = Cycle(u64::MAX);

    fn deadline(self) -> Option<Cycle> {
        match self {
            Self::Due(cycle) | Self::DueWithin(_, cycle) | Self::FreedUnderItem(cycle) => {
                Some(cycle).filter(|&cycle| cycle != Self::UNBOUNDED)
            }
            Self::Unallocated | Self::Reachable | Self::Carried => None,
        }
    }
}

#[derive(Default)]
pub struct Ledger {
    issued: u64,
    fates: HashMap<Id, Fate>,
    /// The objects to look at when a collection ends. Some have had another fate since.
    deadlines: BTreeMap<Cycle, Vec<Id>>,
}

impl Ledger {
    /// A ledger whose ids follow `last`.
    pub fn after(last: Id) -> Self {
        Self {
            issued: last.0,
            ..Self::default()
        }
    }

    /// Lists an object that is about to be allocated.
    pub fn issue(&mut self) -> Id {
        self.issued += 1;
        let id = Id(self.issued);
        self.fates.insert(id, Fate::Unallocated);
        id
    }

    /// Changes the fate of an object that no collection may have freed yet.
    pub fn decide(&mut self, id: Id, fate: Fate) -> Checked {
        let before = self.fates.insert(id, fate);
        require!(
            !matches!(before, None | Some(Fate::FreedUnderItem(_))),
            Reachability,
            "object {id} is in use, and its destructor has run"
        );
        if let Some(deadline) = fate.deadline() {
            self.deadlines.entry(deadline).or_default().push(id);
        }
        Ok(())
    }

    /// Gives an object with an unbounded deadline its real one, unless it has been freed meanwhile.
    pub fn bound(&mut self, id: Id, latest: Cycle) -> Checked {
        match self.fates.get(&id) {
            Some(&Fate::DueWithin(earliest, _)) => {
                self.decide(id, Fate::DueWithin(earliest, latest))
            }
            _ => Ok(()),
        }
    }

    pub fn allocation_failed(&self, id: Id) -> Checked {
        require!(
            !self.fates.contains_key(&id),
            Destructors,
            "the allocation of object {id} failed, and its value was not dropped"
        );
        Ok(())
    }

    pub fn destructor_ran(&mut self, id: Id, moment: Moment) -> Checked {
        Verified::Destructors.add(1);
        let (cycle, earliest, latest) = match (self.fates.remove(&id), moment) {
            (None | Some(Fate::FreedUnderItem(_)), _) => {
                return Err(Promise::Destructors.broken(format!(
                    "the destructor of object {id} ran a second time, or on damaged memory"
                )));
            }
            (Some(Fate::Unallocated), Moment::After(_)) => return Ok(()),
            (Some(_), Moment::After(_)) => {
                return Err(Promise::Destructors.broken(format!(
                    "the destructor of object {id} ran outside any collection"
                )));
            }
            (Some(Fate::Unallocated | Fate::Reachable), Moment::In(cycle)) => {
                return Err(Promise::Reachability
                    .broken(format!("{cycle} freed object {id}, which is reachable")));
            }
            (Some(Fate::Carried), Moment::In(cycle)) => {
                self.fates.insert(id, Fate::Carried);
                return self.decide(id, Fate::FreedUnderItem(cycle));
            }
            (Some(Fate::Due(due)), Moment::In(cycle)) => (cycle, due, due),
            (Some(Fate::DueWithin(earliest, latest)), Moment::In(cycle)) => {
                (cycle, earliest, latest)
            }
        };
        require!(
            cycle >= earliest,
            Reachability,
            "{cycle} freed object {id}, which was reachable at the time"
        );
        require!(
            cycle <= latest,
            Destructors,
            "{cycle} freed object {id}, which {latest} should have freed"
        );
        Ok(())
    }

    /// The pool item that carried object `id` is gone.
    pub fn item_dropped(&mut self, id: Id, moment: Moment) -> Checked {
        match moment {
            Moment::After(cycle) => self.decide(id, Fate::Due(cycle.next())),
            Moment::In(cycle) => {
                require!(
                    self.fates.remove(&id) == Some(Fate::FreedUnderItem(cycle)),
                    Retention,
                    "{cycle} evicted item {id}, and is not the one that freed its object"
                );
                Ok(())
            }
        }
    }

    /// Every collection up to `settled` has ended.
    pub fn settle(&mut self, settled: Cycle) -> Checked {
        while let Some(entry) = self.deadlines.first_entry()
            && *entry.key() <= settled
        {
            let (cycle, ids) = entry.remove_entry();
            for id in ids {
                let fate = self.fates.get(&id);
                let overdue = fate.filter(|fate| fate.deadline() == Some(cycle));
                require!(
                    !matches!(overdue, Some(Fate::FreedUnderItem(_))),
                    Reachability,
                    "{cycle} freed the object of pool item {id}, and did not evict the item"
                );
                require!(
                    overdue.is_none(),
                    Destructors,
                    "object {id} was unreachable, and {cycle} did not run its destructor"
                );
            }
        }
        Ok(())
    }

    pub fn check_empty(&self) -> Checked {
        let left = self.fates.len();
        require!(left == 0, Destructors, "{left} destructors never ran");
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::stress::violation::broken;

    const SECOND: Cycle = Cycle(2);

    fn with(fate: Fate) -> (Ledger, Id) {
        let mut ledger = Ledger::default();
        let id = ledger.issue();
        ledger.decide(id, fate).unwrap();
        (ledger, id)
    }

    fn free(fate: Fate, moment: Moment) -> Checked {
        let (mut ledger, id) = with(fate);
        ledger.destructor_ran(id, moment)
    }

    #[test]
    fn freeing_a_reachable_object_is_caught() {
        for fate in [Fate::Reachable, Fate::Due(SECOND.next())] {
            let freed = free(fate, Moment::In(SECOND));
            assert_eq!(broken(freed), Promise::Reachability);
        }
    }

    #[test]
    fn a_destructor_at_the_wrong_time_is_caught() {
        for moment in [Moment::In(SECOND.next()), Moment::After(SECOND)] {
            let freed = free(Fate::Due(SECOND), moment);
            assert_eq!(broken(freed), Promise::Destructors);
        }
    }

    #[test]
    fn a_second_destructor_and_a_later_use_are_caught() {
        let (mut ledger, id) = with(Fate::Due(SECOND));
        ledger.destructor_ran(id, Moment::In(SECOND)).unwrap();
        ledger.settle(SECOND).unwrap();
        ledger.check_empty().unwrap();
        let again = ledger.destructor_ran(id, Moment::In(SECOND));
        assert_eq!(broken(again), Promise::Destructors);
        let used = ledger.decide(id, Fate::Reachable);
        assert_eq!(broken(used), Promise::Reachability);
    }

    #[test]
    fn a_destructor_that_does_not_run_is_caught() {
        let (mut ledger, id) = with(Fate::DueWithin(Cycle(1), Fate::UNBOUNDED));
        ledger.bound(id, SECOND).unwrap();
        ledger.settle(Cycle(1)).unwrap();
        assert_eq!(broken(ledger.settle(SECOND)), Promise::Destructors);
        assert_eq!(broken(ledger.check_empty()), Promise::Destructors);
        assert_eq!(broken(ledger.allocation_failed(id)), Promise::Destructors);
    }

    #[test]
    fn an_object_freed_under_its_item_is_caught() {
        let (mut ledger, id) = with(Fate::Carried);
        ledger.destructor_ran(id, Moment::In(SECOND)).unwrap();
        assert_eq!(broken(ledger.settle(SECOND)), Promise::Reachability);
    }

    #[test]
    fn an_object_that_outlives_its_evicted_item_is_caught() {
        let (mut ledger, id) = with(Fate::Carried);
        let evicted = ledger.item_dropped(id, Moment::In(SECOND));
        assert_eq!(broken(evicted), Promise::Retention);
    }
}
