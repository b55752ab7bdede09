//! Plain mappings: the heap and its mark bitmap in one reservation, wherever the system puts it.

use std::io;
use std::ops::Range;

use super::supplier::{CHUNK_BYTES, Layout, NoAddresses, Supplier};
use crate::memory::bitmap::Bitmap;
use crate::memory::spill::Spill;
use crate::os;
use crate::os::pages::{self, Mapping, Paging, Request};

/// For the threads and stacks that start with the heap.
const SLACK_BYTES: usize = 48 << 20;

/// The addresses for blocks, and as many for large objects. They hold the limit, what waits for its
/// destructors or is beyond a quota, the gaps among survivors, and each thread's partly used blocks.
fn wanted_half(limit: usize) -> usize {
    4 * limit + (128 << 20)
}

/// What the heap makes do with where addresses are short.
fn least_half(limit: usize) -> usize {
    2 * limit + 2 * CHUNK_BYTES
}

fn heap_bytes(half: usize) -> usize {
    2 * half.next_multiple_of(CHUNK_BYTES)
}

/// The size of the mapping for a heap that has `heap_bytes`, with room to align it.
fn mapping_bytes(heap_bytes: usize) -> usize {
    heap_bytes + Bitmap::bytes_covering(heap_bytes) + CHUNK_BYTES
}

fn needed_bytes(half: usize) -> usize {
    mapping_bytes(heap_bytes(half)) + Spill::bytes_for(heap_bytes(half)) + SLACK_BYTES
}

pub(in crate::memory) struct Addresses {
    /// The bitmap follows it.
    heap: Range<usize>,
    _mapping: Mapping,
}

impl Addresses {
    /// Takes what a heap with `limit` wants. It takes less, down to the least, if the system refuses
    /// that or if the host would be left with under half of its `ulimit -v`.
    pub(super) fn reserve(limit: usize) -> Result<(Self, Spill), NoAddresses> {
        let (least, share) = (least_half(limit), os::address_limit().map(|all| all / 2));
        let halves = std::iter::successors(Some(wanted_half(limit)), |half| Some(half / 4 * 3));
        let ample = halves
            .take_while(|&half| half > least)
            .filter(|&half| share.is_none_or(|share| needed_bytes(half) <= share))
            .find_map(|half| Self::map(heap_bytes(half)).ok());
        let found = ample.map_or_else(|| Self::map(heap_bytes(least)), Ok);
        found.map_err(|source| NoAddresses {
            supplier: Supplier::PlainMappings,
            needed: needed_bytes(least),
            source,
        })
    }

    fn map(heap_bytes: usize) -> io::Result<(Self, Spill)> {
        let _mapping = Mapping::new(Request::Reserve, mapping_bytes(heap_bytes))?;
        let start = _mapping.range().start.next_multiple_of(CHUNK_BYTES);
        let heap = start..start + heap_bytes;
        let spill = Spill::new(heap.clone())?;
        Mapping::new(Request::Reserve, SLACK_BYTES)?;
        Ok((Self { heap, _mapping }, spill))
    }

    pub(super) fn layout(&self) -> Layout {
        let heap = self.heap.clone();
        let bitmap = Bitmap::at(heap.end.wrapping_sub(Bitmap::bytes_covering(heap.start)));
        pages::set_paging(bitmap.bytes_for(heap.clone()), Paging::Small);
        Layout {
            supplier: Supplier::PlainMappings,
            committed: heap.start..heap.start,
            heap,
            bitmap,
        }
    }
}
