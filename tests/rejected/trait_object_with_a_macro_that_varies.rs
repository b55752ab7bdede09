// Were each implementation to expand the bounds anew, some would be for every lifetime of the borrow.
use reprieve::trait_object;
use reprieve_test_macros::nth;

trait Keep<T> {
    fn keep(&self, text: T) -> &'static str;
}
trait_object!(dyn Keep<nth!({&'static str} {&'_ str} {&'_ str} {&'_ str} {&'static str})>);

fn main() {}
