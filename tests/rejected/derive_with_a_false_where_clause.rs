// A clause that claims what a check asks for leaves the type without `Trace`.
use reprieve::__private::TraceTypeWithParametersMustNotImplementDrop as Ban;
use reprieve::{Gc, Trace};
use reprieve_test_macros::replace_with;
use std::rc::Rc;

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
#[replace_with(struct WithDrop<'gc>(Gc<'gc, u8>);)]
struct WithDrop<'gc>(Gc<'gc, u8>)
where
    for<'a> WithDrop<'a>: Ban<Destructor = ()>;

impl Drop for WithDrop<'_> {
    fn drop(&mut self) {}
}

#[derive(Trace)]
#[replace_with(struct NotSend(Rc<u8>);)]
struct NotSend(#[trace(skip)] Rc<u8>)
where
    for<'a> Rc<u8>: Send;

fn is_trace<'gc, T: Trace<'gc>>() {}

fn main() {
    is_trace::<WithDrop>();
    is_trace::<NotSend>();
}
