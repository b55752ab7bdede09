//! A pool's statistics.

/// A pool's counts since it was made.
///
/// While no operation is under way they balance: `puts == taken() + held() + evicted + refused`.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct PoolStats {
    /// The pool's name.
    pub name: Option<String>,
    /// Gets served from the processor's private slot.
    pub private: u64,
    /// Gets served from the processor's own deque.
    pub own_deque: u64,
    /// Gets served from another processor's deque.
    pub stolen: u64,
    /// Gets served from a victim generation or the floor.
    pub victim: u64,
    /// Gets served by the constructor.
    pub constructed: u64,
    /// Gets that returned no item: none was pooled, and none was constructed.
    pub missed: u64,
    /// Items offered to the pool, those that it refused among them.
    pub puts: u64,
    /// Items turned away by a cap, the admit test or the test mode.
    pub refused: u64,
    /// Items that were pooled, and left by age, by `clear` or under memory pressure.
    pub evicted: u64,
    /// The items held: primary first, then each victim generation, then the floor if there is one.
    pub generations: Vec<usize>,
}

impl PoolStats {
    /// Gets that were served from the pool.
    pub fn taken(&self) -> u64 {
        self.private + self.own_deque + self.stolen + self.victim
    }

    /// All gets.
    pub fn gets(&self) -> u64 {
        self.taken() + self.constructed + self.missed
    }

    /// The items held in all generations.
    pub fn held(&self) -> usize {
        self.generations.iter().sum()
    }
}
