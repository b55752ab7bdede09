// The bounds are expanded once more for the implementing type, which must then prove the first.
use reprieve::trait_object;
use reprieve_test_macros::first_then;

trait Keep<T> {
    fn keep(&self, text: T) -> &'static str;
}
trait_object!(<'gc> dyn Keep<first_then!({ &'gc str } { &'static str })>);

fn main() {}
