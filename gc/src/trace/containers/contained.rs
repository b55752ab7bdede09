//! Dropping two of the host's values together.

use std::mem::{ManuallyDrop, needs_drop};

use crate::fault::unwind::drop_all;
use crate::trace::{Meter, Rootable, Trace, Tracer};

/// A value that may be dropped while another's panic unwinds. If it panics too, that is reported,
/// where Rust would abort. It has a destructor even if `T` has none.
pub(crate) struct Contained<T>(pub(crate) ManuallyDrop<T>);

impl<T> Contained<T> {
    #[inline(always)]
    pub(crate) fn new(value: T) -> Self {
        Self(ManuallyDrop::new(value))
    }

    #[inline(always)]
    pub(crate) fn into_inner(self) -> T {
        // SAFETY: `self` is forgotten, so the value is taken only here.
        unsafe { ManuallyDrop::take(&mut ManuallyDrop::new(self).0) }
    }
}

impl<T> Drop for Contained<T> {
    #[inline]
    fn drop(&mut self) {
        if needs_drop::<T>() {
            // SAFETY: this is the value's last use.
            let mut value = Some(unsafe { ManuallyDrop::take(&mut self.0) });
            drop_all(|| drop(value.take()));
        }
    }
}

container!(Contained<T>, |this| [[&*this.0]] inline);
