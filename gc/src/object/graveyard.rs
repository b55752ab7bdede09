//! Dead values that wait to be dropped.

use std::alloc::Layout;
use std::mem::needs_drop;
use std::ptr;

use bumpalo::Bump;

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
    pub(crate) fn drop_all(&mut self) {
        while let Some(row) = self.rows.last_mut() {
            while row.count > 0 {
                row.count -= 1;
                // SAFETY: this value has not been dropped, and the lower count keeps it from
                // being dropped again. By rule 3 that is safe here, with its pointers dangling.
                unsafe { (row.drop)(row.start.add(row.count * row.stride)) };
            }
            self.rows.pop();
        }
    }
}
