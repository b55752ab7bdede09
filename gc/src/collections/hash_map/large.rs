//! The object of a map with many entries: a hashbrown table, followed by that table's buckets.
//!
//! Invariant: the table's entries belong to the object. The table has no memory but the object's
//! tail, so it is inserted into only when it has room. hashbrown never drops an entry.

use std::alloc::Layout;
use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::ptr::{self, NonNull};
use std::sync::atomic::AtomicPtr;
use std::sync::atomic::Ordering::Relaxed;

use allocator_api2::alloc::{AllocError, Allocator};
use hashbrown::{HashTable, TryReserveError, hash_table};

use super::drops::drop_entries;
use crate::memory::Object;
use crate::trace::Trace;
use crate::trace::mark::Shape;

pub(super) type Bucket<K, V> = ManuallyDrop<(K, V)>;
pub(super) type Large<K, V> = HashTable<Bucket<K, V>, BucketAllocator>;
pub(super) type Occupied<'a, K, V> = hash_table::OccupiedEntry<'a, Bucket<K, V>, BucketAllocator>;

/// hashbrown aligns its control bytes to a group of them, which is no wider than this.
const GROUP_BYTES: usize = 16;

/// An allocator that hands out an object's tail once, and then refuses.
pub(super) struct BucketAllocator {
    /// Null once it is taken. Only the thread that builds the object writes it.
    start: AtomicPtr<u8>,
    bytes: usize,
}

impl BucketAllocator {
    fn taken(bytes: usize) -> Self {
        let start = AtomicPtr::default();
        Self { start, bytes }
    }
}

// SAFETY: the tail is handed out once, and only for a layout that it fits. It lasts as long as the
// object, outside which no table is used.
unsafe impl Allocator for BucketAllocator {
    #[inline]
    fn allocate(&self, layout: Layout) -> Result<NonNull<[u8]>, AllocError> {
        let start = NonNull::new(self.start.load(Relaxed)).ok_or(AllocError)?;
        if layout.size() > self.bytes || !start.addr().get().is_multiple_of(layout.align()) {
            return Err(AllocError);
        }
        self.start.store(ptr::null_mut(), Relaxed);
        Ok(NonNull::slice_from_raw_parts(start, layout.size()))
    }

    #[inline]
    unsafe fn deallocate(&self, _: NonNull<u8>, _: Layout) {}
}

/// Moves `entry` into a table that has room.
#[inline]
pub(super) fn put<K, V>(table: &mut Large<K, V>, hash: u64, entry: (K, V)) -> Occupied<'_, K, V> {
    table.insert_unique(hash, ManuallyDrop::new(entry), |_| {
        unreachable!("the table has room")
    })
}

/// Has the object give up its table and entries. The buckets last only as long as the object.
pub(super) fn take<K, V>(table: &mut Large<K, V>) -> Large<K, V> {
    let empty = Large::new_in(BucketAllocator::taken(table.allocator().bytes));
    std::mem::replace(table, empty)
}

/// How such a table lies in its object.
pub(super) struct LargeCell<K, V>(PhantomData<(K, V)>);

impl<K, V> LargeCell<K, V> {
    const ALIGN: usize = GROUP_BYTES.next_multiple_of(align_of::<(K, V)>());
    const OFFSET: usize = size_of::<Large<K, V>>().next_multiple_of(Self::ALIGN);

    fn with_tail(bytes: usize) -> Option<Layout> {
        Layout::from_size_align(bytes.checked_add(Self::OFFSET)?, Self::ALIGN).ok()
    }

    /// Its tail is what hashbrown asks its allocator for, to hold `capacity` entries. It is `None` on overflow.
    #[inline]
    pub(super) fn layout_for(capacity: usize) -> Option<Layout> {
        match Large::<K, V>::new_in(BucketAllocator::taken(0)).try_reserve(capacity, |_| 0) {
            Ok(()) => Self::with_tail(0),
            Err(TryReserveError::AllocError { layout }) => Self::with_tail(layout.size()),
            Err(TryReserveError::CapacityOverflow) => None,
        }
    }

    /// What the object of `table` was allocated with.
    #[inline]
    pub(super) fn layout_of(table: &Large<K, V>) -> Layout {
        Self::with_tail(table.allocator().bytes).expect("a tail of this size was allocated")
    }

    /// Makes `object` an empty table.
    ///
    /// # Safety
    ///
    /// The object is the caller's alone, and has `layout`, which is the one for `capacity`.
    #[inline]
    pub(super) unsafe fn init(object: Object, layout: Layout, capacity: usize) {
        let start = AtomicPtr::new(object.as_ptr::<u8>().wrapping_add(Self::OFFSET));
        let bytes = layout.size() - Self::OFFSET;
        // hashbrown asks for the same layout again, so this is not refused.
        let table = Large::with_capacity_in(capacity, BucketAllocator { start, bytes });
        // SAFETY: an object with this layout starts with room for the table.
        unsafe { object.as_ptr::<Large<K, V>>().write(table) };
    }
}

impl<'gc, K: Trace<'gc>, V: Trace<'gc>> Shape<'gc> for LargeCell<K, V> {
    type Header = ();
    type Element = (K, V);

    #[inline(always)]
    unsafe fn elements<'a>(object: Object) -> impl Iterator<Item = &'a (K, V)>
    where
        Self: 'a,
    {
        // SAFETY: `object` is a large map's storage, which starts with its table.
        let table = unsafe { &*object.as_ptr::<Large<K, V>>() };
        table.iter().map(|bucket| &**bucket)
    }

    #[inline(always)]
    unsafe fn layout(object: Object) -> Layout {
        // SAFETY: `object` is a large map's storage, which starts with its table.
        Self::layout_of(unsafe { &*object.as_ptr::<Large<K, V>>() })
    }

    unsafe fn drop(object: Object) {
        // SAFETY: `object` is a large map's dead storage, and the iterator yields each entry once.
        unsafe {
            let mut left = (*object.as_ptr::<Large<K, V>>()).iter_mut();
            drop_entries(left.by_ref().map(|bucket| ManuallyDrop::take(bucket)));
        }
    }
}
