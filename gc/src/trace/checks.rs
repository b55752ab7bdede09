//! The compile-time checks that `#[derive(Trace)]` emits for safety rules 1 and 3.

use std::marker::PhantomData;

/// The derive implements this for a type with a lifetime or type parameter, which conflicts with
/// the blanket implementation exactly if the type has a destructor.
pub trait TraceTypeWithParametersMustNotImplementDrop {}

#[expect(drop_bounds, reason = "it is the explicit `Drop` that matters")]
impl<T: Drop> TraceTypeWithParametersMustNotImplementDrop for T {}

/// Accepts the type of a skipped field.
#[inline(always)]
pub fn skipped_field_must_be_send_and_static<T: ?Sized + Send + 'static>() {}

/// Method lookup finds the inherent method if `T` has a destructor, and the trait's otherwise.
pub struct DropProbe<T>(pub PhantomData<T>);

#[expect(drop_bounds, reason = "it is the explicit `Drop` that matters")]
impl<T: Drop> DropProbe<T> {
    /// Accepts a type with a destructor.
    pub fn type_with_drop_must_be_send(&self)
    where
        T: Send,
    {
    }
}

/// The fallback of [`DropProbe`].
pub trait WithoutDrop {
    /// Accepts a type without a destructor.
    fn type_with_drop_must_be_send(&self) {}
}

impl<T> WithoutDrop for DropProbe<T> {}

/// Accepts a traced field whose managed pointers all have the lifetime `'gc`.
#[inline(always)]
pub fn traced_field_must_be_trace<'gc, T: crate::Trace<'gc>>() {}
