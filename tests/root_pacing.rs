//! What roots, pools and weak tables hold counts in pacing.

use reprieve::{Gc, Mutator, Rootable, Trace, Tracer, WeakMap, WeakSet};

use crate::process::peak_resident_bytes;
use crate::support::*;

#[derive(Trace, Clone)]
struct Frame<'gc> {
    function: Gc<'gc, u64>,
    registers: [u64; 7],
}

/// 32 MiB of them.
fn frames(m: &Mutator) -> Vec<Frame<'_>> {
    let (function, registers) = (m.alloc(0).unwrap(), [0; 7]);
    vec![
        Frame {
            function,
            registers
        };
        32 * MIB / size_of::<Frame>()
    ]
}

/// With 32 MiB to scan, as much lies between two collections. The least heap would take 16.
#[track_caller]
fn assert_paced_by_32_mib(m: &mut Mutator) {
    m.collect();
    let collections = churn(m, 128 * MIB);
    assert!((1..=5).contains(&collections), "{collections}");
}

#[test]
fn a_large_root_makes_collections_rarer_until_it_is_dropped() {
    with(limited(512), |_, m| {
        let stack = m.root(frames(m));
        assert_paced_by_32_mib(m);
        assert_eq!(stats().root_bytes / MIB, 32);
        drop(stack);
        m.collect();
        assert_eq!((stats().root_bytes / MIB, stats().heap_goal), (0, 8 * MIB));
    });
}

#[test]
fn the_work_of_a_hand_written_root_makes_collections_rarer() {
    struct Stack<'gc>(Vec<Frame<'gc>>);
    // SAFETY: it passes every frame to the tracer, and has no destructor of its own.
    unsafe impl<'gc> Trace<'gc> for Stack<'gc> {
        type Static = Stack<'static>;
        fn trace(&self, tracer: &mut Tracer) {
            self.0.iter().for_each(|frame| tracer.trace(frame));
        }
    }
    // SAFETY: only the lifetime differs.
    unsafe impl Rootable for Stack<'static> {
        type At<'gc> = Stack<'gc>;
    }
    with(limited(512), |_, m| {
        let _stack = m.root(Stack(frames(m)));
        assert_paced_by_32_mib(m);
    });
}

#[test]
fn many_small_roots_make_collections_rarer() {
    with(limited(512), |_, m| {
        let _handles: Vec<_> = frames(m).into_iter().map(|frame| m.root(frame)).collect();
        assert_paced_by_32_mib(m);
    });
}

#[test]
fn a_weak_table_with_live_keys_makes_collections_rarer() {
    with(limited(512), |_, m| {
        let keys: Vec<_> = (0..32 * KIB).map(|n| m.alloc(n).unwrap()).collect();
        let mut map = WeakMap::new();
        for &key in &keys {
            map.insert(key, [0_u8; 512]);
        }
        let _kept = m.root((keys, map));
        assert_paced_by_32_mib(m);
    });
}

#[test]
fn a_pools_storage_counts_as_a_roots_does() {
    with(limited(512).automatic_gc(false), |_, m| {
        let pool = bare_pool::<[u8; 256]>();
        put_all(&pool, m, (0..128 * KIB).map(|_| [0; 256]));
        m.collect();
        assert!(stats().root_bytes >= 32 * MIB && stats().heap_goal >= 32 * MIB);
    });
}

#[test]
fn a_pool_that_is_only_put_to_stays_bounded() {
    with(limited(32), |_, m| {
        let pool = bare_pool::<[u8; 256]>();
        for _ in 0..512 * MIB / 256 {
            pool.put(m, [1; 256]);
            m.safepoint();
        }
        assert!(
            peak_resident_bytes() < 160 * MIB,
            "{}",
            peak_resident_bytes()
        );
    });
}

/// Notes 400 MiB in values of `bytes`, under keys that die at once.
fn annotate_garbage<V: for<'gc> Rootable<At<'gc> = V> + for<'gc> Trace<'gc, Static = V>>(
    m: &mut Mutator,
    bytes: usize,
    note: impl Fn() -> V,
) {
    let mut notes = m.root(WeakMap::<u64, V>::new());
    for _ in 0..400 * MIB / bytes {
        let key = m.alloc(0).unwrap();
        notes.get_mut(m).insert(key, note());
        m.safepoint();
    }
    assert!(
        peak_resident_bytes() < 200 * MIB,
        "{}",
        peak_resident_bytes()
    );
}

#[test]
fn a_weak_table_whose_keys_die_stays_bounded() {
    with(limited(32), |_, m| annotate_garbage(m, 256, || [1_u8; 256]));
}

#[test]
fn a_weak_set_whose_members_die_keeps_one_size() {
    with(limited(512), |_, m| {
        let mut set = m.root(WeakSet::<u64>::new());
        let mut most = 0;
        for n in 0..4_000_000 {
            let members = set.get_mut(m);
            members.get_or_insert_with(&n, || m.alloc(n)).unwrap();
            most = most.max(members.len());
            m.safepoint();
        }
        // A member takes a word, and two in the table. The least heap is 8 MiB.
        assert!(most * 24 <= 8 * MIB, "{most}");
        assert!(stats().collections < 40, "{:?}", stats());
    });
}

#[test]
fn a_weak_table_whose_keys_die_never_reaches_a_strict_limit() {
    with(strict(32), |_, m| annotate_garbage(m, 256, || [1_u8; 256]));
}

#[test]
fn what_the_values_of_dead_keys_own_is_not_live() {
    with(strict(16).automatic_gc(false), |_, m| {
        let map = || {
            let mut map = WeakMap::new();
            map.insert(m.alloc(0_u8).unwrap(), Vec::<u8>::with_capacity(17 * MIB));
            map
        };
        let object = m.alloc(std::cell::RefCell::new(WeakMap::new())).unwrap();
        object.replace(map());
        let _maps = m.root((map(), object));
        m.collect();
        assert!(stats().used_bytes < MIB, "{:?}", stats());
        m.alloc(0).unwrap();
    });
}
