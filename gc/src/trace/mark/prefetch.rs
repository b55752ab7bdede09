//! Asking for an object's memory before it is scanned, so that the misses of several objects overlap.

use std::alloc::Layout;
use std::mem::needs_drop;

use super::shape::Shape;
use crate::memory::{Object, Record};
use crate::os::{self, CACHE_LINE};
use crate::trace::{Holdings, Occasion, Trace};

/// Further on in an object, the processor has seen the pattern and fetches by itself.
const FURTHEST: usize = 5 * CACHE_LINE;
/// An object's length is not known until it has arrived. Most of a script's collections are no longer than this.
const USUAL_LENGTH: usize = 6;

/// What scanning an object of some type reads.
#[derive(Clone, Copy)]
pub(super) struct Prefetch {
    /// The offset of the last byte of its cell that is worth asking for.
    last: usize,
    /// Its layout, if it has a record and the type tells where that is.
    owner: Option<Layout>,
    buffers: Option<unsafe fn(Object)>,
}

impl Prefetch {
    pub(super) const fn of<'gc, S: Shape<'gc>>() -> Self {
        unsafe fn buffers<'gc, S: Shape<'gc>>(object: Object) {
            // SAFETY: the object is marked and has the shape `S`, and no mutator runs.
            let values = unsafe { S::elements(object) };
            Holdings::measured(Occasion::Prefetch, |meter| meter.measure_each(values));
        }
        let holds_pointers = S::Header::HOLDS_POINTERS || S::Element::HOLDS_POINTERS;
        let bytes = match S::LAYOUT {
            _ if !holds_pointers => 1,
            // A cell of such a size lies within one line.
            Some(layout) if layout.size() == 0 || CACHE_LINE.is_multiple_of(layout.size()) => 1,
            Some(layout) => layout.size(),
            None => size_of::<(usize, S::Header)>()
                .saturating_add(size_of::<S::Element>().saturating_mul(USUAL_LENGTH)),
        };
        let owner = if needs_drop::<S::Element>() {
            S::LAYOUT
        } else {
            None
        };
        Self {
            last: if bytes < FURTHEST { bytes } else { FURTHEST } - 1,
            owner,
            buffers: match owner {
                Some(_) if holds_pointers && !S::Element::HAND_WRITTEN => Some(buffers::<S>),
                _ => None,
            },
        }
    }

    /// Asks for the cell and the record of an object that has just been marked. Where the type is known
    /// at compile time, that is one instruction for each line.
    #[inline(always)]
    pub(super) fn cell(&self, object: Object) {
        let start = object.as_ptr::<u8>();
        for line in 0..self.last.div_ceil(CACHE_LINE) {
            os::prefetch(start.wrapping_add(line * CACHE_LINE));
        }
        os::prefetch(start.wrapping_add(self.last));
        if let Some(layout) = self.owner {
            os::prefetch(start.with_addr(Record::of(object, layout).address()));
        }
    }

    /// Asks for the buffers of its standard containers, which takes a look at the cell.
    ///
    /// # Safety
    ///
    /// The object is marked and of this type, and no mutator runs.
    #[inline(always)]
    pub(super) unsafe fn buffers(&self, object: Object) {
        if let Some(buffers) = self.buffers {
            // SAFETY: the two have the same contract.
            unsafe { buffers(object) };
        }
    }
}
