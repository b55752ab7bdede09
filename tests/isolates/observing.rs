//! Each isolate has its own statistics, hooks, listeners, diagnostics, snapshots and records.

use std::fmt::Debug;

use reprieve::{CollectionReason, Diagnostics, Gc, GcBox, Pool};
use tracing::field::Field;
use tracing::span::{Attributes, Id};
use tracing_subscriber::layer::{Context, Layer};
use tracing_subscriber::prelude::*;

use crate::support::{Drops, Log, Probe, alone, on_drop};
use crate::{limited, manual, open, with_faults};

#[test]
fn hooks_listeners_and_faults_are_those_of_the_isolate_that_collects() {
    let events = Log::new();
    let mut both = ["first", "second"].map(|name| {
        let (isolate, faults) = with_faults(limited(8));
        let (in_hook, in_listener) = (events.writer(), events.writer());
        isolate.add_hook(move |pause| in_hook((name, "hook", pause.number)));
        isolate.add_listener(move |collection| in_listener((name, "listener", collection.number)));
        (isolate, faults)
    });
    both[1]
        .0
        .enter(|scope| _ = scope.mutator().alloc(on_drop(|| panic!("boom"))).unwrap());
    [1, 1, 0]
        .into_iter()
        .for_each(|which| both[which].0.collect());
    let expected = [("second", 1), ("second", 2), ("first", 1)];
    let expected = expected.map(|(name, n)| [(name, "hook", n), (name, "listener", n)]);
    assert_eq!(events.take(), expected.concat());
    assert_eq!(
        both.map(|(isolate, faults)| (isolate.stats().collections, faults.take().len())),
        [(1, 0), (2, 1)]
    );
}

#[test]
fn a_destructor_may_collect_another_isolate_while_both_evict() {
    let drops = Drops::default();
    let [(mut outer, _first), (mut inner, second)] = [manual(), manual()].map(|mut isolate| {
        let pool = Pool::<Probe>::builder().build_without_constructor();
        isolate.enter(|scope| scope.pool(&pool).put(drops.probe()));
        isolate.collect();
        (isolate, pool)
    });
    let collect_inner = move || {
        inner.collect();
        assert_eq!(second.stats().evicted, 1);
    };
    outer.enter(|scope| _ = scope.mutator().alloc(on_drop(collect_inner)).unwrap());
    outer.collect();
    assert_eq!(drops.count(), 2);
}

#[test]
fn diagnostics_are_set_for_one_isolate() {
    let (mut stressed, mut other, reasons) = (open(), open(), Log::new());
    let write = reasons.writer();
    stressed.add_listener(move |collection| write(collection.reason));
    stressed.set_diagnostics(
        Diagnostics::new()
            .collect_every(2)
            .poison(true)
            .verify(true)
            .root_origins(true),
    );
    let handles = [&mut stressed, &mut other].map(|isolate| {
        let handle = isolate.enter(|scope| scope.keep(scope.mutator().alloc(7).unwrap()));
        (0..9).for_each(|_| isolate.enter(|scope| assert_eq!(**scope.get(&handle), 7)));
        format!("{handle:?}").contains(file!())
    });
    assert_eq!(reasons.take(), [CollectionReason::Stress; 5]);
    assert_eq!((handles, other.stats().collections), ([true, false], 0));
}

#[test]
fn a_script_can_ask_for_a_collection() {
    let mut isolate = manual();
    isolate.enter(|scope| {
        assert!(!scope.mutator().gc_requested());
        scope.request_collection();
        assert!(scope.mutator().gc_requested() && scope.stats().collections == 0);
    });
    isolate
        .enter(|scope| assert!(!scope.mutator().gc_requested() && scope.stats().collections == 1));
}

#[test]
fn a_snapshot_has_one_isolates_objects_and_pools() {
    let (mut isolate, mut other) = (manual(), manual());
    let _elsewhere = other.enter(|scope| scope.keep(scope.mutator().alloc(1_u16).unwrap()));
    let pool: Pool<GcBox<u32>> = Pool::builder().name("numbers").build(|m| m.alloc_box(0));
    let kept = isolate.enter(|scope| {
        scope.pool(&pool).fill(1).unwrap();
        scope.keep([1_u64, 2].map(|n| scope.mutator().alloc(n).unwrap()))
    });
    let snapshot = isolate.heap_snapshot().unwrap();
    let types = Vec::from_iter(
        snapshot
            .types()
            .iter()
            .map(|usage| (usage.name, usage.count)),
    );
    assert_eq!(types, [("u64", 2), ("u32", 1)]);
    assert!(
        snapshot
            .path_to_type("u32")
            .unwrap()
            .to_string()
            .contains("numbers")
    );
    isolate.enter(|scope| {
        let first: Gc<u64> = scope.get(&kept)[0];
        assert!(snapshot.path_to(first).is_some() && scope.stats().collections == 0);
    });
}

struct Names<F>(F);

impl<S: tracing::Subscriber, F: Fn(String) + 'static> Layer<S> for Names<F> {
    fn on_new_span(&self, span: &Attributes<'_>, _: &Id, _: Context<'_, S>) {
        span.record(&mut |field: &Field, value: &dyn Debug| {
            if field.name() == "isolate" {
                self.0(format!("{} of {value:?}", span.metadata().name()));
            }
        });
    }
}

#[test]
fn the_records_of_a_collection_name_its_isolate() {
    alone(|| {
        let names = Log::new();
        tracing_subscriber::registry()
            .with(Names(names.writer()))
            .init();
        limited(8).name("acme").build().unwrap().collect();
        open().collect();
        assert_eq!(
            names.take(),
            [r#"collection of "acme""#, r#"collection of "isolate 2""#]
        );
    });
}

#[test]
fn a_fault_goes_to_the_isolate_that_a_listener_of_another_has_entered() {
    let [(mut outer, of_outer), (inner, of_inner)] = [8, 8].map(|mib| with_faults(limited(mib)));
    let inner = std::sync::Mutex::new(inner);
    outer.add_listener(move |_| {
        inner.lock().unwrap().enter(|scope| {
            let bombs = [(); 2].map(|()| on_drop(|| panic!("a destructor")));
            let mut all = reprieve::GcVec::new();
            all.extend(scope.mutator(), bombs).unwrap();
            assert!(crate::support::panics(|| all.clear()));
        });
    });
    outer.collect();
    assert_eq!((of_outer.take().len(), of_inner.take().len()), (0, 1));
}
