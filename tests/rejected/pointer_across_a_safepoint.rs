// No safe function lengthens a pointer's lifetime.
use reprieve::{Gc, Mutator, Pool, Root};

fn allocated(m: &mut Mutator) -> u8 {
    let pointer = m.alloc(1).unwrap();
    m.safepoint();
    *pointer
}

fn from_a_root(m: &mut Mutator, root: &mut Root<Vec<u8>>) {
    let value = root.get_mut(m);
    m.collect();
    value.push(1);
}

fn from_a_pool(m: &mut Mutator, pool: &Pool<Gc<'static, u8>>) -> u8 {
    let pointer = pool.get(m).unwrap();
    m.blocking(|| *pointer)
}

fn leased(m: &mut Mutator, pool: &Pool<u8>) {
    let _lease = pool.lease(m).unwrap();
    m.reserve(1).unwrap();
}

fn as_static(m: &Mutator, root: Root<Gc<'static, u8>>) -> Gc<'static, u8> {
    root.into_inner(m)
}

fn main() {}
