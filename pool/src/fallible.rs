//! Allocation that may be refused, which is the only kind that a pause makes.

use std::alloc::{Layout, alloc, handle_alloc_error};

/// The allocator refused this much.
pub(crate) struct NoMemory(Layout);

impl NoMemory {
    /// Fails as a `Box` would. Not for a pause.
    pub(crate) fn abort(self) -> ! {
        handle_alloc_error(self.0)
    }
}

pub(crate) fn try_box<T>(value: T) -> Result<Box<T>, NoMemory> {
    const { assert!(size_of::<T>() > 0) };
    let layout = Layout::new::<T>();
    // SAFETY: the size is not zero.
    let memory = unsafe { alloc(layout) }.cast::<T>();
    if memory.is_null() {
        return Err(NoMemory(layout));
    }
    // SAFETY: the global allocator gave it with the layout of `T`, as a box requires.
    unsafe {
        memory.write(value);
        Ok(Box::from_raw(memory))
    }
}

pub(crate) fn try_slice<T>(len: usize, make: impl FnMut() -> T) -> Result<Box<[T]>, NoMemory> {
    let mut values = Vec::new();
    if values.try_reserve_exact(len).is_err() {
        let layout = Layout::array::<T>(len).unwrap_or(Layout::new::<T>());
        return Err(NoMemory(layout));
    }
    values.resize_with(len, make);
    Ok(values.into_boxed_slice())
}
