//! The compile-time checks that `#[derive(Trace)]` emits for safety rules 1 and 3.
//!
//! They are methods of `Tracer`, whose type the trait fixes. A host could shadow anything that the
//! derive reached by a path. Each takes its receiver exactly as the derive has it, since otherwise
//! a host's trait with a method of the same name would be found first.

use std::marker::PhantomData;

use crate::collector::mark::Tracer;
use crate::object::trace::Trace;

#[doc(hidden)]
impl Tracer {
    /// The bound on `'tracer` lets the caller name `'gc`.
    #[inline(always)]
    pub fn __traced_field_must_be_trace<'gc, 'tracer, T: Trace<'gc>>(&'tracer mut self)
    where
        Self: 'tracer,
    {
    }

    #[inline(always)]
    pub fn __skipped_field_must_be_send_and_static<T: ?Sized + Send + 'static>(&mut self) {}

    /// `Which` can be inferred only if `T` has no destructor.
    #[inline(always)]
    pub fn __type_must_not_implement_drop<T: AmbiguousWithDrop<Which>, Which>(&mut self) {}

    #[inline(always)]
    pub fn __probe<T>(&mut self) -> DropProbe<T> {
        DropProbe(PhantomData)
    }
}

/// Has one implementation for every type, and a second for a type with a destructor.
pub trait AmbiguousWithDrop<Which> {}

impl<T> AmbiguousWithDrop<()> for T {}

#[expect(drop_bounds, reason = "it is the explicit `Drop` that matters")]
impl<T: Drop> AmbiguousWithDrop<u8> for T {}

/// The same ban, for the sake of a readable error: the derive's implementation conflicts with the
/// blanket one exactly if the type has a destructor.
pub trait TraceTypeWithParametersMustNotImplementDrop {}

#[expect(drop_bounds, reason = "it is the explicit `Drop` that matters")]
impl<T: Drop> TraceTypeWithParametersMustNotImplementDrop for T {}

/// Method lookup finds the inherent method if `T` has a destructor, and the trait's otherwise.
pub struct DropProbe<T>(PhantomData<T>);

#[expect(drop_bounds, reason = "it is the explicit `Drop` that matters")]
impl<T: Drop> DropProbe<T> {
    /// Accepts a type with a destructor.
    pub fn type_with_drop_must_be_send(self)
    where
        T: Send,
    {
    }
}

/// The fallback of [`DropProbe`].
pub trait WithoutDrop: Sized {
    /// Accepts a type without a destructor.
    fn type_with_drop_must_be_send(self) {}
}

impl<T> WithoutDrop for DropProbe<T> {}
