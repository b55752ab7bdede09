//! Filling the room after a vector's last element, in loops that can become a plain copy.
//!
//! A loop that copies has the slots as a parameter, so they are known to overlap nothing that it reads. Such
//! a function is not `#[inline]`, which would have it inlined before that fact reaches the optimiser.

use std::mem::MaybeUninit;
use std::ops::ControlFlow;
use std::slice;

use super::GcVec;
use super::storage::Storage;

/// A length that is stored once, when a loop ends or panics.
struct PendingLen<T> {
    storage: Storage<T>,
    len: usize,
}

impl<T> Drop for PendingLen<T> {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: `spare` makes one only for an object, and its callers count only what they have written.
        unsafe { self.storage.set_len(self.len) };
    }
}

impl<T> GcVec<'_, T> {
    /// The first `count` slots after the last element, and the length.
    ///
    /// # Safety
    ///
    /// There is room for `count`, which is not zero. The length is raised only over slots that are written.
    #[inline]
    unsafe fn spare(&mut self, count: usize) -> (&mut [MaybeUninit<T>], PendingLen<T>) {
        let (storage, len) = (self.storage, self.len());
        // SAFETY: `len + count` is within the capacity, and nothing else uses the slots past `len`.
        let slots = unsafe { slice::from_raw_parts_mut(storage.slot(len).cast(), count) };
        (slots, PendingLen { storage, len })
    }

    /// Appends `count` elements that `make` returns.
    ///
    /// # Safety
    ///
    /// There is room for them.
    #[inline]
    pub(super) unsafe fn fill_spare(&mut self, count: usize, mut make: impl FnMut() -> T) {
        if count > 0 {
            // SAFETY: there is room, and each slot is counted once it is written.
            let (slots, mut pending) = unsafe { self.spare(count) };
            for slot in slots {
                slot.write(make());
                pending.len += 1;
            }
        }
    }

    /// Appends clones of `elements`.
    ///
    /// # Safety
    ///
    /// There is room for them.
    #[inline]
    pub(super) unsafe fn fill_spare_cloning(&mut self, elements: &[T])
    where
        T: Clone,
    {
        if !elements.is_empty() {
            // SAFETY: there is room, and `write_clones` counts each slot once it is written.
            let (slots, mut pending) = unsafe { self.spare(elements.len()) };
            write_clones(slots, &mut pending.len, elements);
        }
    }

    /// Appends what `elements` yields, and breaks if that comes to `count`.
    ///
    /// # Safety
    ///
    /// There is room for `count`, which is not zero.
    #[inline]
    pub(super) unsafe fn fill_spare_from(
        &mut self,
        count: usize,
        elements: &mut impl Iterator<Item = T>,
    ) -> ControlFlow<()> {
        // SAFETY: there is room, and `write_yielded` counts each slot once it is written.
        let (slots, mut pending) = unsafe { self.spare(count) };
        write_yielded(slots, &mut pending.len, elements)
    }
}

fn write_clones<T: Clone>(slots: &mut [MaybeUninit<T>], len: &mut usize, elements: &[T]) {
    for (slot, element) in slots.iter_mut().zip(elements) {
        slot.write(element.clone());
        *len += 1;
    }
}

/// A `for` loop would put each element in an `Option`, for which an enum is tested and copied in pieces.
fn write_yielded<T>(
    slots: &mut [MaybeUninit<T>],
    len: &mut usize,
    elements: &mut impl Iterator<Item = T>,
) -> ControlFlow<()> {
    let mut index = 0;
    elements.try_for_each(|element| {
        slots[index].write(element);
        *len += 1;
        index += 1;
        // A test between the element's load and its store would have it copied in pieces too.
        if index < slots.len() {
            ControlFlow::Continue(())
        } else {
            ControlFlow::Break(())
        }
    })
}
