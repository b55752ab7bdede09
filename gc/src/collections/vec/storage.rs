//! The object that holds a vector's elements.
//!
//! Invariant: the first `len` elements are initialised and belong to the object. A vector without an
//! object points to `NOTHING`, so reading needs no branch. That is never written.

use std::alloc::Layout;
use std::marker::PhantomData;
use std::mem::needs_drop;
use std::ptr::{self, NonNull};

use super::GcVec;
use crate::fault::unwind::drop_each;
use crate::heap::allocator::Order;
use crate::heap::mutator::Mutator;
use crate::heap::out_of_memory::OutOfMemory;
use crate::memory::{Object, SizeClass};
use crate::object::impls::impl_copy;
use crate::trace::mark::{Shape, Tracer, TypeInfo};
use crate::trace::{Holdings, Trace};

struct Counts {
    len: usize,
    capacity: usize,
}

static NOTHING: Counts = Counts {
    len: 0,
    capacity: 0,
};

/// A pointer to the counts, which the elements follow. Its holder sees to it that the object is alive.
pub(super) struct Storage<T> {
    counts: NonNull<Counts>,
    /// Invariant in `T`, as the object's destructor was chosen for exactly that type.
    marker: PhantomData<*mut T>,
}

// SAFETY: whatever holds it owns the elements, or has borrowed them from their owner exclusively.
unsafe impl<T: Send> Send for Storage<T> {}
// SAFETY: as above, and only an exclusive borrow of the holder changes them.
unsafe impl<T: Sync> Sync for Storage<T> {}

impl_copy!([T] Storage<T>);

impl<T> Storage<T> {
    pub(super) const NONE: Self = Self::at(NonNull::from_ref(&NOTHING));
    const OFFSET: usize = size_of::<Counts>().next_multiple_of(align_of::<T>());
    /// Enough to skip the first few doublings, unless that would waste much.
    const FIRST_CAPACITY: usize = match size_of::<T>() {
        1 => 16,
        0 | 2..=256 => 4,
        _ => 1,
    };

    const fn at(counts: NonNull<Counts>) -> Self {
        Self {
            counts,
            marker: PhantomData,
        }
    }

    #[inline(always)]
    fn layout_for(capacity: usize) -> Option<Layout> {
        let size = capacity
            .checked_mul(size_of::<T>())?
            .checked_add(Self::OFFSET)?;
        Layout::from_size_align(size, align_of::<(Counts, T)>()).ok()
    }

    /// How many elements fit in the cell that `capacity` of them need.
    #[inline]
    fn filling_the_cell(capacity: usize) -> usize {
        Self::layout_for(capacity)
            .and_then(SizeClass::of)
            .and_then(|class| (class.bytes() - Self::OFFSET).checked_div(size_of::<T>()))
            .unwrap_or(capacity)
    }

    #[inline]
    fn object(self) -> Option<Object> {
        (self.counts != Self::NONE.counts).then(|| Object::new(self.counts.cast()))
    }

    /// Panics in place of a use after free, if verification can tell.
    #[inline]
    pub(super) fn checked(self) -> Self {
        // The test is made again there. Made here too, it leaves nothing to count against inlining.
        if cfg!(debug_assertions)
            && let Some(object) = self.object()
        {
            crate::trace::ledger::check_access::<GcVec<T>>(object);
        }
        self
    }

    #[inline]
    pub(super) fn len(self) -> usize {
        // SAFETY: the counts are static, or in a live object.
        unsafe { self.counts.as_ref() }.len
    }

    #[inline]
    pub(super) fn capacity(self) -> usize {
        // SAFETY: as in `len`.
        unsafe { self.counts.as_ref() }.capacity
    }

    /// # Safety
    ///
    /// There is an object, the caller has it exclusively, and the invariant holds with `len`.
    #[inline]
    pub(super) unsafe fn set_len(self, len: usize) {
        debug_assert!(self.object().is_some() && len <= self.capacity());
        // SAFETY: the counts are an object's and not `NOTHING`, and nothing else is using them.
        unsafe { (*self.counts.as_ptr()).len = len };
    }

    /// Where the element with this index lies.
    ///
    /// # Safety
    ///
    /// `index` is at most the capacity.
    #[inline]
    pub(super) unsafe fn slot(self, index: usize) -> *mut T {
        if align_of::<T>() > align_of::<Counts>() && self.object().is_none() {
            return ptr::dangling_mut();
        }
        // SAFETY: the index is at most the capacity.
        unsafe { self.slot_in_object(index) }
    }

    /// As `slot`, but for `NOTHING` the result may be misaligned.
    #[inline]
    pub(super) unsafe fn slot_in_object(self, index: usize) -> *mut T {
        // SAFETY: this is within the object, or just past it or `NOTHING`.
        unsafe {
            self.counts
                .as_ptr()
                .cast::<u8>()
                .add(Self::OFFSET)
                .cast::<T>()
                .add(index)
        }
    }

    /// Moves `other`'s elements from `start` on to the end of these.
    ///
    /// # Safety
    ///
    /// The caller has both exclusively, `start` is at most `other`'s length, and there is room.
    #[inline]
    pub(super) unsafe fn take_from(self, other: Self, start: usize) {
        let (len, count) = (self.len(), other.len() - start);
        if count > 0 {
            // SAFETY: both are objects, which are distinct, and `other` gives the elements up.
            unsafe {
                ptr::copy_nonoverlapping(other.slot(start), self.slot(len), count);
                other.set_len(start);
                self.set_len(len + count);
            }
        }
    }

    #[inline]
    pub(super) fn contents(self) -> *mut [T] {
        // SAFETY: no capacity is less than zero.
        ptr::slice_from_raw_parts_mut(unsafe { self.slot(0) }, self.len())
    }
}

impl<'gc, T: Trace<'gc>> Storage<T> {
    #[inline(always)]
    fn info() -> &'static TypeInfo {
        TypeInfo::of_shape::<Self, GcVec<'gc, T>>()
    }

    /// An empty object with room for `capacity`.
    #[inline(always)]
    pub(super) fn new(mutator: &'gc Mutator, capacity: usize) -> Result<Self, OutOfMemory> {
        let capacity = match (capacity, size_of::<T>()) {
            (0, _) => return Ok(Self::NONE),
            (_, 0) => usize::MAX,
            _ => capacity,
        };
        let Some(layout) = Self::layout_for(capacity) else {
            return Err(mutator.local.budget.error(usize::MAX));
        };
        let order = Order::new::<T>(layout, Self::info());
        let object = mutator.local.allocate(order, 0)?;
        // SAFETY: the cell is ours alone and has this layout. With its counts, it is complete.
        unsafe {
            object.as_ptr::<Counts>().write(Counts { len: 0, capacity });
            if needs_drop::<T>() {
                mutator.local.register(object, order, Holdings::default());
            }
        }
        Ok(Self::at(object.start().cast()))
    }

    /// Moves the elements to a new object with room for `capacity`.
    ///
    /// # Safety
    ///
    /// They fit, and the caller has them exclusively and on success uses only the result.
    #[inline]
    pub(super) unsafe fn moved(
        self,
        mutator: &'gc Mutator,
        capacity: usize,
    ) -> Result<Self, OutOfMemory> {
        let new = Self::new(mutator, capacity)?;
        // SAFETY: the new object is ours alone, as is the old, and has room for all the elements.
        unsafe { new.take_from(self, 0) };
        Ok(new)
    }

    /// As `moved`, with room for `additional` more and at least twice the capacity.
    ///
    /// It takes the pointer by value, so that a loop of pushes can keep that in a register.
    #[cold]
    #[inline(never)]
    pub(super) unsafe fn grown(
        self,
        mutator: &'gc Mutator,
        additional: usize,
    ) -> Result<Self, OutOfMemory> {
        if self.capacity() == 0 && additional <= Self::FIRST_CAPACITY {
            // With a constant size, the size class is found at compile time.
            return Self::new(mutator, Self::FIRST_CAPACITY);
        }
        let Some(needed) = self.len().checked_add(additional) else {
            return Err(mutator.local.budget.error(usize::MAX));
        };
        let capacity = Self::filling_the_cell(needed.max(self.capacity().saturating_mul(2)));
        // SAFETY: `capacity` is at least the length, and this pointer is the only one and is given up.
        unsafe { self.moved(mutator, capacity) }
    }

    #[inline]
    pub(super) fn trace(self, tracer: &mut Tracer) {
        if let Some(object) = self.object() {
            // SAFETY: the object was allocated with this description, and its holder is alive.
            unsafe { tracer.edge(object, Self::info()) }
        }
    }
}

impl<'gc, T: Trace<'gc>> Shape<'gc> for Storage<T> {
    type Header = ();
    type Element = T;

    #[inline(always)]
    unsafe fn elements<'a>(object: Object) -> impl Iterator<Item = &'a T>
    where
        Self: 'a,
    {
        // SAFETY: `object` is a vector's storage, whose invariant holds in a pause.
        unsafe { &*Self::at(object.start().cast()).contents() }.iter()
    }

    #[inline(always)]
    unsafe fn layout(object: Object) -> Layout {
        let capacity = Self::at(object.start().cast()).capacity();
        Self::layout_for(capacity).expect("storage of this capacity was allocated")
    }

    unsafe fn drop(object: Object) {
        // SAFETY: `object` is dead storage, and these elements are its own.
        unsafe { drop_each(Self::at(object.start().cast()).contents()) }
    }
}
