//! How much address space MMTk takes, and where.
//!
//! MMTk panics if its addresses are taken, and on macOS maps over what is there. So they are tried first.
//! Between that trial and MMTk's start, the page below a site claims it against other copies of this library.

use std::io;
use std::ops::Range;

use mmtk::util::Address;
use mmtk::util::heap::vm_layout::VMLayout;
use mmtk::vm::ObjectModel;

use super::binding::{Binding, EMPTY_SPACE_BYTES};
use crate::memory::backend::supplier::{NoAddresses, Supplier};
use crate::memory::spill::Spill;
use crate::os::pages::{Mapping, Request, page_bytes};

const GIB: usize = 1 << 30;
const TIB: usize = 1 << 40;

/// The heap is the first of these. The others stay empty.
const SPACES: usize = 4;
const HEAP_BYTES_AT_LEAST: usize = 128 * GIB;
const HEAP_BYTES_AT_MOST: usize = 2 * TIB;

/// MMTk's side tables cover every address that a process can have, whatever the heap's size.
pub(super) const SIDE_TABLE_BYTES: usize =
    <Binding as ObjectModel<Binding>>::LOCAL_LOS_MARK_NURSERY_SPEC
        .as_spec()
        .extract_side_spec()
        .upper_bound_offset();
/// For aligning the side tables, and for the threads and stacks that start with the heap.
const SLACK_BYTES: usize = GIB;

/// Where the spaces lie: each at a multiple of `stride`, which MMTk allows to be from 1 to 15.
#[derive(Clone, Copy)]
struct Site {
    start: usize,
    stride: usize,
}

/// In the order of trying.
const SITES: [Site; 3] = [
    // MMTk's own choice.
    Site {
        start: 2 * TIB,
        stride: 2 * TIB,
    },
    // AddressSanitizer's shadow ends just above 16 TiB on x86-64,
    Site {
        start: 18 * TIB,
        stride: 2 * TIB,
    },
    // and just above 32 TiB on arm64.
    Site {
        start: 36 * TIB,
        stride: 4 * TIB,
    },
];

impl Site {
    /// Returns the claim, and the spaces. Each is reserved for as long as it is kept.
    fn occupy(self, heap_bytes: usize) -> io::Result<(Mapping, Vec<Mapping>)> {
        let claim = Mapping::new(Request::ReserveAt(self.start - page_bytes()), page_bytes())?;
        let reserve = |space| {
            let bytes = match space {
                0 => heap_bytes,
                _ => EMPTY_SPACE_BYTES,
            };
            Mapping::new(Request::ReserveAt(self.start + space * self.stride), bytes)
        };
        Ok((claim, (0..SPACES).map(reserve).collect::<io::Result<_>>()?))
    }
}

/// The address space of a heap with `limit`. Blocks lie in the lower half, large objects in the upper.
fn heap_bytes(limit: usize) -> usize {
    // A block that is down to one page of 4 KiB counts for 2 KiB, which is 1/32 of its addresses.
    // The blocks in use for new objects, and MMTk's list of free pages, need a little more.
    let half = limit.saturating_mul(34);
    // In these steps the heap's own tables are whole pages of any size.
    (2 * half.min(HEAP_BYTES_AT_MOST / 2))
        .next_multiple_of(4 * GIB)
        .max(HEAP_BYTES_AT_LEAST)
}

/// Addresses that were free a moment ago.
pub(in crate::memory::backend) struct Placement {
    site: Site,
    heap_bytes: usize,
    claim: Mapping,
}

impl Placement {
    /// Finds room for a heap with `limit`, and reserves its tables elsewhere.
    pub(in crate::memory::backend) fn find(limit: usize) -> Result<(Self, Spill), NoAddresses> {
        let heap_bytes = heap_bytes(limit);
        let try_side_tables = || Mapping::new(Request::Reserve, SIDE_TABLE_BYTES + SLACK_BYTES);
        let attempt = |site: Site| {
            // Valgrind refuses these at once. It would grant the site, and take gigabytes to describe it.
            try_side_tables()?;
            let (claim, _spaces) = site.occupy(heap_bytes)?;
            let placement = Self {
                site,
                heap_bytes,
                claim,
            };
            let spill = Spill::new(placement.heap())?;
            try_side_tables()?;
            Ok((placement, spill))
        };
        let [first, others @ ..] = SITES;
        let or_at = |found: io::Result<_>, site| found.or_else(|_| attempt(site));
        let spaces = heap_bytes + (SPACES - 1) * EMPTY_SPACE_BYTES;
        (others.into_iter().fold(attempt(first), or_at)).map_err(|source| NoAddresses {
            supplier: Supplier::Mmtk,
            needed: spaces + Spill::bytes_for(heap_bytes) + SIDE_TABLE_BYTES + SLACK_BYTES,
            source,
        })
    }

    /// MMTk has started, and never gives the site back.
    pub(super) fn keep_claim(self) {
        std::mem::forget(self.claim);
    }

    pub(super) fn heap(&self) -> Range<usize> {
        self.site.start..self.site.start + self.heap_bytes
    }

    pub(super) fn layout(&self) -> VMLayout {
        let Site { start, stride } = self.site;
        VMLayout {
            heap_start: Address::ZERO + start,
            heap_end: Address::ZERO + (start + SPACES * stride),
            log_space_extent: stride.ilog2() as usize,
            ..VMLayout::new_64bit()
        }
    }
}
