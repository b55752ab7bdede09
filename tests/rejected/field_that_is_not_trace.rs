// Each bad field gets one error, which says what to do. Using the type adds no more.
use reprieve::{Gc, Mutator, Trace};
use std::cell::Cell;
use std::rc::Rc;

struct Plain;

#[derive(Trace)]
struct Object<'gc> {
    fine: Gc<'gc, str>,
    plain: Plain,
    again: Plain,
    in_cell: Cell<Gc<'gc, Plain>>,
    nested: Vec<Option<Gc<'gc, (Plain, Rc<u8>)>>>,
}

#[derive(Trace)]
enum Value<T> {
    Fine(T),
    Shared(Rc<T>),
}

fn allocate<'gc>(m: &'gc Mutator, object: Object<'gc>) {
    let _ = m.root(Value::Fine(object));
}

fn main() {}
