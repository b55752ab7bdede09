// A trait with methods of the same names does not switch the derive's checks off.
use reprieve::{Gc, Pool, Trace, Tracer};
use std::cell::Cell;

trait Off {
    fn __traced_field_must_be_trace<'a: 'a, 'b: 'b, T>(&mut self) {}
    fn __skipped_field_must_be_send_and_static<T>(&mut self) {}
    fn __probe<T>(&mut self) -> u8 {
        0
    }
    fn type_with_drop_must_be_send(self)
    where
        Self: Sized,
    {
    }
}

impl Off for Tracer {}
impl Off for u8 {}

#[derive(Trace)]
struct Traced(Cell<Option<Gc<'static, u8>>>);

#[derive(Trace)]
struct Skipped<'gc>(#[trace(skip)] Gc<'gc, u8>);

#[derive(Trace)]
struct NotSend(Pool<Gc<'static, Cell<u8>>>);

impl Drop for NotSend {
    fn drop(&mut self) {}
}

// Nor does one with the names that the checks have on their way from the tracer.
trait AlsoOff: Sized {
    fn __derived<'a: 'a, 'b: 'b>(self) -> u8 {
        0
    }
    fn visit<T>(self, _: T) {}
    fn check_traced<T>(self, _: T) {}
    fn check_skipped<T>(self, _: T) {}
    fn probe<T>(self) -> u8 {
        0
    }
}

impl<T> AlsoOff for T {}

fn main() {}
