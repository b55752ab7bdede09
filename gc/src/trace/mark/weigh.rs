//! Adding up, while marking, what the survivors and the roots take and own.

use std::alloc::Layout;
use std::any::type_name;
use std::mem::{needs_drop, replace, take};

use super::Tracer;
use super::type_info::Grey;
use crate::memory::{Object, Record};
use crate::trace::{Holdings, Occasion, Trace};

/// What hand-written implementations have passed to the tracer, for the object or root at hand.
#[derive(Default)]
pub(super) struct Glimpsed {
    /// What the values own.
    pub(super) bytes: usize,
    /// Their own size.
    work: usize,
}

impl Tracer {
    #[inline(always)]
    pub(super) fn occasion(&self) -> Occasion {
        Occasion::Pause(self.payer)
    }

    #[inline]
    pub(super) fn glimpse<'gc, T: Trace<'gc>>(&mut self, field: &T) {
        self.glimpsed.work += size_of::<T>();
        self.count_storage(Holdings::of(std::slice::from_ref(field), self.occasion()));
    }

    /// Counts memory of the object or root that is being traced.
    #[inline]
    pub(crate) fn count_storage(&mut self, holdings: Holdings) {
        self.glimpsed.bytes += holdings.known;
        self.findings.weight.slack += holdings.slack;
        self.findings.weight.charged += holdings.charged;
    }

    /// Counts the cell of an object that has just been marked. Adding a constant costs less than
    /// asking whether anyone wants it.
    #[inline(always)]
    pub(super) fn count_cell(&mut self, Grey { object, info }: Grey) {
        if let Some(cost) = info.cost {
            self.findings.weight.cells += cost.get();
        } else if let Some(memory) = self.sizes {
            // SAFETY: the leader keeps it borrowed.
            self.findings.weight.cells += unsafe { memory.as_ref() }.size_of(object);
        } else {
            self.findings.weight.cells += 1;
        }
    }

    /// Counts what an owner that has just been traced holds now.
    ///
    /// # Safety
    ///
    /// `object` is a live owner that was allocated with `layout`.
    #[inline]
    pub(super) unsafe fn note_owner(&mut self, object: Object, layout: Layout, now: Holdings) {
        // SAFETY: a live owner has a live record.
        let (_, first) = unsafe { Record::of(object, layout).read() };
        // A hand-written `measure` may have reported the very containers that its `trace` shows.
        let hand_written = first.opaque.max(take(&mut self.glimpsed.bytes));
        let admitted = now.known.min(first.known) + first.opaque;
        let weight = &mut self.findings.weight;
        weight.admitted += admitted;
        weight.grown += now.known + hand_written - admitted;
        weight.slack += now.slack;
        weight.charged += now.charged;
    }

    /// Traces the value of a root that itself takes `bytes`.
    #[inline]
    pub(crate) fn trace_root<'gc, T: Trace<'gc>>(&mut self, value: &T, bytes: usize) {
        self.glimpsed = Glimpsed::default();
        if self.observer.is_some() {
            self.trace_observed_root(value);
        } else {
            self.__field(value);
        }
        self.count_storage(Holdings::of(std::slice::from_ref(value), self.occasion()));
        let glimpsed = take(&mut self.glimpsed);
        self.findings.weight.roots += bytes + glimpsed.bytes;
        self.findings.weight.root_work += glimpsed.work;
    }

    /// Traces a value in a weak table. That comes apart from the table's holder, whose sum is closed.
    #[inline(always)]
    pub(crate) fn trace_entry<'gc, V: Trace<'gc>>(&mut self, value: &V) {
        if !needs_drop::<V>() {
            return self.__field(value);
        }
        let outer = take(&mut self.glimpsed.bytes);
        self.__field(value);
        self.findings.weight.grown += replace(&mut self.glimpsed.bytes, outer);
    }

    #[cold]
    #[inline(never)]
    fn trace_observed_root<'gc, T: Trace<'gc>>(&mut self, value: &T) {
        self.holder = type_name::<T>();
        let address = std::ptr::from_ref(value).addr();
        if (self.observer.as_mut()).is_some_and(|observer| observer.names_root(address)) {
            self.__namer().value(value);
        } else {
            self.__field(value);
        }
    }

    /// What it has counted that no allocation brought.
    pub(crate) fn unadmitted(&self) -> usize {
        self.findings.weight.unadmitted()
    }

    /// The bytes outside the heap that `trace` counts, which are left out of the tracer's sums.
    pub(crate) fn measure_apart(&mut self, trace: impl FnOnce(&mut Self)) -> usize {
        let outer = (take(&mut self.findings.weight), take(&mut self.glimpsed));
        trace(self);
        let weight = replace(&mut self.findings.weight, outer.0);
        weight
            .total()
            .saturating_add(replace(&mut self.glimpsed, outer.1).bytes)
    }
}
