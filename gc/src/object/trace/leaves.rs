//! `Trace` for types that cannot hold a managed pointer.

use std::collections::hash_map::RandomState;
use std::num::{NonZero, Wrapping};
use std::sync::{Arc, atomic};

use crate::collector::mark::Tracer;
use crate::object::trace::{Meter, Rootable, Trace};

macro_rules! leaf {
    ([$($generics:tt)*] $type:ty $(, |$this:ident| $owned:expr)?) => {
        // SAFETY: the type is `Send + 'static`, so it is the same at every lifetime and can be dropped
        // anywhere. A `'static` pointer in it needs no tracing, as it proves that no collection can run.
        unsafe impl<'gc, $($generics)*> Trace<'gc> for $type {
            type Static = Self;
            const HOLDS_POINTERS: bool = false;
            const HAND_WRITTEN: bool = false;

            #[inline]
            fn trace(&self, _: &mut Tracer) {}

            $(#[inline]
            fn measure(&self, meter: &mut Meter) {
                let $this = self;
                meter.add_buffer($owned, 0);
            })?
        }

        // SAFETY: as above.
        unsafe impl<$($generics)*> Rootable for $type {
            type At<'gc> = Self;
        }
    };
}

pub(crate) use leaf;

macro_rules! plain_leaves {
    ($($type:ty),* $(,)?) => { $(leaf!([] $type);)* };
}

macro_rules! integer_leaves {
    ($($type:ty),*) => { $(plain_leaves!($type, NonZero<$type>, Wrapping<$type>, std::ops::Range<$type>);)* };
}

integer_leaves!(
    u8, u16, u32, u64, u128, usize, i8, i16, i32, i64, i128, isize
);

plain_leaves!(
    (),
    bool,
    char,
    f32,
    f64,
    atomic::AtomicBool,
    atomic::AtomicU8,
    atomic::AtomicU16,
    atomic::AtomicU32,
    atomic::AtomicU64,
    atomic::AtomicUsize,
    atomic::AtomicI8,
    atomic::AtomicI16,
    atomic::AtomicI32,
    atomic::AtomicI64,
    atomic::AtomicIsize,
    std::any::TypeId,
    std::cmp::Ordering,
    std::convert::Infallible,
    std::fs::File,
    std::time::Duration,
    std::time::Instant,
    std::time::SystemTime,
    RandomState,
);

leaf!([] String, |this| this.capacity());
leaf!([] Box<str>, |this| this.len());
leaf!([] std::ffi::CString, |this| this.as_bytes_with_nul().len());
leaf!([] std::ffi::OsString, |this| this.capacity());
leaf!([] std::path::PathBuf, |this| this.capacity());
leaf!([T: ?Sized + Sync + 'static] &'static T);
// Its memory is not counted, as it may have other owners.
leaf!([T: ?Sized + Send + Sync + 'static] Arc<T>);
