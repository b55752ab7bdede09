// The checks see a field's type as a later macro leaves it.
use reprieve::{Gc, Trace};
use reprieve_test_macros::replace_with;
use std::ops::Deref;
use std::rc::Rc;

#[derive(Trace)]
#[replace_with(struct Skipped<'gc> { name: Gc<'gc, str>, hidden: Gc<'gc, u8> })]
struct Skipped<'gc> {
    name: Gc<'gc, str>,
    #[trace(skip)]
    hidden: u8,
}

#[derive(Trace)]
#[replace_with(enum SkippedInVariant { Only(Rc<u8>) })]
enum SkippedInVariant {
    Only(#[trace(skip)] u8),
}

#[derive(Trace)]
#[replace_with(struct Lengthened<'gc>(Gc<'static, u8>, Gc<'gc, u8>);)]
struct Lengthened<'gc>(Gc<'gc, u8>, Gc<'gc, u8>);

struct Disguise<'gc>(u8, Gc<'gc, u8>);

impl Deref for Disguise<'_> {
    type Target = u8;

    fn deref(&self) -> &u8 {
        &self.0
    }
}

// A reference to the new type coerces to one to the old.
#[derive(Trace)]
#[replace_with(struct Coerced<'gc> { number: Disguise<'gc> })]
struct Coerced<'gc> {
    number: u8,
}

fn main() {}
