//! Destructors of dead objects.
//!
//! Invariant: each is registered once, when its object is complete, and is run once. The pause moves
//! the dead value out of the heap, so its cell is free at once and it is dropped after the world resumes.

use std::alloc::Layout;
use std::mem::needs_drop;
use std::ptr;

use bumpalo::Bump;

use crate::host::fault::{Callback, Reporter};
use crate::memory::{Marks, Object};
use crate::object::pointer::SliceCell;

pub(crate) struct Destructor {
    object: Object,
    /// What the object owned outside the heap when it was allocated.
    pub(crate) external: usize,
    bury: unsafe fn(Object, &mut Graveyard),
}

impl Destructor {
    #[inline]
    pub(crate) fn of_value<T>(object: Object, external: usize) -> Self {
        unsafe fn bury<T>(object: Object, graveyard: &mut Graveyard) {
            // SAFETY: the caller vouches that this is a dead `T`.
            unsafe { graveyard.bury(std::slice::from_raw_parts(object.as_ptr::<T>(), 1)) }
        }
        Self {
            object,
            external,
            bury: bury::<T>,
        }
    }

    #[inline]
    pub(crate) fn of_slice<T>(object: Object, external: usize) -> Self {
        unsafe fn bury<T>(object: Object, graveyard: &mut Graveyard) {
            // SAFETY: the caller vouches that this is a dead slice of `T`.
            unsafe { graveyard.bury(&*SliceCell::<T>::elements(object)) }
        }
        Self {
            object,
            external,
            bury: bury::<T>,
        }
    }
}

/// The destructors of all objects that were allocated before this pause.
#[derive(Default)]
pub(crate) struct Destructors(Vec<Destructor>);

impl Destructors {
    pub(crate) fn add(&mut self, destructors: &mut Vec<Destructor>) {
        let count = destructors.len();
        self.0.append(destructors);
        destructors.shrink_to(count * 2);
    }

    /// Moves the unmarked objects to `graveyard`, and returns what the others own outside the heap.
    ///
    /// # Safety
    ///
    /// Marking is complete, and the unmarked cells are about to be freed.
    pub(crate) unsafe fn bury_dead(
        &mut self,
        marks: Marks<'_>,
        graveyard: &mut Graveyard,
    ) -> usize {
        let count = self.0.len();
        let mut external = 0;
        self.0.retain(|destructor| {
            // SAFETY: a listed object is allocated.
            let is_live = unsafe { marks.is_marked(destructor.object) };
            if is_live {
                external += destructor.external;
            } else {
                // SAFETY: nothing can reach the object, and it leaves the list.
                unsafe { (destructor.bury)(destructor.object, graveyard) };
            }
            is_live
        });
        self.0.shrink_to(count * 2);
        external
    }
}

/// Adjacent values of one type.
struct Row {
    start: *mut u8,
    count: usize,
    stride: usize,
    drop: unsafe fn(*mut u8),
}

/// Dead values that wait to be dropped.
#[derive(Default)]
pub(crate) struct Graveyard {
    memory: Bump,
    rows: Vec<Row>,
}

impl Graveyard {
    /// Takes over `values`.
    ///
    /// # Safety
    ///
    /// They are `Trace`, and the caller neither uses nor drops them afterwards.
    pub(crate) unsafe fn bury<T>(&mut self, values: &[T]) {
        unsafe fn drop_one<T>(value: *mut u8) {
            // SAFETY: the caller vouches that this is a buried `T`.
            unsafe { value.cast::<T>().drop_in_place() }
        }
        if !needs_drop::<T>() {
            return;
        }
        let start = self.memory.alloc_layout(Layout::for_value(values)).as_ptr();
        // SAFETY: the new memory has their layout.
        unsafe { ptr::copy_nonoverlapping(values.as_ptr(), start.cast::<T>(), values.len()) };

        let row = Row {
            start,
            count: values.len(),
            stride: size_of::<T>(),
            drop: drop_one::<T>,
        };
        match self.rows.last_mut() {
            // The arena grows downwards. Joining rows saves four words for each of a list's links.
            Some(last)
                if row.stride > 0
                    && last.stride == row.stride
                    && ptr::fn_addr_eq(last.drop, row.drop)
                    && start.wrapping_add(size_of_val(values)) == last.start =>
            {
                last.start = start;
                last.count += row.count;
            }
            _ => self.rows.push(row),
        }
    }

    /// Drops each value by itself, so that one panic neither skips the others nor meets a second.
    pub(crate) fn drop_all(mut self, reporter: &Reporter) {
        reporter.persist(Callback::Destructor, || {
            while let Some(row) = self.rows.last_mut() {
                while row.count > 0 {
                    row.count -= 1;
                    // SAFETY: this value has not been dropped, and the lower count keeps it from
                    // being dropped again. By rule 3 that is safe here, with its pointers dangling.
                    unsafe { (row.drop)(row.start.add(row.count * row.stride)) };
                }
                self.rows.pop();
            }
        });
    }
}
