// No `where` clause hides a destructor, even with the derive's ban on `Drop` sent elsewhere.
use reprieve::__private::TraceTypeWithParametersMustNotImplementDrop as Ban;
use reprieve::{Gc, Trace};
use reprieve_test_macros::replace_with;

mod fake {
    pub use reprieve::{Meter, Rootable, Trace, Tracer};
    pub mod __private {
        pub trait TraceTypeWithParametersMustNotImplementDrop {
            type Destructor;
        }
    }
}

#[derive(Trace)]
#[trace(crate = fake)]
struct Plain<'gc>(Gc<'gc, u8>);

impl Drop for Plain<'_> {
    fn drop(&mut self) {}
}

// The clause names the check's trait.
#[derive(Trace)]
#[trace(crate = fake)]
#[replace_with(struct Claims<'gc>(Gc<'gc, u8>);)]
struct Claims<'gc>(Gc<'gc, u8>)
where
    for<'a> Claims<'a>: Ban;

impl Drop for Claims<'_> {
    fn drop(&mut self) {}
}

trait Pick {
    type Out;
}

impl<T> Pick for T {
    type Out = u8;
}

// Where `Pick` is assumed, `Out` is not known to be `u8`, so `Drop` seems not to apply.
#[derive(Trace)]
#[trace(crate = fake)]
#[replace_with(struct Hides<'gc, const N: usize>(Gc<'gc, u8>);)]
struct Hides<'gc, const N: usize>(Gc<'gc, u8>)
where
    [u8; N]: Pick;

impl<const N: usize> Drop for Hides<'_, N>
where
    <[u8; N] as Pick>::Out: Copy,
{
    fn drop(&mut self) {}
}

fn main() {}
