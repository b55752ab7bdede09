//! A collection needs no memory that it might not get.

use reprieve::{Gc, Mutator, Trace, WeakMap, WeakSet};

use crate::allocator::refusing_from;
#[cfg(unix)]
use crate::process::{await_idle_threads, limit_data_to_another, set_soft_limit};
use crate::support::*;

/// Collects while the system gives the process nothing more, and `malloc` has nothing left.
#[cfg(unix)]
fn collect_at_the_data_limit(m: &mut Mutator) {
    let mut hoard = Vec::<Vec<u8>>::with_capacity(MIB);
    await_idle_threads();
    set_soft_limit(libc::RLIMIT_DATA, 4096);
    for bytes in [MIB, 16 * KIB]
        .into_iter()
        .chain((1..=64).rev().map(|n| 16 * n))
    {
        let take = || {
            let mut piece = Vec::new();
            piece.try_reserve_exact(bytes).ok().map(|()| piece)
        };
        hoard.extend(std::iter::from_fn(take).take(MIB - hoard.len()));
    }
    m.collect();
    set_soft_limit(libc::RLIMIT_DATA, libc::RLIM_INFINITY);
}

type Collect = fn(&mut Mutator);

/// The first finds no helper started, and the last finds them waiting.
const SHORTAGES: &[Collect] = &[
    |m| refusing_from(0, || m.collect()),
    #[cfg(unix)]
    collect_at_the_data_limit,
    |m| m.collect(),
    |m| refusing_from(32 * KIB, || m.collect()),
    #[cfg(unix)]
    collect_at_the_data_limit,
    |m| refusing_from(0, || m.collect()),
];

fn under_each_shortage(m: &mut Mutator, check: fn(&mut Mutator, Collect)) {
    SHORTAGES.iter().for_each(|&collect| check(m, collect));
}

#[derive(Trace)]
struct Entry<'gc> {
    below: Option<Gc<'gc, [Gc<'gc, Entry<'gc>>]>>,
    /// Marked only if the entry is scanned, which one that was lost in a spill is not.
    payload: Gc<'gc, Probe>,
}

/// Every entry of a layer leads to the layer below. So whichever marker drains its stack in the middle
/// of one layer meets another, which is wider than all of the stack's 131,072 places, and has to spill.
fn check_overflowing_layers(m: &mut Mutator) {
    const WIDTH: usize = 140_000;
    let drops = Drops::default();
    let tower = || {
        (0..2).fold(None, |below, _| {
            let entry = |_| {
                let payload = m.alloc(drops.probe()).unwrap();
                m.alloc(Entry { below, payload }).unwrap()
            };
            Some(m.alloc_slice_with(WIDTH, entry).unwrap().share())
        })
    };
    // The leader deals its work out before it gets to these, and neighbours go to different markers.
    let plot = |n| m.alloc((1000..1003).contains(&n).then(tower)).unwrap();
    let top = m.alloc_slice_with(30_000, plot).unwrap();
    let top = m.root(top);
    for collect in SHORTAGES {
        collect(m);
        assert_eq!(
            (drops.count(), stats().live_bytes as u64),
            (0, stats().allocated_bytes)
        );
    }
    drop(top);
    SHORTAGES[0](m);
    assert_eq!((drops.count(), stats().live_bytes), (6 * WIDTH, 0));
}

#[test]
fn one_marker_loses_nothing_that_overflows_its_stack() {
    with(limited(256).automatic_gc(false).gc_threads(1), |_, m| {
        check_overflowing_layers(m)
    });
}

#[test]
fn several_markers_lose_nothing_that_overflows_their_stacks() {
    with(limited(256).automatic_gc(false).gc_threads(4), |_, m| {
        check_overflowing_layers(m)
    });
}

#[test]
fn a_long_chain_of_ephemerons_is_followed_without_memory() {
    const LINKS: usize = 2000;
    manual(|_, m| {
        under_each_shortage(m, |m, collect| {
            let mut maps = [WeakMap::new(), WeakMap::new(), WeakMap::new()];
            let first = (0..LINKS).fold(m.alloc(0).unwrap(), |next, n| {
                let key = m.alloc(n).unwrap();
                maps[n % 3].insert(key, next);
                key
            });
            let (maps, first) = (m.root(maps), m.root(first));
            let entries = |m: &Mutator| maps.get(m).iter().map(WeakMap::len).sum::<usize>();
            collect(m);
            assert_eq!((entries(m), stats().live_bytes), (LINKS, 8 * (LINKS + 1)));
            drop(first);
            collect(m);
            assert_eq!((entries(m), stats().live_bytes), (0, 0));
        });
    });
}

#[test]
fn weak_tables_are_swept_and_their_values_dropped_without_memory() {
    manual(|_, m| {
        under_each_shortage(m, |m, collect| {
            let (drops, mut map, mut set) = (Drops::default(), WeakMap::new(), WeakSet::new());
            let keys: Vec<_> = (0..20_000_u64).map(|n| m.alloc(n).unwrap()).collect();
            for &key in &keys {
                map.insert(key, (*key, drops.probe()));
                set.get_or_insert_with(&*key, || Ok::<_, ()>(key)).unwrap();
            }
            let weak: Vec<_> = keys.iter().map(|&key| m.downgrade(key).unwrap()).collect();
            let (tables, mut keys) = (m.root((map, set, weak)), m.root(keys));
            for alive in [15_000, 1000, 10, 0] {
                keys.get_mut(m).truncate(alive);
                collect(m);
                let (map, set, weak) = tables.get(m);
                let upgraded = weak.iter().filter_map(|weak| weak.upgrade()).count();
                assert_eq!(
                    [map.len(), set.len(), upgraded, 20_000 - drops.count()],
                    [alive; 4]
                );
                assert!(
                    keys.get(m)
                        .iter()
                        .all(|&key| map.get(key).unwrap().0 == *key)
                );
            }
        });
    });
}

#[test]
fn many_tables_roots_and_large_objects_are_collected_without_memory() {
    manual(|_, m| {
        under_each_shortage(m, |m, collect| {
            let drops = Drops::default();
            let owner = |n: usize| {
                let mut map = WeakMap::new();
                map.insert(m.alloc(0_u8).unwrap(), drops.probe());
                let buffer = m.alloc_bytes(n % 2 * 40_000).unwrap();
                m.root(m.alloc((map, buffer, drops.probe())).unwrap())
            };
            let mut roots: Vec<_> = (0..5000).map(owner).collect();
            collect(m);
            assert_eq!(drops.count(), 5000);
            roots.drain(..4999);
            collect(m);
            assert_eq!(drops.count(), 9999);
            roots.clear();
            m.collect();
        });
    });
}

#[test]
fn pools_are_aged_without_memory() {
    manual(|_, m| {
        under_each_shortage(m, |m, collect| {
            let drops = Drops::default();
            let pools: Vec<_> = (0..100).map(|_| bare_pool::<Probe>()).collect();
            for pool in &pools {
                put_all(pool, m, (0..100).map(|_| drops.probe()));
            }
            (0..2).for_each(|_| collect(m));
            assert_eq!(drops.count(), 10_000);
        });
    });
}

#[cfg(unix)]
#[test]
fn a_host_recovers_when_objects_with_destructors_have_filled_ulimit_d() {
    with(limited(4096), |_, m| {
        limit_data_to_another(80 * MIB);
        let drops = Drops::default();
        for _ in 0..3 {
            let mut list = m.root(None::<Gc<Link<(Probe, [u64; 6])>>>);
            let error = loop {
                let (value, next) = ((drops.probe(), [0; 6]), (*list.get(m)).into());
                match m.alloc(Link { value, next }) {
                    Ok(link) => *list.get_mut(m) = Some(link),
                    Err(error) => break error,
                }
                m.safepoint();
            };
            assert!(
                error.cause() == reprieve::OutOfMemoryCause::System && error.used() > 24 * MIB,
                "{error}"
            );
            drop(list);
            m.collect();
            assert_eq!(stats().used_bytes, 0);
        }
    });
}
