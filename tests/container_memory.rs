//! A container counts for the memory that it holds, also when it holds few values or none.

use std::collections::{BTreeMap, BTreeSet, LinkedList};

use reprieve::{FinalizationQueue, Mutator, Trace, WeakMap, WeakSet, WeakValueMap};
use slotmap::{DefaultKey, DenseSlotMap, SecondaryMap, SlotMap};

use crate::process::malloc_bytes;
use crate::support::{manual, stats};

const COPIES: usize = 2000;
/// The most that glibc adds to a request, for its header and by rounding.
const MALLOC_OVERHEAD: usize = 24;

/// What one value from `make` counts for after a collection, and what `malloc` has given it.
fn counted_and_real<T: for<'gc> Trace<'gc>>(m: &mut Mutator, make: fn() -> T) -> (usize, usize) {
    let mut values = Vec::with_capacity(COPIES);
    let before = malloc_bytes();
    values.extend((0..COPIES).map(|_| make()));
    let real = malloc_bytes().saturating_sub(before) + COPIES / 2;
    m.collect();
    let _root = m.root(m.alloc_slice_from_iter(values).unwrap());
    m.collect();
    (stats().external_bytes / COPIES, real / COPIES)
}

#[track_caller]
fn assert_one_allocation((counted, real): (usize, usize)) {
    let is_close = counted > 0 && (counted..=counted + MALLOC_OVERHEAD).contains(&real);
    assert!(is_close, "{counted} bytes counted, and {real} allocated");
}

#[test]
fn a_tree_that_was_never_used_counts_for_nothing() {
    manual(|_, m| {
        assert_eq!(counted_and_real(m, BTreeMap::<u64, [u8; 500]>::new).0, 0);
        assert_eq!(counted_and_real(m, BTreeSet::<String>::new).0, 0);
        let cleared = || {
            let mut set = BTreeSet::from([1_u64]);
            set.clear();
            set
        };
        assert_eq!(counted_and_real(m, cleared).0, 0);
    });
}

#[test]
fn a_tree_with_one_entry_or_emptied_counts_for_its_root() {
    manual(|_, m| {
        let one = || BTreeMap::from([(1_u64, [0_u8; 500])]);
        assert_one_allocation(counted_and_real(m, one));
        assert_one_allocation(counted_and_real(m, || BTreeSet::from([1_u8])));
        assert_one_allocation(counted_and_real(m, || {
            let mut map = BTreeMap::from([(1_u128, [0_u8; 500])]);
            map.remove(&1);
            map
        }));
        assert_one_allocation(counted_and_real(m, || {
            let mut set = BTreeSet::from_iter(0..100_u32);
            set.retain(|_| false);
            set
        }));
    });
}

#[test]
fn a_large_tree_counts_for_most_of_its_nodes() {
    manual(|_, m| {
        let (counted, real) = counted_and_real(m, || BTreeSet::from_iter(0..500_u64));
        assert!((real / 2..=real).contains(&counted), "{counted} of {real}");
    });
}

#[test]
fn the_tombstones_of_hashbrown_tables_count() {
    fn with_tombstones() -> hashbrown::HashMap<u64, u64> {
        let mut map = hashbrown::HashMap::from_iter((0..448).map(|n| (n, n)));
        let full = map.capacity();
        map.retain(|_, _| false);
        assert!(map.capacity() < full);
        map
    }
    manual(|_, m| {
        let bytes = with_tombstones().allocation_size();
        assert_eq!(counted_and_real(m, with_tombstones).0, bytes);
        assert_one_allocation(counted_and_real(m, || {
            let mut set = hashbrown::HashSet::<_>::from_iter(0..448_u64);
            set.retain(|_| false);
            set
        }));
    });
}

#[test]
fn new_slot_maps_count_for_their_sentinel_and_a_list_for_its_node() {
    type Value = [u64; 50];
    manual(|_, m| {
        assert_one_allocation(counted_and_real(m, SlotMap::<_, Value>::new));
        assert_one_allocation(counted_and_real(m, DenseSlotMap::<_, Value>::new));
        assert_one_allocation(counted_and_real(m, SecondaryMap::<DefaultKey, Value>::new));
        assert_one_allocation(counted_and_real(m, || LinkedList::from([1_u64])));
    });
}

#[test]
fn empty_weak_tables_and_queues_count_for_their_allocation() {
    macro_rules! check {
        ($m:ident, $table:ty) => {{
            $m.collect();
            let mut tables = Vec::with_capacity(COPIES);
            let before = malloc_bytes();
            tables.extend((0..COPIES).map(|_| <$table>::new()));
            let real = (malloc_bytes() - before + COPIES / 2) / COPIES;
            let _root = $m.root($m.alloc_slice_from_iter(tables).unwrap());
            $m.collect();
            assert_one_allocation((stats().external_bytes / COPIES, real));
        }};
    }
    manual(|_, m| {
        check!(m, WeakMap<u64, u64>);
        check!(m, WeakValueMap<u64, u64>);
        check!(m, WeakSet<str>);
        check!(m, FinalizationQueue<u64>);
    });
}
