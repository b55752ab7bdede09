//! Uses of the system's allocator that survive its refusal. A pause makes no others.

use std::alloc::{Layout, alloc};

/// A vector with room for `capacity`.
pub(crate) fn vec<T>(capacity: usize) -> Option<Vec<T>> {
    let mut vec = Vec::new();
    vec.try_reserve_exact(capacity).ok().map(|()| vec)
}

/// Lowers the capacity of `vec` once it is over twice `room`, which is at least its length.
pub(crate) fn shrink<T>(vec: &mut Vec<T>, room: usize) {
    if vec.capacity() / 2 > room
        && let Some(mut smaller) = self::vec(room)
    {
        smaller.append(vec);
        *vec = smaller;
    }
}

pub(crate) fn boxed<T>(value: T) -> Option<Box<T>> {
    const { assert!(size_of::<T>() > 0) };
    // SAFETY: the layout is not empty.
    let place = unsafe { alloc(Layout::new::<T>()) }.cast::<T>();
    // SAFETY: it is the global allocator's memory for a `T`, and is filled first.
    (!place.is_null()).then(|| unsafe {
        place.write(value);
        Box::from_raw(place)
    })
}

/// Whether the allocator has room now. This is asked before a call that makes a few small
/// allocations and cannot fail, and leaves it the memory that was just freed.
pub(crate) fn has_room() -> bool {
    std::hint::black_box(vec::<u8>(16 << 10)).is_some()
}
