//! The heap's memory: addresses, cells, marks and pages. It stands on `os`, and knows no types.

mod backend;
mod bitmap;
mod blocks;
mod cells;
mod census;
mod dead_run;
mod depot;
mod large;
mod records;
mod region;
mod shared_range;
mod side;
mod size_class;
mod space;
mod spill;
mod tags;

use std::ptr::{self, NonNull};

pub use self::backend::Supplier;
pub(crate) use self::backend::{NoAddresses, Reservation};
pub(crate) use self::bitmap::{Bitmap, Sharing};
pub(crate) use self::cells::{Bin, Contents, Kind, RECORD_BYTES};
pub(crate) use self::census::{Age, Census, DeadBytes, DeadVisitor, Surplus};
pub(crate) use self::dead_run::DeadRun;
pub(crate) use self::depot::label_of;
pub(crate) use self::large::large_cost;
pub(crate) use self::records::{Admitted, Doomed, Record};
pub(crate) use self::shared_range::is_in_the_shared_heap;
pub(crate) use self::size_class::SizeClass;
pub(crate) use self::space::{Epoch, Memory, Space};
pub(crate) use self::spill::Spill;
pub(crate) use self::tags::{ADDRESS_MASK, Tag, Tags};

/// The address of an object, which is that of its first byte: there is no header.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Object(NonNull<u8>);

// SAFETY: an address grants no access by itself.
unsafe impl Send for Object {}
// SAFETY: as above.
unsafe impl Sync for Object {}

impl Object {
    #[inline]
    pub(crate) fn new(start: NonNull<u8>) -> Self {
        Self(start)
    }

    #[inline]
    pub(crate) fn at(address: usize) -> Option<Self> {
        NonNull::new(ptr::with_exposed_provenance_mut(address)).map(Self)
    }

    #[inline]
    pub(crate) fn address(self) -> usize {
        self.0.addr().get()
    }

    #[inline]
    pub(crate) fn start(self) -> NonNull<u8> {
        self.0
    }

    #[inline]
    pub(crate) fn as_ptr<T>(self) -> *mut T {
        self.0.as_ptr().cast()
    }
}
