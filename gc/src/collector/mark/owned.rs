//! Adding up, while marking, what the survivors and the roots own outside the heap.

use std::alloc::Layout;
use std::any::type_name;

use super::{Grey, Tracer};
use crate::collector::account::Account;
use crate::collector::overshoot::Overshoot;
use crate::memory::{Memory, Object, Record};
use crate::object::trace::{Holdings, Occasion, Trace};
use crate::object::weak::Found;

/// What a collection found outside the heap, in bytes.
#[derive(Clone, Copy, Default)]
pub(crate) struct Owned {
    /// What the live objects own now.
    pub(crate) now: usize,
    /// The part of that which each had when it was allocated.
    pub(crate) admitted: usize,
    /// What the roots take and own.
    pub(crate) roots: usize,
    /// An estimate of what all those buffers take beyond their contents.
    pub(crate) slack: usize,
    /// The size of the values that hand-written roots passed to the tracer, wherever they keep them.
    pub(crate) root_work: usize,
    /// The charges that they hold.
    pub(crate) charged: usize,
    /// Marked cells. It is exact only in what it gains under `weigh`.
    pub(super) billed: usize,
    pub(crate) overshoot: Overshoot,
    /// What is kept only to be finalized, in the heap and outside it.
    pub(crate) passing: usize,
}

impl Owned {
    /// What no allocation accounts for.
    pub(crate) fn uncounted(&self) -> usize {
        self.now - self.admitted + self.roots
    }

    pub(crate) fn add_table(&mut self, table: Holdings) {
        self.now += table.known;
        self.slack += table.slack;
        self.charged += table.charged;
    }

    /// What was added to the sums of live memory since they were `before`.
    fn since(self, before: Self) -> Self {
        Self {
            now: self.now - before.now,
            admitted: self.admitted - before.admitted,
            roots: self.roots - before.roots,
            slack: self.slack - before.slack,
            charged: self.charged - before.charged,
            ..Self::default()
        }
    }

    pub(super) fn absorb(&mut self, other: Self) {
        self.billed += other.billed;
        self.charged += other.charged;
        self.now += other.now;
        self.admitted += other.admitted;
        self.roots += other.roots;
        self.slack += other.slack;
        self.root_work += other.root_work;
    }
}

/// What hand-written implementations have passed to the tracer, for the object or root at hand.
#[derive(Default)]
pub(super) struct Glimpsed {
    /// What the values own.
    pub(super) bytes: usize,
    /// Their own size.
    work: usize,
}

impl Tracer {
    #[inline]
    pub(super) fn glimpse<'gc, T: Trace<'gc>>(&mut self, field: &T) {
        self.glimpsed.work += size_of::<T>();
        self.count_storage(Holdings::of(std::slice::from_ref(field), Occasion::Pause));
    }

    /// Counts memory of the object or root that is being traced.
    #[inline]
    pub(crate) fn count_storage(&mut self, holdings: Holdings) {
        self.glimpsed.bytes += holdings.known;
        self.findings.owned.slack += holdings.slack;
        self.findings.owned.charged += holdings.charged;
    }

    /// Counts the cell of an object that has just been marked. Adding a constant costs less than
    /// asking whether anyone wants it.
    #[inline(always)]
    pub(super) fn bill(&mut self, Grey { object, info }: Grey) {
        if let Some(cost) = info.cost {
            self.findings.owned.billed += cost.get();
        } else if let Some(memory) = self.sizes {
            // SAFETY: the leader keeps it borrowed.
            self.findings.owned.billed += unsafe { memory.as_ref() }.size_of(object);
        }
    }

    /// Counts what an owner that has just been traced holds now.
    ///
    /// # Safety
    ///
    /// `object` is a live owner that was allocated with `layout`.
    #[inline]
    pub(super) unsafe fn note_owner(&mut self, object: Object, layout: Layout, now: Holdings) {
        // SAFETY: the caller vouches for it.
        let (_, birth) = unsafe { Record::of(object, layout).read() };
        // A hand-written `measure` may have reported the very containers that its `trace` shows.
        let hand_written = birth.opaque.max(std::mem::take(&mut self.glimpsed.bytes));
        let owned = &mut self.findings.owned;
        owned.now += now.known + hand_written;
        owned.admitted += now.known.min(birth.known) + birth.opaque;
        owned.slack += now.slack;
        owned.charged += now.charged;
    }

    /// Traces the value of a root that itself takes `bytes`.
    #[inline]
    pub(crate) fn trace_root<'gc, T: Trace<'gc>>(&mut self, value: &T, bytes: usize) {
        self.begin_root(type_name::<T>());
        self.glimpsed = Glimpsed::default();
        self.__field(value);
        self.count_storage(Holdings::of(std::slice::from_ref(value), Occasion::Pause));
        let glimpsed = std::mem::take(&mut self.glimpsed);
        self.findings.owned.roots += bytes + glimpsed.bytes;
        self.findings.owned.root_work += glimpsed.work;
    }

    /// Marks all that the roots traced so far reach, through their own weak tables too, and returns
    /// what those tables hold.
    #[inline(always)]
    fn settle(&mut self) -> Holdings {
        self.complete();
        match self.findings.tables.is_empty() {
            true => Holdings::default(),
            false => self.settle_tables(),
        }
    }

    #[cold]
    fn settle_tables(&mut self) -> Holdings {
        let (mut tables, mut sum) = (Found::default(), Holdings::default());
        self.mark_through_tables(&mut tables);
        for table in tables.iter() {
            // SAFETY: the world is stopped.
            let holdings = unsafe { table.holdings(self.bitmap) };
            sum.known += holdings.known;
            sum.slack += holdings.slack;
            sum.charged += holdings.charged;
        }
        self.settled_tables.absorb(&mut tables);
        sum
    }

    /// Marks from the roots that `trace_roots` traces, and charges `account` for all that was not
    /// marked before.
    #[inline]
    pub(crate) fn charge(
        &mut self,
        account: &Account,
        memory: &Memory,
        trace_roots: impl FnOnce(&mut Self),
    ) {
        self.settle();
        let before = self.findings.owned;
        let mut in_tables = Holdings::default();
        let bytes = self.weigh(memory, |tracer| {
            trace_roots(tracer);
            in_tables = tracer.settle();
        });
        let usage = bytes + in_tables.known + in_tables.charged;
        let overshoot = account.restart(usage);
        if overshoot > 0 {
            let mut owned = self.findings.owned.since(before);
            owned.add_table(in_tables);
            self.findings
                .owned
                .overshoot
                .add(account, overshoot, usage, owned);
        }
    }

    /// What the objects that `mark` marks take and own. No marking is under way before or after it.
    #[inline]
    pub(super) fn weigh(&mut self, memory: &Memory, mark: impl FnOnce(&mut Self)) -> usize {
        let total = |owned: &Owned| owned.billed + owned.charged + owned.now + owned.roots;
        let before = total(&self.findings.owned);
        self.sizes = Some(memory.into());
        mark(self);
        self.sizes = None;
        total(&self.findings.owned) - before
    }
}
