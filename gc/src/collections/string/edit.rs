//! Changing a string's text. Indices count bytes, and a method panics if one is past the end or
//! inside a character.

use std::fmt;
use std::iter::FusedIterator;
use std::ops::{Range, RangeBounds};

use super::GcString;
use crate::collections::{indices, vec};
use crate::heap::mutator::Mutator;
use crate::heap::out_of_memory::OutOfMemory;

impl<'gc> GcString<'gc> {
    /// The indices of `range`, which has to hold whole characters.
    #[track_caller]
    fn whole(&self, range: impl RangeBounds<usize>) -> Range<usize> {
        let range = indices(range, self.len());
        for index in [range.start, range.end] {
            assert!(
                self.is_char_boundary(index),
                "byte {index} is inside a character"
            );
        }
        range
    }

    /// Appends `character`.
    ///
    /// ```
    /// # use reprieve::GcString;
    /// # let m = reprieve::Runtime::global().attach()?;
    /// let mut text = GcString::new();
    /// text.push(&m, 'é')?;
    /// assert_eq!(text, "é");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[inline]
    pub fn push(&mut self, mutator: &'gc Mutator, character: char) -> Result<(), OutOfMemory> {
        match character.is_ascii() {
            true => self.0.push(mutator, character as u8),
            false => self.push_str(mutator, character.encode_utf8(&mut [0; 4])),
        }
    }

    /// Appends `text`.
    ///
    /// ```
    /// # use reprieve::GcString;
    /// # let m = reprieve::Runtime::global().attach()?;
    /// let mut text = GcString::from_str(&m, "re")?;
    /// text.push_str(&m, "prieve")?;
    /// assert_eq!(text, "reprieve");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[inline]
    pub fn push_str(&mut self, mutator: &'gc Mutator, text: &str) -> Result<(), OutOfMemory> {
        self.0.extend_from_slice(mutator, text.as_bytes())
    }

    /// Appends formatted text, or on failure none of it.
    ///
    /// # Panics
    ///
    /// If a formatting trait fails of its own accord.
    ///
    /// ```
    /// # use reprieve::GcString;
    /// # let m = reprieve::Runtime::global().attach()?;
    /// let mut text = GcString::new();
    /// text.push_fmt(&m, format_args!("{:.1}", 0.25 + 0.25))?;
    /// assert_eq!(text, "0.5");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn push_fmt(
        &mut self,
        mutator: &'gc Mutator,
        text: fmt::Arguments<'_>,
    ) -> Result<(), OutOfMemory> {
        struct Sink<F>(F);
        impl<F: FnMut(&str) -> fmt::Result> fmt::Write for Sink<F> {
            fn write_str(&mut self, part: &str) -> fmt::Result {
                self.0(part)
            }
        }
        let (len, mut outcome) = (self.len(), Ok(()));
        let mut sink = Sink(|part: &str| {
            if outcome.is_ok() {
                outcome = self.push_str(mutator, part);
            }
            outcome.as_ref().copied().map_err(|_| fmt::Error)
        });
        let formatted = fmt::write(&mut sink, text);
        outcome.inspect_err(|_| self.0.truncate(len))?;
        formatted.expect("a formatting trait failed, though there was room for its text");
        Ok(())
    }

    /// Appends the strings that `parts` yields, or on failure none of them.
    ///
    /// ```
    /// # use reprieve::GcString;
    /// # let m = reprieve::Runtime::global().attach()?;
    /// let mut text = GcString::new();
    /// text.extend(&m, "a b c".split(' '))?;
    /// assert_eq!(text, "abc");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn extend(
        &mut self,
        mutator: &'gc Mutator,
        parts: impl IntoIterator<Item: AsRef<str>>,
    ) -> Result<(), OutOfMemory> {
        let len = self.len();
        parts
            .into_iter()
            .try_for_each(|part| self.push_str(mutator, part.as_ref()))
            .inspect_err(|_| self.0.truncate(len))
    }

    /// Puts `character` at the byte `index`, which has to be between characters.
    ///
    /// ```
    /// # use reprieve::GcString;
    /// # let m = reprieve::Runtime::global().attach()?;
    /// let mut text = GcString::from_str(&m, "nl")?;
    /// text.insert(&m, 1, 'i')?;
    /// assert_eq!(text, "nil");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[track_caller]
    pub fn insert(
        &mut self,
        mutator: &'gc Mutator,
        index: usize,
        character: char,
    ) -> Result<(), OutOfMemory> {
        self.insert_str(mutator, index, character.encode_utf8(&mut [0; 4]))
    }

    /// Puts `text` at the byte `index`, which has to be between characters.
    ///
    /// ```
    /// # use reprieve::GcString;
    /// # let m = reprieve::Runtime::global().attach()?;
    /// let mut text = GcString::from_str(&m, "prieve")?;
    /// text.insert_str(&m, 0, "re")?;
    /// assert_eq!(text, "reprieve");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[track_caller]
    pub fn insert_str(
        &mut self,
        mutator: &'gc Mutator,
        index: usize,
        text: &str,
    ) -> Result<(), OutOfMemory> {
        self.replace_range(mutator, index..index, text)
    }

    /// Puts `text` in place of the bytes in `range`, which has to hold whole characters.
    ///
    /// ```
    /// # use reprieve::GcString;
    /// # let m = reprieve::Runtime::global().attach()?;
    /// let mut text = GcString::from_str(&m, "a + b")?;
    /// text.replace_range(&m, 2..3, "and")?;
    /// assert_eq!(text, "a and b");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[track_caller]
    pub fn replace_range(
        &mut self,
        mutator: &'gc Mutator,
        range: impl RangeBounds<usize>,
        text: &str,
    ) -> Result<(), OutOfMemory> {
        let (range, len) = (self.whole(range), self.len());
        let (text_end, new_len) = (range.start + text.len(), len - range.len() + text.len());
        self.0.resize(mutator, new_len.max(len), 0)?;
        self.0.copy_within(range.end..len, text_end);
        self.0[range.start..text_end].copy_from_slice(text.as_bytes());
        self.0.truncate(new_len);
        Ok(())
    }

    /// Moves the text from the byte `at` on, which has to be between characters, to a new string.
    ///
    /// ```
    /// # use reprieve::GcString;
    /// # let m = reprieve::Runtime::global().attach()?;
    /// let mut text = GcString::from_str(&m, "reprieve")?;
    /// assert_eq!(text.split_off(&m, 2)?, "prieve");
    /// assert_eq!(text, "re");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[track_caller]
    pub fn split_off(&mut self, mutator: &'gc Mutator, at: usize) -> Result<Self, OutOfMemory> {
        let at = self.whole(at..).start;
        self.0.split_off(mutator, at).map(Self)
    }

    /// Takes the last character out.
    ///
    /// ```
    /// # use reprieve::GcString;
    /// # let m = reprieve::Runtime::global().attach()?;
    /// assert_eq!(GcString::from_str(&m, "café")?.pop(), Some('é'));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[inline]
    pub fn pop(&mut self) -> Option<char> {
        let (start, character) = self.char_indices().next_back()?;
        self.0.truncate(start);
        Some(character)
    }

    /// Takes out the character that starts at the byte `index`. There has to be one.
    ///
    /// ```
    /// # use reprieve::GcString;
    /// # let m = reprieve::Runtime::global().attach()?;
    /// assert_eq!(GcString::from_str(&m, "nil")?.remove(1), 'i');
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[track_caller]
    pub fn remove(&mut self, index: usize) -> char {
        let character = self[index..].chars().next();
        let character = character.expect("no character starts at the end of a string");
        self.0.drain(index..index + character.len_utf8());
        character
    }

    /// Removes any text from the byte `len` on, which must not be inside a character.
    ///
    /// ```
    /// # use reprieve::GcString;
    /// # let m = reprieve::Runtime::global().attach()?;
    /// let mut text = GcString::from_str(&m, "reprieve")?;
    /// text.truncate(2);
    /// assert_eq!(text, "re");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[track_caller]
    pub fn truncate(&mut self, len: usize) {
        let len = self.whole(..len.min(self.len())).end;
        self.0.truncate(len);
    }

    /// Removes all text, and keeps the storage.
    ///
    /// ```
    /// # use reprieve::GcString;
    /// # let m = reprieve::Runtime::global().attach()?;
    /// let mut text = GcString::from_str(&m, "nil")?;
    /// text.clear();
    /// assert_eq!((text.len(), text.capacity()), (0, 3));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[inline]
    pub fn clear(&mut self) {
        self.0.clear();
    }

    /// Removes the characters that `keep` refuses. If it panics, the string is left empty.
    ///
    /// ```
    /// # use reprieve::GcString;
    /// # let m = reprieve::Runtime::global().attach()?;
    /// let mut text = GcString::from_str(&m, "1_000")?;
    /// text.retain(|character| character != '_');
    /// assert_eq!(text, "1000");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn retain(&mut self, mut keep: impl FnMut(char) -> bool) {
        let mut bytes = std::mem::take(&mut self.0);
        let (mut read, mut written) = (0, 0);
        // SAFETY: `read` is between characters, and nothing from there on has been overwritten.
        while let Some(character) = unsafe { str::from_utf8_unchecked(&bytes[read..]) }
            .chars()
            .next()
        {
            let width = character.len_utf8();
            if keep(character) {
                bytes.copy_within(read..read + width, written);
                written += width;
            }
            read += width;
        }
        bytes.truncate(written);
        self.0 = bytes;
    }

    /// Takes out the bytes in `range`, which has to hold whole characters.
    ///
    /// If the iterator is forgotten, the string ends where the range began.
    ///
    /// ```
    /// # use reprieve::GcString;
    /// # let m = reprieve::Runtime::global().attach()?;
    /// let mut text = GcString::from_str(&m, "reprieve")?;
    /// assert!(text.drain(..2).eq(['r', 'e']));
    /// assert_eq!(text, "prieve");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[track_caller]
    pub fn drain(&mut self, range: impl RangeBounds<usize>) -> Drain<'_> {
        let range = self.whole(range);
        Drain(self.0.drain(range))
    }
}

/// The characters that [`GcString::drain`] takes out.
///
/// ```
/// # use reprieve::GcString;
/// # let m = reprieve::Runtime::global().attach()?;
/// assert_eq!(GcString::from_str(&m, "café")?.drain(..).next_back(), Some('é'));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug)]
pub struct Drain<'a>(vec::Drain<'a, u8>);

impl Drain<'_> {
    /// The text that it has yet to yield.
    ///
    /// ```
    /// # use reprieve::GcString;
    /// # let m = reprieve::Runtime::global().attach()?;
    /// assert_eq!(GcString::from_str(&m, "nil")?.drain(1..).as_str(), "il");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn as_str(&self) -> &str {
        // SAFETY: the range held whole characters, and only whole ones have been taken.
        unsafe { str::from_utf8_unchecked(self.0.as_slice()) }
    }
}

impl Iterator for Drain<'_> {
    type Item = char;

    fn next(&mut self) -> Option<char> {
        let character = self.as_str().chars().next()?;
        self.0.nth(character.len_utf8() - 1);
        Some(character)
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.as_str().chars().size_hint()
    }
}

impl DoubleEndedIterator for Drain<'_> {
    fn next_back(&mut self) -> Option<char> {
        let character = self.as_str().chars().next_back()?;
        self.0.nth_back(character.len_utf8() - 1);
        Some(character)
    }
}

impl FusedIterator for Drain<'_> {}
