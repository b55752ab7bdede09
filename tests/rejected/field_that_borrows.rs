// A borrow in a field gets one error, which says what to use in its place.
use reprieve::Trace;

#[derive(Trace)]
struct Token<'gc> {
    text: &'gc str,
    parts: Vec<(u8, Option<&'gc [u8]>)>,
    #[trace(skip)]
    source: &'gc str,
    name: std::borrow::Cow<'gc, str>,
    fine: &'static str,
}

type Text<'a> = &'a str;

// Only the compiler can see this one.
#[derive(Trace)]
struct Aliased<'gc> {
    text: Text<'gc>,
}

fn main() {}
