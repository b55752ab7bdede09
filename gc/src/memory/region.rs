//! One half of the heap's address space, and which parts of it the system has committed.
//!
//! Invariant: the mark bits and the spill tables are committed for every span that is listed. A span
//! that holds anything is committed, and a reserved one reads as zero once it is committed again.

use std::io;
use std::ops::Range;

use super::{Bitmap, spill};
use crate::os::pages::{self, Mapping, Paging, Request};

/// The unit of committing, which is the size of a huge page.
pub(super) const SPAN_BYTES: usize = 2 << 20;
/// The heap stops growing this far short of what the system allows. By the time that a mapping
/// fails, the host's `malloc` is about to, and that would abort the process.
const MARGIN_BYTES: usize = 32 << 20;

#[derive(Clone, Copy, PartialEq)]
enum Span {
    Reserved,
    Committed(Paging),
}

pub(super) struct Region {
    pub(super) range: Range<usize>,
    pub(super) bitmap: Bitmap,
    spill: spill::Tables,
    spans: Vec<Span>,
    /// The bytes of the committed spans.
    pub(super) committed: usize,
    /// Spans that have just got huge pages again, and still have small ones.
    pub(super) split: Option<Range<usize>>,
}

/// Fails unless the system has `bytes` to spare beyond the margin.
pub(super) fn check_margin(bytes: usize) -> io::Result<()> {
    Mapping::new(Request::Commit, bytes + MARGIN_BYTES).map(drop)
}

impl Region {
    pub(super) fn new(range: Range<usize>, bitmap: Bitmap, spill: spill::Tables) -> Self {
        Self {
            range,
            bitmap,
            spill,
            spans: Vec::new(),
            committed: 0,
            split: None,
        }
    }

    /// Its part of what the system counts as the process's writable memory.
    pub(super) fn writable(&self) -> usize {
        let scratch = spill::Spill::bytes_for(self.spans.len() * SPAN_BYTES);
        self.committed + if pages::COUNTS_SCRATCH { scratch } else { 0 }
    }

    /// The indices of the spans that `range` touches.
    fn touched_by(&self, range: Range<usize>) -> Range<usize> {
        let start = self.range.start;
        (range.start - start) / SPAN_BYTES..(range.end - start).div_ceil(SPAN_BYTES)
    }

    fn addresses(&self, spans: Range<usize>) -> Range<usize> {
        let start = self.range.start;
        start + spans.start * SPAN_BYTES..start + spans.end * SPAN_BYTES
    }

    /// Lists the spans up to `end`.
    pub(super) fn extend(&mut self, end: usize) -> io::Result<()> {
        let count = self.touched_by(self.range.start..end).end;
        if count <= self.spans.len() {
            return Ok(());
        }
        if end > self.range.end {
            return Err(io::ErrorKind::AddrNotAvailable.into());
        }
        self.spans.try_reserve(count - self.spans.len())?;
        let new = self.addresses(self.spans.len()..count);
        // SAFETY: the supplier has reserved the bitmap for the whole heap.
        unsafe { pages::commit(self.bitmap.bytes_for(new.clone())) }?;
        self.spill.commit(new)?;
        self.spans.resize(count, Span::Reserved);
        Ok(())
    }

    /// Notes that the listed spans of `range` are committed, with that size of page.
    pub(super) fn note_committed(&mut self, range: Range<usize>, paging: Paging) {
        let spans = self.touched_by(range);
        for span in &mut self.spans[spans] {
            self.committed += SPAN_BYTES * usize::from(*span == Span::Reserved);
            *span = Span::Committed(paging);
        }
    }

    /// Commits the spans that `range` touches, and gives them that size of page.
    pub(super) fn commit(&mut self, range: Range<usize>, paging: Paging) -> io::Result<()> {
        let spans = self.touched_by(range.clone());
        let state = |index| self.spans.get(index).copied().unwrap_or(Span::Reserved);
        let count = |wanted| spans.clone().filter(|&at| state(at) == wanted).count();
        if count(Span::Committed(paging)) == spans.len() {
            return Ok(());
        }
        let reserved = count(Span::Reserved);
        let whole = self.addresses(spans);
        if reserved > 0 {
            check_margin(reserved * SPAN_BYTES)?;
            self.extend(range.end)?;
            // SAFETY: the region is reserved for us, and `extend` has checked its end.
            unsafe { pages::commit(whole.clone()) }?;
        }
        let is_accepted = pages::set_paging(whole.clone(), paging);
        self.split =
            (is_accepted && paging == Paging::Huge && reserved == 0).then(|| whole.clone());
        self.note_committed(whole, paging);
        Ok(())
    }

    /// Gives the memory of `range` back to the system, and makes it zero. Whole spans stop counting
    /// against `ulimit -d` too.
    ///
    /// # Safety
    ///
    /// Nothing uses it.
    pub(super) unsafe fn release(&mut self, range: Range<usize>) {
        for index in self.touched_by(range.clone()) {
            let (span, Span::Committed(paging)) =
                (self.addresses(index..index + 1), self.spans[index])
            else {
                continue;
            };
            let part = span.start.max(range.start)..span.end.min(range.end);
            // SAFETY: `part` lies in `range`, which nothing uses, and what holds no object has no marks.
            unsafe {
                if part == span && pages::decommit(span.clone()).is_ok() {
                    pages::release(self.bitmap.bytes_for(span));
                    self.spans[index] = Span::Reserved;
                    self.committed -= SPAN_BYTES;
                    continue;
                }
                if paging == Paging::Huge {
                    pages::set_paging(span, Paging::Small);
                    self.spans[index] = Span::Committed(Paging::Small);
                }
                pages::release(part);
            }
        }
    }
}
