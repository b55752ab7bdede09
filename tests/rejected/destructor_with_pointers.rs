// A destructor never sees a managed pointer.
use reprieve::{Gc, Trace};

#[derive(Trace)]
struct WithLifetime<'gc>(Gc<'gc, u8>);

impl Drop for WithLifetime<'_> {
    fn drop(&mut self) {}
}

#[derive(Trace)]
struct WithParameter<T>(T);

impl<T> Drop for WithParameter<T> {
    fn drop(&mut self) {}
}

fn main() {}
