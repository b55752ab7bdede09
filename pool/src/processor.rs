//! Processors, which threads hold, one each, to use pools without synchronising.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::marker::PhantomData;

use crate::sync::Mutex;

/// One processor. It indexes the shards of every pool.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ProcessorId(pub(crate) usize);

impl ProcessorId {
    /// Stands for the senders of returned items. Nobody holds it, and it sorts last.
    pub(crate) const RETURNS: Self = Self(usize::MAX);
}

/// The right to run one pool operation on a processor.
#[derive(Clone, Copy, Debug)]
pub struct Pinned<'a> {
    pub(crate) processor: ProcessorId,
    on_this_thread: PhantomData<&'a *const ()>,
}

impl Pinned<'_> {
    /// # Safety
    ///
    /// For as long as the result is in use, this thread holds `processor` and no pause is under way.
    /// It is used only with pools of the registry that the processor came from.
    #[inline]
    pub unsafe fn new(processor: ProcessorId) -> Self {
        Self {
            processor,
            on_this_thread: PhantomData,
        }
    }
}

/// The processors of one registry. Its lock orders one holder's work before the next one's.
pub struct Processors(Mutex<Table>);

#[derive(Default)]
struct Table {
    is_held: Vec<bool>,
    /// The lowest is reused first, which keeps the pools' tables short.
    free: BinaryHeap<Reverse<ProcessorId>>,
}

impl Processors {
    pub(crate) fn new() -> Self {
        Self(Mutex::new(Table::default()))
    }

    /// Adds processors until there are `count`.
    pub fn provide(&self, count: usize) {
        let table = &mut *self.0.lock();
        for index in table.is_held.len()..count {
            table.is_held.push(false);
            table.free.push(Reverse(ProcessorId(index)));
        }
    }

    /// How many there are, held or not.
    pub fn count(&self) -> usize {
        self.0.lock().is_held.len()
    }

    /// Takes a free processor, or adds one. It never waits for a holder.
    pub fn acquire(&self) -> ProcessorId {
        let table = &mut *self.0.lock();
        let Some(Reverse(processor)) = table.free.pop() else {
            table.is_held.push(true);
            return ProcessorId(table.is_held.len() - 1);
        };
        table.is_held[processor.0] = true;
        processor
    }

    /// Gives a processor back. What was pooled on it stays, and goes on ageing.
    ///
    /// # Safety
    ///
    /// The caller holds it, and does not use it again.
    pub unsafe fn release(&self, processor: ProcessorId) {
        let table = &mut *self.0.lock();
        table.is_held[processor.0] = false;
        table.free.push(Reverse(processor));
    }

    /// Runs `borrow` if nobody holds `processor`. Nobody can acquire it meanwhile.
    pub(crate) fn if_free(&self, processor: ProcessorId, borrow: impl FnOnce()) {
        let table = self.0.lock();
        if table.is_held.get(processor.0) != Some(&true) {
            borrow();
        }
    }
}

impl std::fmt::Debug for Processors {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Processors")
            .field("count", &self.count())
            .finish()
    }
}
