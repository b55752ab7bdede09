//! Threads come, go, block and share objects while collections run.

use std::sync::Barrier;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;

use reprieve::{AtomicGc, AttachError, Gc, GcBox, Lock, Pool, Runtime, Trace};

use crate::support::*;

#[test]
fn a_thread_has_one_mutator_at_a_time() {
    alone(|| {
        let mut m = attach();
        assert_eq!(
            Runtime::global().attach().unwrap_err(),
            AttachError::AlreadyAttached
        );
        assert_eq!(
            m.blocking(|| Runtime::global().attach()).unwrap_err(),
            AttachError::AlreadyAttached
        );
        assert!(Runtime::global().attach().is_err());
        drop(m);
        attach().collect();
    });
}

#[test]
fn a_mutator_that_unwinds_detaches() {
    manual(|runtime, m| {
        let threads = [
            thread::spawn(|| attach().blocking(|| panic!())),
            thread::spawn(|| panic!("{:?}", attach())),
        ];
        assert!(m.blocking(|| threads.into_iter().all(|thread| thread.join().is_err())));
        assert!(panics(|| m.blocking(|| panic!())));
        m.collect();
        assert_eq!(runtime.stats().mutators, 1);
    });
}

#[test]
fn threads_change_shared_objects_through_atomics_and_locks() {
    #[derive(Trace)]
    struct Entry<'gc>(usize, Option<Gc<'gc, Entry<'gc>>>);
    const EACH: usize = 20_000;
    with(Runtime::builder().min_heap(MIB), |runtime, m| {
        let shared = m.root(
            m.alloc((
                AtomicGc::<Entry>::default(),
                Lock::new(Vec::<Gc<usize>>::new()),
            ))
            .unwrap(),
        );
        on_threads(m, 4, |thread, m| {
            for value in thread * EACH..(thread + 1) * EACH {
                let (stack, list) = Gc::get_ref(*shared.get(m));
                let mut top = stack.load();
                while let Err(now) =
                    stack.compare_exchange(top, Some(m.alloc(Entry(value, top)).unwrap()))
                {
                    top = now;
                }
                list.lock().push(m.alloc(value).unwrap());
                m.alloc([0_u8; 256]).unwrap();
                m.safepoint();
            }
        });
        let (stack, list) = Gc::get_ref(*shared.get(m));
        let stacked = std::iter::successors(stack.swap(None), |entry| entry.1)
            .map(|entry| entry.0)
            .collect();
        for mut values in [
            stacked,
            list.lock().iter().map(|value| **value).collect::<Vec<_>>(),
        ] {
            values.sort_unstable();
            assert!(values.into_iter().eq(0..4 * EACH));
        }
        assert!(runtime.stats().collections > 5);
    });
}

#[test]
fn a_thread_that_collects_without_end_starves_nobody() {
    static DONE: AtomicBool = AtomicBool::new(false);
    manual(|runtime, m| {
        on_threads(m, 2, |thread, m| {
            while thread == 0 && !DONE.load(Relaxed) {
                m.collect();
            }
            while thread == 1 && runtime.stats().collections < 500 {
                m.blocking(thread::yield_now);
            }
            DONE.store(true, Relaxed);
        });
        assert!(runtime.stats().collections >= 500);
    });
}

#[test]
fn a_hundred_thousand_short_threads_leave_memory_and_processors_flat() {
    with(
        Runtime::builder().processors(1).min_heap(MIB),
        |runtime, m| {
            let pool: Pool<GcBox<[u8; 256]>> = Pool::new(|m| m.alloc_box([0; 256]));
            let mut run = |threads: usize| {
                for _ in 0..threads / 4 {
                    on_threads(m, 4, |_, m| {
                        pool.fill(m, 2).unwrap();
                        drop(pool.lease(m).unwrap());
                        m.alloc_bytes(2000).unwrap();
                        m.safepoint();
                    });
                }
                resident_bytes()
            };
            let (warm, end) = (run(10_000), run(90_000));
            assert!(end < warm + 4 * MIB, "{warm} grew to {end}");
            let stats = runtime.stats();
            assert!(runtime.processors() <= 5 && stats.mutators == 1 && stats.collections > 100);
            assert_balanced(&pool.stats());
        },
    );
}

#[test]
fn a_thousand_threads_are_attached_at_once() {
    const THREADS: usize = 1000;
    with(Runtime::builder().processors(2), |runtime, m| {
        let (pool, barrier) = (bare_pool::<Gc<usize>>(), Barrier::new(THREADS));
        let seen = on_threads(m, THREADS, |thread, m| {
            let own = m.root(m.alloc(thread).unwrap());
            pool.put(m, *own.get(m));
            m.blocking(|| barrier.wait());
            if thread == 0 {
                assert_eq!(runtime.stats().mutators, THREADS + 1);
                m.collect();
            }
            m.blocking(|| barrier.wait());
            (**own.get(m), *pool.try_get(m).unwrap())
        });
        assert!(
            seen.into_iter()
                .eq((0..THREADS).map(|thread| (thread, thread)))
        );
        assert_eq!(runtime.processors(), THREADS + 1);
    });
}
