//! The limit gives an error, never an abort, and the host goes on.

use reprieve::{
    EvictionReason, Gc, GcBox, Mutator, OutOfMemory, OutOfMemoryCause, Pool, Root, Runtime,
    RuntimeBuilder,
};

use crate::support::*;

const LIMIT: usize = 16 * MIB;

fn limited() -> RuntimeBuilder {
    Runtime::builder().heap_limit(LIMIT)
}

/// Keeps buffers, with a safepoint after each, until one fails.
fn fill(m: &mut Mutator, size: usize) -> (Root<Vec<GcBox<'static, [u8]>>>, OutOfMemory) {
    let mut kept = m.root(Vec::<GcBox<[u8]>>::new());
    loop {
        match m.alloc_bytes(size) {
            Ok(bytes) => kept.get_mut(m).push(bytes),
            Err(error) => return (kept, error),
        }
        m.safepoint();
    }
}

#[test]
fn the_limit_is_exact_and_the_error_gives_the_sizes() {
    with(limited(), |runtime, m| {
        let (kept, error) = fill(m, 1016);
        assert_eq!(kept.get(m).len(), LIMIT / 1024);
        assert_eq!(
            (
                error.cause(),
                error.requested(),
                error.used(),
                error.limit()
            ),
            (OutOfMemoryCause::HeapFull, 1024, LIMIT, LIMIT)
        );
        assert!(
            error
                .to_string()
                .contains("1.0 KiB requested with 16.0 MiB of 16.0 MiB"),
            "{error}"
        );
        assert!(runtime.stats().collections < 10);
        assert_eq!(
            m.reserve(1).unwrap_err().cause(),
            OutOfMemoryCause::HeapFull
        );
    });
}

#[test]
fn the_error_names_a_missing_safepoint() {
    with(limited(), |_, m| {
        let error = std::iter::repeat_with(|| m.alloc([0_u8; 64]))
            .find_map(Result::err)
            .unwrap();
        assert_eq!(error.cause(), OutOfMemoryCause::NoSafepoint);
        assert!(error.to_string().contains("without reaching a safepoint"));
        m.safepoint();
        m.alloc([0_u8; 64]).unwrap();
    });
}

#[test]
fn threads_recover_from_the_limit_a_hundred_times() {
    with(limited(), |runtime, m| {
        on_threads(m, 4, |thread, m| {
            for round in 0..100 {
                let (kept, error) = fill(m, [500, 5000, 100_000][(thread + round) % 3]);
                assert!(error.used() <= LIMIT && runtime.stats().used_bytes <= LIMIT);
                drop(kept);
                // It fails only for as long as the other threads hold the whole heap.
                while m.reserve(4096).is_err() {}
                m.alloc_bytes(4096).unwrap();
            }
        });
        m.reserve(LIMIT - 4096).unwrap();
    });
}

#[test]
fn garbage_alone_never_reaches_the_limit() {
    with(Runtime::builder().heap_limit(MIB), |_, m| {
        on_threads(m, 4, |thread, m| {
            let mut rng = fastrand::Rng::with_seed(thread as u64);
            for _ in 0..10_000 {
                m.alloc_bytes(rng.usize(..40_000)).unwrap();
                m.safepoint();
            }
        });
    });
}

#[test]
fn a_reservation_holds_against_other_threads() {
    with(limited(), |_, m| {
        on_threads(m, 3, |thread, m| {
            for _ in 0..100 {
                if thread == 0 {
                    m.reserve(LIMIT / 4 * 3).unwrap();
                    m.alloc_bytes(LIMIT / 4 * 3).unwrap();
                } else {
                    while m.alloc_bytes(100_000).is_ok() {}
                    m.safepoint();
                }
            }
        });
    });
}

#[test]
fn with_room_ends_whether_or_not_the_whole_operation_fits() {
    with(limited().automatic_gc(false), |_, m| {
        let _kept = m.root(m.alloc_bytes(LIMIT / 2 - 8).unwrap());
        for (kib, fits) in [(8000, true), (8000, true), (8193, false), (1, true)] {
            let build = |m: &Mutator| (0..kib).try_for_each(|_| m.alloc([0_u8; 1024]).map(drop));
            assert_eq!(m.with_room(build).is_ok(), fits);
        }
    });
}

#[test]
fn idle_pooled_items_never_make_reserve_fail() {
    with(limited().automatic_gc(false), |_, m| {
        let log = Log::new();
        let write = log.writer();
        let pool: Pool<GcBox<[u8]>> = Pool::builder()
            .retention(reprieve::Retention::Generations(100))
            .floor(1000)
            .on_evict(move |eviction| write((eviction.reason, eviction.items)))
            .build(|m| m.alloc_bytes(MIB - 8));
        assert!(pool.fill(m, 100).is_err());
        m.reserve(LIMIT - 4096).unwrap();
        assert_eq!(log.take(), [(EvictionReason::MemoryPressure, 16)]);
    });
}

#[test]
fn reserve_spares_the_pools_when_garbage_makes_room() {
    with(limited().automatic_gc(false), |runtime, m| {
        let pool = bare_pool::<u8>();
        pool.put(m, 1);
        m.reserve(LIMIT / 2).unwrap();
        assert_eq!(runtime.stats().collections, 0);
        m.alloc_bytes(LIMIT / 2).unwrap();
        m.reserve(LIMIT / 2).unwrap();
        assert_eq!((runtime.stats().collections, pool.stats().held()), (1, 1));
    });
}

#[test]
fn outside_memory_counts_against_the_limit() {
    with(limited(), |runtime, m| {
        let drops = Drops::default();
        let kept = m.root(m.alloc(vec![0_u8; 10 * MIB]).unwrap());
        m.collect();
        assert_eq!(runtime.stats().external_bytes, 10 * MIB);
        assert!(m.alloc((vec![0_u8; 10 * MIB], drops.probe())).is_err());
        assert!(
            m.alloc_slice_with(10, |_| (vec![0_u8; MIB], drops.probe()))
                .is_err()
        );
        let mut charge = m.charge(MIB).unwrap();
        assert!(charge.resize(m, 10 * MIB).is_err());
        assert_eq!((charge.bytes(), drops.count()), (MIB, 11));
        drop(kept);
        m.reserve(9 * MIB).unwrap();
        charge.resize(m, 10 * MIB).unwrap();
    });
}

#[test]
fn fragmentation_cannot_take_real_memory_far_past_the_limit() {
    with(limited(), |_, m| {
        let before = resident_bytes();
        let mut pins = m.root(Vec::<Gc<[u8]>>::new());
        for size in (4..12).flat_map(|log| [4, 5, 6, 7].map(|quarters| (quarters << log) / 4)) {
            let (kept, _) = fill(m, size);
            let one_per_block = kept
                .into_inner(m)
                .into_iter()
                .step_by(60_000 / (size * 5 / 4 + 8));
            pins.get_mut(m).extend(one_per_block.map(GcBox::share));
            m.collect();
        }
        // Beside the heap, the vector in `fill` has been as large as 8 MiB.
        assert!(
            resident_bytes() < before + 2 * LIMIT + 20 * MIB,
            "{before} grew to {}",
            resident_bytes()
        );
    });
}
