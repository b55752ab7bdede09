//! The derive and the standard containers trace every field.

use std::cell::{Cell, OnceCell, RefCell};
use std::collections::{BTreeMap, BTreeSet, BinaryHeap, HashMap, HashSet, LinkedList, VecDeque};
use std::marker::PhantomData;
use std::sync::OnceLock;

use reprieve::{AtomicGc, Gc, Identity, Lock, Mutator, Root, Rootable, Trace};

use crate::support::*;

type Leaf<'gc> = Gc<'gc, u64>;

#[derive(Trace)]
struct Unit;

#[derive(Trace)]
enum Never {}

#[derive(Trace)]
enum Shape<'a, T, const N: usize = 2> {
    Unit(Unit, Option<Never>),
    Tuple(Leaf<'a>, T),
    Named {
        array: [T; N],
        #[trace(skip)]
        _callback: Box<dyn Fn() + Send>,
    },
}

#[derive(Trace)]
struct Bounded<'gc, T: Clone + Trace<'gc>, U>
where
    U: Copy,
{
    both: Gc<'gc, (T, U)>,
}

#[derive(Trace)]
struct SkippedParameter<T, S> {
    traced: T,
    #[trace(skip)]
    _skipped: std::sync::mpsc::Sender<S>,
}

#[derive(Trace)]
struct Recursive<T> {
    value: T,
    rest: Option<Box<Self>>,
}

#[derive(Trace)]
#[trace(crate = reprieve)]
struct Phantom<'gc>(PhantomData<Leaf<'gc>>);

/// Types that keep the rules in unusual ways, and must compile.
#[allow(dead_code, reason = "only the derive's checks are of interest")]
mod accepted {
    use std::cell::Cell;
    use std::sync::Arc;

    use reprieve::{Gc, Pool, Trace, trait_object};
    use reprieve_test_macros::replace_with;

    #[derive(Trace)]
    #[repr(C, packed)]
    struct Packed(u8, #[trace(skip)] u64);

    trait Callable<'gc> {}
    trait_object!(<'gc> dyn Callable<'gc>);

    trait Foreign {}
    trait_object!(dyn Foreign);

    #[derive(Trace)]
    struct Objects<'gc> {
        callable: Gc<'gc, dyn Callable<'gc> + 'gc>,
        foreign: Gc<'gc, dyn Foreign>,
        shared: Arc<dyn Foreign + Send + Sync>,
        r#static: &'static str,
        #[trace(skip)]
        callback: for<'a> fn(&'a str) -> &'a str,
    }

    trait Pick {
        type Out;
    }

    impl<'gc> Pick for &'gc u8 {
        type Out = Gc<'gc, u8>;
    }

    type Picked<T> = <T as Pick>::Out;

    #[derive(Trace)]
    struct OnlySeemsToBorrow<'gc>(<&'gc u8 as Pick>::Out, Picked<&'gc u8>);

    #[derive(Trace)]
    #[replace_with(struct FilledIn<'gc>(Gc<'gc, u8>, String);)]
    struct FilledIn<'gc>(Placeholder, #[trace(skip)] Placeholder);

    #[derive(Trace)]
    struct SendWithDrop<const N: usize>(Vec<[u8; N]>)
    where
        [u8; N]: Default;

    impl<const N: usize> Drop for SendWithDrop<N>
    where
        [u8; N]: Default,
    {
        fn drop(&mut self) {}
    }

    #[derive(Trace)]
    struct NeitherSendNorDrop<const N: usize>([Pool<Gc<'static, Cell<u8>>>; N])
    where
        [u8; N]: Default;

    #[derive(Trace)]
    enum Empty<const N: usize>
    where
        [u8; N]: Default, {}

    macro_rules! declare {
        ($name:ident<$gc:lifetime> { $field:ident: $type:ty }) => {
            #[derive(Trace)]
            struct $name<$gc> {
                $field: $type,
                own: u8,
            }
        };
    }
    declare!(FromMacro<'a> { given: Gc<'a, u8> });
}

const _: () = {
    assert!(!<Recursive<u8> as Trace>::HOLDS_POINTERS && !<Vec<Unit> as Trace>::HOLDS_POINTERS);
    assert!(<Recursive<Leaf> as Trace>::HOLDS_POINTERS && <Phantom as Trace>::HOLDS_POINTERS);
};

#[test]
fn derived_types_keep_all_their_pointers() {
    manual(|runtime, m| {
        let leaf = || m.alloc(0_u64).unwrap();
        let shapes: [Shape<Leaf>; 3] = [
            Shape::Unit(Unit, None),
            Shape::Tuple(leaf(), leaf()),
            Shape::Named {
                array: [leaf(), leaf()],
                _callback: Box::new(|| {}),
            },
        ];
        let bounded = Bounded {
            both: m.alloc((leaf(), leaf())).unwrap(),
        };
        let skipped = SkippedParameter {
            traced: leaf(),
            _skipped: std::sync::mpsc::channel::<Vec<u8>>().0,
        };
        let recursive = Recursive {
            value: leaf(),
            rest: Some(Box::new(Recursive {
                value: leaf(),
                rest: None,
            })),
        };
        let _kept = m.root((shapes, bounded, skipped, recursive, Phantom(PhantomData)));
        m.collect();
        assert_eq!(runtime.stats().live_bytes, 9 * 8 + 16);
    });
}

#[test]
fn standard_containers_keep_all_their_pointers() {
    manual(|runtime, m| {
        let made = Cell::new(0);
        let leaf = || m.alloc(made.replace(made.get() + 1)).unwrap();
        let _kept = m.root((
            (
                Some(leaf()),
                Ok::<Leaf, u8>(leaf()),
                Err::<u8, Leaf>(leaf()),
                Box::new(leaf()),
            ),
            (
                Cell::new(leaf()),
                RefCell::new(leaf()),
                OnceCell::from(leaf()),
                OnceLock::from(leaf()),
            ),
            (
                vec![leaf()],
                vec![leaf()].into_boxed_slice(),
                VecDeque::from([leaf()]),
                LinkedList::from([leaf()]),
            ),
            (
                BTreeSet::from([leaf()]),
                BTreeMap::from([(leaf(), leaf())]),
                BinaryHeap::from([leaf()]),
            ),
            (
                HashSet::from([Identity(leaf())]),
                HashMap::from([(leaf(), leaf())]),
            ),
            (Lock::new(leaf()), AtomicGc::new(Some(leaf()))),
        ));
        m.collect();
        assert_eq!(runtime.stats().live_bytes as u64, made.get() * 8);
    });
}

#[test]
fn generic_code_can_root_a_value_and_read_it_after_a_collection() {
    fn keep<'gc, T: Trace<'gc>>(m: &'gc Mutator, value: T) -> Root<Vec<T::Static>> {
        m.root(vec![value])
    }
    fn count_later<T: Rootable>(m: &mut Mutator, values: &Root<Vec<T>>) -> usize {
        m.collect();
        values.get(m).len()
    }
    manual(|_, m| {
        let values = keep(m, m.alloc(1_u64).unwrap());
        assert_eq!(count_later(m, &values), 1);
    });
}

#[test]
fn tracing_ignores_forgotten_guards() {
    manual(|runtime, m| {
        let cells = m
            .alloc((
                RefCell::new(m.alloc(1_u64).unwrap()),
                Lock::new(m.alloc(2_u64).unwrap()),
            ))
            .unwrap();
        std::mem::forget((cells.0.borrow_mut(), cells.1.lock()));
        let cell_bytes = size_of_val(&*cells);
        let _kept = m.root(cells);
        m.collect();
        assert_eq!(runtime.stats().live_bytes, cell_bytes + 16);
    });
}
