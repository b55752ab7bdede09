//! A tenant is held to its quota, and its neighbours do not notice.

use std::cell::RefCell;

use reprieve::{
    Gc, GcBox, Mutator, OutOfMemory, OutOfMemoryCause, Root, Runtime, Sandbox, WeakMap,
};

use crate::support::*;

type Hoard = Root<Option<Gc<'static, Link<'static, [u8; 1016]>>>>;

/// Keeps objects of 1 KiB until one is refused. It passes a safepoint after every `stride`th.
fn hoard(tenant: &Sandbox, m: &mut Mutator, stride: usize) -> (Hoard, usize, OutOfMemory) {
    tenant.run(|| {
        let mut list: Hoard = m.root(None::<Gc<Link<[u8; 1016]>>>);
        for count in 0.. {
            match m.alloc(Link {
                value: [0; 1016],
                next: (*list.get(m)).into(),
            }) {
                Ok(link) => *list.get_mut(m) = Some(link),
                Err(error) => return (list, count * 1024, error),
            }
            if count % stride == stride - 1 {
                m.safepoint();
            }
        }
        unreachable!()
    })
}

fn make_garbage(tenant: &Sandbox, m: &mut Mutator, bytes: usize) {
    tenant.run(|| {
        for _ in 0..bytes / 4096 {
            m.alloc_bytes(4088).unwrap();
            m.safepoint();
        }
    });
}

#[test]
fn hoarders_are_refused_near_their_quotas_and_recover_while_a_neighbour_is_not_refused() {
    with(Runtime::builder().heap_limit(128 * MIB), |_, m| {
        let neighbour = Sandbox::new("neighbour", MIB);
        let hoarders: Vec<_> = (0..20).map(|_| Sandbox::new("hoarder", 2 * MIB)).collect();
        let mut hoards = Vec::new();
        for hoarder in &hoarders {
            let (kept, bytes, error) = hoard(hoarder, m, 1);
            assert_eq!(
                (error.cause(), error.limit()),
                (OutOfMemoryCause::Quota, 2 * MIB)
            );
            assert!(
                (2 * MIB - 1024..5 * MIB).contains(&bytes) && hoarder.usage() > 2 * MIB,
                "{bytes}"
            );
            hoards.push(kept);
            make_garbage(&neighbour, m, 20 * MIB);
        }
        assert_eq!(
            hoarders[0].run(|| m.reserve(8)).unwrap_err().cause(),
            OutOfMemoryCause::Quota
        );
        hoards.remove(0).into_inner(m);
        hoarders[0]
            .run(|| m.with_room(|m| m.alloc(0).map(drop)))
            .unwrap();
        hoarders[1].set_quota(8 * MIB);
        hoarders[1].run(|| m.alloc(0).map(drop)).unwrap();
    });
}

/// The bound is twice the quota, and twice the heap's growth between collections.
#[test]
fn a_trusted_tenant_with_no_safepoint_overshoots_by_no_more_than_the_bound() {
    with(Runtime::builder().heap_limit(1024 * MIB), |_, m| {
        let _others = m.root(m.alloc_bytes(32 * MIB - 8).unwrap());
        let tenant = Sandbox::new("tenant", MIB);
        make_garbage(&tenant, m, 200 * MIB);
        m.collect();
        let (_kept, bytes, error) = hoard(&tenant, m, usize::MAX);
        assert_eq!(error.cause(), OutOfMemoryCause::NoSafepoint);
        assert!(
            (32 * MIB..=2 * MIB + 2 * 32 * MIB).contains(&bytes),
            "{bytes}"
        );
        m.alloc_bytes(MIB).unwrap();
        m.safepoint();
        assert_eq!(
            tenant.run(|| m.alloc(0)).unwrap_err().cause(),
            OutOfMemoryCause::Quota
        );
    });
}

#[test]
fn one_allocation_over_the_quota_is_refused_at_once() {
    with(Runtime::builder(), |runtime, m| {
        m.alloc([0_u8; 2048]).unwrap();
        Sandbox::new("tenant", 1000).run(|| {
            m.alloc(0).unwrap();
            let errors = [
                m.alloc([0_u8; 2048]).err(),
                m.alloc(vec![0_u8; 2000]).err(),
                m.charge(1001).err(),
            ];
            assert_eq!(
                errors.map(|error| error.unwrap().cause()),
                [OutOfMemoryCause::Quota; 3]
            );
            assert_eq!(
                m.with_room(|m| m.alloc_bytes(MIB).map(drop))
                    .unwrap_err()
                    .cause(),
                OutOfMemoryCause::Quota
            );
        });
        assert_eq!(runtime.stats().collections, 0);
    });
}

#[test]
fn garbage_beside_much_live_data_brings_few_more_collections_about() {
    with(Runtime::builder().heap_limit(2048 * MIB), |runtime, m| {
        let _others = m.root(m.alloc_bytes(500 * MIB).unwrap());
        let collections = [usize::MAX, MIB].map(|quota| {
            m.collect();
            let before = runtime.stats().collections;
            make_garbage(&Sandbox::new("tenant", quota), m, 2200 * MIB);
            runtime.stats().collections - before
        });
        assert!(
            collections[0] == 4 && collections[1] <= 6,
            "{collections:?}"
        );
    });
}

#[test]
fn usage_counts_what_objects_roots_and_weak_maps_hold_and_ends_with_the_roots() {
    manual(|_, m| {
        let (tenant, drops) = (Sandbox::new("tenant", 100 * MIB), Drops::default());
        let kept = tenant.run(|| {
            let (array, mut map) = (
                m.alloc((RefCell::new(Vec::<u8>::new()), drops.probe()))
                    .unwrap(),
                WeakMap::new(),
            );
            array.0.borrow_mut().reserve_exact(MIB);
            map.insert(array, m.alloc_bytes(2 * MIB - 8).unwrap());
            m.root((array, map, String::with_capacity(4 * MIB)))
        });
        assert!(tenant.allocated_since_collection() > 2 * MIB);
        m.collect();
        assert!(
            (7 * MIB..7 * MIB + 1024).contains(&tenant.usage()),
            "{tenant:?}"
        );
        drop(kept);
        m.collect();
        assert_eq!(
            (
                tenant.usage(),
                tenant.allocated_since_collection(),
                drops.count()
            ),
            (0, 0, 1)
        );
    });
}

#[test]
fn the_host_pays_first_then_the_older_sandbox_and_nobody_for_idle_pooled_items() {
    manual(|_, m| {
        let tenants = ["older", "younger"].map(|name| Sandbox::new(name, 100 * MIB));
        let pool = bare_pool::<Gc<[u8]>>();
        let buffer = |mib: usize| m.alloc_bytes(mib * MIB - 8).map(GcBox::share).unwrap();
        let [hosts, shared, also_pooled, only_pooled] = tenants[1].run(|| [1, 2, 4, 8].map(buffer));
        [also_pooled, only_pooled]
            .into_iter()
            .for_each(|item| pool.put(m, item));
        let _roots = (
            tenants[1].run(|| m.root([hosts, shared, also_pooled])),
            tenants[0].run(|| m.root([hosts, shared])),
            m.root(hosts),
        );
        m.collect();
        assert_eq!(
            tenants.each_ref().map(|tenant| tenant.usage() / MIB),
            [2, 4]
        );
    });
}

#[test]
fn several_markers_charge_a_large_tenant_exactly() {
    with(
        Runtime::builder().gc_threads(4).automatic_gc(false),
        |_, m| {
            let tenants = [100_000, 300_000].map(|count| {
                let tenant = Sandbox::new("tenant", 100 * MIB);
                let pair = |_| m.alloc(m.alloc(0_u64).unwrap()).unwrap();
                let root = tenant.run(|| m.root((0..count).map(pair).collect::<Box<[_]>>()));
                (tenant, root, count)
            });
            m.collect();
            for (tenant, _, count) in &tenants {
                assert!(
                    (count * 24..count * 24 + 128).contains(&tenant.usage()),
                    "{tenant:?}"
                );
            }
        },
    );
}

#[test]
fn ten_thousand_sandboxes_take_little_memory_and_outlive_their_handles() {
    manual(|runtime, m| {
        m.collect();
        let before = resident_bytes();
        let roots: Vec<_> = (0..10_000_u64)
            .map(|n| {
                Sandbox::new("tenant", MIB).run(|| m.root([n; 4].map(|n| m.alloc(n).unwrap())))
            })
            .collect();
        m.collect();
        assert!(resident_bytes() < before + 10 * MIB && runtime.stats().live_bytes == 320_000);
        assert!(roots.iter().zip(0..).all(|(root, n)| *root.get(m)[3] == n));
    });
}
