//! What the marker knows of an object's type.

use std::any::type_name;

use crate::pointer::SliceCell;
use crate::space::Object;
use crate::{Trace, Tracer};

pub(crate) struct TypeInfo {
    /// Traces the fields of an object of this type.
    pub(super) scan: unsafe fn(Object, &mut Tracer),
    pub(super) holds_pointers: bool,
    pub(super) name: fn() -> &'static str,
}

impl TypeInfo {
    #[inline(always)]
    pub(crate) const fn of<'gc, T: Trace<'gc>>() -> &'static Self {
        unsafe fn scan<'gc, T: Trace<'gc>>(object: Object, tracer: &mut Tracer) {
            // SAFETY: the caller vouches that this is a live `T`, and no mutator runs.
            tracer.trace(unsafe { &*object.as_ptr::<T>() });
        }
        const {
            &Self {
                scan: scan::<T>,
                holds_pointers: T::HOLDS_POINTERS,
                name: type_name::<T>,
            }
        }
    }

    #[inline(always)]
    pub(crate) const fn of_slice<'gc, T: Trace<'gc>>() -> &'static Self {
        unsafe fn scan<'gc, T: Trace<'gc>>(object: Object, tracer: &mut Tracer) {
            // SAFETY: the caller vouches that this is a live slice of `T`, and no mutator runs.
            tracer.trace_each(unsafe { &*SliceCell::<T>::elements(object) });
        }
        const {
            &Self {
                scan: scan::<T>,
                holds_pointers: T::HOLDS_POINTERS,
                name: type_name::<[T]>,
            }
        }
    }
}
