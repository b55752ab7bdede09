// A type is `Trace` at every lifetime or at none.
use reprieve::{Gc, Trace};
use reprieve_test_macros::replace_with;

#[derive(Trace)]
#[replace_with(struct Skipped<'gc>(Gc<'gc, u8>);)]
struct Skipped<'gc>(#[trace(skip)] Gc<'gc, u8>)
where
    'gc: 'static;

fn main() {}
