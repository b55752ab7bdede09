//! A heap snapshot says what is alive and why, and changes nothing.

use std::any::type_name;
use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, Write};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;

use reprieve::{
    Diagnostics, FinalizationQueue, Gc, GcBox, GcVec, HeapSnapshot, Lease, Lock, Mutator, Pool,
    Root, Runtime, Sandbox, SnapshotError, Trace, WeakMap, WeakSet, WeakValueMap,
};
use serde_json::Value;

use crate::allocator::refusing_from;
use crate::support::*;

struct Node {
    name: String,
    id: usize,
    bytes: usize,
    /// The type, target and name of each.
    edges: Vec<(String, usize, String)>,
}

/// A written snapshot, read by the description that it gives of itself.
struct File(Vec<Node>);

impl File {
    fn of(snapshot: &HeapSnapshot) -> Self {
        let mut text = Vec::new();
        snapshot.write_v8(&mut text).unwrap();
        assert!(text.is_ascii());
        let json: Value = serde_json::from_slice(&text).unwrap();
        let (header, meta) = (&json["snapshot"], &json["snapshot"]["meta"]);
        let width = |table| meta[format!("{table}_fields")].as_array().unwrap().len();
        let rows = |table| {
            let all = json[format!("{table}s")].as_array().unwrap();
            assert_eq!(header[format!("{table}_count")], all.len() / width(table));
            all.chunks(width(table))
        };
        let field = |table: &str, row: &[Value], name: &str| {
            let fields = meta[format!("{table}_fields")].as_array().unwrap();
            let place = fields.iter().position(|field| field == name).unwrap();
            row[place].as_u64().unwrap() as usize
        };
        let text = |list: &Value, place: usize| list[place].as_str().unwrap().to_owned();
        let mut edges = rows("edge").map(|row| {
            let target = field("edge", row, "to_node");
            assert_eq!(target % width("node"), 0);
            let edge_type = text(&meta["edge_types"][0], field("edge", row, "type"));
            let name = match field("edge", row, "name_or_index") {
                index if edge_type == "element" => format!("[{index}]"),
                place => text(&json["strings"], place),
            };
            (edge_type, target / width("node"), name)
        });
        let nodes = rows("node").map(|row| Node {
            name: text(&json["strings"], field("node", row, "name")),
            id: field("node", row, "id"),
            bytes: field("node", row, "self_size"),
            edges: (0..field("node", row, "edge_count"))
                .map(|_| edges.next().unwrap())
                .collect(),
        });
        let file = Self(nodes.collect());
        assert!(edges.next().is_none());
        assert!(
            file.reached_without(usize::MAX)
                .iter()
                .all(|&is_reached| is_reached)
        );
        assert_eq!(file.ids().len(), file.0.len());
        assert!(file.0.iter().all(|node| node.id % 2 == 1));
        file
    }

    fn take(m: &mut Mutator) -> Self {
        Self::of(&m.heap_snapshot().unwrap())
    }

    fn ids(&self) -> BTreeSet<usize> {
        self.0.iter().map(|node| node.id).collect()
    }

    /// How many nodes of each name have an id that `other` lacks.
    fn beyond(&self, other: &Self) -> Vec<(&str, usize)> {
        let (known, mut counts) = (other.ids(), BTreeMap::new());
        for node in self.0.iter().filter(|node| !known.contains(&node.id)) {
            *counts.entry(&*node.name).or_default() += 1;
        }
        counts.into_iter().collect()
    }

    fn edge_names(&self, name: &str) -> Vec<&str> {
        let edges = &self.0[self.find(name)].edges;
        edges.iter().map(|edge| &*edge.2).collect()
    }

    fn find(&self, name: &str) -> usize {
        self.0
            .iter()
            .position(|node| node.name == name)
            .expect(name)
    }

    fn targets(&self, node: usize, edge_type: &str) -> Vec<&str> {
        let edges = self.0[node].edges.iter().filter(|edge| edge.0 == edge_type);
        edges.map(|edge| &*self.0[edge.1].name).collect()
    }

    fn reached_without(&self, node: usize) -> Vec<bool> {
        let (mut reached, mut stack) = (vec![false; self.0.len()], vec![0]);
        while let Some(next) = stack.pop() {
            if next != node && !std::mem::replace(&mut reached[next], true) {
                let strong = self.0[next].edges.iter().filter(|edge| edge.0 != "weak");
                stack.extend(strong.map(|edge| edge.1));
            }
        }
        reached
    }

    fn retained(&self, name: &str) -> usize {
        let nodes = self.0.iter().zip(self.reached_without(self.find(name)));
        nodes
            .filter(|(_, is_reached)| !is_reached)
            .map(|(node, _)| node.bytes)
            .sum()
    }
}

/// The count and bytes of `T`.
fn usage<T: ?Sized>(snapshot: &HeapSnapshot) -> (usize, usize) {
    let found = snapshot
        .types()
        .into_iter()
        .find(|usage| usage.name == type_name::<T>());
    found.map_or((0, 0), |usage| (usage.count, usage.bytes))
}

fn list(m: &Mutator, len: u64) -> Root<List<'static, u64>> {
    let mut list = None;
    (0..len).for_each(|value| push(m, &mut list, value));
    m.root(list)
}

#[test]
fn types_add_up_to_what_a_collection_finds_alive() {
    manual(|runtime, m| {
        let _list = list(m, 100_000);
        drop(list(m, 500));
        let large = [5, 3, 4].map(|pages| m.alloc_bytes(pages * 16 * KIB - 8).unwrap());
        let _others = m.root((large, m.alloc_str("text").unwrap()));
        let snapshot = m.heap_snapshot().unwrap();
        assert_eq!(usage::<Link<u64>>(&snapshot), (100_000, 1_600_000));
        assert_eq!(usage::<[u8]>(&snapshot), (3, 192 * KIB));
        assert_eq!(usage::<str>(&snapshot), (1, 16));
        let bytes: Vec<_> = snapshot.types().iter().map(|usage| usage.bytes).collect();
        assert_eq!(bytes, [1_600_000, 192 * KIB, 16]);
        m.collect();
        assert_eq!(runtime.stats().live_bytes, bytes.iter().sum::<usize>());
    });
}

#[test]
fn sizes_include_what_is_owned_outside_the_heap_now() {
    type Buffer = RefCell<Vec<u8>>;
    manual(|_, m| {
        let buffer = m.root(m.alloc(Buffer::default()).unwrap());
        let _in_a_root = m.root(vec![0_u32; 1000]);
        let (_, empty) = usage::<Buffer>(&m.heap_snapshot().unwrap());
        buffer.get(m).borrow_mut().reserve_exact(MIB);
        let snapshot = m.heap_snapshot().unwrap();
        assert_eq!(usage::<Buffer>(&snapshot), (1, empty + MIB));
        let root = format!("Root<{}>", type_name::<Vec<u32>>());
        assert!((4000..4100).contains(&File::of(&snapshot).retained(&root)));
    });
}

#[test]
fn file_has_known_retained_sizes_and_no_contents() {
    #[derive(Trace)]
    struct Owner<'gc>(List<'gc, u64>, Gc<'gc, str>);
    manual(|_, m| {
        let shared = m.alloc_str("a secret").unwrap().share();
        let owner = m.alloc(Owner(list(m, 1000).into_inner(m), shared)).unwrap();
        let _roots = (m.root(owner), m.root(shared));
        let snapshot = m.heap_snapshot().unwrap();
        let file = File::of(&snapshot);
        assert_eq!(
            file.targets(0, "element"),
            ["(Roots)", "(Sandboxes)", "(Pools)"]
        );
        assert_eq!(file.retained(type_name::<Owner>()), 16 + 1000 * 16);
        let mut text = Vec::new();
        snapshot.write_v8(&mut text).unwrap();
        assert!(!String::from_utf8(text).unwrap().contains("secret"));
    });
}

#[test]
fn sandbox_retains_what_it_is_charged_for_under_any_name() {
    manual(|_, m| {
        let tenant = Sandbox::new("\"é\\\n🦀", MIB);
        let _list = tenant.run(|| list(m, 1000));
        m.collect();
        let (snapshot, name) = (
            m.heap_snapshot().unwrap(),
            format!("Sandbox \"{}\"", tenant.name()),
        );
        assert_eq!(File::of(&snapshot).retained(&name), tenant.usage());
        let path = snapshot.path_to_type(type_name::<Link<u64>>()).unwrap();
        assert_eq!(path.steps[..2], ["(Sandboxes)", &name]);
    });
}

#[test]
fn pools_are_shown_by_generation_and_do_not_age() {
    manual(|runtime, m| {
        let builder = Pool::<GcBox<[u8; 1024]>>::builder().name("pages").floor(1);
        let pool = builder.build(|m| m.alloc_box([0; 1024]));
        let put = |m: &Mutator, count| {
            (0..count).for_each(|_| pool.put(m, m.alloc_box([0; 1024]).unwrap()))
        };
        put(m, 1);
        (0..2).for_each(|_| m.collect());
        let path = |m: &mut Mutator| {
            let snapshot = m.heap_snapshot().unwrap();
            snapshot.path_to_type("[u8; 1024]").unwrap().to_string()
        };
        assert_eq!(
            path(m),
            "(Pools) -> Pool \"pages\" -> (floor) -> [u8; 1024]"
        );
        put(m, 2);
        m.collect();
        put(m, 3);

        runtime.add_hook(|_| std::process::abort());
        m.set_diagnostics(Diagnostics::new().collect_every(1));
        let before = pool.stats();
        for _ in 0..3 {
            let file = File::of(&m.heap_snapshot().unwrap());
            let parts = file.targets(file.find("Pool \"pages\""), "element");
            assert_eq!(parts, ["(primary)", "(victim 1)", "(floor)"]);
            let counts = parts.iter().map(|part| file.0[file.find(part)].edges.len());
            assert_eq!(counts.collect::<Vec<_>>(), before.generations);
        }
        assert_eq!(before.generations[..2], [3, 2]);
        assert_eq!((pool.stats(), runtime.stats().collections), (before, 3));
    });
}

#[test]
fn weak_edges_are_marked_and_keep_nothing() {
    manual(|_, m| {
        let (kept, lost) = (m.alloc(1_u8).unwrap(), m.alloc(2_u8).unwrap());
        let (mut set, mut values) = (WeakSet::new(), WeakValueMap::new());
        let (mut map, mut queue) = (WeakMap::new(), FinalizationQueue::new());
        for object in [kept, lost] {
            set.get_or_insert_with(&*object, || Ok::<_, ()>(object))
                .unwrap();
            values.insert(*object, object);
            map.insert(object, 0_u8);
            queue.register(object);
        }
        let pointers = [kept, lost].map(|object| m.downgrade(object).unwrap());
        let tables = m.root(m.alloc((set, values, map, queue, pointers)).unwrap());
        let _kept = m.root(kept);
        let snapshot = m.heap_snapshot().unwrap();
        assert_eq!(usage::<u8>(&snapshot).0, 1);
        let file = File::of(&snapshot);
        let nodes = 0..file.0.len();
        let weak: Vec<_> = nodes.flat_map(|node| file.targets(node, "weak")).collect();
        assert_eq!(weak, ["u8"; 5]);

        // The tables are as they were, so a collection still finds and sweeps them.
        m.collect();
        assert_eq!(tables.get(m).3.len(), 1);
    });
}

#[test]
fn value_in_a_weak_map_needs_both_its_key_and_its_map() {
    manual(|_, m| {
        let [first, second, dead] = [1_u8, 2, 3].map(|key| m.alloc(key).unwrap());
        let mut orphan = WeakMap::new();
        orphan.insert(first, m.alloc(0_i64).unwrap());
        let mut map = WeakMap::new();
        map.insert(first, (Some(second), None, None));
        map.insert(second, (None, Some(m.alloc(0_u32).unwrap()), None));
        map.insert(dead, (Some(dead), None, Some(m.alloc(orphan).unwrap())));
        let (map, _first) = (m.root(map), m.root(first));
        let snapshot = m.heap_snapshot().unwrap();
        let counts: Vec<_> = snapshot
            .types()
            .iter()
            .map(|usage| (usage.name, usage.count))
            .collect();
        assert_eq!(counts, [("u8", 2), ("u32", 1)]);
        let entry = "(weak map entry)";
        assert_eq!(
            snapshot.path_to_type("u32").unwrap().steps[2..],
            ["u8", entry, "u8", entry, "u32"]
        );
        let file = File::of(&snapshot);
        assert_eq!(file.targets(file.find("u8"), "internal"), [entry]);
        m.collect();
        assert_eq!(map.get(m).len(), 2);
    });
}

#[test]
fn path_is_the_shortest_however_its_root_is_grouped() {
    manual(|_, m| {
        let long = list(m, 50);
        let links = std::iter::successors(*long.get(m), |link| link.next.get());
        let [second, last] = [1, 49].map(|place| links.clone().nth(place).unwrap());
        let last = m.root(m.downgrade(last).unwrap());
        let _short = Sandbox::new("near", MIB).run(|| m.root(second));
        let snapshot = m.heap_snapshot().unwrap();
        let path = snapshot.path_to(last.get(m).upgrade().unwrap()).unwrap();
        assert_eq!((path.steps[0], path.steps.len()), ("(Sandboxes)", 3 + 49));
        assert!(path.to_string().ends_with(" (49 times)"));
        assert_eq!(snapshot.path_to(m.alloc(0).unwrap()), None);
    });
}

#[test]
fn root_says_where_it_was_made_only_with_the_switch_on() {
    manual(|_, m| {
        let early = m.root(m.alloc(0_u8).unwrap());
        m.set_diagnostics(Diagnostics::new().root_origins(true));
        let (tenant, pool) = (Sandbox::new("", MIB), Pool::<Gc<u64>>::new(|m| m.alloc(0)));
        let first = line!() + 1;
        let _made = m.root(m.alloc(0_u16).unwrap());
        let original = tenant.run(|| m.root(m.alloc(0_u32).unwrap()));
        let _cloned = original.clone();
        let _leased = Lease::root(pool.lease(m).unwrap());
        drop(original);
        let snapshot = m.heap_snapshot().unwrap();
        let path = |name| snapshot.path_to_type(name).unwrap();
        let lines = ["u8", "u16", "u32", "u64"].map(|name| path(name).origin.map(|at| at.line()));
        assert_eq!(lines, [None, Some(first), Some(first + 2), Some(first + 3)]);
        assert_eq!(path("u32").steps[0], "(Sandboxes)");
        assert!(path("u64").steps[1].contains(file!()));
        assert!(!format!("{early:?}").contains("made at"));
    });
}

#[test]
fn snapshots_are_exact_while_other_threads_allocate_collect_and_drop_roots() {
    with(limited(16), |runtime, m| {
        let (_list, is_over) = (list(m, 1000), AtomicBool::new(false));
        let pool = Pool::<GcBox<[u8]>>::new(|m| m.alloc_bytes(100));
        on_threads(m, 4, |index, m| {
            let mut rounds = 0;
            while !is_over.load(SeqCst) {
                rounds += 1;
                if index < 2 {
                    let snapshot = m.heap_snapshot().unwrap();
                    assert_eq!(usage::<Link<u64>>(&snapshot), (1000, 16_000));
                    assert_eq!(usage::<Link<u8>>(&snapshot).0 % 100, 0);
                    is_over.fetch_or(rounds > 100 && runtime.stats().collections > 20, SeqCst);
                    continue;
                }
                let (mut own, mut map) = (None, WeakMap::new());
                (0..100_u8).for_each(|value| push(m, &mut own, value));
                map.insert(own.unwrap(), pool.get(m).unwrap());
                pool.put(m, m.alloc_bytes(20 * KIB).unwrap());
                let (own, before) = (m.root((own, map)), runtime.stats().collections);
                if rounds % 8 == 0 {
                    m.collect();
                    assert!(runtime.stats().collections > before);
                }
                m.safepoint();
                let links = std::iter::successors(own.get(m).0, |link| link.next.get());
                assert!(links.map(|link| link.value).eq((0..100).rev()));
                m.blocking(|| drop(own));
            }
        });
    });
}

#[test]
fn write_that_fails_anywhere_is_an_error() {
    struct Unflushable;
    impl Write for Unflushable {
        fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
            Ok(bytes.len())
        }
        fn flush(&mut self) -> io::Result<()> {
            Err(io::ErrorKind::StorageFull.into())
        }
    }
    manual(|_, m| {
        let _list = list(m, 2000);
        let (snapshot, mut text) = (m.heap_snapshot().unwrap(), Vec::new());
        snapshot.write_v8(&mut text).unwrap();
        for room in (0..text.len()).rev().step_by(1000) {
            assert!(snapshot.write_v8(&mut text[..room]).is_err());
        }
        let error = snapshot.write_v8(Unflushable).unwrap_err();
        assert_eq!(error.kind(), io::ErrorKind::StorageFull);
    });
}

#[test]
fn memory_that_is_refused_is_an_error() {
    manual(|_, m| {
        let (_list, _pool) = (list(m, 20_000), bare_pool::<u8>());
        let mut map = WeakMap::new();
        let keys: Vec<_> = (0..1000).map(|key| m.alloc(key).unwrap()).collect();
        keys.iter().for_each(|&key| _ = map.insert(key, key));
        let _map = Sandbox::new("tenant", MIB).run(|| m.root((map, keys)));
        for least in [0].into_iter().chain((0..20).map(|power| 1 << power)) {
            let mut error = None;
            refusing_from(least, || error = m.heap_snapshot().err());
            assert_eq!(error, Some(SnapshotError::OutOfMemory), "from {least}");
        }
        let (snapshot, mut written) = (m.heap_snapshot().unwrap(), false);
        refusing_from(0, || written = snapshot.write_v8(io::sink()).is_ok());
        assert!(written);
        m.collect();
        assert_eq!(m.heap_snapshot().unwrap().types(), snapshot.types());
    });
}

#[test]
fn nested_mutator_cannot_take_one() {
    manual(|_, m| {
        let nested = || Runtime::global().with_mutator(|m| m.heap_snapshot().err());
        assert_eq!(nested(), Some(SnapshotError::Nested));
        assert_eq!(m.blocking(nested), None);
    });
}

#[test]
fn untouched_nodes_of_every_kind_keep_their_ids() {
    manual(|_, m| {
        let doomed = (m.root(m.alloc(0_i8).unwrap()), Sandbox::new("twin", MIB));
        let doomed = (doomed.1.run(|| m.root(0_i8)), doomed);
        let keys = [1_u8, 2, 3].map(|key| m.alloc(key).unwrap());
        let mut map = WeakMap::new();
        keys.iter()
            .for_each(|&key| _ = map.insert(key, m.alloc(0_u16).unwrap()));
        let (large, weak) = (m.alloc_bytes(MIB).unwrap(), m.downgrade(keys[0]).unwrap());
        let _kept = (list(m, 500), m.root((keys, map, large, weak)));
        let _tenants = [0, 1].map(|_| Sandbox::new("twin", MIB).run(|| list(m, 10)));
        let pools = [0, 1].map(|_| Pool::<Gc<u32>>::builder().floor(1).build(|m| m.alloc(0)));
        pools.iter().for_each(|pool| pool.fill(m, 1).unwrap());
        (0..2).for_each(|_| m.collect());
        let before = File::take(m);

        drop(doomed);
        let _new = m.root([0_u64; 3].map(|value| m.alloc(value).unwrap()));
        m.collect();
        let after = File::take(m);
        let root = |value| format!("Root<{value}>");
        let new_root = root(type_name::<[Gc<u64>; 3]>());
        assert_eq!(after.beyond(&before), [(&*new_root, 1), ("u64", 3)]);
        let gone = [
            &root("i8"),
            &root(type_name::<Gc<i8>>()),
            "Sandbox \"twin\"",
            "i8",
        ];
        assert_eq!(before.beyond(&after), gone.map(|name| (name, 1)));

        let earlier: BTreeMap<_, _> = before.0.iter().map(|node| (node.id, node)).collect();
        let highest = *earlier.keys().last().unwrap();
        for node in &after.0 {
            match earlier.get(&node.id) {
                Some(old) => assert_eq!((&old.name, old.bytes), (&node.name, node.bytes)),
                // DevTools take an id above a snapshot's highest for that of a later object.
                None => assert!(node.id > highest),
            }
        }
    });
}

#[test]
fn new_object_in_a_reused_cell_has_a_new_id() {
    manual(|_, m| {
        for (len, count) in [(8, 1000), (100 * KIB, 10)] {
            let make = |m: &Mutator| {
                let objects = (0..count).map(|_| m.alloc_bytes(len).unwrap().share());
                m.root(objects.collect::<Vec<_>>())
            };
            let addresses = |objects: &[Gc<[u8]>]| -> BTreeSet<_> {
                objects.iter().copied().map(Gc::address).collect()
            };
            let mut old = make(m);
            let (before, cells) = (File::take(m), addresses(old.get(m)));
            let mut place = 0;
            old.get_mut(m).retain(|_| {
                place += 1;
                place % 2 == 0
            });
            m.collect();
            let new = make(m);
            assert!(!addresses(new.get(m)).is_disjoint(&cells));
            m.collect();
            let after = File::take(m);
            assert_eq!(after.beyond(&before)[1..], [("[u8]", count)]);
            assert_eq!(before.beyond(&after), [("[u8]", count / 2)]);
        }
    });
}

#[test]
fn edges_are_named_by_their_fields_and_places() {
    type Pointer<'gc> = Gc<'gc, u8>;
    #[derive(Trace)]
    struct Newtype<T>(T);
    #[derive(Trace)]
    struct Pair<'gc>(u8, Pointer<'gc>);
    #[derive(Trace)]
    enum Value<'gc> {
        Nothing,
        One(Pointer<'gc>),
        Two(#[trace(skip)] u8, Pointer<'gc>),
        Named { left: Pointer<'gc> },
    }
    #[derive(Trace)]
    struct Owner<'gc> {
        count: u64,
        unnamed: Newtype<u8>,
        r#type: Pointer<'gc>,
        wrapped: RefCell<Option<Box<Newtype<Lock<Pair<'gc>>>>>>,
        values: Vec<Value<'gc>>,
        grid: [[Option<Pointer<'gc>>; 2]; 2],
        map: BTreeMap<Pointer<'gc>, (u8, Pointer<'gc>)>,
        managed: GcVec<'gc, Option<Pointer<'gc>>>,
    }
    manual(|_, m| {
        let (to, mut managed) = (m.alloc(0).unwrap(), GcVec::new());
        [None, None, Some(to)]
            .into_iter()
            .for_each(|value| managed.push(m, value).unwrap());
        let owner = Owner {
            count: 0,
            unnamed: Newtype(0),
            r#type: to,
            wrapped: Some(Box::new(Newtype(Lock::new(Pair(0, to))))).into(),
            values: vec![
                Value::Nothing,
                Value::One(to),
                Value::Two(0, to),
                Value::Named { left: to },
            ],
            grid: [[None, None], [Some(to), None]],
            map: [(to, (0, to))].into(),
            managed,
        };
        let _roots = (m.root(m.alloc(owner).unwrap()), m.root(Pair(0, to)));
        let file = File::take(m);
        let names = [
            "type",
            "wrapped.1",
            "values[1].One",
            "values[2].Two.1",
            "values[3].Named.left",
            "grid[1][0]",
            "map.keys[0]",
            "map.values[0].1",
            "managed",
        ];
        assert_eq!(file.edge_names(type_name::<Owner>()), names);
        let storage = *file
            .targets(file.find(type_name::<Owner>()), "property")
            .last()
            .unwrap();
        assert_eq!(file.edge_names(storage), ["[2]"]);
        assert_eq!(
            file.edge_names(&format!("Root<{}>", type_name::<Pair>())),
            ["1"]
        );
    });
}

#[test]
fn path_names_its_edges_only_when_asked_to() {
    #[derive(Trace)]
    struct Emitter<'gc> {
        listeners: Vec<Gc<'gc, u16>>,
    }
    manual(|_, m| {
        let listeners = (0..501).map(|number| m.alloc(number).unwrap()).collect();
        let emitter = m.root(m.alloc(Emitter { listeners }).unwrap());
        let snapshot = m.heap_snapshot().unwrap();
        let path = snapshot.path_to(emitter.get(m).listeners[500]).unwrap();
        assert_eq!(path.edges, ["", "", "", "listeners[500]"]);
        assert!(format!("{path:#}").ends_with("Emitter<'_> -listeners[500]-> u16"));
        assert!(format!("{path}").ends_with("Emitter<'_> -> u16"));
    });
}

#[test]
fn name_in_a_deep_value_is_cut_short() {
    #[derive(Trace)]
    struct Chain<'gc> {
        own: Gc<'gc, u8>,
        rest: Option<Box<Chain<'gc>>>,
    }
    manual(|_, m| {
        let own = m.alloc(0).unwrap();
        let link = |rest, _| Some(Box::new(Chain { own, rest }));
        let chain = (0..100_000).fold(None, link);
        // Dropping it would recurse with no check.
        std::mem::forget(m.root(m.alloc(chain).unwrap()));
        let file = File::take(m);
        let names = file.edge_names(type_name::<Option<Box<Chain>>>());
        assert_eq!(names.len(), 100_000);
        assert_eq!(names[..2], ["own", "rest.own"]);
        assert_eq!(names[99_999], "rest.rest.rest.rest.rest.rest.rest.rest...");
    });
}
