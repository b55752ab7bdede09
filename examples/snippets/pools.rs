//! A pool with leases, how the collector ages it, and a pool of byte buffers of mixed sizes.

#![forbid(unsafe_code)]

use std::error::Error;
use std::io::Read;

use reprieve::{BufferPool, GcBox, Lease, Mutator, Pool, Runtime};

type Scratch = GcBox<'static, Vec<u32>>;

/// The lease puts its item back on every way out, the `?` among them.
fn median(m: &Mutator, pool: &Pool<Scratch>, numbers: &str) -> Result<u32, Box<dyn Error>> {
    let mut scratch = pool.lease(m)?;
    for number in numbers.split(' ') {
        scratch.push(number.parse()?);
    }
    scratch.sort_unstable();
    Ok(scratch[scratch.len() / 2])
}

fn main() -> Result<(), Box<dyn Error>> {
    let mut m = Runtime::global().attach()?;
    let pool: Pool<Scratch> = Pool::<Scratch>::builder()
        .reset(|scratch| scratch.clear())
        .build(|m| m.alloc_box(Vec::with_capacity(64)));

    assert_eq!(median(&m, &pool, "9 1 5")?, 5);
    assert!(median(&m, &pool, "70 80 ninety").is_err());
    assert_eq!(median(&m, &pool, "2")?, 2);

    // A rooted lease can cross a collection.
    let mut held = Lease::root(pool.lease(&m)?);
    m.collect();
    held.get_mut(&m).push(1);
    drop(held);
    let stats = pool.stats();
    assert_eq!((stats.gets(), stats.constructed), (4, 1));
    println!("{} gets shared one scratch vector", stats.gets());

    // An idle item moves from the primary generation to the victim, and is then freed.
    assert_eq!(stats.generations, [1, 0]);
    m.collect();
    assert_eq!(pool.stats().generations, [0, 1]);
    m.collect();
    assert_eq!((pool.stats().held(), pool.stats().evicted), (0, 1));

    // A buffer holds no managed pointer, so it can be filled inside `blocking`.
    let buffers = BufferPool::new();
    for length in [100, 3000, 120, 4000, 90] {
        let mut buffer = buffers.get(&m, length)?;
        buffer.resize(length, 0);
        m.blocking(|| std::io::repeat(7).read_exact(&mut buffer))?;
        buffers.put(&m, buffer);
    }
    let classes = buffers.stats().into_iter();
    let made: Vec<_> = classes
        .map(|(size, stats)| (size, stats.constructed))
        .collect();
    assert_eq!(made, [(128, 1), (4096, 1)]);
    println!("five reads shared two buffers");
    Ok(())
}
