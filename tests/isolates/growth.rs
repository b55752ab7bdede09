//! An isolate notices its own standard containers growing, with no thread, and no one else's.
//!
//! How soon it does goes by time. So these tests demand only that it does, within a generous amount.

use std::cell::RefCell;

use reprieve::{Gc, Isolate, Pool, Rootable, Scope, Trace, Tracer, WeakMap};

use crate::support::{Drops, KIB, MIB, Probe};
use crate::{limited, open};

/// No test pushes more than this.
const FAR_TOO_MUCH: usize = 512 * MIB;
const STEP: &[u8] = &[1; 16 * KIB];

type Buffer = RefCell<Vec<u8>>;

/// Only its `trace` shows its buffer.
#[derive(Default)]
struct Opaque(Buffer);

// SAFETY: it has no lifetime, and holds no pointer.
unsafe impl Trace<'_> for Opaque {
    type Static = Self;
    fn trace(&self, tracer: &mut Tracer) {
        tracer.trace(&self.0);
    }
}

// SAFETY: it has no lifetime.
unsafe impl Rootable for Opaque {
    type At<'gc> = Self;
}

fn strict() -> Isolate {
    limited(8).strict_limit(true).build().unwrap()
}

#[track_caller]
fn assert_refused(isolate: &mut Isolate, mut push: impl for<'gc> FnMut(Scope<'gc>)) {
    let mut step = || {
        isolate.with_room(|scope| {
            push(scope);
            Ok(())
        })
    };
    let error = (0..FAR_TOO_MUCH / STEP.len()).find_map(|_| step().err());
    assert!(error.is_some_and(|error| error.used() > 8 * MIB));
}

#[test]
fn a_script_that_only_pushes_is_refused_wherever_its_vector_is() {
    let mut isolate = strict();
    let mut in_handle = isolate.enter(|scope| scope.keep(Vec::<u8>::new()));
    assert_refused(&mut isolate, |scope| {
        scope.get_mut(&mut in_handle).extend(STEP)
    });
    drop(in_handle);

    let small = isolate
        .with_room(|scope| Ok(scope.keep(scope.mutator().alloc(Buffer::default())?)))
        .unwrap();
    assert_refused(&mut isolate, |scope| {
        scope.get(&small).borrow_mut().extend(STEP)
    });
    drop(small);

    let make = |_| Buffer::default();
    let large = isolate
        .with_room(|scope| Ok(scope.keep(scope.mutator().alloc_slice_with(1000, make)?)))
        .unwrap();
    assert_refused(&mut isolate, |scope| {
        scope.get(&large)[999].borrow_mut().extend(STEP)
    });
    drop(large);

    let opaque = isolate
        .with_room(|scope| Ok(scope.keep(scope.mutator().alloc(Opaque::default())?)))
        .unwrap();
    assert_refused(&mut isolate, |scope| {
        scope.get(&opaque).0.borrow_mut().extend(STEP)
    });
    drop(opaque);

    let pool = Pool::<Vec<u8>>::builder()
        .floor(1)
        .build(|_| Ok::<_, ()>(Vec::new()));
    let grow = |scope: Scope| scope.pool(&pool).lease().unwrap().extend(STEP);
    isolate.collect();
    let before = isolate.stats().collections;
    assert!(
        (0..FAR_TOO_MUCH / STEP.len()).any(|_| (
            isolate.enter(grow),
            isolate.stats().collections > before
        )
            .1)
    );
}

#[test]
fn a_vector_in_a_weak_map_is_noticed_at_any_depth_and_age() {
    fn map_of<'gc, V>(key: Gc<'gc, u8>, value: V) -> WeakMap<'gc, u8, V> {
        let mut map = WeakMap::new();
        map.insert(key, value);
        map
    }
    for (place, is_survivor) in (0..4).flat_map(|place| [(place, false), (place, true)]) {
        let mut isolate = strict();
        let kept = isolate.enter(|scope| {
            let (m, key) = (scope.mutator(), scope.mutator().alloc(1).unwrap());
            let single = || map_of(key, Buffer::default());
            let objects = (
                m.alloc(single()).unwrap(),
                m.alloc(map_of(key, single())).unwrap(),
            );
            let opaque = map_of(key, Opaque::default());
            scope.keep((key, objects, map_of(key, single()), opaque))
        });
        if is_survivor {
            isolate.collect();
        }
        assert_refused(&mut isolate, |scope| {
            let &(key, (single, nested), ref in_handle, ref opaque) = scope.get(&kept);
            let buffer = match place {
                0 => single.get(key),
                1 => nested.get(key).unwrap().get(key),
                2 => in_handle.get(key).unwrap().get(key),
                _ => opaque.get(key).map(|opaque| &opaque.0),
            };
            buffer.unwrap().borrow_mut().extend(STEP);
        });
    }
}

#[test]
fn a_loop_that_only_pushes_is_asked_to_come_out_and_is_then_refused() {
    let mut isolate = strict();
    let mut stack = isolate.enter(|scope| scope.keep(Vec::<u64>::new()));
    let mut left = 0..(FAR_TOO_MUCH / 8) as u64;
    while isolate.enter(|scope| scope.mutator().alloc(0).is_ok()) {
        isolate.enter(|scope| {
            let stack = scope.get_mut(&mut stack);
            while !scope.mutator().gc_requested() {
                stack.push(left.next().expect("it is refused in time"));
            }
        });
    }
}

#[test]
fn garbage_that_has_grown_is_collected() {
    let (mut isolate, drops, mut most) = (open(), Drops::default(), 0);
    for made in 1..=4000 {
        isolate.enter(|scope| {
            let table: Gc<(Buffer, Probe)> = scope
                .mutator()
                .alloc((Buffer::default(), drops.probe()))
                .unwrap();
            table.0.borrow_mut().resize(256 * KIB, 1);
        });
        most = most.max(made - drops.count());
    }
    assert!(most < 1000, "{most} of 4000 tables were there at once");
}

#[test]
fn what_does_not_grow_is_not_collected_whatever_the_process_does() {
    let (mut quiet, mut host) = (strict(), Vec::<u8>::new());
    let _data = quiet.enter(|scope| {
        let (m, mut map) = (scope.mutator(), WeakMap::new());
        let tables: Vec<_> = (0..1000)
            .map(|_| m.alloc(vec![0_u8; 100]).unwrap())
            .collect();
        map.insert(m.alloc(1).unwrap(), ());
        scope.keep((tables, map, m.alloc(Opaque::default()).unwrap()))
    });
    quiet.collect();
    for _ in 0..4000 {
        quiet.enter(|_| host.extend(STEP));
    }
    assert_eq!(quiet.stats().collections, 1);
}

#[test]
fn weak_tables_count_as_debt_of_the_isolate_that_they_grow_in() {
    let (mut outer, mut inner) = (open(), open());
    outer.enter(|ours| {
        inner.enter(|scope| {
            let key = scope.mutator().alloc(1).unwrap();
            let _maps = scope.keep(Vec::from_iter((0..200_000).map(|_| {
                let mut map = WeakMap::new();
                map.insert(key, ());
                map
            })));
            assert!(scope.mutator().gc_requested());
        });
        assert!(!ours.mutator().gc_requested());
    });
}
