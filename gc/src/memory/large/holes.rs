//! The free runs of pages between large objects, by size.
//!
//! Objects are freed only in a pause, which lists the holes anew. So holes are only ever split here,
//! and finding one takes the same time however many there are.

use std::collections::TryReserveError;
use std::ops::Range;

use crate::memory::cells::PAGE_BYTES;

/// Each doubling of size has this many lists.
const STEPS: usize = 8;
const LISTS: usize = STEPS * u32::BITS as usize;

struct Hole {
    range: Range<usize>,
    next: Option<u32>,
}

#[derive(Default)]
pub(super) struct Holes {
    holes: Vec<Hole>,
    /// It has room for all of the lists once there is any for holes.
    lists: Vec<Option<u32>>,
}

fn list_for(bytes: usize) -> usize {
    let pages = bytes / PAGE_BYTES;
    let shift = pages.ilog2().saturating_sub(STEPS.ilog2()) as usize;
    shift * STEPS + (pages >> shift)
}

impl Holes {
    /// Makes room for `count` holes in all, so that a pause can list them without allocating.
    pub(super) fn reserve(&mut self, count: usize) -> Result<(), TryReserveError> {
        self.lists.try_reserve_exact(LISTS - self.lists.len())?;
        self.holes
            .try_reserve(count.saturating_sub(self.holes.len()))
    }

    /// Replaces the holes. Of those with one size, the last is taken first.
    pub(super) fn refill(&mut self, holes: impl Iterator<Item = Range<usize>>) {
        self.holes.clear();
        self.lists.clear();
        for range in holes {
            self.holes.push(Hole { range, next: None });
            self.list(self.holes.len() as u32 - 1);
        }
    }

    fn list(&mut self, index: u32) {
        let hole = &mut self.holes[index as usize];
        if !hole.range.is_empty() {
            let list = list_for(hole.range.len());
            self.lists.resize(self.lists.len().max(list + 1), None);
            hole.next = self.lists[list].replace(index);
        }
    }

    /// Where `bytes` would go: at the start of a hole that is little larger than it has to be.
    pub(super) fn find(&self, bytes: usize) -> Option<Fit> {
        (list_for(bytes)..self.lists.len()).find_map(|list| {
            let range = &self.holes[self.lists[list]? as usize].range;
            (range.len() >= bytes).then_some(Fit {
                list,
                start: range.start,
                bytes,
            })
        })
    }

    /// Takes what the last `find` found.
    pub(super) fn take(&mut self, fit: Fit) {
        let index = self.lists[fit.list].expect("a hole was found on this list");
        let hole = &mut self.holes[index as usize];
        hole.range.start += fit.bytes;
        self.lists[fit.list] = hole.next;
        self.list(index);
    }

    /// The holes, in the order of `refill`.
    pub(super) fn iter(&self) -> impl Iterator<Item = Range<usize>> {
        self.holes.iter().map(|hole| hole.range.clone())
    }
}

#[derive(Clone, Copy)]
pub(super) struct Fit {
    list: usize,
    pub(super) start: usize,
    bytes: usize,
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_smallest_hole_that_fits_is_split() {
        let mut holes = Holes::default();
        let pages = |range: Range<usize>| range.start * PAGE_BYTES..range.end * PAGE_BYTES;
        holes.refill(
            [2000..9000, 1000..1257, 100..108, 0..5]
                .into_iter()
                .map(pages),
        );
        let starts = [8, 257, 8, 5, 6992, 1].map(|pages| {
            let fit = holes.find(pages * PAGE_BYTES)?;
            holes.take(fit);
            Some(fit.start / PAGE_BYTES)
        });
        assert_eq!(
            starts,
            [Some(100), Some(1000), Some(2000), Some(0), Some(2008), None]
        );
    }
}
