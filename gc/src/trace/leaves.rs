//! `Trace` for types that cannot hold a managed pointer.

use std::borrow::Cow;
use std::collections::hash_map::RandomState;
use std::num::{NonZero, Wrapping};
use std::ops::{Deref, DerefMut};
use std::sync::{Arc, atomic};

use crate::trace::Tracer;
use crate::trace::{Meter, Rootable, Trace};

/// Implements `Trace` and `Rootable`. A value may own a buffer of `$owned` bytes, or `$measure` itself.
macro_rules! leaf {
    ($generics:tt $type:ty, |$this:ident| $owned:expr) => {
        leaf!($generics $type, |$this, meter| meter.add_buffer($owned, 0));
    };
    ([$($generics:tt)*] $type:ty $(, |$this:ident, $meter:ident| $measure:expr)?) => {
        // SAFETY: the type is `Send + 'static`, so it is the same at every lifetime and can be dropped
        // anywhere. A `'static` pointer in it needs no tracing, as it proves that no collection can run.
        unsafe impl<'gc, $($generics)*> Trace<'gc> for $type {
            type Static = Self;
            const HOLDS_POINTERS: bool = false;
            const HAND_WRITTEN: bool = false;

            #[inline]
            fn trace(&self, _: &mut Tracer) {}

            $(#[inline]
            fn measure(&self, $meter: &mut Meter) {
                let $this = self;
                $measure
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

/// Only signatures that are `'static`. A function that takes pointers of one `'gc` promises nothing
/// about another, at which a root would lend it out (rule 2).
macro_rules! function_leaves {
    () => { function_leaves!(@with); };
    ($first:ident $($rest:ident)*) => {
        function_leaves!(@with $first $($rest)*);
        function_leaves!($($rest)*);
    };
    (@with $($argument:ident)*) => {
        leaf!([R: 'static, $($argument: 'static),*] fn($($argument),*) -> R);
        leaf!([R: 'static, $($argument: 'static),*] unsafe fn($($argument),*) -> R);
        leaf!([R: 'static, $($argument: 'static),*] extern "C" fn($($argument),*) -> R);
        leaf!([R: 'static, $($argument: 'static),*] unsafe extern "C" fn($($argument),*) -> R);
    };
}

function_leaves!(A B C D E F G H I J K L);

// The bound on the owned form is only there to measure it.
leaf!(
    [B: ?Sized + Sync + ToOwned<Owned: Send + for<'any> Trace<'any>> + 'static] Cow<'static, B>,
    |this, meter| if let Cow::Owned(owned) = this {
        meter.measure_nested([owned]);
    }
);

/// Makes any `Send + 'static` value [`Trace`]. The collector drops it, but neither looks into it nor
/// counts what it owns.
///
/// It serves where `#[trace(skip)]` cannot: inside a container, or as a whole object. It is also
/// the way to store a function pointer that is generic over a lifetime, as one that takes references
/// or managed pointers has to be.
///
/// ```
/// # let m = reprieve::Runtime::global().attach()?;
/// use reprieve::{Gc, Leaf};
///
/// type Native = for<'gc> fn(Gc<'gc, u32>) -> u32;
/// let natives = m.alloc([Leaf::<Native>(|n| *n + 1), Leaf(|n| *n * 2)])?;
/// assert_eq!(natives[1](m.alloc(21)?), 42);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[repr(transparent)]
pub struct Leaf<T>(pub T);

impl<T> Deref for Leaf<T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        &self.0
    }
}

impl<T> DerefMut for Leaf<T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut T {
        &mut self.0
    }
}

impl<T> From<T> for Leaf<T> {
    #[inline]
    fn from(value: T) -> Self {
        Self(value)
    }
}

leaf!([T: Send + 'static] Leaf<T>);
