//! Tracing that tells the observer in which field and element each pointer lies.
//!
//! It is a second walk over a value, `Trace::__name`, beside the one that marks. So marking carries no
//! names and makes no test for them.
//!
//! Invariant: it shows the tracer the same edges as `Trace::__visit`, in the same order.

use std::mem::needs_drop;

use super::Tracer;
use crate::os::stack;
use crate::trace::Trace;

/// From a value to a part of it.
#[derive(Clone, Copy)]
pub(crate) enum Step {
    Field(&'static str),
    /// A field of a tuple.
    Member(usize),
    /// An element's place in the order of iteration.
    Index(usize),
}

/// Receives a value's fields with their names.
pub struct Namer<'a> {
    tracer: &'a mut Tracer,
    /// The name that the derive has given the field which it visits next.
    next: Option<&'static str>,
}

#[doc(hidden)]
impl Tracer {
    /// The derive gets its namer here, and so needs no path to that type.
    #[inline]
    pub fn __namer(&mut self) -> Namer<'_> {
        Namer {
            tracer: self,
            next: None,
        }
    }
}

impl Namer<'_> {
    /// Names the field that is visited next.
    #[inline]
    pub fn __next_is(&mut self, name: &'static str) {
        self.next = Some(name);
    }

    pub(in crate::trace) fn field<'gc, T: Trace<'gc>>(&mut self, field: &T) {
        match self.next.take() {
            Some(name) if T::HOLDS_POINTERS => {
                self.within(Step::Field(name), |this| this.value(field));
            }
            _ => self.value(field),
        }
    }

    /// Goes through `value` with no step of its own.
    pub(crate) fn value<'gc, T: Trace<'gc>>(&mut self, value: &T) {
        // Only a type with a destructor can contain itself. Constant conditions spare the others that code.
        if const { T::HOLDS_POINTERS && needs_drop::<T>() } {
            stack::recurse(|| value.__name(self.tracer));
        } else if const { T::HOLDS_POINTERS } {
            value.__name(self.tracer);
        }
    }

    pub(crate) fn values<'v, 'gc, T: Trace<'gc> + 'v>(
        &mut self,
        values: impl IntoIterator<Item = &'v T>,
    ) {
        values.into_iter().for_each(|value| self.value(value));
    }

    pub(crate) fn elements<'v, 'gc, T: Trace<'gc> + 'v>(
        &mut self,
        values: impl IntoIterator<Item = &'v T>,
    ) {
        if T::HOLDS_POINTERS {
            for (index, value) in values.into_iter().enumerate() {
                self.enter(Step::Index(index));
                self.value(value);
                self.leave();
            }
        }
    }

    /// Runs `visit` one step further in.
    #[inline]
    pub(crate) fn within(&mut self, step: Step, visit: impl FnOnce(&mut Self)) {
        self.enter(step);
        visit(self);
        self.leave();
    }

    fn enter(&mut self, step: Step) {
        if let Some(observer) = &mut self.tracer.observer {
            observer.enter(step);
        }
    }

    fn leave(&mut self) {
        if let Some(observer) = &mut self.tracer.observer {
            observer.leave();
        }
    }
}
