//! A collection that could free nothing is not run for each call.

use std::cell::RefCell;

use allocator_api2::vec::Vec as VecIn;
use reprieve::{FinalizationQueue, Mutator, Sandbox, WeakMap};

use crate::support::*;

/// The collections of 200 calls of `request`, each with a safepoint after it.
fn collections_for(m: &mut Mutator, mut request: impl FnMut(&mut Mutator)) -> u64 {
    let before = stats().collections;
    for _ in 0..200 {
        request(m);
        m.safepoint();
    }
    stats().collections - before
}

#[test]
fn a_charge_that_each_request_holds_over_a_safepoint_is_collected_for_once() {
    fn request(m: &mut Mutator) {
        let _charge = m.root(m.charge(12 * MIB).unwrap());
        m.safepoint();
    }
    with(limited(128), |_, m| {
        assert_eq!(collections_for(m, request), 1);
        let tenant = Sandbox::new("tenant", 16 * MIB);
        m.collect();
        assert_eq!(tenant.run(|| collections_for(m, request)), 1);
    });
}

#[test]
fn charges_of_garbage_are_collected_in_time_after_a_large_one_is_released() {
    with(limited(64), |_, m| {
        let large = m.charge(56 * MIB).unwrap();
        m.collect();
        drop(large);
        let request = |m: &mut Mutator| _ = m.alloc(m.charge(MIB).unwrap()).unwrap();
        assert!(collections_for(m, request) >= 200 / 16);
    });
}

#[test]
fn charges_that_garbage_is_in_the_way_of_bring_its_collection_about() {
    with(limited(64), |_, m| {
        let _live = m.root(m.alloc_bytes(30 * MIB).unwrap());
        m.collect();
        assert_eq!(churn(m, 15 * MIB), 0);
        let request = |m: &Mutator| {
            (0..25)
                .map(|_| m.charge(MIB))
                .collect::<Result<Vec<_>, _>>()
        };
        request(m).unwrap_err();
        m.safepoint();
        request(m).unwrap();
    });
}

#[test]
fn what_a_tenant_adds_to_the_hosts_charges_is_debt_only_until_it_is_released() {
    with(limited(128), |_, m| {
        let mut hosts = m.charge(1).unwrap();
        let request = |m: &mut Mutator| {
            let mut buffer = VecIn::<u8, _>::new_in(m.charging_allocator());
            buffer.try_reserve_exact(MIB).unwrap();
            hosts.resize(m, MIB).unwrap();
            hosts.resize(m, 1).unwrap();
        };
        assert_eq!(
            Sandbox::new("tenant", 4 * MIB).run(|| collections_for(m, request)),
            0
        );
    });
}

#[test]
fn weak_tables_and_pools_have_an_allowance_in_a_heap_over_its_limit() {
    with(strict(16), |_, m| {
        let (key, _over) = (m.root(m.alloc(1).unwrap()), m.root(vec![1_u8; 17 * MIB]));
        m.collect();
        let request = |m: &mut Mutator| {
            WeakMap::new().insert(*key.get(m), 1_u8);
            bare_pool::<u64>().put(m, 1);
        };
        // The watch on the process may ask for one or two.
        assert!(collections_for(m, request) <= 2);
    });
}

#[test]
fn one_burst_of_grown_garbage_waits_for_its_finalizers_for_free() {
    manual(|_, m| {
        Sandbox::new("tenant", MIB).run(|| {
            let mut queue = m.root(FinalizationQueue::<RefCell<Vec<u8>>>::new());
            for _ in 0..3 {
                for _ in 0..40 {
                    let array = m.alloc(RefCell::default()).unwrap();
                    queue.get_mut(m).register(array);
                    array.borrow_mut().resize(MIB, 1);
                }
                m.collect();
                while queue.get_mut(m).pop_front().is_some() {}
                m.alloc(0).unwrap();
                m.collect();
            }
        });
    });
}
