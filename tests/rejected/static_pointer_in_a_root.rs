// Every managed pointer in a `Trace<'gc>` type has that same lifetime.
use reprieve::{Gc, Mutator, Trace};
use std::cell::Cell;

#[derive(Trace)]
struct Smuggler {
    pointer: Cell<Option<Gc<'static, u8>>>,
}

#[derive(Trace)]
struct TwoLifetimes<'a, 'b>(Gc<'a, u8>, Gc<'b, u8>);

fn smuggle(m: &Mutator) {
    let cell: Cell<Option<Gc<'static, u8>>> = Cell::new(None);
    let _root = m.root(cell);
}

fn main() {}
