//! Passing structures whose size depends on the version of the caller's header.

use std::ffi::{CStr, c_char};

use crate::error::Error;

/// A structure to which later versions may add fields.
///
/// # Safety
///
/// It has no padding, and is valid if all its bytes are zero.
pub(crate) unsafe trait Extensible: Sized {
    /// Its size in the first version.
    const LEAST_BYTES: usize;
}

/// No version will have a structure as large, so the caller has passed something other than its size.
const MOST_BYTES: usize = 4096;

fn check<T: Extensible>(place: *const T, name: &'static str, size: usize) -> Result<(), Error> {
    let least = T::LEAST_BYTES;
    match size {
        _ if place.is_null() => Err(Error::Null(name)),
        _ if size < least => Err(Error::TooSmall { size, least }),
        ..=MOST_BYTES => Ok(()),
        _ => Err(Error::Invalid(
            "`size` is too large; pass the sizeof the structure",
        )),
    }
}

/// The caller's `options`, with zero for the fields that its version lacks.
///
/// # Safety
///
/// `options` is null, or is `size` bytes of some version of a `T`.
pub(crate) unsafe fn read<T: Extensible>(options: *const T, size: usize) -> Result<T, Error> {
    check(options, "options", size)?;
    let (bytes, known) = (options.cast::<u8>(), size.min(size_of::<T>()));
    // SAFETY: `size` bytes are readable, and any field of a `T` may be left zero.
    unsafe {
        if let Some(offset) = (known..size).find(|&offset| bytes.add(offset).read() != 0) {
            return Err(Error::UnknownSetting(offset));
        }
        let mut own = std::mem::zeroed::<T>();
        bytes.copy_to_nonoverlapping((&raw mut own).cast(), known);
        Ok(own)
    }
}

/// Gives the caller as much of `value` as its version has, and zero for the fields that ours lacks.
///
/// # Safety
///
/// `stats` is null, or has room for `size` bytes.
pub(crate) unsafe fn write<T: Extensible>(
    value: T,
    stats: *mut T,
    size: usize,
) -> Result<(), Error> {
    check(stats, "stats", size)?;
    let (bytes, known) = (stats.cast::<u8>(), size.min(size_of::<T>()));
    // SAFETY: `size` bytes are writable, and every byte of a `T` is initialised.
    unsafe {
        bytes.copy_from_nonoverlapping((&raw const value).cast(), known);
        bytes.add(known).write_bytes(0, size - known);
    }
    Ok(())
}

/// A name in the settings, if there is one.
///
/// # Safety
///
/// `name` is null, or is a C string that lasts for `'a`.
pub(crate) unsafe fn name<'a>(name: *const c_char) -> Option<&'a CStr> {
    // SAFETY: it is a C string.
    (!name.is_null()).then(|| unsafe { CStr::from_ptr(name) })
}

/// A copy of `name`, with U+FFFD for what is not UTF-8.
pub(crate) fn copy(name: &CStr) -> Result<String, Error> {
    let pieces = || {
        name.to_bytes().utf8_chunks().flat_map(|chunk| {
            let is_whole = chunk.invalid().is_empty();
            [chunk.valid(), if is_whole { "" } else { "\u{fffd}" }]
        })
    };
    let mut copy = String::new();
    copy.try_reserve_exact(pieces().map(str::len).sum())
        .map_err(|_| Error::System("a name"))?;
    copy.extend(pieces());
    Ok(copy)
}
