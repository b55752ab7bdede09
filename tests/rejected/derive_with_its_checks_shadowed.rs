// Naming another crate does not switch the derive's checks off.
use reprieve::{Gc, Trace};

mod fake {
    pub use reprieve::{Meter, Rootable, Trace, Tracer};
    pub mod __private {
        pub trait TraceTypeWithParametersMustNotImplementDrop {}
    }
}

#[derive(Trace)]
#[trace(crate = fake)]
struct WithDrop<'gc>(Gc<'gc, u8>);

impl Drop for WithDrop<'_> {
    fn drop(&mut self) {}
}

fn main() {}
