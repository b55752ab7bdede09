//! A linked structure: a root keeps it across safepoints, and what is unlinked is freed.

#![forbid(unsafe_code)]

use std::cell::Cell;
use std::error::Error;
use std::iter::successors;

use reprieve::{Gc, Root, Runtime, Trace};

type Link<'gc> = Option<Gc<'gc, Node<'gc>>>;

#[derive(Trace)]
struct Node<'gc> {
    value: u64,
    next: Cell<Link<'gc>>,
}

fn nodes<'gc>(head: Link<'gc>) -> impl Iterator<Item = Gc<'gc, Node<'gc>>> {
    successors(head, |node| node.next.get())
}

fn main() -> Result<(), Box<dyn Error>> {
    let runtime = Runtime::builder().min_heap(256 << 10).init()?;
    let mut m = runtime.attach()?;

    let mut head: Root<Link> = m.root(Link::None);
    for value in 1..=100_000 {
        // Allocation never collects, so `node` needs no root yet.
        let node = m.alloc(Node {
            value,
            next: Cell::new(*head.get(&m)),
        })?;
        *head.get_mut(&m) = Some(node);
        // This may collect. Using `node` after it would not compile.
        m.safepoint();
    }
    let collections = runtime.stats().collections;
    assert!(collections > 0);
    let sum: u64 = nodes(*head.get(&m)).map(|node| node.value).sum();
    assert_eq!(sum, 100_000 * 100_001 / 2);
    println!("100000 nodes came through {collections} collections");

    // Close the first ten nodes into a ring, which cuts off the rest.
    let tenth = nodes(*head.get(&m)).nth(9).ok_or("the list is too short")?;
    tenth.next.set(*head.get(&m));
    m.collect();
    assert_eq!(runtime.stats().live_bytes, 10 * size_of::<Node>());

    // A cycle keeps nothing alive.
    drop(head);
    m.collect();
    assert_eq!(runtime.stats().live_bytes, 0);
    println!("the ring of ten went with its root");
    Ok(())
}
