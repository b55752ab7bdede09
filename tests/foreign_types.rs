//! `Trace` for other crates' collections, and for leaves.

use std::borrow::Cow;
use std::hash::RandomState;

use reprieve::{Diagnostics, Gc, Leaf, Mutator, Runtime, Trace};
use slotmap::{DenseSlotMap, SecondaryMap, SlotMap, SparseSecondaryMap};
use smallvec::SmallVec;

use crate::support::{Drops, MIB, manual, with};

slotmap::new_key_type! {
    #[derive(Trace)]
    struct Id;
}

type Number<'gc> = Gc<'gc, u64>;

#[derive(Trace)]
struct Everything<'gc> {
    map: hashbrown::HashMap<Number<'gc>, Number<'gc>>,
    set: hashbrown::HashSet<Number<'gc>>,
    table: hashbrown::HashTable<Number<'gc>>,
    ordered: indexmap::IndexMap<Number<'gc>, Number<'gc>, RandomState>,
    ordered_set: indexmap::IndexSet<Number<'gc>, RandomState>,
    inline: SmallVec<[Number<'gc>; 2]>,
    spilled: SmallVec<[Number<'gc>; 1]>,
    id: Id,
    slots: SlotMap<Id, Number<'gc>>,
    dense: DenseSlotMap<Id, Number<'gc>>,
    secondary: SecondaryMap<Id, Number<'gc>>,
    sparse: SparseSecondaryMap<Id, Number<'gc>>,
    vector: allocator_api2::vec::Vec<Number<'gc>>,
    boxed: allocator_api2::boxed::Box<Number<'gc>>,
    boxed_slice: allocator_api2::boxed::Box<[Number<'gc>]>,
}

impl<'gc> Everything<'gc> {
    const POINTERS: usize = 17;

    fn new(m: &'gc Mutator) -> Self {
        let seven = || m.alloc(7).unwrap();
        let (mut table, mut slots) = (hashbrown::HashTable::new(), SlotMap::with_key());
        table.insert_unique(0, seven(), |_| 0);
        let (id, mut dense) = (slots.insert(seven()), DenseSlotMap::with_key());
        dense.insert(seven());
        Self {
            map: [(seven(), seven())].into_iter().collect(),
            set: [seven()].into_iter().collect(),
            table,
            ordered: [(seven(), seven())].into_iter().collect(),
            ordered_set: [seven()].into_iter().collect(),
            inline: [seven()].into_iter().collect(),
            spilled: [seven(), seven()].into_iter().collect(),
            id,
            slots,
            dense,
            secondary: [(id, seven())].into_iter().collect(),
            sparse: [(id, seven())].into_iter().collect(),
            vector: [seven()].into_iter().collect(),
            boxed: allocator_api2::boxed::Box::new(seven()),
            boxed_slice: allocator_api2::vec![seven()].into_boxed_slice(),
        }
    }

    fn numbers(&self) -> Vec<u64> {
        let keyed = self.map.iter().chain(&self.ordered);
        keyed
            .flat_map(|(key, value)| [key, value])
            .chain(&self.set)
            .chain(&self.table)
            .chain(&self.ordered_set)
            .chain(&self.inline)
            .chain(&self.spilled)
            .chain([&self.slots[self.id], &self.secondary[self.id]])
            .chain([&self.sparse[self.id], &*self.boxed])
            .chain(self.dense.values())
            .chain(&self.vector)
            .chain(self.boxed_slice.iter())
            .map(|number| **number)
            .collect()
    }
}

#[test]
fn other_crates_collections_keep_their_elements_alive() {
    manual(|_, m| {
        m.set_diagnostics(Diagnostics::new().poison(true).verify(true));
        let root = m.root(m.alloc(Everything::new(m)).unwrap());
        (0..2).for_each(|_| m.collect());
        assert_eq!(root.get(m).numbers(), [7; Everything::POINTERS]);
    });
}

#[test]
fn their_buffers_count_against_the_limit() {
    with(Runtime::builder().heap_limit(16 * MIB), |_, m| {
        fn is_refused<'gc>(m: &'gc Mutator, value: impl Trace<'gc>) -> bool {
            m.alloc(value).is_err()
        }
        let many = 4 * MIB;
        let ordered = indexmap::IndexSet::<u64, _>::with_capacity_and_hasher(many, ());
        assert!(is_refused(m, ordered));
        assert!(is_refused(
            m,
            hashbrown::HashSet::<u64>::with_capacity(many)
        ));
        assert!(is_refused(
            m,
            hashbrown::HashTable::<u64>::with_capacity(many)
        ));
        assert!(is_refused(m, SmallVec::<[u64; 1]>::with_capacity(many)));
        assert!(is_refused(m, SlotMap::<_, u64>::with_capacity(many)));
        assert!(is_refused(
            m,
            allocator_api2::vec::Vec::<u64>::with_capacity(many)
        ));
        assert!(is_refused(m, Cow::<[u64]>::Owned(Vec::with_capacity(many))));
        assert!(!is_refused(m, Cow::Borrowed(&*vec![0_u64; many].leak())));
    });
}

#[test]
fn functions_and_long_tuples_can_be_stored() {
    type Native = for<'any> fn(Number<'any>) -> u64;
    type Twelve<'gc> = (u8, u8, u8, u8, u8, u8, u8, u8, u8, u8, u8, Number<'gc>);
    #[derive(Trace)]
    struct Natives<'gc> {
        plain: fn(u64, u64) -> u64,
        foreign: unsafe extern "C" fn() -> libc::c_int,
        any_lifetime: Vec<Leaf<Native>>,
        name: Cow<'static, str>,
        twelve: Twelve<'gc>,
    }
    manual(|_, m| {
        m.set_diagnostics(Diagnostics::new().poison(true));
        let root = m.root(Natives {
            plain: u64::max,
            foreign: libc::getpid,
            any_lifetime: vec![Leaf(|number| *number + 1)],
            name: "natives".into(),
            twelve: (0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, m.alloc(7).unwrap()),
        });
        m.collect();
        let natives = root.get(m);
        assert_eq!(natives.any_lifetime[0](natives.twelve.11), 8);
        assert_eq!(((natives.plain)(1, 2), &*natives.name), (2, "natives"));
    });
}

#[test]
fn leaf_is_dropped_when_its_object_dies() {
    manual(|_, m| {
        let drops = Drops::default();
        let boxed: Box<dyn Send> = Box::new(drops.probe());
        m.alloc(Leaf(boxed)).unwrap();
        m.collect();
        assert_eq!(drops.count(), 1);
    });
}
