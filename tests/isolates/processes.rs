//! Isolates beside the runtime, and in plugins.

use reprieve::{Gc, GcBox, InitError, Isolate, Pool, Runtime};

use crate::process::{Plugin, address_space_bytes};
use crate::support::{self, MIB, alone, panics};
use crate::{limited, open, panic_of};

#[test]
fn the_runtime_does_not_start_after_an_isolate() {
    alone(|| {
        drop(open());
        assert!(matches!(
            Runtime::builder().init(),
            Err(InitError::OtherKindOfHeap)
        ));
        assert!(panic_of(Runtime::global).contains("either the runtime or isolates"));
    });
}

#[test]
fn an_isolate_does_not_start_after_the_runtime_but_a_failed_start_counts_for_nothing() {
    alone(|| {
        assert!(limited(0).build().is_err());
        Runtime::global();
        assert!(matches!(
            limited(8).build(),
            Err(InitError::OtherKindOfHeap)
        ));
    });
}

#[test]
fn an_isolate_starts_after_the_runtime_has_failed_to() {
    alone(|| assert!(support::limited(0).init().is_err() && limited(8).build().is_ok()));
}

#[test]
fn with_leave_both_kinds_run_and_still_check_their_pools_and_roots() {
    alone(|| {
        let mut m = Runtime::global().attach().unwrap();
        // SAFETY: each attempt below to mix them is refused.
        unsafe { Isolate::allow_beside_runtime() };
        let [ours, theirs]: [Pool<GcBox<u8>>; 2] = [(); 2].map(|()| Pool::new(|m| m.alloc_box(0)));
        let (root, mut isolate) = (
            m.root(Gc::erase(m.alloc(m.alloc(1_u8).unwrap()).unwrap())),
            open(),
        );
        theirs.fill(&m, 1).unwrap();
        isolate.enter(|scope| {
            scope.pool(&ours).fill(1).unwrap();
            assert!(panics(|| _ = scope.pool(&theirs)) && panics(|| _ = ours.get(&m)));
            assert!(panic_of(|| _ = root.get(scope.mutator())).contains("scope.get"));
            assert_eq!(**Gc::downcast::<Gc<u8>>(*root.get(&m)).unwrap(), 1);
            (0..2).for_each(|_| m.collect());
        });
        assert_eq!((ours.stats().held(), theirs.stats().held()), (1, 0));
        assert_eq!(Runtime::global().pools(), [theirs.stats()]);
    });
}

#[test]
fn a_plugin_that_has_closed_its_isolates_is_unloaded_whole() {
    alone(|| {
        let run = || assert!(Plugin::load().function(c"runs_an_isolate")());
        run();
        let before = address_space_bytes();
        (0..10).for_each(|_| run());
        assert!(!Plugin::is_any_loaded());
        assert!(address_space_bytes() < before + MIB);
    });
}
