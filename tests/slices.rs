//! A safepoint runs only a slice of a collection's destructors, and the figures show what it took.

use std::time::Duration;

use reprieve::{Collection, Mutator, Runtime, RuntimeBuilder};

use crate::slow_garbage::{self, BATCH, MANY, Tally};
use crate::support::*;

fn builder() -> RuntimeBuilder {
    limited(256).min_heap(MIB)
}

/// Passes the one safepoint that collects the garbage. Returns how many had died as each listener ran.
fn begin(runtime: &Runtime, m: &mut Mutator, tally: &Tally) -> Log<(Collection, usize)> {
    let log = Log::new();
    let (write, seen) = (log.writer(), tally.clone());
    runtime.add_listener(move |collection| write((collection.clone(), seen.all())));
    tally.make_garbage(m);
    m.safepoint();
    assert_eq!(runtime.stats().collections, 1);
    assert!((BATCH..2 * BATCH).contains(&slow_garbage::take_own()));
    log
}

#[test]
fn each_safepoint_runs_one_slice_and_the_listener_comes_after_the_last() {
    with(builder(), |runtime, m| {
        let tally = Tally::default();
        let (log, mut told) = (begin(runtime, m, &tally), Vec::new());
        while told.is_empty() {
            m.safepoint();
            assert!(slow_garbage::take_own() < 2 * BATCH);
            told = log.take();
        }
        let [(collection, dead)] = &told[..] else {
            panic!("{told:?}");
        };
        assert_eq!((collection.destroyed, *dead), (MANY, MANY));
        let (stats, pause) = (runtime.stats(), collection.pause.total());
        assert!(collection.stall >= pause + slow_garbage::time_for(BATCH));
        assert!(collection.after_pause >= slow_garbage::time_for(MANY));
        assert!(collection.stall < pause + collection.after_pause);
        assert_eq!(stats.longest_stall, collection.stall);
        assert_eq!(stats.total_after_pause, collection.after_pause);
        assert_eq!((stats.dying_bytes, stats.longest_pause), (0, pause));
    });
}

#[test]
fn blocking_leaves_the_rest_to_the_runtimes_thread() {
    with(builder(), |runtime, m| {
        let tally = Tally::default();
        let log = begin(runtime, m, &tally);
        m.blocking(|| {
            while log.take().is_empty() {
                std::thread::sleep(Duration::from_millis(1));
            }
        });
        assert_eq!((tally.all(), slow_garbage::take_own()), (MANY, 0));
    });
}

#[test]
fn blocking_puts_no_collection_off_that_the_limit_needs() {
    with(builder(), |runtime, m| {
        begin(runtime, m, &Tally::default());
        m.alloc_bytes(140 * MIB).unwrap();
        m.blocking(|| ());
        m.alloc_bytes(140 * MIB).unwrap();
    });
}

#[test]
fn a_host_that_never_blocks_has_them_all_on_its_own_thread_and_debt_waits_for_them() {
    with(builder(), |runtime, m| {
        let tally = Tally::default();
        begin(runtime, m, &tally);
        let mut own = tally.all();
        while tally.all() < MANY {
            assert_eq!(runtime.stats().collections, 1);
            std::thread::sleep(Duration::from_millis(60));
            m.alloc_bytes(2 * MIB).unwrap();
            m.safepoint();
            let slice = slow_garbage::take_own();
            assert!(slice < 2 * BATCH);
            own += slice;
        }
        assert_eq!((own, runtime.stats().collections), (MANY, 2));
    });
}

/// The `ballast` dies with the slow garbage, and one safepoint then has to leave room for most of the limit.
fn assert_all_run_at_once(ballast: impl FnOnce(&Mutator), m: &mut Mutator) {
    let tally = Tally::default();
    ballast(m);
    tally.make_garbage(m);
    m.safepoint();
    assert_eq!((tally.all(), stats().dying_bytes), (MANY, 0));
    m.alloc_bytes(250 * MIB).unwrap();
}

#[test]
fn dead_that_own_much_of_the_limit_are_not_left() {
    with(builder(), |_, m| {
        assert_all_run_at_once(|m| _ = m.alloc(vec![0_u8; 100 * MIB]).unwrap(), m)
    });
}

#[test]
fn dead_that_have_charged_much_of_the_limit_are_not_left() {
    with(builder(), |_, m| {
        // The old dead are destroyed after the new.
        let charge = m.root(
            m.alloc((m.charge(100 * MIB).unwrap(), [0_u8; 100]))
                .unwrap(),
        );
        m.collect();
        drop(charge);
        assert_all_run_at_once(|m| _ = m.alloc_bytes(100 * MIB).unwrap(), m)
    });
}

#[test]
fn a_heap_that_was_nearly_full_works_again_after_the_safepoint_that_empties_it() {
    let builder = limited(256).fail_when_nearly_full(true);
    with(builder, |runtime, m| {
        let tally = Tally::default();
        let data = m.root((tally.make_objects(m), m.alloc_bytes(240 * MIB).unwrap()));
        while m.alloc_bytes(100 * KIB).is_ok() {
            m.safepoint();
        }
        drop(data);
        let before = runtime.stats().collections;
        while runtime.stats().collections == before {
            assert!(m.alloc_bytes(100 * KIB).is_err());
            m.safepoint();
        }
        m.alloc_bytes(100 * MIB).unwrap();
    });
}

#[cfg(unix)]
#[test]
fn a_destructor_of_a_later_slice_may_fork() {
    with(builder(), |runtime, m| {
        let parent = std::process::id();
        // SAFETY: the child only returns from the call that it is in, and exits.
        let forks = m.root(m.alloc(on_drop(|| _ = unsafe { libc::fork() })).unwrap());
        m.collect();
        drop(forks);
        Tally::default().make_garbage(m);
        m.safepoint();
        assert!(runtime.stats().dying_bytes > 0);
        m.collect();
        let mut status = -1;
        // SAFETY: `status` is valid to write, and `_exit` has no preconditions.
        unsafe {
            if std::process::id() != parent {
                libc::_exit(0);
            }
            libc::wait(&raw mut status);
        }
        assert_eq!(status, 0);
    });
}

#[test]
fn collect_finishes_the_rest_and_all_of_its_own() {
    with(builder(), |runtime, m| {
        let tally = Tally::default();
        let log = begin(runtime, m, &tally);
        tally.make_garbage(m);
        m.collect();
        assert_eq!(tally.all(), 2 * MANY);
        let own = log.take().into_iter().find(|(own, _)| own.number == 2);
        let (own, _) = own.unwrap();
        assert_eq!(own.stall, own.pause.total() + own.after_pause);
    });
}

#[test]
fn threads_that_take_turns_run_each_destructor_once() {
    with(builder(), |runtime, m| {
        let tally = Tally::default();
        on_threads(m, 3, |_, m| {
            for _ in 0..2 {
                tally.make_garbage(m);
                (0..3).for_each(|_| m.safepoint());
                m.blocking(|| ());
            }
        });
        m.collect();
        assert_eq!((tally.all(), runtime.stats().dying_bytes), (6 * MANY, 0));
    });
}

#[test]
fn a_few_destructors_all_run_at_once_however_slow() {
    with(builder(), |_, m| {
        let drops = Drops::default();
        for _ in 0..3 {
            let slow = on_drop(|| std::thread::sleep(Duration::from_millis(20)));
            m.alloc_box((slow, drops.probe(), [0_u8; 20_000])).unwrap();
        }
        m.alloc_bytes(2 * MIB).unwrap();
        m.safepoint();
        assert_eq!(drops.count(), 3);
    });
}

#[test]
fn new_objects_of_mixed_sizes_are_destroyed_in_about_the_order_of_their_making() {
    manual(|_, m| {
        // Survivors leave each size its own blocks, so that the next round's do not ascend together.
        let small = Vec::from_iter((0..100_000).map(|_| m.alloc(String::new()).unwrap()));
        let _kept = m.root(Vec::from_iter(small.into_iter().step_by(1000)));
        m.collect();
        let log = Log::new();
        for serial in 0..60_000_usize {
            let write = log.writer();
            let note = on_drop(move || write(serial));
            match serial % 2 {
                0 => _ = m.alloc((note, 0_u64)).unwrap(),
                _ => _ = m.alloc((note, [0_u64; 6])).unwrap(),
            }
        }
        m.collect();
        let order = log.take().into_iter().enumerate();
        let furthest = order.map(|(place, serial)| place.abs_diff(serial)).max();
        assert!(
            furthest.is_some_and(|furthest| furthest < 6000),
            "{furthest:?}"
        );
    });
}
