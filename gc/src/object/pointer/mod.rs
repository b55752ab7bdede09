//! Managed pointers.
//!
//! Invariant: a pointer with lifetime `'gc` refers to an object of its type that stays allocated for
//! all of `'gc`, since no collection runs in that time. Every pointer is one word.

mod pointee;
mod raw;
mod shared;
mod tail;
mod trait_object;
mod unique;

pub use self::pointee::{Pointee, RawGc, RootablePointee, TracePointee};
pub use self::raw::Erased;
pub use self::shared::{Gc, Identity};
pub(crate) use self::tail::TailCell;
pub use self::tail::WithTail;
pub(crate) use self::trait_object::{Descriptor, descriptor, tagged};
pub use self::trait_object::{
    TraitObject, TraitObjectFor, resolve_trait_object, visit_trait_object,
};
pub use self::unique::GcBox;

/// Implements, for a pointer type, the traits that pass through to its target, and `Trace`.
macro_rules! pointer_traits {
    ($pointer:ident) => {
        impl<T: ?Sized + Pointee> AsRef<T> for $pointer<'_, T> {
            fn as_ref(&self) -> &T {
                self
            }
        }

        impl<T: ?Sized + Pointee> std::borrow::Borrow<T> for $pointer<'_, T> {
            fn borrow(&self) -> &T {
                self
            }
        }

        impl<T: ?Sized + Pointee + std::fmt::Debug> std::fmt::Debug for $pointer<'_, T> {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                T::fmt(self, f)
            }
        }

        impl<T: ?Sized + Pointee + std::fmt::Display> std::fmt::Display for $pointer<'_, T> {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                T::fmt(self, f)
            }
        }

        impl<T: ?Sized> std::fmt::Pointer for $pointer<'_, T> {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                std::fmt::Pointer::fmt(&self.raw.object().start(), f)
            }
        }

        impl<T: ?Sized + Pointee + PartialEq> PartialEq for $pointer<'_, T> {
            fn eq(&self, other: &Self) -> bool {
                T::eq(self, other)
            }
        }

        impl<T: ?Sized + Pointee + Eq> Eq for $pointer<'_, T> {}

        impl<T: ?Sized + Pointee + PartialOrd> PartialOrd for $pointer<'_, T> {
            fn partial_cmp(&self, other: &Self) -> Option<std::cmp::Ordering> {
                T::partial_cmp(self, other)
            }
        }

        impl<T: ?Sized + Pointee + Ord> Ord for $pointer<'_, T> {
            fn cmp(&self, other: &Self) -> std::cmp::Ordering {
                T::cmp(self, other)
            }
        }

        impl<T: ?Sized + Pointee + std::hash::Hash> std::hash::Hash for $pointer<'_, T> {
            fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
                T::hash(self, state);
            }
        }

        $crate::trace::managed_handle!($pointer, |this, tracer| {
            // SAFETY: the pointer was made for a `T`, and its holder is alive.
            unsafe { T::visit(this.raw, tracer) }
        });
    };
}
use pointer_traits;
