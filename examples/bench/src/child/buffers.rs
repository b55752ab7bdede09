//! What is done with a buffer, and the `Box` contender of `alloc_sizes`.

use std::hint::black_box;
use std::time::Duration;

use anyhow::Result;

use super::clock::{self, Tally};
use crate::protocol::Answer;
use crate::recipe::PAGE;
use crate::units::Bytes;

/// How many of the latest buffers `alloc_sizes` keeps alive.
pub const KEPT: usize = 64;

/// Writes to each page of `buffer`, and returns how many that is.
#[inline]
pub fn touch(buffer: &mut [u8]) -> u64 {
    let (mut offset, mut pages) = (0, 0);
    while let Some(byte) = buffer.get_mut(offset) {
        *byte = 1;
        offset += PAGE.0;
        pages += 1;
    }
    black_box(buffer.as_ptr());
    pages
}

/// Allocates zeroed buffers of `size` from the system allocator.
pub fn boxed(size: Bytes, window: Duration) -> Result<Answer> {
    let mut kept: [Box<[u8]>; KEPT] = std::array::from_fn(|_| Box::default());
    let batch = || {
        Tally::of(KEPT, |slot| {
            let mut buffer = vec![0; size.0].into_boxed_slice();
            let pages = touch(&mut buffer);
            kept[slot] = buffer;
            Ok(pages)
        })
    };
    Ok(clock::repeat(window, batch)?.into())
}
