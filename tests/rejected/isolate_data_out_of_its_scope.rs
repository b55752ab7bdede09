// Nothing that a scope lends out outlives it.
use reprieve::{Handle, Isolate};

fn a_pointer(isolate: &mut Isolate) {
    let _ = isolate.enter(|scope| scope.mutator().alloc(1));
}

fn a_value_without_pointers(isolate: &mut Isolate, text: &Handle<String>) {
    let _ = isolate.enter(|scope| scope.get(text));
}

fn the_scope(isolate: &mut Isolate) {
    let mut kept = None;
    isolate.enter(|scope| kept = Some(scope));
}

fn across_a_collection(isolate: &mut Isolate) {
    isolate.enter(|_| isolate.collect());
}

fn main() {}
