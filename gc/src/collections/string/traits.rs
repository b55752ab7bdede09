//! `Trace` for a string, and the traits that it has from `str`.

use std::borrow::Borrow;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::ops::{Deref, DerefMut};

use super::GcString;
use crate::trace::Tracer;
use crate::trace::{Rootable, Trace};

// SAFETY: it is a vector of bytes, and nothing more.
unsafe impl<'gc> Trace<'gc> for GcString<'gc> {
    type Static = GcString<'static>;
    const HAND_WRITTEN: bool = false;

    #[inline]
    fn trace(&self, tracer: &mut Tracer) {
        tracer.trace(self);
    }

    #[inline]
    fn __visit(&self, tracer: &mut Tracer) {
        tracer.__field(&self.0);
    }
}

// SAFETY: only the lifetime differs.
unsafe impl Rootable for GcString<'static> {
    type At<'gc> = GcString<'gc>;
}

impl Deref for GcString<'_> {
    type Target = str;

    #[inline]
    fn deref(&self) -> &str {
        self.as_str()
    }
}

impl DerefMut for GcString<'_> {
    #[inline]
    fn deref_mut(&mut self) -> &mut str {
        self.as_mut_str()
    }
}

impl AsRef<str> for GcString<'_> {
    fn as_ref(&self) -> &str {
        self
    }
}

impl AsRef<[u8]> for GcString<'_> {
    fn as_ref(&self) -> &[u8] {
        self.as_bytes()
    }
}

impl Borrow<str> for GcString<'_> {
    fn borrow(&self) -> &str {
        self
    }
}

impl Hash for GcString<'_> {
    #[inline]
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.as_str().hash(state);
    }
}

impl fmt::Debug for GcString<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(self.as_str(), f)
    }
}

impl fmt::Display for GcString<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self.as_str(), f)
    }
}

macro_rules! equal_as_text {
    ($($other:ty),*) => {$(
        impl PartialEq<$other> for GcString<'_> {
            #[inline]
            fn eq(&self, other: &$other) -> bool {
                self[..] == other[..]
            }
        }

        impl PartialEq<GcString<'_>> for $other {
            #[inline]
            fn eq(&self, other: &GcString<'_>) -> bool {
                self[..] == other[..]
            }
        }
    )*};
}

equal_as_text!(str, &str, String);
