// A later macro cannot add a field, a variant or a parameter that the derive knows nothing of.
use reprieve::{Gc, Trace};
use reprieve_test_macros::replace_with;

#[derive(Trace)]
#[replace_with(struct MoreFields<'gc> { known: u8, added: Gc<'gc, u8> })]
struct MoreFields<'gc> {
    known: u8,
}

#[derive(Trace)]
#[replace_with(enum MoreVariants<'gc> { Known, Added(Gc<'gc, u8>) })]
enum MoreVariants<'gc> {
    Known,
}

#[derive(Trace)]
#[replace_with(struct MoreParameters<T = Gc<'static, u8>>(T);)]
struct MoreParameters(u8);

struct Real<'gc, 'other>(Gc<'gc, u8>, Gc<'other, u8>);

#[derive(Trace)]
#[replace_with(type Alias<'gc> = Real<'gc, 'static>;)]
struct Alias<'gc>(Gc<'gc, u8>, Gc<'gc, u8>);

fn main() {}
