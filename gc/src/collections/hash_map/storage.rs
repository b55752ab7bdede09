//! The object that holds a map's entries: a hashbrown table, followed by that table's buckets.
//!
//! Invariant: the table's entries belong to the object. The table has no memory but the object's
//! tail, so it is inserted into only when it has room. hashbrown never drops an entry.

use std::alloc::Layout;
use std::marker::PhantomData;
use std::mem::{ManuallyDrop, needs_drop};
use std::ptr::{self, NonNull};
use std::sync::atomic::AtomicPtr;
use std::sync::atomic::Ordering::Relaxed;

use allocator_api2::alloc::{AllocError, Allocator};
use hashbrown::{HashTable, TryReserveError};

use super::GcHashMap;
use crate::fault::unwind::drop_all;
use crate::heap::allocator::Order;
use crate::heap::mutator::Mutator;
use crate::heap::out_of_memory::OutOfMemory;
use crate::memory::Object;
use crate::trace::mark::{Shape, Tracer, TypeInfo};
use crate::trace::{Contained, Holdings, Trace};

pub(super) type Bucket<K, V> = ManuallyDrop<(K, V)>;
pub(super) type Table<K, V> = HashTable<Bucket<K, V>, BucketAllocator>;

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
pub(super) fn put<K, V>(
    table: &mut Table<K, V>,
    hash: u64,
    entry: (K, V),
) -> hashbrown::hash_table::OccupiedEntry<'_, Bucket<K, V>, BucketAllocator> {
    table.insert_unique(hash, ManuallyDrop::new(entry), |_| {
        unreachable!("the table has room")
    })
}

/// The only pointer to such an object, if there is one. Its holder sees to it that the object is alive.
pub(super) struct Storage<K, V> {
    table: Option<NonNull<Table<K, V>>>,
    /// Invariant, as the object's destructor was chosen for exactly these types.
    marker: PhantomData<*mut (K, V)>,
}

// SAFETY: it owns the entries, as a `Box` would.
unsafe impl<K: Send, V: Send> Send for Storage<K, V> {}
// SAFETY: as above.
unsafe impl<K: Sync, V: Sync> Sync for Storage<K, V> {}

impl<K, V> Storage<K, V> {
    pub(super) const NONE: Self = Self {
        table: None,
        marker: PhantomData,
    };
    const ALIGN: usize = GROUP_BYTES.next_multiple_of(align_of::<(K, V)>());
    const OFFSET: usize = size_of::<Table<K, V>>().next_multiple_of(Self::ALIGN);

    fn layout_for(tail_bytes: usize) -> Option<Layout> {
        Layout::from_size_align(tail_bytes.checked_add(Self::OFFSET)?, Self::ALIGN).ok()
    }

    /// What hashbrown asks its allocator for, to hold `capacity` entries. It is `None` on overflow.
    #[inline]
    fn tail_bytes_for(capacity: usize) -> Option<usize> {
        match Table::<K, V>::new_in(BucketAllocator::taken(0)).try_reserve(capacity, |_| 0) {
            Ok(()) => Some(0),
            Err(TryReserveError::AllocError { layout }) => Some(layout.size()),
            Err(TryReserveError::CapacityOverflow) => None,
        }
    }

    /// Panics in place of a use after free, if verification can tell.
    #[inline]
    fn checked(&self) -> Option<NonNull<Table<K, V>>> {
        if let Some(table) = self.table {
            crate::trace::ledger::check_access::<GcHashMap<K, V>>(Object::new(table.cast()));
        }
        self.table
    }

    #[inline]
    pub(super) fn table(&self) -> Option<&Table<K, V>> {
        // SAFETY: the object is alive, and starts with its table.
        self.checked().map(|table| unsafe { table.as_ref() })
    }

    #[inline]
    pub(super) fn table_mut(&mut self) -> Option<&mut Table<K, V>> {
        // SAFETY: as in `table`, and this is the only pointer.
        self.checked().map(|mut table| unsafe { table.as_mut() })
    }

    /// Has the object give up its table and entries. The buckets last only as long as the object.
    pub(super) fn into_table(mut self) -> Option<Table<K, V>> {
        let table = self.table_mut()?;
        let empty = Table::new_in(BucketAllocator::taken(table.allocator().bytes));
        Some(std::mem::replace(table, empty))
    }
}

impl<'gc, K: Trace<'gc>, V: Trace<'gc>> Storage<K, V> {
    #[inline(always)]
    fn info() -> &'static TypeInfo {
        TypeInfo::of_shape::<Self, GcHashMap<'gc, K, V>>()
    }

    /// Sees to it that `additional` more entries can be [`put`].
    #[inline]
    pub(super) fn reserve(
        &mut self,
        mutator: &'gc Mutator,
        additional: usize,
        hash_of: impl Fn(&K) -> u64,
    ) -> Result<(), OutOfMemory> {
        let room = self
            .table()
            .map_or(0, |table| table.capacity() - table.len());
        if additional > room {
            self.grow(mutator, additional, hash_of)?;
        }
        Ok(())
    }

    /// The table, with room for one more entry.
    #[inline]
    pub(super) fn with_room(
        &mut self,
        mutator: &'gc Mutator,
        hash_of: impl Fn(&K) -> u64,
    ) -> Result<&mut Table<K, V>, OutOfMemory> {
        self.reserve(mutator, 1, hash_of)?;
        Ok(self.table_mut().expect("there is room only in a table"))
    }

    #[cold]
    #[inline(never)]
    fn grow(
        &mut self,
        mutator: &'gc Mutator,
        additional: usize,
        hash_of: impl Fn(&K) -> u64,
    ) -> Result<(), OutOfMemory> {
        let Some(table) = self.table_mut() else {
            return self.rebuild(mutator, additional, hash_of);
        };
        // If removals have used the room up, hashbrown wins it back in place.
        let reserved = table.try_reserve(additional, |bucket| hash_of(&bucket.0));
        if reserved.is_ok() {
            return Ok(());
        }
        // A table holds fewer entries than it has buckets, so this at least doubles them.
        let needed = table.len().saturating_add(additional);
        let capacity = needed.max(table.num_buckets());
        self.rebuild(mutator, capacity, hash_of)
    }

    /// Moves to an object for `capacity` entries or as many as it has, if that is smaller.
    pub(super) fn shrink_to(
        &mut self,
        mutator: &'gc Mutator,
        capacity: usize,
        hash_of: impl Fn(&K) -> u64,
    ) -> Result<(), OutOfMemory> {
        let Some(table) = self.table() else {
            return Ok(());
        };
        let capacity = capacity.max(table.len());
        match Self::tail_bytes_for(capacity) {
            Some(0) => *self = Self::NONE,
            Some(bytes) if bytes < table.allocator().bytes => {
                self.rebuild(mutator, capacity, hash_of)?;
            }
            _ => {}
        }
        Ok(())
    }

    /// Moves the entries to a new object for `capacity`, which is not zero nor less than their number.
    ///
    /// The old object owns them until all are copied, so a panic in `hash_of` changes nothing.
    fn rebuild(
        &mut self,
        mutator: &'gc Mutator,
        capacity: usize,
        hash_of: impl Fn(&K) -> u64,
    ) -> Result<(), OutOfMemory> {
        let sizes = Self::tail_bytes_for(capacity)
            .and_then(|bytes| Some((bytes, Self::layout_for(bytes)?)));
        let Some((bytes, layout)) = sizes else {
            return Err(mutator.local.budget.error(usize::MAX));
        };
        let order = Order::new::<(K, V)>(layout, Self::info());
        let object = mutator.local.allocate(order, 0)?;
        let start = AtomicPtr::new(object.as_ptr::<u8>().wrapping_add(Self::OFFSET));
        // hashbrown asks for the same layout again, so this is not refused.
        let mut new = Table::with_capacity_in(capacity, BucketAllocator { start, bytes });
        if let Some(old) = self.table_mut() {
            for bucket in old.iter() {
                let hash = hash_of(&bucket.0);
                // SAFETY: the copy is neither used nor dropped unless the old table gives its own up.
                put(&mut new, hash, unsafe { ptr::read(&**bucket) });
            }
            if needs_drop::<(K, V)>() {
                old.clear();
            }
        }
        // SAFETY: the cell is ours alone and has this layout. With its table, it is complete.
        unsafe {
            object.as_ptr::<Table<K, V>>().write(new);
            if needs_drop::<(K, V)>() {
                mutator.local.register(object, order, Holdings::default());
            }
        }
        self.table = Some(object.start().cast());
        Ok(())
    }

    #[inline]
    pub(super) fn trace(&self, tracer: &mut Tracer) {
        if let Some(table) = self.table {
            // SAFETY: the object was allocated with this description, and its holder is alive.
            unsafe { tracer.edge(Object::new(table.cast()), Self::info()) }
        }
    }
}

impl<'gc, K: Trace<'gc>, V: Trace<'gc>> Shape<'gc> for Storage<K, V> {
    type Header = ();
    type Element = (K, V);

    #[inline(always)]
    unsafe fn elements<'a>(object: Object) -> impl Iterator<Item = &'a (K, V)>
    where
        Self: 'a,
    {
        // SAFETY: `object` is a map's storage, which starts with its table.
        let table = unsafe { &*object.as_ptr::<Table<K, V>>() };
        table.iter().map(|bucket| &**bucket)
    }

    #[inline(always)]
    unsafe fn layout(object: Object) -> Layout {
        // SAFETY: `object` is a map's storage, which starts with its table.
        let table = unsafe { &*object.as_ptr::<Table<K, V>>() };
        Self::layout_for(table.allocator().bytes).expect("a tail of this size was allocated")
    }

    unsafe fn drop(object: Object) {
        // SAFETY: `object` is a map's dead storage, and the iterator yields each entry once.
        unsafe {
            let mut left = (*object.as_ptr::<Table<K, V>>()).iter_mut();
            drop_entries(left.by_ref().map(|bucket| ManuallyDrop::take(bucket)));
        }
    }
}

/// Drops each key and value by itself, so that one's panic neither skips the others nor meets a second.
pub(super) fn drop_entries<K, V>(mut entries: impl Iterator<Item = (K, V)>) {
    if needs_drop::<(K, V)>() {
        let drop_entry = |(key, value)| drop((key, Contained::new(value)));
        drop_all(|| entries.by_ref().for_each(drop_entry));
    }
}

/// Drops the key. If that panics, the value is dropped too, and its panic does not abort.
#[inline(always)]
pub(super) fn into_value<K, V>((key, value): (K, V)) -> V {
    let value = Contained::new(value);
    drop(key);
    value.into_inner()
}
