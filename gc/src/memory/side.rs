//! Where a table lies that has an entry for each piece of a heap's addresses.

/// The shared heap has one such table for all of its addresses. An isolate's memory lies anywhere, so
/// each aligned chunk of it begins with a table of its own.
#[derive(Clone, Copy)]
pub(super) struct SideTable {
    /// Where the entry for the address zero would be, which may have wrapped around.
    base: usize,
    /// The bits of an address that say which chunk it is in.
    chunk_bits: usize,
}

impl SideTable {
    pub(super) fn at(base: usize) -> Self {
        let chunk_bits = 0;
        Self { base, chunk_bits }
    }

    pub(super) const fn in_each_chunk(chunk_bytes: usize) -> Self {
        let (base, chunk_bits) = (0, !(chunk_bytes - 1));
        Self { base, chunk_bits }
    }

    /// The entry for `address`, if there is one `Entry` for each `piece` bytes.
    #[inline(always)]
    pub(super) fn entry<Entry>(self, address: usize, piece: usize) -> usize {
        let chunk = address & self.chunk_bits;
        let offset = (address ^ chunk) / piece * size_of::<Entry>();
        self.base.wrapping_add(chunk).wrapping_add(offset)
    }
}
