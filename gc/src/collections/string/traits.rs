//! `Trace` for a string, and the traits that it has from `str`.

use std::fmt;

use super::GcString;
use crate::object::impls::{impl_as_target, impl_deref};
use crate::trace::managed;

managed!(GcString<'gc>, |this, tracer| tracer.__field(&this.0));
impl_deref!([] GcString<'_> => str, |this| this.as_str(), this.as_mut_str());
impl_as_target!([] GcString<'_> => str);

impl AsRef<[u8]> for GcString<'_> {
    fn as_ref(&self) -> &[u8] {
        self.as_bytes()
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
