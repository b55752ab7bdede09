// A put moves a unique item.
use reprieve::{GcBox, Mutator, Pool};

fn put_twice(m: &Mutator, pool: &Pool<GcBox<'static, u8>>) {
    let item = pool.get(m).unwrap();
    pool.put(m, item);
    pool.put(m, item);
}

fn main() {}
