//! [`GcString`] and its iterator.

// Invariant: the bytes are UTF-8 whenever host code can see them, also after a panic.

mod edit;
mod traits;

use std::str::Utf8Error;

pub use self::edit::Drain;
use super::vec::GcVec;
use crate::heap::mutator::Mutator;
use crate::heap::out_of_memory::OutOfMemory;

/// A string that can grow, whose storage is in the heap. It is one word, has no destructor, and
/// allocates nothing until it has to. See [`collections`](crate::collections) for how it differs from `String`.
///
/// It dereferences to a `str`. For bytes that need not be UTF-8, use a [`GcVec`].
///
/// ```
/// # use reprieve::GcString;
/// # let m = reprieve::Runtime::global().attach()?;
/// let mut text = GcString::from_str(&m, "line")?;
/// text.push_fmt(&m, format_args!(" {}", 7))?;
/// let finished: reprieve::Gc<str> = m.alloc_str(&text)?.share();
/// assert_eq!(&*finished, "line 7");
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Default, PartialEq)]
pub struct GcString<'gc>(GcVec<'gc, u8>);

impl<'gc> GcString<'gc> {
    /// An empty string, without storage.
    ///
    /// ```
    /// # use reprieve::GcString;
    /// assert_eq!(GcString::new(), "");
    /// ```
    #[inline]
    pub const fn new() -> Self {
        Self(GcVec::new())
    }

    /// An empty string with room for `capacity` bytes.
    ///
    /// ```
    /// # use reprieve::GcString;
    /// # let m = reprieve::Runtime::global().attach()?;
    /// assert_eq!(GcString::with_capacity(&m, 10)?.capacity(), 10);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[inline]
    pub fn with_capacity(mutator: &'gc Mutator, capacity: usize) -> Result<Self, OutOfMemory> {
        GcVec::with_capacity(mutator, capacity).map(Self)
    }

    /// A copy of `text`.
    ///
    /// ```
    /// # use reprieve::GcString;
    /// # let m = reprieve::Runtime::global().attach()?;
    /// assert_eq!(GcString::from_str(&m, "nil")?, "nil");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[inline]
    pub fn from_str(mutator: &'gc Mutator, text: &str) -> Result<Self, OutOfMemory> {
        GcVec::from_slice(mutator, text.as_bytes()).map(Self)
    }

    /// The string that has `bytes` as its storage.
    ///
    /// # Errors
    ///
    /// Gives them back, with the reason, if they are not UTF-8.
    ///
    /// ```
    /// # use reprieve::{GcString, GcVec};
    /// # let m = reprieve::Runtime::global().attach()?;
    /// assert_eq!(GcString::from_utf8(GcVec::from_slice(&m, b"nil")?).unwrap(), "nil");
    /// assert!(GcString::from_utf8(GcVec::from_slice(&m, b"\xff")?).is_err());
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn from_utf8(bytes: GcVec<'gc, u8>) -> Result<Self, (GcVec<'gc, u8>, Utf8Error)> {
        match str::from_utf8(&bytes) {
            Ok(_) => Ok(Self(bytes)),
            Err(error) => Err((bytes, error)),
        }
    }

    /// A copy with storage of its own.
    ///
    /// ```
    /// # use reprieve::GcString;
    /// # let m = reprieve::Runtime::global().attach()?;
    /// assert_eq!(GcString::from_str(&m, "nil")?.try_clone(&m)?, "nil");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn try_clone(&self, mutator: &'gc Mutator) -> Result<Self, OutOfMemory> {
        Self::from_str(mutator, self)
    }

    /// Its storage, as a vector.
    ///
    /// ```
    /// # use reprieve::GcString;
    /// # let m = reprieve::Runtime::global().attach()?;
    /// assert_eq!(GcString::from_str(&m, "nil")?.into_bytes(), b"nil");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[inline]
    pub fn into_bytes(self) -> GcVec<'gc, u8> {
        self.0
    }

    /// The text.
    ///
    /// ```
    /// # use reprieve::GcString;
    /// # let m = reprieve::Runtime::global().attach()?;
    /// assert_eq!(GcString::from_str(&m, "nil")?.as_str(), "nil");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[inline]
    pub fn as_str(&self) -> &str {
        // SAFETY: by the invariant.
        unsafe { str::from_utf8_unchecked(&self.0) }
    }

    /// The text, to be changed in place.
    ///
    /// ```
    /// # use reprieve::GcString;
    /// # let m = reprieve::Runtime::global().attach()?;
    /// let mut text = GcString::from_str(&m, "nil")?;
    /// text.as_mut_str().make_ascii_uppercase();
    /// assert_eq!(text, "NIL");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[inline]
    pub fn as_mut_str(&mut self) -> &mut str {
        // SAFETY: by the invariant, which a `str` keeps too.
        unsafe { str::from_utf8_unchecked_mut(&mut self.0) }
    }

    /// How many bytes it can hold without allocating.
    ///
    /// ```
    /// # use reprieve::GcString;
    /// assert_eq!(GcString::new().capacity(), 0);
    /// ```
    #[inline]
    pub fn capacity(&self) -> usize {
        self.0.capacity()
    }

    /// Makes room for `additional` more bytes. If it has to grow, it at least doubles.
    ///
    /// ```
    /// # use reprieve::GcString;
    /// # let m = reprieve::Runtime::global().attach()?;
    /// let mut text = GcString::new();
    /// text.reserve(&m, 100)?;
    /// assert!(text.capacity() >= 100);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[inline]
    pub fn reserve(&mut self, mutator: &'gc Mutator, additional: usize) -> Result<(), OutOfMemory> {
        self.0.reserve(mutator, additional)
    }

    /// Makes room for `additional` more bytes, and no more than that.
    ///
    /// ```
    /// # use reprieve::GcString;
    /// # let m = reprieve::Runtime::global().attach()?;
    /// let mut text = GcString::from_str(&m, "nil")?;
    /// text.reserve_exact(&m, 1)?;
    /// assert_eq!(text.capacity(), 4);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn reserve_exact(
        &mut self,
        mutator: &'gc Mutator,
        additional: usize,
    ) -> Result<(), OutOfMemory> {
        self.0.reserve_exact(mutator, additional)
    }

    /// Moves to storage for `capacity` bytes or as many as it has, if that is smaller.
    ///
    /// ```
    /// # use reprieve::GcString;
    /// # let m = reprieve::Runtime::global().attach()?;
    /// let mut text = GcString::with_capacity(&m, 100)?;
    /// text.shrink_to(&m, 10)?;
    /// assert_eq!(text.capacity(), 10);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn shrink_to(&mut self, mutator: &'gc Mutator, capacity: usize) -> Result<(), OutOfMemory> {
        self.0.shrink_to(mutator, capacity)
    }

    /// Moves to storage that has no room to spare. An empty string gives its storage up.
    ///
    /// ```
    /// # use reprieve::GcString;
    /// # let m = reprieve::Runtime::global().attach()?;
    /// let mut text = GcString::with_capacity(&m, 100)?;
    /// text.shrink_to_fit(&m)?;
    /// assert_eq!(text.capacity(), 0);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn shrink_to_fit(&mut self, mutator: &'gc Mutator) -> Result<(), OutOfMemory> {
        self.0.shrink_to_fit(mutator)
    }
}
