//! The memory of containers that have no method to tell it, read from their own words.
//!
//! A probe finds which words those are. They are only ever counted, so a wrong one is never unsafe.

use std::collections::BTreeSet;
use std::sync::OnceLock;

use crate::os;

const NODE_ENTRIES: usize = 11;
/// A node's pointer to its parent, its index there, and its length.
const NODE_HEADER: usize = size_of::<usize>() + 2 * size_of::<u16>();

/// Which of a tree's words points to its root. An emptied tree keeps that node, and a new one has none.
static ROOT_WORD: OnceLock<Option<usize>> = OnceLock::new();

/// Which words of a hashbrown iterator point to the start and the end of the control bytes.
static CONTROL_WORDS: OnceLock<Option<(usize, usize)>> = OnceLock::new();

/// Finds those words. It allocates, so it is called before any pause.
pub(crate) fn probe_containers() {
    ROOT_WORD.get_or_init(|| {
        let mut emptied = BTreeSet::from([0_u8]);
        emptied.pop_first();
        // Its height and length are zero.
        words(&emptied).position(|word| word != 0)
    });
    CONTROL_WORDS.get_or_init(|| {
        let table = hashbrown::HashTable::<u8>::with_capacity(100);
        let (iterator, buckets) = (table.iter(), table.num_buckets());
        let place = |wanted| words(&iterator).position(|word| word == wanted);
        let span = |start: usize| place(start).zip(place(start.wrapping_add(buckets)));
        words(&iterator).filter(|&word| word != 0).find_map(span)
    });
}

/// `value` is a tree or an iterator, whose own bytes do not change while it is borrowed.
fn words<T>(value: &T) -> impl Iterator<Item = usize> {
    let start = std::ptr::from_ref(value).cast::<usize>();
    // SAFETY: each word lies within `value`, which has no cell that another thread could write.
    let read = move |index| unsafe { os::read_any_word(start.add(index).cast()) };
    (0..size_of::<T>() / size_of::<usize>()).map(read)
}

/// The `allocation_size` of the hashbrown map or set that this new `iterator` is over. That method
/// needs `Hash`, `Eq` and `BuildHasher`, which `Trace` does not ask, and `capacity` falls with tombstones.
#[cfg(feature = "hashbrown")]
pub(super) fn hashbrown_bytes<Entry>(iterator: impl Iterator, capacity: usize) -> usize {
    const GROUP: usize = if cfg!(target_feature = "sse2") { 16 } else { 8 };
    let word = |index| words(&iterator).nth(index);
    let buckets = CONTROL_WORDS.get().and_then(|found| {
        let (start, end) = (*found)?;
        word(end)?.checked_sub(word(start)?)
    });
    match buckets.filter(|buckets| *buckets > 1 && buckets.is_power_of_two()) {
        Some(buckets) => (buckets * size_of::<Entry>()).next_multiple_of(GROUP) + buckets + GROUP,
        None => super::table_bytes::<Entry>(capacity),
    }
}

fn node_bytes<K, V>() -> usize {
    let entries = NODE_ENTRIES * (size_of::<K>() + size_of::<V>());
    (NODE_HEADER + entries).next_multiple_of(align_of::<(usize, K, V)>())
}

/// The fewest nodes that `tree` can have for its `len` entries.
pub(super) fn tree_bytes<K, V>(tree: &impl Sized, len: usize) -> usize {
    let root = || words(tree).nth((*ROOT_WORD.get()?)?);
    let is_emptied = len == 0 && root().is_some_and(|root| root != 0);
    (len.div_ceil(NODE_ENTRIES) + usize::from(is_emptied)) * node_bytes::<K, V>()
}

/// Once there are several nodes, they may be half empty.
pub(super) fn tree_slack<K, V>(len: usize) -> usize {
    len.saturating_sub(1) / NODE_ENTRIES * node_bytes::<K, V>()
}
