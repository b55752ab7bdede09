//! A map's pointer to its table, and the moves from one table to the next.
//!
//! Invariant: the pointer's lowest bit says whether the table is a large one. So the marker learns the
//! object's type without touching it, and a large map's look-up tests that bit in place of null.

use std::alloc::Layout;
use std::marker::PhantomData;
use std::mem::needs_drop;
use std::ptr::{self, NonNull};

use super::GcHashMap;
use super::large::{Large, LargeCell};
use super::small::{Small, SmallCell};
use super::table::{BySize, Occupied, Room, TableMut, TableRef};
use crate::heap::allocator::Order;
use crate::heap::mutator::Mutator;
use crate::heap::out_of_memory::OutOfMemory;
use crate::memory::Object;
use crate::trace::mark::{SHAPE_BIT, Tracer, TypeInfo};
use crate::trace::{Holdings, Trace};

/// Added to the address of a large table.
const LARGE: usize = SHAPE_BIT;

/// A key's entry, or else a table with room for it.
type Found<'a, K, V> = Result<Occupied<'a, K, V>, Room<'a, K, V>>;

/// The only pointer to a table, if there is one. Its holder sees to it that the object is alive.
pub(super) struct Storage<K, V> {
    tagged: *mut u8,
    /// Invariant, as the object's destructor was chosen for exactly these types.
    marker: PhantomData<*mut (K, V)>,
}

// SAFETY: it owns the entries, as a `Box` would.
unsafe impl<K: Send, V: Send> Send for Storage<K, V> {}
// SAFETY: as above.
unsafe impl<K: Sync, V: Sync> Sync for Storage<K, V> {}

impl<K, V> Storage<K, V> {
    pub(super) const NONE: Self = Self::at(ptr::null_mut());
    /// Most maps are records of up to six fields, which then never move. Six slots of up to 64 bytes
    /// take about as much as hashbrown's smallest table, and larger ones would waste too much.
    const FIRST_CAPACITY: usize = if size_of::<(K, V)>() <= 64 { 6 } else { 3 };

    const fn at(tagged: *mut u8) -> Self {
        let marker = PhantomData;
        Self { tagged, marker }
    }

    #[inline(always)]
    fn is_large(&self) -> bool {
        self.tagged.addr() & LARGE != 0
    }

    /// # Safety
    ///
    /// The table is a large one.
    #[inline(always)]
    unsafe fn large(&self) -> Object {
        // SAFETY: `LARGE` was added to the start of an object.
        Object::new(unsafe { NonNull::new_unchecked(self.tagged.sub(LARGE)) })
    }

    /// It means nothing if the table is a large one.
    #[inline(always)]
    fn small(&self) -> Option<Object> {
        NonNull::new(self.tagged).map(Object::new)
    }

    /// Panics in place of a use after free, if verification can tell.
    #[inline(always)]
    fn checked(object: Object) -> Object {
        crate::trace::ledger::check_access::<GcHashMap<K, V>>(object);
        object
    }

    #[inline(always)]
    pub(super) fn table(&self) -> TableRef<'_, K, V> {
        // SAFETY: the object is alive, and starts with a table of the size that the pointer says.
        unsafe {
            if self.is_large() {
                BySize::Large(&*Self::checked(self.large()).as_ptr::<Large<K, V>>())
            } else {
                // Small maps are not rare. This costs them a jump, and keeps hashbrown's loops in registers.
                std::hint::cold_path();
                BySize::Small(
                    self.small()
                        .map(|object| &*Small::at(Self::checked(object))),
                )
            }
        }
    }

    #[inline(always)]
    pub(super) fn table_mut(&mut self) -> TableMut<'_, K, V> {
        // SAFETY: this is the only pointer, and it stays borrowed.
        unsafe { self.table_unbounded() }
    }

    /// # Safety
    ///
    /// The object is alive, and only the result uses it, during `'a`.
    #[inline(always)]
    unsafe fn table_unbounded<'a>(&mut self) -> TableMut<'a, K, V> {
        // SAFETY: as in `table`, and nothing else uses the object.
        unsafe {
            if self.is_large() {
                BySize::Large(&mut *Self::checked(self.large()).as_ptr::<Large<K, V>>())
            } else {
                BySize::Small(
                    self.small()
                        .map(|object| &mut *Small::at(Self::checked(object))),
                )
            }
        }
    }

    /// The layout of the table for `capacity` entries, and its slots if it is small. It is `None` on overflow.
    #[inline(always)]
    fn plan(capacity: usize) -> Option<(Layout, Option<usize>)> {
        Some(match Small::<K, V>::slots_for(capacity) {
            Some(slots) => (Small::<K, V>::layout_for(slots)?, Some(slots)),
            None => (LargeCell::<K, V>::layout_for(capacity)?, None),
        })
    }
}

impl<'gc, K: Trace<'gc>, V: Trace<'gc>> Storage<K, V> {
    #[inline(always)]
    fn small_info() -> &'static TypeInfo {
        TypeInfo::of_shape::<SmallCell<K, V>, GcHashMap<'gc, K, V>>()
    }

    #[inline(always)]
    fn large_info() -> &'static TypeInfo {
        TypeInfo::of_shape::<LargeCell<K, V>, GcHashMap<'gc, K, V>>()
    }

    /// An object with room for `capacity` entries, which is not zero, and with what `fill` puts in.
    ///
    /// If `fill` panics, the object is garbage and its entries are never dropped.
    #[inline(always)]
    fn new(
        mutator: &'gc Mutator,
        capacity: usize,
        fill: impl FnOnce(Room<'_, K, V>),
    ) -> Result<Self, OutOfMemory> {
        let Some((layout, slots)) = Self::plan(capacity) else {
            return Err(mutator.local.budget.error(usize::MAX));
        };
        let (info, tag) = match slots {
            Some(_) => (Self::small_info(), 0),
            None => (Self::large_info(), LARGE),
        };
        let order = Order::new::<(K, V)>(layout, info);
        let object = mutator.local.allocate(order, 0)?;
        // SAFETY: the cell is ours alone, and has the layout that was planned for this table.
        fill(unsafe {
            if let Some(slots) = slots {
                Small::<K, V>::init(object, slots);
                BySize::Small(&mut *Small::at(object))
            } else {
                LargeCell::<K, V>::init(object, layout, capacity);
                BySize::Large(&mut *object.as_ptr::<Large<K, V>>())
            }
        });
        if needs_drop::<(K, V)>() {
            // SAFETY: the object was allocated with this order, and is complete.
            unsafe { mutator.local.register(object, order, Holdings::default()) };
        }
        Ok(Self::at(object.as_ptr::<u8>().wrapping_add(tag)))
    }

    /// Sees to it that `additional` more entries can be put in.
    #[inline]
    pub(super) fn reserve(
        &mut self,
        mutator: &'gc Mutator,
        additional: usize,
        hash_of: impl Fn(&K) -> u64,
    ) -> Result<(), OutOfMemory> {
        let table = self.table();
        if additional > table.capacity() - table.len() {
            match table {
                BySize::Small(None) => *self = Self::new(mutator, additional, |_| ())?,
                _ => self.grow(mutator, additional, hash_of)?,
            }
        }
        Ok(())
    }

    /// The entry that `is_key` accepts, or else the table with room for one more.
    #[inline(always)]
    pub(super) fn find_or_make_room(
        &mut self,
        mutator: &'gc Mutator,
        hash: u64,
        is_key: impl FnMut(&K) -> bool,
        hash_of: impl Fn(&K) -> u64,
    ) -> Result<Found<'_, K, V>, OutOfMemory> {
        // SAFETY: the table is either returned under the borrow of `self`, or not used again.
        match unsafe { self.table_unbounded() }.find_mut(hash, is_key) {
            Some(entry) => Ok(Ok(entry)),
            None => self.with_room(mutator, hash_of).map(Err),
        }
    }

    /// The table, with room for one more entry.
    #[inline(always)]
    pub(super) fn with_room(
        &mut self,
        mutator: &'gc Mutator,
        hash_of: impl Fn(&K) -> u64,
    ) -> Result<Room<'_, K, V>, OutOfMemory> {
        // SAFETY: the table is either returned under the borrow of `self`, or not used again.
        if let Some(room) = unsafe { self.table_unbounded() }.room() {
            return Ok(room);
        }
        if self.tagged.is_null() {
            // With a constant capacity, the size class is found at compile time.
            *self = Self::new(mutator, Self::FIRST_CAPACITY, |_| ())?;
        } else {
            self.grow(mutator, 1, hash_of)?;
        }
        Ok(self.table_mut().room().expect("room has been made"))
    }

    #[cold]
    #[inline(never)]
    fn grow(
        &mut self,
        mutator: &'gc Mutator,
        additional: usize,
        hash_of: impl Fn(&K) -> u64,
    ) -> Result<(), OutOfMemory> {
        let (len, doubled) = match self.table_mut() {
            BySize::Small(None) => (0, 0),
            BySize::Small(Some(table)) => (table.len(), 2 * table.capacity()),
            BySize::Large(table) => {
                // If removals have used the room up, hashbrown wins it back in place.
                let reserved = table.try_reserve(additional, |bucket| hash_of(&bucket.0));
                if reserved.is_ok() {
                    return Ok(());
                }
                // A table holds fewer entries than it has buckets, so this at least doubles them.
                (table.len(), table.num_buckets())
            }
        };
        let needed = len.saturating_add(additional);
        self.rebuild(mutator, needed.max(doubled), hash_of)
    }

    /// Moves to an object for `capacity` entries or as many as it has, if that is smaller.
    pub(super) fn shrink_to(
        &mut self,
        mutator: &'gc Mutator,
        capacity: usize,
        hash_of: impl Fn(&K) -> u64,
    ) -> Result<(), OutOfMemory> {
        let table = self.table();
        let (capacity, bytes) = (capacity.max(table.len()), table.bytes());
        if capacity == 0 {
            *self = Self::NONE;
        } else if Self::plan(capacity).is_some_and(|(layout, _)| layout.size() < bytes) {
            self.rebuild(mutator, capacity, hash_of)?;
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
        *self = Self::new(mutator, capacity, |new| {
            // SAFETY: after a panic the new table is garbage that drops nothing. Otherwise the old one is.
            unsafe { new.copy_from(self.table(), hash_of) };
            if needs_drop::<(K, V)>() {
                self.table_mut().forget_all();
            }
        })?;
        Ok(())
    }

    #[inline]
    pub(super) fn trace(&self, tracer: &mut Tracer) {
        // SAFETY: the object was allocated with the description for its size, and its holder is alive.
        unsafe {
            if self.is_large() {
                tracer.edge(self.large(), Self::large_info());
            } else if let Some(object) = self.small() {
                tracer.edge(object, Self::small_info());
            }
        }
    }
}
