//! Measuring what a value owns outside the heap.

use std::mem::needs_drop;

use super::Trace;
use crate::os::{self, CACHE_LINE, stack};
use crate::policy::Payer;

/// A hand-written `measure` may follow a cycle. Below this nesting of them, nothing is counted.
const DEEPEST_HAND_WRITTEN: usize = 128;
/// About what `malloc` adds to a buffer, for its header and by rounding.
const MALLOC_OVERHEAD: usize = 24;

/// What some values own outside the heap, in bytes.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Holdings {
    /// By derived types and containers, which any collection can ask again.
    pub(crate) known: usize,
    /// By the word of hand-written implementations.
    pub(crate) opaque: usize,
    /// An estimate of what the known buffers take beyond their contents.
    pub(crate) slack: usize,
    /// What charges count already.
    pub(crate) charged: usize,
    /// Whether there is a hand-written part that was not asked, and whose `trace` may show more.
    pub(crate) has_unasked: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Occasion {
    /// The allocator owns the value.
    Allocation,
    /// The world is stopped. If the value is being marked, this account pays for it.
    Pause(Option<Payer>),
    /// The world is stopped, and the value will not be traced, so nothing else comes to its weak tables.
    Audit,
    /// The world is stopped, and the value is about to be traced. Only its buffers' addresses are wanted.
    Prefetch,
}

/// Adds up the memory that a value owns outside the heap. See [`Trace::measure`].
#[derive(Debug)]
pub struct Meter {
    holdings: Holdings,
    occasion: Occasion,
    hand_written_depth: usize,
}

impl Holdings {
    /// On either occasion no guard is in use, so `measure` may look into cells.
    #[inline]
    pub(crate) fn of<'gc, T: Trace<'gc>>(values: &[T], occasion: Occasion) -> Self {
        Self::measured(occasion, |meter| meter.measure_each(values))
    }

    /// What `measure` shows to a new meter.
    #[inline]
    pub(crate) fn measured(occasion: Occasion, measure: impl FnOnce(&mut Meter)) -> Self {
        let mut meter = Meter {
            holdings: Self::default(),
            occasion,
            hand_written_depth: 0,
        };
        measure(&mut meter);
        meter.holdings
    }

    #[inline]
    pub(crate) fn total(self) -> usize {
        self.known.saturating_add(self.opaque)
    }
}

impl Meter {
    /// Counts `bytes`.
    #[inline]
    pub fn add(&mut self, bytes: usize) {
        self.holdings.known = self.holdings.known.saturating_add(bytes);
    }

    /// Counts one allocation of `bytes`, if that is not zero, which has about `unused` more.
    #[inline]
    pub(crate) fn add_buffer(&mut self, bytes: usize, unused: usize) {
        self.add(bytes);
        self.holdings.slack += if bytes > 0 {
            MALLOC_OVERHEAD + unused
        } else {
            0
        };
    }

    #[inline]
    pub(crate) fn add_charged(&mut self, bytes: usize) {
        self.holdings.charged += bytes;
    }

    /// Whether the entries of a weak table count here. A value that is traced leaves them to the tracer.
    #[inline]
    pub(crate) fn counts_entries(&self) -> bool {
        matches!(self.occasion, Occasion::Allocation | Occasion::Audit)
    }

    #[inline]
    pub(crate) fn payer(&self) -> Option<Payer> {
        match self.occasion {
            Occasion::Pause(payer) => payer,
            Occasion::Allocation | Occasion::Audit | Occasion::Prefetch => None,
        }
    }

    /// Counts what `field` owns.
    #[inline]
    pub fn measure<'gc, T: Trace<'gc>>(&mut self, field: &T) {
        // What has no destructor owns nothing.
        if !needs_drop::<T>() {
            return;
        }
        if !T::HAND_WRITTEN {
            field.measure(self);
        } else if self.occasion == Occasion::Allocation
            && self.hand_written_depth < DEEPEST_HAND_WRITTEN
        {
            let outer = std::mem::take(&mut self.holdings);
            self.hand_written_depth += 1;
            field.measure(self);
            self.hand_written_depth -= 1;
            let opaque = outer.opaque.saturating_add(self.holdings.total());
            self.holdings = Holdings { opaque, ..outer };
        } else {
            self.holdings.has_unasked |= T::HOLDS_POINTERS;
        }
    }

    #[inline]
    pub(crate) fn measure_each<'a, 'gc, T: Trace<'gc> + 'a>(
        &mut self,
        values: impl IntoIterator<Item = &'a T>,
    ) {
        if needs_drop::<T>() {
            values.into_iter().for_each(|value| self.measure(value));
        }
    }

    /// As `measure_each`, for the contents of a buffer. Only through one can a type contain itself.
    #[inline]
    pub(crate) fn measure_nested<'a, 'gc, T: Trace<'gc> + 'a>(
        &mut self,
        values: impl IntoIterator<Item = &'a T>,
    ) {
        if self.occasion == Occasion::Prefetch {
            if T::HOLDS_POINTERS
                && let Some(first) = values.into_iter().next()
            {
                // A hash table's entries lie on both sides of the one that comes first.
                let before = std::ptr::from_ref(first)
                    .cast::<u8>()
                    .wrapping_sub(CACHE_LINE);
                (0..3).for_each(|line| os::prefetch(before.wrapping_add(line * CACHE_LINE)));
            }
        } else if needs_drop::<T>() {
            stack::recurse(|| self.measure_each(values));
        }
    }
}
