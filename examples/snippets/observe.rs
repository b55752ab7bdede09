//! Watching the heap with statistics and a listener, and testing a host with the diagnostics.

#![forbid(unsafe_code)]

use std::error::Error;
use std::sync::mpsc;

use reprieve::{
    CollectionReason, Diagnostics, Gc, Mutator, OutOfMemory, OutOfMemoryCause, Runtime,
};

fn greet<'gc>(m: &'gc Mutator, name: &str) -> Result<Gc<'gc, str>, OutOfMemory> {
    let name = m.alloc_str(name)?;
    Ok(m.alloc_concat(&["hello, ", &name])?.share())
}

fn main() -> Result<(), Box<dyn Error>> {
    let runtime = Runtime::global();
    let mut m = runtime.attach()?;

    // A listener hears of each collection after its pause.
    let (sender, collections) = mpsc::channel();
    let listener = runtime.add_listener(move |collection| drop(sender.send(collection.clone())));
    let _kept = m.root(m.alloc([0_u8; 1024])?);
    m.alloc([0_u8; 4096])?;
    m.collect();
    let collection = collections.try_recv()?;
    assert_eq!(collection.reason, CollectionReason::Requested);
    assert_eq!(
        (collection.live_bytes, collection.freed_bytes),
        (1024, 4096)
    );
    println!(
        "collection {} paused for {:?}",
        collection.number,
        collection.pause.total()
    );

    // Any thread may read the totals at any time.
    let stats = runtime.stats();
    assert_eq!((stats.collections, stats.allocated_bytes), (1, 1024 + 4096));
    println!(
        "{} bytes live, next collection at {}",
        stats.live_bytes, stats.heap_goal
    );

    // In a host's tests: collect at every safepoint, overwrite what is freed, and check the tracing.
    m.set_diagnostics(
        Diagnostics::new()
            .collect_every(1)
            .poison(true)
            .verify(true),
    );
    let greeting = m.root(greet(&m, "world")?);
    (0..3).for_each(|_| m.safepoint());
    assert_eq!(&**greeting.get(&m), "hello, world");
    let reasons: Vec<_> = collections
        .try_iter()
        .map(|collection| collection.reason)
        .collect();
    assert_eq!(reasons, [CollectionReason::Stress; 3]);
    m.set_diagnostics(Diagnostics::new());
    assert!(runtime.remove_listener(listener));

    // Make each of a function's allocations fail in turn, to try its error paths.
    for nth in 1..=2 {
        m.fail_allocation(nth);
        let cause = greet(&m, "world").err().map(|error| error.cause());
        assert_eq!(cause, Some(OutOfMemoryCause::Injected));
    }
    assert_eq!(&*greet(&m, "again")?, "hello, again");
    Ok(())
}
