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
pub use self::tail::WithTail;
pub(crate) use self::trait_object::{Descriptor, descriptor, tagged};
pub use self::trait_object::{
    TraitObject, TraitObjectFor, downcast_shared, downcast_unique, resolve_trait_object,
    visit_trait_object,
};
pub use self::unique::GcBox;

/// Implements, for a pointer type, the traits that pass through to its target, and `Trace`.
macro_rules! pointer_traits {
    ($pointer:ident) => {
        $crate::object::impls::impl_as_target!([T: ?Sized + Pointee] $pointer<'_, T> => T);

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

        $crate::trace::managed!($pointer<'gc, ?T>, |this, tracer| {
            // SAFETY: the pointer was made for a `T`, and its holder is alive.
            unsafe { T::visit(this.raw, tracer) }
        });
    };
}
use pointer_traits;
