//! The pool that a script sees: Reprieve's own, inside a managed object.

use std::cell::Cell;

use reprieve::{Charge, Empty, Gc, Mutator, OutOfMemory, Pool, PoolStats, Retention, Trace};

use super::value::Value;

/// The most collections that a script may ask idle items to survive.
pub(super) const MAX_REPRIEVES: u8 = 8;

/// About what one generation of a pool takes outside the heap: its shard and a deque of 64 values.
const GENERATION_BYTES: usize = 2 << 10;

/// The constructor is script code, which may collect, so it cannot be the Rust pool's constructor.
/// The VM calls it when [`ScriptPool::take`] finds nothing.
#[derive(Trace)]
pub(crate) struct ScriptPool<'gc> {
    pub constructor: Value<'gc>,
    items: Pool<Value<'static>, Empty>,
    /// Items taken and not yet put back: how many puts fit in room that the pool has had before.
    vacancies: Cell<u64>,
    /// Released when the pool dies.
    charge: Charge,
}

impl<'gc> ScriptPool<'gc> {
    pub fn create(
        m: &'gc Mutator,
        constructor: Value<'gc>,
        reprieves: u8,
    ) -> Result<Gc<'gc, Self>, OutOfMemory> {
        let retention = Retention::Generations(reprieves);
        m.alloc(Self {
            constructor,
            charge: m.charge(GENERATION_BYTES * (usize::from(reprieves) + 1))?,
            items: Pool::builder()
                .retention(retention)
                .build_without_constructor(),
            vacancies: Cell::new(0),
        })
    }

    pub fn take(&self, m: &'gc Mutator) -> Option<Value<'gc>> {
        let item = self.items.try_get(m)?;
        self.vacancies.set(self.vacancies.get() + 1);
        Some(item)
    }

    pub fn put(&self, m: &'gc Mutator, item: Value<'gc>) -> Result<(), OutOfMemory> {
        match self.vacancies.get().checked_sub(1) {
            Some(left) => self.vacancies.set(left),
            // The pool grows outside the heap, where the pacer does not look. As much garbage makes
            // a script that only ever puts bring on the collections that evict its items.
            None => drop(m.alloc(item)?),
        }
        self.items.put(m, item);
        Ok(())
    }

    pub fn stats(&self) -> PoolStats {
        self.items.stats()
    }
}
