//! Objects with a header and a tail.

use reprieve::{Diagnostics, Mutator, OutOfMemoryCause, Runtime, Trace};

use crate::support::{Drops, MIB, manual, on_drop, panics, with};

#[derive(Clone, Copy, Debug, PartialEq, Trace)]
#[repr(align(256))]
struct Aligned(u8);

#[test]
fn header_and_tail_both_keep_their_targets_alive() {
    manual(|_, m| {
        m.set_diagnostics(Diagnostics::new().poison(true).verify(true));
        for len in [0, 1, 5, 3000] {
            let in_header = m.alloc_with_tail(m.alloc(len).unwrap(), len, |i| i as u8);
            let in_tail = m.alloc_with_tail(1_u8, len, |i| m.alloc(i).unwrap());
            let root = m.root((in_header.unwrap().share(), in_tail.unwrap()));
            (0..2).for_each(|_| m.collect());
            let (in_header, in_tail) = root.get(m);
            assert_eq!((*in_header.header, in_header.tail.len()), (len, len));
            assert!(in_tail.tail.iter().map(|number| **number).eq(0..len));
        }
    });
}

#[test]
fn any_sizes_and_alignments_lie_where_rust_expects_them() {
    fn check<'gc, H, T>(m: &'gc Mutator, header: H, element: T)
    where
        H: Trace<'gc> + Copy + PartialEq,
        T: Trace<'gc> + Copy + PartialEq,
    {
        for len in (0..20).chain([20_000]) {
            let make = || m.alloc_with_tail(header, len, |_| element).unwrap();
            for object in [make(), make(), make()] {
                assert!((&raw const object.header).is_aligned());
                assert!(object.tail.as_ptr().is_aligned());
                assert!(object.header == header && object.tail == *vec![element; len]);
            }
        }
    }
    manual(|_, m| {
        check(m, (), ());
        check(m, 1_u8, 2_u64);
        check(m, 1_u128, 2_u8);
        check(m, [1_u8; 3], 2_u16);
        check(m, Aligned(1), 2_u8);
        check(m, 1_u8, Aligned(2));
    });
}

#[test]
fn each_part_is_dropped_once_whichever_has_a_destructor() {
    manual(|_, m| {
        for len in [0, 3, 5000] {
            let drops = Drops::default();
            let root = m.root((
                m.alloc_with_tail(drops.probe(), len, |_| 0_u64).unwrap(),
                m.alloc_with_tail(0_u8, len, |_| drops.probe()).unwrap(),
            ));
            m.collect();
            assert_eq!(drops.count(), 0);
            drop(root);
            (0..2).for_each(|_| m.collect());
            assert_eq!(drops.count(), 1 + len);
        }
    });
}

#[test]
fn panics_in_filling_and_in_dropping_skip_nothing() {
    manual(|_, m| {
        let drops = Drops::default();
        let bomb = || (drops.probe(), on_drop(|| panic!("a destructor")));
        let fill = |index| if index < 2 { bomb() } else { panic!("filling") };
        assert!(panics(|| drop(m.alloc_with_tail(bomb(), 4, fill))));
        assert_eq!(drops.count(), 3);
        m.alloc_with_tail(bomb(), 2, |_| bomb()).unwrap();
        m.collect();
        assert_eq!(drops.count(), 6);
    });
}

#[test]
fn the_object_and_what_it_owns_count_against_the_limit() {
    with(Runtime::builder().heap_limit(16 * MIB), |_, m| {
        let error = m.alloc_with_tail(0, usize::MAX, |_| 0).unwrap_err();
        assert_eq!(error.cause(), OutOfMemoryCause::TooLarge);
        let (drops, big) = (Drops::default(), || vec![0_u8; 10 * MIB]);
        assert!(
            m.alloc_with_tail((big(), drops.probe()), 1, |_| big())
                .is_err()
        );
        m.collect();
        assert_eq!(drops.count(), 1);
    });
}
