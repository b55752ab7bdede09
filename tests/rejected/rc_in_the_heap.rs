// An `Rc` can be neither traced nor skipped.
use reprieve::Trace;
use std::rc::Rc;

#[derive(Trace)]
struct Traced(Rc<u8>);

#[derive(Trace)]
struct Skipped(#[trace(skip)] Rc<u8>);

fn main() {}
