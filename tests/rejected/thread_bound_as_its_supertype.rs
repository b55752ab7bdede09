use reprieve::ThreadBound;

// Its destructor was chosen for the first type, and would be given a value of the second.
fn widen(bound: ThreadBound<for<'a> fn(&'a str)>) -> ThreadBound<fn(&'static str)> {
    bound
}

fn main() {}
