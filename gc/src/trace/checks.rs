//! What `#[derive(Trace)]` calls to visit a type's fields, and to check safety rules 1 and 3.
//!
//! The derive can trust nothing that it reads, since a later macro may rewrite the type, and nothing
//! that it names by a path, since the host may supply that. So:
//!
//! - Every check is reached from a `Tracer` or a `Meter`, whose types the trait fixes. Each method
//!   takes its receiver exactly as the derive has it, or a host's trait could be found first.
//! - A check is given the field itself, and infers its type.
//! - A check asks for proof that a bound holds. A `where` clause that claims it falsely only makes
//!   the implementation unusable, but one could hide a bound that a check expects to fail.

use std::marker::PhantomData;

use self::sealed::{
    Destructor, IsSend, NeverBorrowed, SkippedField, TracedField, Verdict, Visitor,
};
use crate::trace::Tracer;
use crate::trace::mark::Namer;
use crate::trace::{Meter, Trace};

#[doc(hidden)]
impl Tracer {
    /// The bound on `'a` lets the caller name `'gc`.
    #[inline(always)]
    pub fn __derived<'gc, 'a>(&'a mut self) -> Derived<'a, 'gc, Self>
    where
        Self: 'a,
    {
        Derived(self, PhantomData)
    }
}

#[doc(hidden)]
impl Meter {
    /// As for `Tracer`.
    #[inline(always)]
    pub fn __derived<'gc, 'a>(&'a mut self) -> Derived<'a, 'gc, Self>
    where
        Self: 'a,
    {
        Derived(self, PhantomData)
    }
}

impl Namer<'_> {
    /// As for `Tracer`.
    #[inline(always)]
    pub fn __derived<'gc, 'a>(&'a mut self) -> Derived<'a, 'gc, Self>
    where
        Self: 'a,
    {
        Derived(self, PhantomData)
    }
}

/// A tracer, a namer or a meter, for exactly one `'gc`.
///
/// They share it so that a bad field gives each the same error, which the compiler shows once.
pub struct Derived<'a, 'gc, V>(&'a mut V, PhantomData<*mut &'gc ()>);

impl<'gc, V: Visitor> Derived<'_, 'gc, V> {
    /// Traces or measures a field.
    #[inline(always)]
    pub fn visit<T: TracedField<'gc, T>>(self, field: &T) {
        field.accept(self.0);
    }

    /// Behind `*mut` a field keeps its own lifetimes, where `&` would let `'static` pass for `'gc`.
    pub fn check_traced<T: TracedField<'gc, T>>(self, _: *mut T) {}

    /// Accepts a field that needs no tracing, and can be dropped on any thread.
    pub fn check_skipped<T: ?Sized + SkippedField<T>>(self, _: *mut T) {}

    /// Refuses a field that plainly holds a borrow, with advice that a lifetime error lacks.
    pub fn refuse_borrow<T: ?Sized + NeverBorrowed>(self, _: *mut T) {}

    /// A value for the checks to take apart.
    pub fn specimen<T>(self) -> T {
        unreachable!("the checks never run")
    }

    /// Accepts a type whose implementation of the ban is not the blanket one.
    pub fn check_no_drop<T>(self)
    where
        T: TraceTypeWithParametersMustNotImplementDrop<Destructor = ()>,
    {
    }

    /// Starts the check of a type that may have a destructor.
    pub fn probe<T>(self) -> DropProbe<T> {
        DropProbe(PhantomData)
    }

    /// Makes the code after it unreachable, and so exempt from the borrow checker, if `T` is `Send`.
    pub fn stop_if_send<T, R: Verdict<T>>(self, _: fn(DropProbe<T>) -> R) -> R::Outcome {
        unreachable!("the checks never run")
    }
}

/// The derive's implementation conflicts with the blanket one exactly if the type has a destructor.
pub trait TraceTypeWithParametersMustNotImplementDrop {
    /// Tells the two implementations apart. The derive's has `()`.
    type Destructor;
}

#[expect(drop_bounds, reason = "it is the explicit `Drop` that matters")]
impl<T: Drop> TraceTypeWithParametersMustNotImplementDrop for T {
    type Destructor = Destructor;
}

/// Method lookup finds an inherent method if `T` meets its bound, and the trait's otherwise.
///
/// A `where` clause can hide `Drop` from it, so the derive checks a type that has one in a second way.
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

impl<T: Send> DropProbe<T> {
    /// Answers for a type that is `Send`.
    pub fn sendability(self) -> IsSend {
        IsSend
    }
}

/// The fallback of [`DropProbe`].
pub trait WithoutDrop: Sized {
    /// Accepts a type without a destructor.
    fn type_with_drop_must_be_send(self) {}

    /// Answers for a type that is not known to be `Send`.
    fn sendability(self) {}
}

impl<T> WithoutDrop for DropProbe<T> {}

/// What a host can neither implement nor name. The traits for fields have one implementation at
/// most, so an error lists no other types. `Same` keeps the compiler from advising a `&` in place
/// of our notes.
mod sealed {
    use super::{Meter, Namer, Trace, Tracer};

    pub struct Destructor;

    pub struct IsSend;

    /// Checks the probe's answer, which a host's trait may have given.
    pub trait Verdict<T> {
        type Outcome;
    }

    impl<T: Send> Verdict<T> for IsSend {
        type Outcome = std::convert::Infallible;
    }

    impl<T> Verdict<T> for () {
        type Outcome = ();
    }

    pub trait Visitor {
        fn visit<'gc, T: Trace<'gc>>(&mut self, field: &T);
    }

    impl Visitor for Tracer {
        #[inline(always)]
        fn visit<'gc, T: Trace<'gc>>(&mut self, field: &T) {
            self.__field(field);
        }
    }

    impl Visitor for Namer<'_> {
        #[inline]
        fn visit<'gc, T: Trace<'gc>>(&mut self, field: &T) {
            self.field(field);
        }
    }

    impl Visitor for Meter {
        #[inline(always)]
        fn visit<'gc, T: Trace<'gc>>(&mut self, field: &T) {
            self.measure(field);
        }
    }

    #[diagnostic::on_unimplemented(
        message = "this field's type, `{Self}`, is not `Trace`",
        label = "it, or a type inside it, cannot be traced",
        note = "for a type of your own, add `#[derive(Trace)]` to it",
        note = "for a type from hashbrown, indexmap, smallvec, slotmap or allocator-api2, turn on the Cargo feature of `reprieve` with that name",
        note = "for a type that is `Send + 'static`, mark the field `#[trace(skip)]` or wrap the type in `Leaf<T>`",
        note = "for a type that belongs to one thread, such as an `Rc`, wrap it in `ThreadBound<T>`"
    )]
    pub trait TracedField<'gc, Same> {
        fn accept(&self, visitor: &mut impl Visitor);
    }

    #[diagnostic::do_not_recommend]
    impl<'gc, T: Trace<'gc>> TracedField<'gc, T> for T {
        #[inline(always)]
        fn accept(&self, visitor: &mut impl Visitor) {
            visitor.visit(self);
        }
    }

    #[diagnostic::on_unimplemented(
        message = "this field cannot be skipped, as `{Self}` is not `Send`",
        label = "it may be dropped on any thread",
        note = "if it holds managed pointers, remove `#[trace(skip)]`",
        note = "if it belongs to one thread, as an `Rc` does, wrap it in `ThreadBound<T>`"
    )]
    pub trait SkippedField<Same: ?Sized> {}

    #[diagnostic::do_not_recommend]
    impl<T: ?Sized + Send + 'static> SkippedField<T> for T {}

    #[diagnostic::on_unimplemented(
        message = "this field's type, `{Self}`, holds a borrow",
        label = "a traced type's lifetime is only for its managed pointers",
        note = "point into the heap, as with `Gc<'gc, str>`; own the value, as with `String`; or borrow for `'static`"
    )]
    pub trait NeverBorrowed {}
}
