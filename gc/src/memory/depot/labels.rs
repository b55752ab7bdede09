//! Room for a label on each block of an isolate, which is found from an address without touching the block.

use std::ptr;

use super::chunk::{CHUNK_BYTES, TABLES};
use crate::memory::bitmap::Bitmap;
use crate::memory::cells::BLOCK_BYTES;

/// Where the `Label` lies for the block of `address`. That is committed if an isolate has an object there.
///
/// A chunk's labels follow its marks. Nothing clears them, so whoever takes a block writes its label.
#[inline(always)]
pub(crate) fn label_of<Label>(address: usize) -> *mut Label {
    // The spill's tags begin at a sixteenth of a chunk, and the marks end at a sixty-fourth.
    const { assert!(size_of::<Label>() <= BLOCK_BYTES / 32) };
    let entry = TABLES.entry::<Label>(address, BLOCK_BYTES);
    ptr::with_exposed_provenance_mut(entry + Bitmap::bytes_covering(CHUNK_BYTES))
}
