//! Sixteen-bit names for static values, which fit beside an address in one word.

mod entry;

use std::ptr;
use std::sync::atomic::{self as sync, AtomicPtr};

/// No address in the heap is wider than this.
const ADDRESS_BITS: u32 = 48;
pub(crate) const ADDRESS_MASK: usize = (1 << ADDRESS_BITS) - 1;
const TAGS: usize = 1 << u16::BITS;

#[derive(Clone, Copy, PartialEq)]
#[repr(transparent)]
pub(crate) struct Tag(pub(super) u16);

impl Tag {
    /// The tag in the upper bits of `word`.
    #[inline]
    pub(crate) fn of_word(word: usize) -> Self {
        Self((word >> ADDRESS_BITS) as u16)
    }

    /// A word with this tag and no address.
    #[inline]
    pub(crate) fn bits(self) -> usize {
        usize::from(self.0) << ADDRESS_BITS
    }
}

/// A hash set of values by address, with linear probing. An entry never changes once it is set, and
/// only the pages in use are resident.
pub(crate) struct Tags<T>([AtomicPtr<T>; TAGS]);

impl<T> Tags<T> {
    pub(crate) const fn new() -> Self {
        Self([const { AtomicPtr::new(ptr::null_mut()) }; TAGS])
    }

    /// The tag of `value`, which is never zero.
    #[inline]
    pub(crate) fn tag(&self, value: &'static T) -> Tag {
        let wanted = ptr::from_ref(value).cast_mut();
        let home = ((wanted.addr() / align_of::<T>()) as u16) | 1;
        if entry::read(&self.0[usize::from(home)]) == wanted {
            return Tag(home);
        }
        self.search(home, wanted)
    }

    #[cold]
    fn search(&self, home: u16, wanted: *mut T) -> Tag {
        let holds_or_takes = |&tag: &u16| entry::holds_or_takes(&self.0[usize::from(tag)], wanted);
        let tag = (home..=u16::MAX).chain(1..home).find(holds_or_takes);
        Tag(tag.expect(
            "a program can have at most 65,535 types in the heap, and as many trait objects",
        ))
    }

    /// # Safety
    ///
    /// `tag` came from this table.
    #[inline]
    pub(crate) unsafe fn get(&self, tag: Tag) -> &'static T {
        // SAFETY: a static reference was stored in this entry before the tag was made.
        unsafe { &*entry::read(&self.0[usize::from(tag.0)]) }
    }
}
