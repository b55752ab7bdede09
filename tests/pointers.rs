//! Pointers beyond `Gc`: erased, forward and weak ones, and callbacks.

use std::cell::{Cell, RefCell};
use std::collections::HashSet;
use std::rc::Rc;

use reprieve::{
    Diagnostics, Forward, Gc, GcBox, GcFn, Mutator, Rootable, ThreadBound, Trace, WeakValueMap,
    trait_object,
};

use crate::support::*;

#[test]
fn an_erased_pointer_traces_and_drops_its_object_as_what_it_is() {
    manual(|_, m| {
        m.set_diagnostics(Diagnostics::new().poison(true).verify(true));
        let drops = Drops::default();
        let erased = m.root(Gc::erase(
            m.alloc((m.alloc(5_u32).unwrap(), drops.probe())).unwrap(),
        ));
        m.collect();
        assert!(Gc::downcast::<(Gc<i32>, Probe)>(*erased.get(m)).is_none());
        assert_eq!(
            *Gc::downcast::<(Gc<u32>, Probe)>(*erased.get(m)).unwrap().0,
            5
        );
        drop(erased);
        m.collect();
        assert_eq!(drops.count(), 1);
    });
}

#[test]
fn a_forward_pointer_keeps_its_object_and_cannot_be_followed_early() {
    #[derive(Trace)]
    struct Ring<'gc>(Forward<'gc, Ring<'gc>>, u8);
    manual(|_, m| {
        m.set_diagnostics(Diagnostics::new().poison(true));
        let ring = m.alloc_cyclic(|this: Forward<Ring>| {
            assert!(panics(|| assert_eq!(this.1, 3)));
            Ok(Ring(this, 3))
        });
        let forward = m.root(ring.unwrap().0);
        m.collect();
        assert_eq!(forward.get(m).0.0.1, 3);
    });
}

#[test]
fn dead_weak_pointers_are_equal_only_if_they_had_one_target() {
    manual(|_, m| {
        let (mut weak, mut addresses) = (
            m.root(HashSet::<reprieve::Weak<u64>>::new()),
            HashSet::new(),
        );
        for _ in 0..20 {
            let target = m.alloc(0).unwrap();
            addresses.insert(Gc::address(target));
            let inserted = [(); 2].map(|()| weak.get_mut(m).insert(m.downgrade(target).unwrap()));
            assert_eq!(inserted, [true, false]);
            m.collect();
        }
        let weak = weak.get(m);
        assert!(addresses.len() < 20 && weak.iter().all(|one| weak.contains(one)));
        assert_eq!(weak.iter().copied().collect::<HashSet<_>>().len(), 20);
    });
}

#[test]
fn a_weak_valued_entry_goes_with_its_value_even_if_its_key_refers_to_it() {
    manual(|runtime, m| {
        m.set_diagnostics(Diagnostics::new().poison(true));
        let mut map = WeakValueMap::new();
        let values: Vec<_> = (0..1000_u64).map(|n| m.alloc(n).unwrap()).collect();
        for &value in &values {
            assert!(
                map.insert((value.to_string(), m.alloc(value).unwrap()), value)
                    .is_none()
            );
        }
        let (mut map, _kept) = (m.root(map), m.root(values[..10].to_vec()));
        m.collect();
        let map = map.get_mut(m);
        assert_eq!((map.len(), runtime.stats().live_bytes), (10, 160));
        assert!(
            map.iter()
                .all(|((name, key), value)| *name == value.to_string() && ***key == *value)
        );
        let key = ("9".to_owned(), m.alloc(m.alloc(9).unwrap()).unwrap());
        assert_eq!(
            (map.remove(&key).as_deref(), map.get(&key)),
            (Some(&9), None)
        );
    });
}

#[test]
fn a_callback_keeps_its_managed_and_its_thread_bound_captures() {
    manual(|_, m| {
        m.set_diagnostics(Diagnostics::new().poison(true).verify(true));
        let calls = Rc::new(Cell::new(0));
        let counter = ThreadBound::new(calls.clone());
        let add: GcFn<Gc<u32>, u32> = m
            .alloc_fn(
                m.alloc(40_u32).unwrap(),
                move |_, base, more: &mut Gc<u32>| {
                    counter.set(counter.get() + 1);
                    **base + **more
                },
            )
            .unwrap();
        let add = m.root(add);
        m.collect();
        assert_eq!(
            (add.get(m).call(m, &mut m.alloc(2).unwrap()), calls.get()),
            (42, 1)
        );
        drop(add);
        m.collect();
        assert_eq!(Rc::strong_count(&calls), 1);
    });
}

#[test]
fn a_trait_object_can_be_changed_through_a_shared_pointer() {
    trait Counter {
        fn bump(&mut self) -> u8;
    }
    trait_object!(dyn Counter);
    impl Counter for u8 {
        fn bump(&mut self) -> u8 {
            *self += 1;
            *self
        }
    }
    manual(|_, m| {
        let boxed: GcBox<dyn Counter> = GcBox::into_dyn(m.alloc_box(1_u8).unwrap());
        let shared = m.root(m.alloc(RefCell::new(boxed)).unwrap());
        let copy = shared.clone();
        assert_eq!(shared.get(m).borrow_mut().bump(), 2);
        drop(shared);
        m.collect();
        assert_eq!(copy.get(m).borrow_mut().bump(), 3);
    });
}

#[test]
fn generic_code_makes_a_trait_object_from_the_bound_at_every_lifetime_alone() {
    type At<'gc, 'a, T> = <<T as Trace<'gc>>::Static as Rootable>::At<'a>;

    trait Source<'gc> {
        fn next(&self, m: &'gc Mutator) -> Gc<'gc, u32>;
    }
    trait_object!(<'gc> dyn Source<'gc>);

    #[derive(Trace)]
    struct Closure<C, F>(C, #[trace(skip)] F);

    impl<'gc, C, F: Fn(&'gc Mutator, &C) -> Gc<'gc, u32>> Source<'gc> for Closure<C, F> {
        fn next(&self, m: &'gc Mutator) -> Gc<'gc, u32> {
            (self.1)(m, &self.0)
        }
    }

    fn source<'gc, C: Trace<'gc>>(
        m: &'gc Mutator,
        captures: C,
        code: impl for<'a> Fn(&'a Mutator, &At<'gc, 'a, C>) -> Gc<'a, u32> + Send + 'static,
    ) -> GcBox<'gc, dyn Source<'gc> + 'gc> {
        GcBox::into_dyn(m.alloc_box(Closure(captures, code)).unwrap())
    }

    manual(|_, m| {
        m.set_diagnostics(Diagnostics::new().poison(true).verify(true));
        let captures = (m.alloc(7_u32).unwrap(), m.alloc(8_u32).unwrap());
        let kept = m.root(source(m, captures, |_, captures| captures.1));
        m.collect();
        assert_eq!(*kept.get(m).next(m), 8);
    });
}
