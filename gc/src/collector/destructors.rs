//! Destructors of dead objects.
//!
//! Invariant: each is registered once, when its object is complete, and is run once. The pause moves
//! the dead value out of the heap, so its cell is free at once and it is dropped after the world resumes.

use crate::memory::{Marks, Object};
use crate::object::graveyard::Graveyard;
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
