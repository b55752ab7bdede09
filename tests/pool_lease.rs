//! Leases put their item back.

use std::cell::RefCell;

use reprieve::{GcBox, Lease, Mutator, Pool};

use crate::support::*;

fn counters() -> Pool<GcBox<'static, u32>> {
    Pool::new(|m| m.alloc_box(0))
}

#[test]
fn a_lease_goes_back_on_drop_on_an_early_return_and_on_a_panic() {
    manual(|_, m| {
        let pool = counters();
        let fail = || -> Option<()> {
            let mut lease = pool.lease(m).ok()?;
            **lease += 1;
            pool.try_get(m).map(drop)
        };
        **pool.lease(m).unwrap() += 1;
        assert!(fail().is_none());
        assert!(panics(|| {
            let mut lease = pool.lease(m).unwrap();
            **lease += 1;
            panic!();
        }));
        assert_eq!((*pool.get(m).unwrap(), pool.stats().constructed), (3, 1));
    });
}

#[test]
fn a_detached_or_discarded_lease_does_not_go_back() {
    manual(|_, m| {
        let pool = counters();
        let lease = || pool.lease(m).unwrap();
        assert_eq!(*Lease::detach(lease()), 0);
        Lease::discard(lease());
        assert_eq!(**Lease::root(lease()).detach().get(m), 0);
        Lease::root(lease()).discard();
        assert_eq!((pool.stats().constructed, pool.stats().puts), (4, 0));
    });
}

#[test]
fn a_rooted_lease_crosses_collections_and_threads() {
    manual(|_, m| {
        let pool = counters();
        let mut lease = Lease::root(pool.lease(m).unwrap());
        for _ in 0..5 {
            **lease.get_mut(m) += 1;
            m.collect();
            m.alloc_box(0_u32).unwrap();
        }
        assert!(panics(move || panic!("{lease:?}")));
        let lease = Lease::root(pool.lease(m).unwrap());
        std::thread::scope(|scope| {
            let peer = Peer::spawn(scope, m);
            peer.run(m, |_| drop(lease));
            assert_eq!(peer.run(m, |m| *pool.get(m).unwrap()), 5);
        });
    });
}

#[test]
fn a_reset_cannot_collect_or_detach_under_a_returning_lease() {
    thread_local!(static MUTATOR: RefCell<Option<Mutator>> = const { RefCell::new(None) });
    alone(|| {
        let misuses: [fn(&mut Option<Mutator>); 2] =
            [|m| m.as_mut().unwrap().collect(), |m| *m = None];
        MUTATOR.set(Some(attach()));
        for misuse in misuses {
            let builder =
                Pool::<GcBox<u32>>::builder().reset(move |_| MUTATOR.with_borrow_mut(misuse));
            let pool = builder.build(|m| m.alloc_box(0));
            let lease =
                MUTATOR.with_borrow(|m| Lease::root(pool.lease(m.as_ref().unwrap()).unwrap()));
            assert!(panics(|| drop(lease)));
        }
        let stats = reprieve::Runtime::global().stats();
        assert_eq!((stats.collections, stats.mutators), (0, 1));
    });
}
