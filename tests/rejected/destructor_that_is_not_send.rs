// A destructor may run on any thread, where it could take this pool's cells.
use reprieve::{Gc, Pool, Trace};
use std::cell::Cell;

#[derive(Trace)]
struct Owner(Pool<Gc<'static, Cell<u8>>>);

impl Drop for Owner {
    fn drop(&mut self) {}
}

fn main() {}
