//! An isolate's pools, which age with its collections and with no other's.
//!
//! Invariant: an idle item's object is due at the collection that must evict it, so the ledger checks that.

use std::collections::BTreeMap;
use std::sync::Arc;

use fastrand::Rng;
use parking_lot::Mutex;
use reprieve::{GcBox, Lease, Mutator, OutOfMemory, Pool, Retention, RootedLease, Scope, Trace};

use super::room::refused;
use crate::stress::model::book::Pressure;
use crate::stress::model::ledger::Fate;
use crate::stress::model::{Cycle, Id, Model};
use crate::stress::tally::{Did, Verified};
use crate::stress::violation::{Checked, require};
use crate::stress::witness::Witness;

const LARGEST_BATCH: usize = 12;

#[derive(Trace)]
pub struct Item {
    witness: Witness,
}

type Pooled = GcBox<'static, Item>;

fn new_item<'gc>(m: &'gc Mutator, model: &Model) -> Result<GcBox<'gc, Item>, OutOfMemory> {
    Witness::place_in(model, Fate::Reachable, |witness| {
        m.alloc_box(Item { witness })
    })
}

pub struct Pools {
    model: &'static Model,
    /// How many collections an idle item survives.
    victims: u64,
    /// Only the isolate's owner uses it, so the model knows all that it holds.
    local: Pool<Pooled>,
    /// The items in that, each with the last collection before its put.
    idle: Mutex<BTreeMap<Id, Cycle>>,
    /// Its leases are dropped from outside the isolate.
    lending: Pool<Pooled>,
}

impl Pools {
    pub fn new(model: &'static Model, rng: &mut Rng) -> Arc<Self> {
        let (retention, victims) = match rng.u8(..6) {
            0 => (Retention::Clear, 0),
            1 => (Retention::Generations(3), 3),
            _ => (Retention::Victim, 1),
        };
        let [local, lending] = [(); 2].map(|()| {
            Pool::<Pooled>::builder()
                .retention(retention)
                .build(move |m| new_item(m, model))
        });
        Arc::new(Self {
            model,
            victims,
            local,
            idle: Mutex::default(),
            lending,
        })
    }

    /// The collection that frees an item that is put after `cycle`.
    fn expiry(&self, cycle: Cycle) -> Cycle {
        Cycle(cycle.0 + self.victims + 1)
    }

    /// Strikes off the items that `cycle` must free.
    pub fn pause_began(&self, cycle: Cycle, pressure: Pressure) -> Checked {
        let (mut idle, mut ledger) = (self.idle.lock(), self.model.ledger.lock());
        for (id, put) in std::mem::take(&mut *idle) {
            if pressure == Pressure::Critical || self.expiry(put) == cycle {
                ledger.decide(id, Fate::Due(cycle))?;
                Verified::Evictions.add(1);
            } else {
                idle.insert(id, put);
                Verified::Survivals.add(1);
            }
        }
        Ok(())
    }

    /// Takes a batch of items and puts most of them back.
    pub fn churn(&self, scope: Scope<'_>, rng: &mut Rng) -> Checked {
        let (pool, now, mut idle) = (scope.pool(&self.local), self.model.now(), self.idle.lock());
        let mut expected = vec![0; self.victims as usize + 1];
        idle.values()
            .for_each(|put| expected[(now.0 - put.0) as usize] += 1);
        let found = self.local.stats().generations;
        require!(
            found == expected,
            Retention,
            "after its isolate's {now} a pool holds {found:?}, and should hold {expected:?}"
        );
        Verified::Accounts.add(1);

        let mut items = Vec::new();
        for _ in 0..rng.usize(1..=LARGEST_BATCH) {
            let (item, held) = (pool.get().map_err(refused)?, idle.len());
            let id = item.witness.id();
            require!(
                idle.remove(&id).is_some() || held == 0,
                Ownership,
                "a pool gave item {id}, which is none of the {held} that it holds"
            );
            items.push(item);
        }
        Did::Gets.add(items.len());
        for item in items {
            let (id, mut due) = (item.witness.id(), now.next());
            if rng.u8(..8) > 0 {
                pool.put(item);
                idle.insert(id, now);
                due = self.expiry(now);
                Did::Puts.add(1);
            }
            self.model.ledger.lock().decide(id, Fate::Due(due))?;
        }
        if rng.u8(..4) == 0 {
            self.discard_returns(scope)?;
        }
        Ok(())
    }

    /// Leases an item that is to come back at an unknown time. It is a new one, as the last holder of
    /// an old one may not yet have given that its deadline.
    pub fn lend(&self, scope: Scope<'_>) -> Checked<(Id, RootedLease<'_, Pooled>)> {
        let (pool, next) = (scope.pool(&self.lending), self.model.now().next());
        let mut lease = pool.lease().map_err(refused)?;
        let old = std::mem::replace(
            &mut *lease,
            new_item(scope.mutator(), self.model).map_err(refused)?,
        );
        let (id, mut ledger) = (lease.witness.id(), self.model.ledger.lock());
        ledger.decide(old.witness.id(), Fate::Due(next))?;
        ledger.decide(id, Fate::DueWithin(next, Fate::UNBOUNDED))?;
        Ok((id, Lease::root(lease)))
    }

    /// The lease of item `id` has been dropped.
    pub fn returned(&self, id: Id) -> Checked {
        let mut ledger = self.model.ledger.lock();
        // A pause ages the pools before the model hears of it, so one more may have missed the item.
        ledger.bound(id, self.expiry(self.model.now().next()))
    }

    /// Drops the items that have come back.
    fn discard_returns(&self, scope: Scope<'_>) -> Checked {
        while let Some(item) = scope.pool(&self.lending).try_get() {
            let fate = Fate::Due(self.model.now().next());
            self.model.ledger.lock().decide(item.witness.id(), fate)?;
            Verified::Returns.add(1);
        }
        Ok(())
    }
}
