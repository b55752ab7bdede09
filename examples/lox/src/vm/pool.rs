//! The pool that a script sees: Reprieve's own, inside a managed object.

use reprieve::{Charge, Empty, Gc, Mutator, OutOfMemory, Pool, PoolStats, Retention, Trace};

use super::value::Value;

/// The most collections that a script may ask idle items to survive.
pub(super) const MAX_REPRIEVES: u8 = 8;

/// About what an idle pool keeps outside the heap for each generation. The collector sees only pools in use.
const GENERATION_BYTES: usize = 2 << 10;

/// The constructor is script code, which may collect, so it cannot be the Rust pool's constructor.
/// The VM calls it when [`ScriptPool::take`] finds nothing.
#[derive(Trace)]
pub(crate) struct ScriptPool<'gc> {
    pub constructor: Value<'gc>,
    items: Pool<Value<'static>, Empty>,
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
        })
    }

    pub fn take(&self, m: &'gc Mutator) -> Option<Value<'gc>> {
        self.items.try_get(m)
    }

    pub fn put(&self, m: &'gc Mutator, item: Value<'gc>) {
        self.items.put(m, item);
    }

    pub fn stats(&self) -> PoolStats {
        self.items.stats()
    }
}
