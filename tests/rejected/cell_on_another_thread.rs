// What is not thread-safe stays on its thread, whatever holds it.
use reprieve::{Gc, Mutator, Pool, Root, Weak};
use std::cell::Cell;

fn send<T: Send>() {}
fn share<T: Sync>() {}

fn main() {
    send::<Gc<Cell<u8>>>();
    send::<Weak<Cell<u16>>>();
    send::<Root<Gc<Cell<u32>>>>();
    share::<Pool<Gc<Cell<u64>>>>();
    send::<&Mutator>();
}
