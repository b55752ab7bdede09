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
