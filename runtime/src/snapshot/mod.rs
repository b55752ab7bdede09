//! Heap snapshots: what is alive, and why.

mod path;
mod v8;

use std::cmp::Reverse;
use std::io;

use reprieve_gc::inspect::{self, Graph, Role};

pub use self::path::RetainingPath;
use crate::{Gc, Mutator, SnapshotError};

/// The objects that were reachable at one moment, with their types, sizes and references.
///
/// It has none of their contents and keeps none of them alive. Any thread may use it, attached or not.
///
/// ```
/// # let mut m = reprieve::Runtime::global().attach()?;
/// let _kept = m.root(m.alloc([0_u64; 4])?);
/// let snapshot = m.heap_snapshot()?;
/// let largest = snapshot.types()[0];
/// assert_eq!((largest.name, largest.count, largest.bytes), ("[u64; 4]", 1, 32));
/// println!("{}", snapshot.path_to_type(largest.name).unwrap());
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
///
/// # What it shows
///
/// Every path starts at one of three nodes, which Chrome's DevTools show in the Containment view.
/// `(Roots)` has the handles, and the roots that were made outside a sandbox. `(Sandboxes)` has each
/// sandbox with its roots. `(Pools)` has each pool, and below that `(primary)`, `(victim 1)` and so on,
/// and `(floor)`.
///
/// Weak references are edges of type `weak`, and what only they reach is left out. So is an object that
/// a `FinalizationQueue` has yet to queue. A weak map's value hangs from its key, by a `(weak map
/// entry)`.
///
/// | The pointer is in | The edge is called |
/// |---|---|
/// | a derived struct's field | `next`, or `1` in a tuple or tuple struct |
/// | a derived enum's variant | `Pair.left`, `Pair.1`, or `Text` if that has one unnamed field |
/// | a slice, array, vector, set or other sequence | `[500]`, its place in the order of iteration |
/// | a map outside the heap | `keys[3]` or `values[3]` |
/// | a `GcHashMap`'s storage | `[3].0` for a key, and `[3].1` for a value |
/// | a `WithTail` | `header`, or `[2]` in the tail |
/// | a newtype, `Option`, `Result`, `Box`, cell or `Lock` | what the wrapper itself is called |
///
/// Nested values join their names, as in `handlers[2].Script.closure`, and a very long name ends in
/// `...`. A managed collection keeps its elements in an object of its own, so a `GcVec` field is two
/// edges: `listeners`, and then `[500]`. All pointers in a value with a hand-written `Trace` have the
/// name of that value. An edge with no name is numbered in the file.
///
/// # Two leaks
///
/// This object holds a root to itself, so the path to it starts at a root that should be gone:
///
/// ```
/// use reprieve::{Diagnostics, Mutator, Runtime, Trace};
/// use std::sync::OnceLock;
///
/// #[derive(Default, Trace)]
/// struct Button {
///     clicks: u64,
///     #[trace(skip)]
///     on_click: OnceLock<Box<dyn Fn(&Mutator) -> u64 + Send + Sync>>,
/// }
///
/// fn main() -> Result<(), Box<dyn std::error::Error>> {
///     let mut m = Runtime::global().attach()?;
///     m.set_diagnostics(Diagnostics::new().root_origins(true));
///     let button = m.alloc(Button::default())?;
///     let (this, line) = (m.root(button), line!()); // The leak.
///     button.on_click.get_or_init(|| Box::new(move |m| this.get(m).clicks));
///     m.collect();
///
///     let snapshot = m.heap_snapshot()?;
///     let path = snapshot.path_to_type(std::any::type_name::<Button>()).unwrap();
///     println!("{path}"); // (Roots) -> Root<Gc<'_, host::Button>> made at src/main.rs:15:27 -> host::Button
///     assert_eq!(path.origin.unwrap().line(), line);
///     Ok(())
/// }
/// ```
///
/// This pool has a floor, and its items point to its owner, so the path goes through `(floor)`:
///
/// ```
/// use reprieve::{Empty, Gc, Pool, Runtime, Trace};
///
/// #[derive(Trace)]
/// struct Server {
///     idle: Pool<Session<'static>, Empty>,
/// }
///
/// #[derive(Trace)]
/// struct Session<'gc> {
///     server: Gc<'gc, Server>, // The leak.
/// }
///
/// fn main() -> Result<(), Box<dyn std::error::Error>> {
///     let mut m = Runtime::global().attach()?;
///     let idle = Pool::builder().name("sessions").floor(1).build_without_constructor();
///     let server = m.alloc(Server { idle })?;
///     server.idle.put(&m, Session { server });
///     (0..5).for_each(|_| m.collect());
///
///     let snapshot = m.heap_snapshot()?;
///     let path = snapshot.path_to_type(std::any::type_name::<Server>()).unwrap();
///     assert_eq!(path.steps[..3], ["(Pools)", "Pool \"sessions\"", "(floor)"]);
///     Ok(())
/// }
/// ```
#[derive(Debug)]
pub struct HeapSnapshot(Graph);

/// The live objects of one type.
///
/// ```
/// # let mut m = reprieve::Runtime::global().attach()?;
/// let _kept = m.root([m.alloc(1_u64)?, m.alloc(2_u64)?]);
/// for usage in m.heap_snapshot()?.types() {
///     println!("{:>10} B {:>8} {}", usage.bytes, usage.count, usage.name);
/// }
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct TypeUsage<'snapshot> {
    /// As [`std::any::type_name`] gives it.
    pub name: &'snapshot str,
    /// How many there are.
    pub count: usize,
    /// What they take in the heap, and own outside it.
    pub bytes: usize,
}

impl Mutator {
    /// Takes a snapshot. Other threads stop meanwhile, as for a collection.
    ///
    /// It is not a collection: nothing is freed, no pool ages, and no hook or listener runs.
    ///
    /// Time and memory grow in proportion to the heap. The memory comes from the system's allocator,
    /// outside the heap's limit. The nodes' ids stay in memory until the next snapshot: 4 bytes for each
    /// object, 32 for each 512 bytes of the heap that hold one, and 30 to 60 for each root or entry.
    /// Each later collection reads one word of mark bits for those 512 bytes, until all of their objects
    /// are dead.
    ///
    /// # Errors
    ///
    /// Fails in a nested [`with_mutator`](crate::Runtime::with_mutator), and if the system refuses the memory.
    ///
    /// ```
    /// let runtime = reprieve::Runtime::global();
    /// let mut m = runtime.attach()?;
    /// m.alloc("garbage")?;
    /// assert!(m.heap_snapshot()?.types().is_empty());
    /// assert_eq!(runtime.stats().collections, 0);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn heap_snapshot(&mut self) -> Result<HeapSnapshot, SnapshotError> {
        inspect::record(self.unless_lent()).map(HeapSnapshot)
    }
}

impl HeapSnapshot {
    /// The count and bytes of each type that has live objects, most bytes first.
    ///
    /// ```
    /// # let mut m = reprieve::Runtime::global().attach()?;
    /// let _kept = m.root((m.alloc(vec![0_u8; 5000])?, m.alloc(1_u64)?));
    /// let snapshot = m.heap_snapshot()?;
    /// let types = snapshot.types();
    /// assert!(types[0].bytes > 5000 && types[1].name == "u64");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn types(&self) -> Vec<TypeUsage<'_>> {
        let classes = self.0.classes();
        let none_yet = classes.iter().map(|class| TypeUsage {
            name: &class.name,
            count: 0,
            bytes: 0,
        });
        let mut types: Vec<_> = none_yet.collect();
        for (_, node) in self.0.nodes() {
            if classes[node.class.index()].role == Role::Object {
                let usage = &mut types[node.class.index()];
                usage.count += 1;
                usage.bytes = usage.bytes.saturating_add(node.bytes);
            }
        }
        types.retain(|usage| usage.count > 0);
        types.sort_unstable_by_key(|usage| (Reverse(usage.bytes), usage.name));
        types
    }

    /// A shortest path to `object`, unless nothing kept it alive. Each call searches all the objects.
    ///
    /// Objects are known by their address, so one that is younger than the snapshot may be taken for
    /// another that has been freed since.
    ///
    /// ```
    /// # let mut m = reprieve::Runtime::global().attach()?;
    /// let kept = m.root(m.alloc(1)?);
    /// let watched = m.root(m.downgrade(m.alloc(2)?)?);
    /// let snapshot = m.heap_snapshot()?;
    /// assert!(snapshot.path_to(*kept.get(&m)).is_some());
    /// assert!(snapshot.path_to(watched.get(&m).upgrade().unwrap()).is_none());
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn path_to<T: ?Sized>(&self, object: Gc<'_, T>) -> Option<RetainingPath<'_>> {
        Some(RetainingPath::new(&self.0, self.0.find(object)?))
    }

    /// The shortest path to any object whose type has this `name` in [`types`](Self::types).
    ///
    /// The name has to be whole: a `RefCell<T>` is not found as `T`.
    ///
    /// ```
    /// # let mut m = reprieve::Runtime::global().attach()?;
    /// let _kept = m.root(m.alloc(1.5_f32)?);
    /// let snapshot = m.heap_snapshot()?;
    /// assert!(snapshot.path_to_type(std::any::type_name::<f32>()).is_some());
    /// assert!(snapshot.path_to_type("f64").is_none());
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn path_to_type(&self, name: &str) -> Option<RetainingPath<'_>> {
        let mut classes = self.0.classes().iter();
        let class = classes.position(|class| class.role == Role::Object && class.name == name)?;
        let (nearest, _) = self
            .0
            .nodes()
            .find(|(_, node)| node.class.index() == class)?;
        Some(RetainingPath::new(&self.0, nearest))
    }

    /// Writes it in V8's `.heapsnapshot` format, which Chrome's DevTools load, and flushes `writer`.
    ///
    /// An object has the same id in each snapshot of one process, so DevTools can compare two files.
    ///
    /// A new node's id is higher than any before, so the filter "Objects allocated between" works too.
    ///
    /// | Node | Is recognised by | A new one gets the id of one that is gone |
    /// |---|---|---|
    /// | An object | its address, until a collection frees it | never, even in the same cell |
    /// | A root | the address of its value, its type and its origin | if `malloc` gave it the same address |
    /// | A sandbox | its address and its name | if `malloc` gave it the same address |
    /// | A weak map's entry | its map's address and its key | if the same key was inserted again |
    /// | A pool, and each of its parts | its name, and its place among pools of that name | if it takes that place, so give pools different names |
    ///
    /// Only the latest snapshot is remembered, so an object that it left out has a new id in the next. A
    /// managed collection that grows has new storage, which is a new object. When the ids would no
    /// longer fit in 32 bits, all nodes are numbered afresh. The file gives an object of 4 GiB or more
    /// as just under 4 GiB.
    ///
    /// The writer needs no buffer of its own. On an attached thread, call this inside
    /// [`blocking`](Mutator::blocking), so that collections do not wait for it.
    ///
    /// # Errors
    ///
    /// Returns the writer's first error.
    ///
    /// ```
    /// # let mut m = reprieve::Runtime::global().attach()?;
    /// let (snapshot, mut file) = (m.heap_snapshot()?, Vec::new());
    /// m.blocking(|| snapshot.write_v8(&mut file))?;
    /// assert!(file.starts_with(br#"{"snapshot":"#));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn write_v8(&self, mut writer: impl io::Write) -> io::Result<()> {
        v8::write(&self.0, &mut writer)
    }
}
