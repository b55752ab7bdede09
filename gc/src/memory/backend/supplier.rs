//! What every supplier of memory answers with.

use std::io;
use std::ops::Range;

use crate::memory::bitmap::Bitmap;

/// The blocks' half of the heap grows by this much at a time.
pub(in crate::memory) const CHUNK_BYTES: usize = 4 << 20;

/// Where the heap's memory comes from. Allocation and marking are the same with either.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Supplier {
    /// MMTk, which needs terabytes of addresses at one of three sites, and the Cargo feature `mmtk`.
    /// Windows does not have it.
    Mmtk,
    /// Plain mappings at any address, of about ten times the heap limit.
    #[default]
    PlainMappings,
}

/// The system has refused the addresses for a heap.
pub(crate) struct NoAddresses {
    pub(crate) supplier: Supplier,
    pub(crate) needed: usize,
    pub(crate) source: io::Error,
}

/// What a supplier has set up. Blocks lie in the lower half of `heap`, and large objects in the upper.
pub(in crate::memory) struct Layout {
    pub(in crate::memory) supplier: Supplier,
    pub(in crate::memory) heap: Range<usize>,
    pub(in crate::memory) bitmap: Bitmap,
    /// The chunks that are committed already. Blocks start there.
    pub(in crate::memory) committed: Range<usize>,
}
