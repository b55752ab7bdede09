// A handle is `Sync` because only one thread at a time can open it.
use reprieve::{Handle, Isolate};
use std::cell::Cell;

fn race(isolate: &mut Isolate, counter: &Handle<Cell<u64>>) {
    isolate.enter(|scope| {
        std::thread::scope(|threads| drop(threads.spawn(move || scope.get(counter).set(1))));
    });
}

fn main() {}
