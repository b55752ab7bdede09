//! The suppliers of a heap's address space and of its mark bitmap: MMTk, or plain mappings.
//!
//! The heap sees no more of either than a range, the bitmap's address, and who commits each new chunk.

#[cfg(all(feature = "mmtk", unix))]
mod on_mmtk;
mod plain;
mod supplier;

use std::io;

pub(crate) use self::supplier::NoAddresses;
pub use self::supplier::Supplier;
pub(super) use self::supplier::{CHUNK_BYTES, Layout};
use super::region::{SPAN_BYTES, check_margin};
use super::spill::Spill;

enum Place {
    #[cfg(all(feature = "mmtk", unix))]
    Mmtk(on_mmtk::Placement),
    Plain(plain::Addresses),
}

/// The addresses for a heap that has yet to start. Dropping it gives them back.
pub(crate) struct Reservation(Place, Spill);

/// Who commits the chunks that blocks are cut from. It keeps the heap's addresses.
pub(super) enum Chunks {
    #[cfg(all(feature = "mmtk", unix))]
    Mmtk(on_mmtk::Allocator),
    Plain {
        _addresses: plain::Addresses,
    },
}

impl Reservation {
    /// Finds room for a heap with `limit`. Unless a supplier is `chosen`, that is MMTk wherever it
    /// can start without disturbing the process.
    pub(crate) fn new(chosen: Option<Supplier>, limit: usize) -> Result<Self, NoAddresses> {
        #[cfg(all(feature = "mmtk", unix))]
        {
            let find = || on_mmtk::Placement::find(limit);
            let on_mmtk = |(placement, spill)| Self(Place::Mmtk(placement), spill);
            if chosen == Some(Supplier::Mmtk) {
                return find().map(on_mmtk);
            }
            if chosen.is_none()
                && !on_mmtk::would_log()
                && let Ok(found) = find().map(on_mmtk)
                // The heap's threads have yet to get their stacks.
                && check_margin(on_mmtk::START_BYTES + 2 * CHUNK_BYTES).is_ok()
            {
                return Ok(found);
            }
        }
        debug_assert_ne!(chosen, Some(Supplier::Mmtk));
        plain::Addresses::reserve(limit)
            .map(|(addresses, spill)| Self(Place::Plain(addresses), spill))
    }

    /// Checks that the system has the memory to start the heap, and to give it its first block.
    pub(crate) fn check_memory(&self) -> io::Result<()> {
        check_margin(match self.0 {
            #[cfg(all(feature = "mmtk", unix))]
            Place::Mmtk(_) => on_mmtk::START_BYTES,
            Place::Plain(_) => 2 * CHUNK_BYTES + SPAN_BYTES,
        })
    }

    pub(super) fn start(self) -> (Layout, Chunks, Spill) {
        match self.0 {
            #[cfg(all(feature = "mmtk", unix))]
            Place::Mmtk(placement) => {
                let (layout, allocator) = on_mmtk::start(placement);
                (layout, Chunks::Mmtk(allocator), self.1)
            }
            Place::Plain(addresses) => (
                addresses.layout(),
                Chunks::Plain {
                    _addresses: addresses,
                },
                self.1,
            ),
        }
    }
}

impl Chunks {
    /// Says whether the supplier has committed the chunk at `_start`, which follows the last. If not,
    /// the heap commits it.
    pub(super) fn supply(&mut self, _start: usize) -> bool {
        match self {
            #[cfg(all(feature = "mmtk", unix))]
            Self::Mmtk(allocator) => allocator.supply(_start),
            Self::Plain { .. } => false,
        }
    }
}
