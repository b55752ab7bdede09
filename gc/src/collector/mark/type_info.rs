//! What the marker knows of an object's type.

use std::any::type_name;

use super::Grey;
use crate::collector::mark::Tracer;
use crate::memory::{Object, Sharing};
use crate::object::pointer::SliceCell;
use crate::object::trace::Trace;

pub(crate) struct TypeInfo {
    /// Scans the first object, which is of this type, and those of the same type that follow it.
    /// Returns how many that were.
    pub(super) scan: unsafe fn(&[Grey], &mut Tracer) -> usize,
    pub(super) holds_pointers: bool,
    pub(super) name: fn() -> &'static str,
}

impl TypeInfo {
    #[inline(always)]
    pub(crate) const fn of<'gc, T: Trace<'gc>>() -> &'static Self {
        unsafe fn scan<'gc, T: Trace<'gc>>(batch: &[Grey], tracer: &mut Tracer) -> usize {
            scan_run(batch, tracer, |object, tracer| {
                // SAFETY: the caller vouches that each is a live `T`, and no mutator runs.
                tracer.trace(unsafe { &*object.as_ptr::<T>() })
            })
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
        unsafe fn scan<'gc, T: Trace<'gc>>(batch: &[Grey], tracer: &mut Tracer) -> usize {
            scan_run(batch, tracer, |object, tracer| {
                // SAFETY: the caller vouches that each is a live slice of `T`, and no mutator runs.
                tracer.trace_each(unsafe { &*SliceCell::<T>::elements(object) })
            })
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

/// One indirect call thus serves a run of objects, and the tracer's fields stay in registers.
#[inline(always)]
fn scan_run(batch: &[Grey], tracer: &mut Tracer, scan: impl Fn(Object, &mut Tracer)) -> usize {
    let is_same_type = |grey: &Grey| std::ptr::eq(grey.info, batch[0].info);
    let mut done = 0;
    while batch.get(done).is_some_and(is_same_type) {
        scan(batch[done].object, tracer);
        done += 1;
    }
    // A list gives one object at a time, which there is no use in batching or in sharing.
    if batch.len() == 1 && tracer.sharing == Sharing::Alone {
        while let [next] = &tracer.stack[..]
            && is_same_type(next)
        {
            let object = next.object;
            tracer.stack.clear();
            scan(object, tracer);
        }
    }
    done
}
