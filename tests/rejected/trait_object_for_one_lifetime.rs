// A root lends a trait object out at any lifetime, so its trait must hold at all of them.
use reprieve::{Gc, Mutator, trait_object};

trait Lengthen<'gc> {
    fn lengthen(&self, text: &'gc str) -> &'static str;
}
trait_object!(<'gc> dyn Lengthen<'gc>);

impl Lengthen<'static> for u8 {
    fn lengthen(&self, text: &'static str) -> &'static str {
        text
    }
}

fn erase(m: &'static Mutator) -> Gc<'static, dyn Lengthen<'static>> {
    Gc::into_dyn(m.alloc(0_u8).unwrap())
}

fn main() {}
