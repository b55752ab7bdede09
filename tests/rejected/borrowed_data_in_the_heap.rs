// References that are not `'static` cannot be traced, or skipped.
use reprieve::{Gc, Mutator, Trace};

#[derive(Trace)]
struct Borrowing<'gc>(&'gc u8);

#[derive(Trace)]
struct Hiding<'gc>(#[trace(skip)] Gc<'gc, u8>);

fn borrow(m: &Mutator) {
    let local = 1;
    m.alloc(&local).unwrap();
}

fn main() {}
