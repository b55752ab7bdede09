//! The managed collections do what the standard ones do, while every safepoint collects and
//! allocations fail. An operation that fails is not applied to the model.

use std::cell::Cell;
use std::collections::{BTreeMap, HashMap};
use std::hash::{BuildHasher, Hash, Hasher};
use std::mem::forget;
use std::ops::Range;
use std::sync::Arc;

use fastrand::Rng;
use reprieve::collections::hash_map::{Entry, Position};
use reprieve::{Diagnostics, Gc, GcHashMap, GcString, GcVec, Mutator, OutOfMemory, Trace};

use crate::support::{manual, panics};

const STEPS: usize = 3000;

/// It has a destructor, a pointer, and a share in a count of all that exist.
#[derive(Clone, Trace)]
struct Item<'gc>(Gc<'gc, u32>, Arc<()>);

impl PartialEq for Item<'_> {
    fn eq(&self, other: &Self) -> bool {
        self.0 == other.0
    }
}

/// Runs `step` between collections, with a failure now and then.
fn drive(m: &mut Mutator, mut step: impl FnMut(&Mutator, &mut Rng) -> Result<(), OutOfMemory>) {
    m.set_diagnostics(
        Diagnostics::new()
            .collect_every(1)
            .poison(true)
            .verify(true),
    );
    let (mut rng, mut failures) = (Rng::with_seed(12), 0);
    for _ in 0..STEPS {
        m.fail_allocation(if rng.u8(..4) == 0 { rng.u64(1..4) } else { 0 });
        failures += usize::from(step(m, &mut rng).is_err());
        m.fail_allocation(0);
        m.safepoint();
    }
    assert!(failures > STEPS / 100);
}

fn range(rng: &mut Rng, len: usize) -> Range<usize> {
    let start = rng.usize(..=len);
    start..rng.usize(start..=len.min(start + 8))
}

/// An iterator that claims to have exactly this many elements.
struct Hinted<I>(I, usize);

impl<I: Iterator> Iterator for Hinted<I> {
    type Item = I::Item;

    fn next(&mut self) -> Option<I::Item> {
        self.0.next()
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        (self.1, Some(self.1))
    }
}

fn vector_step<'gc>(
    (m, rng, census): (&'gc Mutator, &mut Rng, &Arc<()>),
    real: &mut GcVec<'gc, Item<'gc>>,
    model: &mut Vec<u32>,
) -> Result<(), OutOfMemory> {
    let (n, len, count) = (rng.u32(..6), model.len(), rng.usize(..12));
    let (item, range) = (Item(m.alloc(n)?, census.clone()), range(rng, len));
    let at = range.start;
    match rng.u8(..22) {
        0..3 => real.push(m, item).map(|()| model.push(n))?,
        3 => real.insert(m, at, item).map(|()| model.insert(at, n))?,
        4 => assert_eq!(real.pop().map(|item| *item.0), model.pop()),
        5 if at < len => assert_eq!(*real.remove(at).0, model.remove(at)),
        6 if at < len => assert_eq!(*real.swap_remove(at).0, model.swap_remove(at)),
        7 => {
            // Without a size hint, it can fail halfway.
            real.extend(m, std::iter::repeat_n(item, count).filter(|_| true))?;
            model.resize(len + count, n);
        }
        8 => {
            real.extend_from_within(m, range.clone())?;
            model.extend_from_within(range);
        }
        9 => {
            let (mut ours, mut theirs) = (real.drain(range.clone()), model.drain(range));
            assert_eq!(ours.next().map(|item| *item.0), theirs.next());
            assert_eq!(ours.next_back().map(|item| *item.0), theirs.next_back());
        }
        10 => {
            real.retain(|item| *item.0 != n);
            model.retain(|&other| other != n);
        }
        11 => {
            real.dedup();
            model.dedup();
        }
        12 => {
            real.resize(m, at + count, item)?;
            model.resize(at + count, n);
        }
        13 => {
            let mut rest = real.split_off(m, at)?;
            rest.reverse();
            model[at..].reverse();
            real.append(m, &mut rest).unwrap();
        }
        14 => real.shrink_to(m, count)?,
        15 => real.reserve_exact(m, count * 100)?,
        16 => *real = real.try_clone(m)?,
        17 => {
            real.sort_by_key(|item| *item.0);
            model.sort();
        }
        18 => {
            let numbers = std::mem::take(real).into_iter().map(|item| *item.0);
            assert!(numbers.take(at).eq(model.drain(..).take(at)));
        }
        19 | 20 => {
            // The hint may be too low or too high.
            real.extend(m, Hinted(std::iter::repeat_n(item, count), rng.usize(..12)))?;
            model.resize(len + count, n);
        }
        _ => {
            real.extend_from_slice(m, &vec![item; count])?;
            model.resize(len + count, n);
        }
    }
    Ok(())
}

#[test]
fn vector_does_what_vec_does() {
    manual(|_, m| {
        let (mut root, mut model) = (m.root(GcVec::<Item>::new()), Vec::new());
        let census = Arc::new(());
        drive(m, |m, rng| {
            let real = root.get_mut(m);
            assert!(real.iter().map(|item| *item.0).eq(model.iter().copied()));
            assert_eq!(Arc::strong_count(&census), 1 + model.len());
            vector_step((m, rng, &census), real, &mut model)
        });
    });
}

fn map_step<'gc>(
    (m, rng, census): (&'gc Mutator, &mut Rng, &Arc<()>),
    real: &mut GcHashMap<'gc, Gc<'gc, u32>, Item<'gc>>,
    model: &mut HashMap<u32, u32>,
) -> Result<(), OutOfMemory> {
    let (k, n) = (rng.u32(..200), rng.u32(..));
    let (key, item) = (m.alloc(k)?, Item(m.alloc(n)?, census.clone()));
    let number = |item: Item<'_>| *item.0;
    match rng.u8(..100) {
        0..35 => assert_eq!(real.insert(m, key, item)?.map(number), model.insert(k, n)),
        35..55 => assert_eq!(real.remove(&k).map(number), model.remove(&k)),
        55..65 => assert_eq!(
            *real.entry(m, key)?.or_insert(item).0,
            *model.entry(k).or_insert(n)
        ),
        65..75 => match real.entry(m, key)? {
            Entry::Occupied(entry) => assert_eq!(Some(number(entry.remove())), model.remove(&k)),
            Entry::Vacant(_) => assert!(!model.contains_key(&k)),
        },
        75..83 => {
            let keys: Result<Vec<_>, _> = (k..k + n % 3).map(|k| m.alloc(k)).collect();
            real.extend(m, keys?.into_iter().map(|key| (key, item.clone())))?;
            model.extend((k..k + n % 3).map(|k| (k, n)));
        }
        83..85 => {
            real.retain(|key, _| **key % 5 != k % 5);
            model.retain(|key, _| key % 5 != k % 5);
        }
        85..91 => real.shrink_to_fit(m)?,
        91..94 => real.reserve(m, k as usize * 10)?,
        94..98 => *real = real.try_clone(m)?,
        _ => {
            let is_known = |(key, item): (Gc<u32>, Item)| model[&*key] == *item.0;
            assert!(match n % 2 {
                0 => real.drain().take(3).all(is_known),
                _ => std::mem::take(real).into_iter().take(3).all(is_known),
            });
            model.clear();
        }
    }
    Ok(())
}

#[test]
fn map_does_what_hash_map_does() {
    manual(|_, m| {
        let mut root = m.root(GcHashMap::<Gc<u32>, Item>::new());
        let (mut model, census) = (HashMap::new(), Arc::new(()));
        drive(m, |m, rng| {
            let real = root.get_mut(m);
            assert_eq!(
                (real.len(), real.iter().count()),
                (model.len(), model.len())
            );
            assert!(model.iter().all(|(key, n)| *real[key].0 == *n));
            assert_eq!(Arc::strong_count(&census), 1 + model.len());
            map_step((m, rng, &census), real, &mut model)
        });
    });
}

/// The most that a map holds in its small form.
const SMALL: usize = 7;
/// Enough to outgrow that, and too few for removals to use a table's room up.
const FEW_KEYS: u32 = 12;

thread_local! {
    /// How many more hashes and comparisons of a `Key` succeed before one panics.
    static LOOK_UP_FUSE: Cell<Option<u32>> = const { Cell::new(None) };
    /// The same for its destructor.
    static DROP_FUSE: Cell<Option<u32>> = const { Cell::new(None) };
}

fn burn(fuse: &Cell<Option<u32>>) {
    if let Some(left) = fuse.take() {
        // Unlike `panic!`, this prints nothing.
        let rest = left.checked_sub(1);
        fuse.set(Some(
            rest.unwrap_or_else(|| std::panic::resume_unwind(Box::new(()))),
        ));
    }
}

/// Each hash is that of two keys, so that they have to be compared.
#[derive(Clone, Trace)]
struct Key(u32, Arc<()>);

impl Hash for Key {
    fn hash<H: Hasher>(&self, state: &mut H) {
        LOOK_UP_FUSE.with(burn);
        (self.0 / 2).hash(state);
    }
}

impl PartialEq for Key {
    fn eq(&self, other: &Self) -> bool {
        LOOK_UP_FUSE.with(burn);
        self.0 == other.0
    }
}

impl Eq for Key {}

impl Drop for Key {
    fn drop(&mut self) {
        DROP_FUSE.with(burn);
    }
}

type FewMap<'gc> = GcHashMap<'gc, Key, Item<'gc>>;

/// A step that hashes, compares or allocates. If any of that fails, it has changed no entry.
fn look_up_step<'gc>(
    (m, rng, census): (&'gc Mutator, &mut Rng, &Arc<()>),
    real: &mut FewMap<'gc>,
    model: &mut BTreeMap<u32, u32>,
) -> Result<(), OutOfMemory> {
    let (k, n) = (rng.u32(..FEW_KEYS), rng.u32(..));
    let (key, item) = (Key(k, census.clone()), Item(m.alloc(n)?, census.clone()));
    let (hasher, number) = (real.hasher().clone(), |item: Item<'_>| *item.0);
    let hash_of = |key: &Key| hasher.hash_one(key);
    match rng.u8(..24) {
        0..6 => assert_eq!(real.insert(m, key, item)?.map(number), model.insert(k, n)),
        6..9 => assert_eq!(
            *real.entry(m, key)?.or_insert(item).0,
            *model.entry(k).or_insert(n)
        ),
        9..13 => {
            match real.get_mut_hashed(hash_of(&key), |other| *other == key) {
                Some((_, old)) => *old = item,
                None => _ = real.insert_unique_hashed(m, hash_of(&key), key, item, hash_of)?,
            }
            model.insert(k, n);
        }
        13 => assert_eq!(real.remove(&key).map(number), model.remove(&k)),
        14 => {
            let entry = real.remove_hashed(hash_of(&key), |other| *other == key);
            assert_eq!(entry.map(|(_, item)| number(item)), model.remove(&k));
        }
        15 => match real.entry(m, key)? {
            Entry::Occupied(entry) => assert_eq!(Some(number(entry.remove())), model.remove(&k)),
            Entry::Vacant(_) => assert!(!model.contains_key(&k)),
        },
        16 => {
            for (key, old) in real.iter_mut().filter(|(key, _)| key.0 < k) {
                *old = item.clone();
                model.insert(key.0, n);
            }
        }
        17..20 => real.shrink_to_fit(m)?,
        20 | 21 => real.shrink_to_hashed(m, k as usize, hash_of)?,
        22 => {
            real.reserve(m, k as usize)?;
            assert!(real.capacity() >= model.len() + k as usize);
        }
        _ => assert!(real.try_clone(m)? == *real),
    }
    Ok(())
}

/// A step that drops keys. What it has taken out stays out if a destructor panics.
fn drop_step(rng: &mut Rng, real: &mut FewMap<'_>, model: &mut BTreeMap<u32, u32>) {
    let (kind, count) = (rng.u8(..12), rng.usize(..4));
    if kind < 9 {
        return real.retain(|key, _| rng.u8(..3) > 0 || model.remove(&key.0).is_none());
    }
    let before = std::mem::take(model);
    let is_known = |(key, item): (Key, Item)| before[&key.0] == *item.0;
    match kind {
        9 => real.clear(),
        10 => assert!(real.drain().take(count).all(is_known)),
        _ => assert!(std::mem::take(real).into_iter().take(count).all(is_known)),
    }
}

/// The position of each key, once all ways to an entry are seen to agree with the model.
fn positions(real: &FewMap<'_>, model: &BTreeMap<u32, u32>) -> BTreeMap<u32, Position> {
    let walk = std::iter::successors(real.next_after(None), |last| real.next_after(Some(last.0)));
    let walked = Vec::from_iter(walk.map(|(position, key, item)| {
        assert_eq!(real.position(key), Some(position));
        assert_eq!([*item.0, *real[key].0], [model[&key.0]; 2]);
        (key.0, position)
    }));
    assert!(
        real.keys()
            .map(|key| key.0)
            .eq(walked.iter().map(|(key, _)| *key))
    );
    assert_eq!(
        [
            real.len(),
            real.iter().len(),
            real.iter().count(),
            walked.len()
        ],
        [model.len(); 4]
    );
    BTreeMap::from_iter(walked)
}

#[test]
fn map_keeps_its_entries_and_positions_as_it_grows_large_and_shrinks_small() {
    manual(|_, m| {
        let (mut root, mut model) = (m.root(FewMap::new()), BTreeMap::new());
        let (census, mut known) = (Arc::new(()), BTreeMap::new());
        // By whether the map was large, and by whether it then crossed over, failed or panicked.
        let mut seen = [[0; 4]; 2];
        drive(m, |m, rng| {
            let real = root.get_mut(m);
            assert_eq!(positions(real, &model), known);
            assert_eq!(Arc::strong_count(&census), 1 + 2 * model.len());
            let (capacity, drops) = (real.capacity(), rng.u8(..8) == 0);
            let (fuse, mut result) = (if drops { &DROP_FUSE } else { &LOOK_UP_FUSE }, Ok(()));
            let is_lit = rng.u8(..4) == 0;
            fuse.set(is_lit.then(|| rng.u32(..FEW_KEYS / 2)));
            let has_panicked = panics(|| match drops {
                true => drop_step(rng, real, &mut model),
                false => result = look_up_step((m, rng, &census), real, &mut model),
            });
            // Otherwise it was an assertion that panicked.
            assert_eq!(has_panicked, fuse.take().is_none() && is_lit);

            let before = std::mem::replace(&mut known, positions(real, &model));
            let has_failed = result.is_err() || (has_panicked && !drops);
            assert!(!has_failed || (known == before && real.capacity() == capacity));
            let has_crossed = (capacity > SMALL) != (real.capacity() > SMALL);
            let outcomes = [
                has_crossed,
                result.is_err(),
                has_panicked && drops,
                has_panicked && !drops,
            ];
            for (count, is_so) in seen[usize::from(capacity > SMALL)].iter_mut().zip(outcomes) {
                *count += usize::from(is_so);
            }
            if known.keys().all(|key| before.contains_key(key)) && real.capacity() == capacity {
                assert!(known.iter().all(|(key, position)| before[key] == *position));
            }
            // Only a step that allocates is followed by a collection.
            m.fail_allocation(0);
            m.alloc(0)?;
            result
        });
        assert!(
            seen.as_flattened().iter().all(|&count| count >= 5),
            "{seen:?}"
        );
    });
}

fn string_step<'gc>(
    (m, rng): (&'gc Mutator, &mut Rng),
    real: &mut GcString<'gc>,
    model: &mut String,
) -> Result<(), OutOfMemory> {
    let letter = ['a', 'é', '語', '🦀'][rng.usize(..4)];
    let text = format!("{letter}z").repeat(rng.usize(..6));
    let Range { start, end } = range(rng, model.len());
    let (at, end) = (
        model.floor_char_boundary(start),
        model.ceil_char_boundary(end),
    );
    match rng.u8(..13) {
        0 => real.push(m, letter).map(|()| model.push(letter))?,
        1 => real
            .insert_str(m, at, &text)
            .map(|()| model.insert_str(at, &text))?,
        2 => {
            real.replace_range(m, at..end, &text)?;
            model.replace_range(at..end, &text);
        }
        3 => {
            real.push_fmt(m, format_args!("{letter}{text}{at}"))?;
            *model += &format!("{letter}{text}{at}");
        }
        4 => assert_eq!(real.pop(), model.pop()),
        5 if at < model.len() => assert_eq!(real.remove(at), model.remove(at)),
        6 => {
            real.retain(|other| other != letter);
            model.retain(|other| other != letter);
        }
        7 => {
            let (mut ours, mut theirs) = (real.drain(at..end), model.drain(at..end));
            assert_eq!(
                (ours.next(), ours.next_back()),
                (theirs.next(), theirs.next_back())
            );
            assert_eq!(ours.as_str(), theirs.as_str());
        }
        8 => assert_eq!(real.split_off(m, at)?, model.split_off(at)),
        9 => {
            forget(real.drain(at..end));
            model.truncate(at);
        }
        10 | 11 => real.shrink_to_fit(m)?,
        _ => real
            .extend(m, [&text, &text])
            .map(|()| *model += &text.repeat(2))?,
    }
    Ok(())
}

#[test]
fn string_does_what_string_does() {
    manual(|_, m| {
        let (mut root, mut model) = (m.root(GcString::new()), String::new());
        drive(m, |m, rng| {
            assert_eq!(*root.get(m), model);
            string_step((m, rng), root.get_mut(m), &mut model)
        });
    });
}
