//! Allocation brings collections about, as often as it should.

use std::sync::mpsc::channel;
use std::time::Duration;

use reprieve::{Charge, CollectionReason, Mutator, Runtime, Trace};

use crate::support::*;

#[test]
fn allocation_never_collects_and_the_next_safepoint_does() {
    with(Runtime::builder().min_heap(MIB), |runtime, m| {
        (0..900).for_each(|_| assert!(m.alloc([0_u8; 1024]).is_ok()));
        assert!(!m.gc_requested());
        (0..5000).for_each(|_| assert!(m.alloc([0_u8; 1024]).is_ok()));
        assert!(m.gc_requested() && runtime.stats().collections == 0);
        m.safepoint();
        assert!(!m.gc_requested() && runtime.stats().collections == 1);
    });
}

#[test]
fn without_automatic_gc_only_calls_collect() {
    manual(|runtime, m| {
        for _ in 0..100 {
            m.alloc_bytes(MIB).unwrap();
            m.safepoint();
        }
        assert_eq!(runtime.stats().collections, 0);
    });
}

#[test]
fn the_goal_is_growth_percent_over_the_live_size() {
    with(
        Runtime::builder().growth_percent(50).min_heap(0),
        |runtime, m| {
            let _kept = m.root(m.alloc_bytes(25 * MIB - 8).unwrap());
            m.collect();
            assert_eq!(runtime.stats().heap_goal, 25 * MIB / 2 * 3);
        },
    );
}

#[test]
fn growing_to_a_gigabyte_takes_a_logarithmic_number_of_collections() {
    with(
        Runtime::builder().min_heap(MIB).heap_limit(4096 * MIB),
        |runtime, m| {
            let mut list = m.root(None::<reprieve::Gc<Link<[u8; 1016]>>>);
            for _ in 0..MIB {
                push(m, list.get_mut(m), [0; 1016]);
                m.safepoint();
            }
            assert!(
                (9..=11).contains(&runtime.stats().collections),
                "{:?}",
                runtime.stats()
            );
        },
    );
}

fn check_bounded(runtime: &Runtime, m: &mut Mutator, allocate_a_megabyte: impl Fn(&Mutator)) {
    let before = resident_bytes();
    for _ in 0..2000 {
        allocate_a_megabyte(m);
        assert!(runtime.stats().used_bytes < 12 * MIB);
        m.safepoint();
    }
    assert!(resident_bytes() < before + 32 * MIB);
}

#[test]
fn small_objects_that_own_a_megabyte_stay_bounded() {
    #[derive(Trace)]
    struct Owner {
        nested: Option<Box<(String, Vec<Vec<u8>>)>>,
    }
    with(Runtime::builder(), |runtime, m| {
        let owner = || Owner {
            nested: Some(Box::new((String::new(), vec![vec![1; MIB]]))),
        };
        check_bounded(runtime, m, |m| assert!(m.alloc(vec![1_u8; MIB]).is_ok()));
        check_bounded(runtime, m, |m| {
            assert!(m.alloc_slice_with(1, |_| owner()).is_ok())
        });
    });
}

#[test]
fn charges_in_dead_objects_stay_bounded() {
    with(Runtime::builder(), |runtime, m| {
        check_bounded(runtime, m, |m| {
            m.alloc_box(Charge::default())
                .unwrap()
                .resize(m, MIB)
                .unwrap()
        });
        m.collect();
        assert_eq!(runtime.stats().external_bytes, 0);
    });
}

#[test]
fn a_periodic_collection_ages_pools_while_every_thread_blocks() {
    with(
        Runtime::builder().gc_period(Duration::from_millis(5)),
        |runtime, m| {
            let (log, (sender, dropped), pool) = (Log::new(), channel(), bare_pool::<OnDrop>());
            let write = log.writer();
            runtime.add_hook(move |pause| write(pause.reason));
            pool.put(
                m,
                on_drop(move || sender.send(Runtime::global().attach().is_err()).unwrap()),
            );
            assert!(m.blocking(|| dropped.recv()).unwrap());
            assert_eq!(log.take()[..2], [CollectionReason::Periodic; 2]);
        },
    );
}
