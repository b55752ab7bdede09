// In a field `dyn Marker` is `dyn Marker + 'static`, though in a function its bound would be inferred.
use reprieve::{Gc, Trace};

trait Marker {}

trait Pick {
    type Out;
}

impl<'a> Pick for dyn Marker + 'a {
    type Out = Gc<'a, u8>;
}

#[derive(Trace)]
struct InStruct {
    pointer: <dyn Marker as Pick>::Out,
}

#[derive(Trace)]
enum InEnum {
    Only { pointer: <dyn Marker as Pick>::Out },
}

fn main() {}
