//! Huge pages cost a small heap little, and making them holds up no other thread.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;

use crate::page_sizes::{ALWAYS_HUGE, ON_COLLAPSE};
use crate::process::huge_page_bytes;
use crate::support::*;

#[test]
fn no_table_keeps_a_huge_page_where_they_are_always_on() {
    alone(|| {
        ALWAYS_HUGE.store(true, SeqCst);
        let mut m = limited(4).init().unwrap().attach().unwrap();
        let _one = m.root(m.alloc(1).unwrap());
        m.collect();
        // One has the object, and one is for what `malloc` maps.
        assert!(huge_page_bytes() <= 4 * MIB, "{}", huge_page_bytes());
    });
}

#[test]
fn other_threads_allocate_while_small_pages_are_joined() {
    static JOINS: AtomicUsize = AtomicUsize::new(0);
    let builder = limited(256)
        .automatic_gc(false)
        .growth_percent(1)
        .min_heap(0);
    with(builder, |_, m| {
        // One survivor in each span of 2 MiB leaves that with small pages.
        let buffers = (0..32 * KIB).map(|_| m.alloc_box([1_u8; KIB]).unwrap());
        let _kept = m.root(Vec::from_iter(
            Vec::from_iter(buffers).into_iter().step_by(2 * KIB),
        ));
        (0..4).for_each(|_| m.collect());
        ON_COLLAPSE.get_or_init(|| {
            || {
                let allocate = || attach().alloc_bytes(100 * KIB).map(|bytes| bytes.len());
                assert_eq!(std::thread::spawn(allocate).join().unwrap(), Ok(100 * KIB));
                JOINS.fetch_add(1, SeqCst);
            }
        });
        churn(m, 32 * MIB);
        let setting = std::fs::read_to_string("/sys/kernel/mm/transparent_hugepage/enabled");
        let is_on = setting.is_ok_and(|setting| !setting.contains("[never]"));
        assert_eq!(JOINS.load(SeqCst) > 0, is_on);
    });
}
