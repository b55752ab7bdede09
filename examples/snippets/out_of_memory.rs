//! Recovering from `OutOfMemory`: make room with `reserve`, or drop data and go on.

#![forbid(unsafe_code)]

use std::error::Error;

use reprieve::{GcBox, Mutator, OutOfMemory, OutOfMemoryCause, Root, Runtime};

const MIB: usize = 1 << 20;

type Page = Root<GcBox<'static, [u8]>>;

/// Allocation never collects, so its failure may only mean that garbage is in the way.
fn load_page(m: &mut Mutator, bytes: usize) -> Result<Page, OutOfMemory> {
    let allocate = |m: &Mutator| m.alloc_bytes(bytes).map(|page| m.root(page));
    allocate(m).or_else(|error| {
        m.reserve(error.requested())?;
        allocate(m)
    })
}

fn main() -> Result<(), Box<dyn Error>> {
    let mut m = Runtime::builder().heap_limit(16 * MIB).init()?.attach()?;

    // Garbage is in the way, and `reserve` collects it.
    m.alloc_bytes(12 * MIB)?;
    assert!(m.alloc_bytes(6 * MIB).is_err());
    let mut cache = vec![load_page(&mut m, 6 * MIB)?, load_page(&mut m, 6 * MIB)?];

    // Live data is in the way. The heap is intact, so the host can drop some and try again.
    let error = load_page(&mut m, 6 * MIB)
        .err()
        .ok_or("three pages fitted")?;
    assert_eq!(error.cause(), OutOfMemoryCause::HeapFull);
    println!("{error}");
    drop(cache.remove(0));
    cache.push(load_page(&mut m, 6 * MIB)?);
    assert!(cache.iter().all(|page| page.get(&m).len() == 6 * MIB));

    // Nothing that is dropped could make room for this, so the host should refuse the request.
    let error = load_page(&mut m, 100 * MIB)
        .err()
        .ok_or("a page larger than the heap fitted")?;
    assert_eq!(error.cause(), OutOfMemoryCause::TooLarge);
    println!("{error}");
    Ok(())
}
