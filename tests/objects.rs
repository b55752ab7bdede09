//! Every kind of object is allocated as asked, and survives collections intact.

use std::cell::Cell;
use std::collections::HashSet;

use reprieve::{Gc, GcBox, Identity, OutOfMemoryCause, Trace, Weak, trait_object};

use crate::support::*;

#[test]
fn every_pointer_is_one_word() {
    let sizes = [
        size_of::<Option<Gc<u8>>>(),
        size_of::<Option<Gc<str>>>(),
        size_of::<Option<GcBox<[u64]>>>(),
        size_of::<Option<Gc<dyn Named>>>(),
        size_of::<Option<Weak<u8>>>(),
    ];
    assert_eq!(sizes, [size_of::<usize>(); 5]);
}

#[test]
fn buffers_of_every_size_start_zeroed_and_keep_their_bytes() {
    manual(|_, m| {
        let sizes = || {
            (0..300).chain((8..23).flat_map(|log| [(1 << log) - 9, (1 << log) - 8, (1 << log) - 7]))
        };
        let mut kept = m.root(Vec::<GcBox<[u8]>>::new());
        for round in 1..=3 {
            for size in sizes() {
                let mut bytes = m.alloc_bytes(size).unwrap();
                assert!(bytes.len() == size && bytes.iter().all(|&byte| byte == 0));
                bytes.fill(round);
                if round == 1 {
                    kept.get_mut(m).push(bytes);
                }
            }
            m.collect();
        }
        assert!(kept.get(m).iter().map(|bytes| bytes.len()).eq(sizes()));
        assert!(
            kept.get(m)
                .iter()
                .all(|bytes| bytes.iter().all(|&byte| byte == 1))
        );
    });
}

#[test]
fn strings_and_slices_keep_their_elements_alive() {
    manual(|runtime, m| {
        let words = m
            .alloc_slice_with(50_000, |n| {
                m.alloc_str(&format!("wörd {n}")).unwrap().share()
            })
            .unwrap();
        let kept = m.root((
            words,
            m.alloc_str("").unwrap(),
            m.alloc_slice::<Gc<u8>>(&[]).unwrap(),
        ));
        m.collect();
        (0..50_000).for_each(|_| assert!(m.alloc_str("overwritten").is_ok()));
        let (words, empty, none) = kept.get(m);
        assert!(
            words
                .iter()
                .enumerate()
                .all(|(n, word)| **word == format!("wörd {n}"))
        );
        assert!(empty.is_empty() && none.is_empty());
        drop(kept);
        m.collect();
        assert_eq!(runtime.stats().live_bytes, 0);
    });
}

#[test]
fn impossible_lengths_are_errors() {
    with(
        reprieve::Runtime::builder().heap_limit(16 * MIB),
        |runtime, m| {
            let errors = [
                m.alloc_bytes(usize::MAX).unwrap_err(),
                m.alloc_bytes(isize::MAX as usize).unwrap_err(),
                m.alloc_bytes(isize::MAX as usize - 4096).unwrap_err(),
                m.alloc_slice_with(usize::MAX / 8 + 2, |_| 0_u64)
                    .unwrap_err(),
                m.alloc_slice_from_iter(std::iter::repeat(0_u64))
                    .unwrap_err(),
                m.alloc_slice_from_iter(std::iter::from_fn(|| Some(0_u64)))
                    .unwrap_err(),
                m.alloc_slice_from_iter(std::iter::repeat(())).unwrap_err(),
                m.charge(usize::MAX).unwrap_err(),
                m.reserve(isize::MAX as usize).unwrap_err(),
                m.reserve(usize::MAX).unwrap_err(),
            ];
            assert_eq!(
                errors.map(|error| error.cause()),
                [OutOfMemoryCause::TooLarge; 10]
            );
            m.safepoint();
            assert_eq!(runtime.stats().collections, 0);
        },
    );
}

#[test]
fn an_iterator_may_lie_about_its_length() {
    struct Liar(std::ops::Range<u32>, usize);
    impl Iterator for Liar {
        type Item = u32;
        fn next(&mut self) -> Option<u32> {
            self.0.next()
        }
        fn size_hint(&self) -> (usize, Option<usize>) {
            (self.1, Some(self.1))
        }
    }
    manual(|_, m| {
        for claimed in [0, 100] {
            assert_eq!(
                *m.alloc_slice_from_iter(Liar(0..3, claimed)).unwrap(),
                [0, 1, 2]
            );
        }
    });
}

#[test]
fn a_panic_halfway_through_a_slice_drops_what_was_made_once() {
    manual(|runtime, m| {
        let drops = Drops::default();
        let make = |n| {
            assert!(n < 5);
            (drops.probe(), m.alloc(n).unwrap())
        };
        assert!(panics(|| drop(m.alloc_slice_with(10, make))));
        assert!(panics(|| drop(m.alloc_slice_with(100_000, make))));
        assert!(panics(|| drop(m.alloc_slice_from_iter((0..10).map(make)))));
        assert_eq!(drops.count(), 15);
        m.collect();
        assert_eq!((drops.count(), runtime.stats().live_bytes), (15, 0));
    });
}

#[test]
fn a_long_chain_of_boxes_is_allocated_without_overflowing_the_stack() {
    #[derive(Trace)]
    struct Chain(Option<Box<Chain>>);
    impl Drop for Chain {
        fn drop(&mut self) {
            while let Some(mut next) = self.0.take() {
                self.0 = next.0.take();
            }
        }
    }
    manual(|runtime, m| {
        let chain = (0..1_000_000).fold(Chain(None), |rest, _| Chain(Some(Box::new(rest))));
        let _kept = m.root(m.alloc(chain).unwrap());
        m.collect();
        assert_eq!(runtime.stats().live_bytes, 8);
    });
}

#[test]
fn over_aligned_values_are_aligned_alive_and_dead() {
    macro_rules! check {
        ($m:ident, $align:literal) => {{
            #[derive(Trace)]
            #[repr(align($align))]
            struct Aligned(u8);
            impl Drop for Aligned {
                fn drop(&mut self) {
                    assert!(std::hint::black_box(&raw const *self).is_aligned());
                    DROPPED.set(DROPPED.get() + usize::from(self.0));
                }
            }
            #[derive(Trace)]
            #[repr(align($align))]
            struct Nothing;
            for len in 0..4 {
                let kept = $m.root((
                    $m.alloc(Aligned(1)).unwrap(),
                    $m.alloc_slice_with(len, |_| Aligned(1)).unwrap(),
                ));
                assert_eq!(Gc::address($m.alloc(Nothing).unwrap()) % $align, 0);
                $m.collect();
                let (one, many) = kept.get($m);
                assert_eq!(
                    [Gc::address(*one) % $align, many.as_ptr().addr() % $align],
                    [0, 0]
                );
            }
            $m.collect();
            assert_eq!(DROPPED.take(), 10);
        }};
    }
    thread_local!(static DROPPED: Cell<usize> = const { Cell::new(0) });
    manual(|_, m| {
        check!(m, 16);
        check!(m, 64);
        check!(m, 4096);
        check!(m, 16384);
        check!(m, 65536);
    });
}

#[test]
fn zero_sized_values_have_an_identity_and_a_destructor() {
    thread_local!(static DROPPED: Cell<usize> = const { Cell::new(0) });
    #[derive(Trace)]
    struct Token;
    impl Drop for Token {
        fn drop(&mut self) {
            DROPPED.set(DROPPED.get() + 1);
        }
    }
    manual(|_, m| {
        let tokens: HashSet<_> = (0..100)
            .map(|_| Identity(m.alloc(Token).unwrap()))
            .collect();
        let first = *tokens.iter().next().unwrap();
        let kept = m.root((tokens, first));
        assert_eq!(m.alloc_slice_with(1000, |_| Token).unwrap().len(), 1000);
        m.collect();
        let (tokens, first) = kept.get(m);
        assert!(tokens.len() == 100 && tokens.contains(first));
        assert_eq!(DROPPED.get(), 1000);
    });
}

trait Named {
    fn name(&self) -> String;
}
trait_object!(dyn Named);

impl Named for String {
    fn name(&self) -> String {
        self.clone()
    }
}

trait Getter<'gc> {
    fn get(&self) -> Gc<'gc, u32>;
}
trait_object!(<'gc> dyn Getter<'gc>);

#[derive(Trace)]
struct Holder<'gc>(Gc<'gc, u32>, Probe);

impl<'gc> Getter<'gc> for Holder<'gc> {
    fn get(&self) -> Gc<'gc, u32> {
        self.0
    }
}

#[derive(Trace)]
struct Foreign<'gc> {
    named: Gc<'gc, dyn Named>,
    getter: Gc<'gc, dyn Getter<'gc> + 'gc>,
}

#[test]
fn trait_objects_are_traced_dropped_and_downcast() {
    manual(|runtime, m| {
        let drops = Drops::default();
        let text = m.alloc("socket".to_owned()).unwrap();
        let holder = m.alloc(Holder(m.alloc(7).unwrap(), drops.probe())).unwrap();
        let foreign = Foreign {
            named: Gc::into_dyn(text),
            getter: Gc::into_dyn(holder),
        };
        assert!(Gc::ptr_eq(foreign.named, text));
        let kept = m.root(foreign);
        m.collect();
        assert_eq!(runtime.stats().live_bytes, 24 + 16 + 8);

        let Foreign { named, getter } = *kept.get(m);
        assert_eq!((named.name(), *getter.get()), ("socket".to_owned(), 7));
        assert_eq!(*Gc::downcast::<String>(named).unwrap(), "socket");
        assert_eq!(*Gc::downcast::<Holder>(getter).unwrap().0, 7);
        assert!(
            Gc::downcast::<Vec<u8>>(named).is_none() && Gc::downcast::<String>(getter).is_none()
        );

        let unique: GcBox<dyn Named> = GcBox::into_dyn(m.alloc_box("a".to_owned()).unwrap());
        let unique = GcBox::downcast::<u8>(unique).unwrap_err();
        let mut text = GcBox::downcast::<String>(unique).ok().unwrap();
        text.push('b');
        assert_eq!(*text, "ab");

        drop(kept);
        m.collect();
        assert_eq!(drops.count(), 1);
    });
}
