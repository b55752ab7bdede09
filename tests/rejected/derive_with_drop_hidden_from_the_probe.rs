// A type with a destructor must be `Send`, even if a `where` clause makes `Drop` seem not to apply.
use reprieve::{Gc, Pool, Trace};
use reprieve_test_macros::replace_with;
use std::cell::Cell;

trait Pick {
    type Out;
}

impl<const N: usize> Pick for [u8; N] {
    type Out = u8;
}

type Cells = Pool<Gc<'static, Cell<u8>>>;

#[derive(Trace)]
#[replace_with(struct Owner<const N: usize>(Cells);)]
struct Owner<const N: usize>(Cells)
where
    [u8; N]: Pick;

impl<const N: usize> Drop for Owner<N>
where
    <[u8; N] as Pick>::Out: Copy,
{
    fn drop(&mut self) {}
}

fn main() {}
