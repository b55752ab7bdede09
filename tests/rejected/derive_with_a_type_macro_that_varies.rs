// A macro in a field's type is expanded once, so the checks cannot be shown another type.
use reprieve::{Gc, Trace};
use reprieve_test_macros::first_then;

#[derive(Trace)]
struct Holder<'gc> {
    name: Gc<'gc, str>,
    #[trace(skip)]
    hidden: first_then!({ Gc<'gc, u8> } { u8 }),
}

fn main() {}
