//! The allocator that charges the heap, and shrinking a charge.

use std::cell::RefCell;
use std::thread;

use allocator_api2::vec::Vec;
use reprieve::{ChargingAllocator, Runtime, RuntimeBuilder};

use crate::support::{MIB, manual, on_drop, with};

type Bytes = Vec<u8, ChargingAllocator>;

fn limited() -> RuntimeBuilder {
    Runtime::builder().heap_limit(16 * MIB)
}

fn bytes(allocator: ChargingAllocator, capacity: usize) -> Option<Bytes> {
    let mut bytes = Vec::new_in(allocator);
    bytes.try_reserve_exact(capacity).ok().map(|()| bytes)
}

#[test]
fn charge_follows_a_container_as_it_grows_shrinks_and_goes() {
    manual(|runtime, m| {
        let allocator = m.charging_allocator();
        let life = || {
            let mut bytes = bytes(allocator, 100).unwrap();
            assert_eq!(runtime.stats().external_bytes, 100);
            bytes.reserve_exact(5000);
            assert_eq!(runtime.stats().external_bytes, 5000);
            bytes.shrink_to(30);
            assert_eq!(runtime.stats().external_bytes, 30);
            drop(bytes);
            assert_eq!(runtime.stats().external_bytes, 0);
        };
        life();
        m.blocking(life);
        m.blocking(|| thread::scope(|scope| scope.spawn(life).join().unwrap()));
    });
}

#[test]
fn growth_is_refused_at_the_limit_with_or_without_a_mutator() {
    with(limited(), |runtime, m| {
        let allocator = m.charging_allocator();
        let mut first = bytes(allocator, 10 * MIB).unwrap();
        assert!(first.try_reserve_exact(17 * MIB).is_err());
        assert!(bytes(allocator, 10 * MIB).is_none());
        assert!(m.blocking(|| bytes(allocator, 10 * MIB)).is_none());
        assert!(m.alloc_bytes(10 * MIB).is_err());
        m.fail_allocation(1);
        assert!(bytes(allocator, 1).is_none());
        assert_eq!(runtime.stats().external_bytes, 10 * MIB);
    });
}

#[test]
fn reserved_room_serves_the_allocator() {
    with(limited(), |_, m| {
        m.alloc_bytes(12 * MIB).unwrap();
        m.reserve(12 * MIB).unwrap();
        assert!(bytes(m.charging_allocator(), 12 * MIB).is_some());
    });
}

#[test]
fn container_in_an_object_counts_once() {
    with(limited().strict_limit(true), |runtime, m| {
        let allocator = m.charging_allocator();
        let mut map = hashbrown::HashMap::<u64, u64, _, _>::new_in(allocator);
        map.try_reserve(200_000).unwrap();
        let both = (bytes(allocator, 8 * MIB).unwrap(), map);
        let root = m.root(m.alloc(RefCell::new(both)).unwrap());
        m.collect();
        assert!(m.alloc_bytes(3 * MIB).is_ok());
        drop(root);
        m.collect();
        assert_eq!(runtime.stats().external_bytes, 0);
    });
}

#[test]
fn dead_containers_bring_on_the_collections_that_free_them() {
    with(limited(), |_, m| {
        let allocator = m.charging_allocator();
        for round in 0..200 {
            let buffer = match round < 100 {
                true => bytes(allocator, MIB),
                false => m.blocking(|| bytes(allocator, MIB)),
            };
            m.alloc(buffer.unwrap()).unwrap();
            m.safepoint();
        }
    });
}

#[test]
fn destructors_and_other_threads_can_allocate_while_collections_run() {
    manual(|runtime, m| {
        let allocator = m.charging_allocator();
        let churn = move || (0..2000).for_each(|size| drop(bytes(allocator, size).unwrap()));
        let other = thread::spawn(churn);
        for _ in 0..20 {
            m.alloc(on_drop(churn)).unwrap();
            m.collect();
        }
        m.blocking(|| other.join()).unwrap();
        assert_eq!(runtime.stats().external_bytes, 0);
    });
}

#[test]
fn charge_shrinks_on_any_thread_and_never_grows_that_way() {
    manual(|runtime, m| {
        let mut charge = m.charge(1000).unwrap();
        thread::scope(|scope| scope.spawn(|| charge.shrink_to(10)).join().unwrap());
        charge.shrink_to(500);
        assert_eq!((charge.bytes(), runtime.stats().external_bytes), (10, 10));
    });
}
