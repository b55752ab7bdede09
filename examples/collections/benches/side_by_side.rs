//! Times `GcVec` and `GcHashMap` beside `Vec` and hashbrown: `cargo bench -p reprieve-collections-bench`.
//!
//! The two sides of a row take turns and return equal checksums. The heap has its default settings,
//! and the managed side's time includes the collections that it causes. Words after `--` choose rows by name.

#![forbid(unsafe_code)]

use std::cell::RefCell;
use std::hint::black_box;
use std::rc::Rc;
use std::time::Instant;

use reprieve::{GcHashMap, GcVec, Mutator, Runtime, Trace};

const SAMPLES: usize = 11;
/// Objects, elements or look-ups in one sample.
const OPERATIONS: u64 = 1 << 21;
/// One length that fits in the nearest cache, and one that does not.
const LENGTHS: [u64; 2] = [1 << 10, 1 << 20];

/// Whether `name` contains one of the words on the command line, if there are any.
fn is_chosen(name: &str) -> bool {
    let mut words = (std::env::args().skip(1))
        .filter(|word| !word.starts_with("--"))
        .peekable();
    words.peek().is_none() || words.any(|word| name.contains(&word))
}

/// Prints the median time of an operation on each side, and whether their ratio is within `target`.
fn row(name: &str, target: f64, mut ours: impl FnMut() -> u64, mut theirs: impl FnMut() -> u64) {
    if !is_chosen(name) {
        return;
    }
    let mut times = [Vec::new(), Vec::new()];
    for _ in 0..SAMPLES {
        let sums = [
            time(&mut ours, &mut times[0]),
            time(&mut theirs, &mut times[1]),
        ];
        assert_eq!(sums[0], sums[1], "the checksums of `{name}` differ");
    }
    let [ours, theirs] = times.map(|mut times| {
        times.sort_by(f64::total_cmp);
        times[SAMPLES / 2]
    });
    let ratio = ours / theirs;
    let verdict = if ratio <= target { "met" } else { "missed" };
    println!("| {name} | {ours:.2} | {theirs:.2} | {ratio:.2} | {target}, {verdict} |");
}

#[inline(never)]
fn time(work: &mut impl FnMut() -> u64, times: &mut Vec<f64>) -> u64 {
    let start = Instant::now();
    let checksum = work();
    times.push(start.elapsed().as_secs_f64() * 1e9 / OPERATIONS as f64);
    checksum
}

/// The sum of `work` over as many rounds of `len` operations as make a sample.
fn rounds(len: u64, work: impl FnMut(u64) -> u64) -> u64 {
    (0..OPERATIONS / len).map(work).sum()
}

/// Each number below `len`, a power of two, once and out of order.
fn scattered(len: u64) -> impl Iterator<Item = u64> {
    (0..len).map(move |n| n.wrapping_mul(0x9e37_79b9) & (len - 1))
}

fn short_lives(m: &mut Mutator) {
    let ours = |n| {
        let vector = GcVec::from_slice(m, &[n; 4]).unwrap();
        let last = black_box(m.alloc(RefCell::new(vector)).unwrap()).borrow()[3];
        m.safepoint();
        last
    };
    let theirs = |n| black_box(Rc::new(RefCell::new(vec![n; 4]))).borrow()[3];
    each_round(
        "Object with a vector of four, made and dead",
        0.5,
        1,
        ours,
        theirs,
    );

    let ours = |n| {
        let object = black_box(m.alloc(RefCell::new(GcVec::new())).unwrap());
        (0..4).for_each(|_| object.borrow_mut().push(m, n).unwrap());
        let last = black_box(object).borrow()[3];
        m.safepoint();
        last
    };
    let theirs = |n| {
        let object = black_box(Rc::new(RefCell::new(Vec::new())));
        (0..4).for_each(|_| object.borrow_mut().push(n));
        black_box(object).borrow()[3]
    };
    each_round("The same, by four pushes", 0.5, 1, ours, theirs);
}

fn each_round(
    name: &str,
    target: f64,
    len: u64,
    mut ours: impl FnMut(u64) -> u64,
    mut theirs: impl FnMut(u64) -> u64,
) {
    row(
        name,
        target,
        || rounds(len, &mut ours),
        || rounds(len, &mut theirs),
    );
}

fn reads(m: &Mutator, len: u64) {
    let (ours, theirs) = (GcVec::from_iter(m, 0..len).unwrap(), Vec::from_iter(0..len));
    each_round(
        &format!("Iterating over {len}"),
        1.2,
        len,
        |_| black_box(&ours).iter().sum(),
        |_| black_box(&theirs).iter().sum(),
    );
    // As in an interpreter, nothing about the vector is known from one read to the next.
    each_round(
        &format!("Indexing into {len}"),
        1.2,
        len,
        |_| scattered(len).map(|n| black_box(&ours)[n as usize]).sum(),
        |_| scattered(len).map(|n| black_box(&theirs)[n as usize]).sum(),
    );
}

fn pushes(m: &mut Mutator, len: u64) {
    let mut ours = GcVec::with_capacity(m, len as usize).unwrap();
    let mut theirs = Vec::with_capacity(len as usize);
    let refill_ours = |_| {
        ours.clear();
        (0..len).for_each(|n| ours.push(m, n).unwrap());
        black_box(&ours).len() as u64
    };
    let refill_theirs = |_| {
        theirs.clear();
        (0..len).for_each(|n| theirs.push(n));
        black_box(&theirs).len() as u64
    };
    let name = format!("Pushing {len}, with room");
    each_round(&name, 1.2, len, refill_ours, refill_theirs);

    let grow_ours = |_| {
        let mut vector = GcVec::new();
        (0..len).for_each(|n| vector.push(m, n).unwrap());
        let len = black_box(vector).len() as u64;
        m.safepoint();
        len
    };
    let grow_theirs = |_| {
        let mut vector = Vec::new();
        (0..len).for_each(|n| vector.push(n));
        black_box(vector).len() as u64
    };
    let name = format!("Pushing {len}, from empty");
    each_round(&name, 1.2, len, grow_ours, grow_theirs);
}

fn look_ups(m: &Mutator, len: u64) {
    // Every other key is missing.
    let entries = || (0..len).map(|n| (2 * n, n));
    let ours = GcHashMap::from_iter(m, entries()).unwrap();
    let theirs: hashbrown::HashMap<_, _> = entries().collect();
    for (outcome, odd) in [("hits", 0), ("misses", 1)] {
        let keys = || scattered(len).map(move |n| 2 * n + odd);
        each_round(
            &format!("Map of {len}, {outcome}"),
            1.2,
            len,
            |_| keys().filter_map(|key| black_box(&ours).get(&key)).sum(),
            |_| keys().filter_map(|key| black_box(&theirs).get(&key)).sum(),
        );
    }
}

fn changes(m: &mut Mutator, len: u64) {
    let mut ours = GcHashMap::from_iter(m, (0..len).map(|n| (n, n))).unwrap();
    let mut theirs: hashbrown::HashMap<_, _> = (0..len).map(|n| (n, n)).collect();
    each_round(
        &format!("Map of {len}, iterating"),
        1.2,
        len,
        |_| black_box(&ours).values().sum(),
        |_| black_box(&theirs).values().sum(),
    );
    let mut replace_ours = |key| {
        let value = black_box(&mut ours).remove(&key).unwrap();
        *black_box(&mut ours).entry(m, key).unwrap().or_insert(value)
    };
    let mut replace_theirs = |key| {
        let value = black_box(&mut theirs).remove(&key).unwrap();
        *black_box(&mut theirs).entry(key).or_insert(value)
    };
    each_round(
        &format!("Map of {len}, remove and entry"),
        1.2,
        len,
        |_| scattered(len).map(&mut replace_ours).sum(),
        |_| scattered(len).map(&mut replace_theirs).sum(),
    );

    let grow_ours = |_| {
        let mut map = GcHashMap::new();
        (0..len).for_each(|n| _ = map.insert(m, n, n).unwrap());
        let len = black_box(map).len() as u64;
        m.safepoint();
        len
    };
    let grow_theirs = |_| {
        let mut map = hashbrown::HashMap::new();
        (0..len).for_each(|n| _ = map.insert(n, n));
        black_box(map).len() as u64
    };
    let name = format!("Map of {len}, inserts from empty");
    each_round(&name, 1.2, len, grow_ours, grow_theirs);
}

/// A script's value, which is two words and has a tag.
#[derive(Clone, Copy, Trace)]
enum Value {
    Nil,
    Integer(u64),
}

impl Value {
    fn integer(self) -> u64 {
        match self {
            Self::Nil => 0,
            Self::Integer(n) => n,
        }
    }
}

/// Times are for a whole map, or for one look-up.
fn small_maps(m: &mut Mutator) {
    fn fields(n: u64) -> impl Iterator<Item = (u64, Value)> {
        (0..2 + n % 5).map(|key| (key, Value::Integer(key)))
    }
    fn ours(m: &Mutator, n: u64) -> GcHashMap<'_, u64, Value> {
        let mut map = GcHashMap::new();
        fields(n).for_each(|(key, value)| _ = map.insert(m, key, value).unwrap());
        map
    }
    fn theirs(n: u64) -> hashbrown::HashMap<u64, Value> {
        let mut map = hashbrown::HashMap::new();
        fields(n).for_each(|(key, value)| _ = map.insert(key, value));
        map
    }
    let build_ours = |n| {
        let len = black_box(ours(m, n)).len() as u64;
        m.safepoint();
        len
    };
    let build_theirs = |n| black_box(theirs(n)).len() as u64;
    each_round(
        "Map of 2 to 6, by inserts and dead",
        0.5,
        1,
        build_ours,
        build_theirs,
    );

    let ours: [_; 64] = std::array::from_fn(|n| ours(m, n as u64));
    let theirs: [_; 64] = std::array::from_fn(|n| theirs(n as u64));
    let pick = |n| n as usize % 64;
    each_round(
        "Map of 2 to 6, look-ups",
        1.2,
        1,
        |n| {
            black_box(&ours[pick(n)])
                .get(&(n % 4))
                .map_or(0, |value| value.integer())
        },
        |n| {
            black_box(&theirs[pick(n)])
                .get(&(n % 4))
                .map_or(0, |value| value.integer())
        },
    );
    each_round(
        "Map of 2 to 6, iterating",
        1.2,
        1,
        |n| {
            black_box(&ours[pick(n)])
                .values()
                .map(|value| value.integer())
                .sum()
        },
        |n| {
            black_box(&theirs[pick(n)])
                .values()
                .map(|value| value.integer())
                .sum()
        },
    );
}

/// A VM's stack, with each operation in a function of its own. `$m` is the mutator, if the vector needs one.
macro_rules! machine {
    ($name:ident, $vector:ty $(, $m:ident, $unwrap:ident)?) => {
        struct $name<'gc> {
            stack: $vector,
            _mutator: &'gc Mutator,
        }

        impl $name<'_> {
            #[inline(never)]
            fn push(&mut self, value: Value) {
                self.stack.push($(self.$m,)? value)$(.$unwrap())?;
            }

            #[inline(never)]
            fn pop(&mut self) -> Value {
                self.stack.pop().unwrap_or(Value::Nil)
            }

            #[inline(never)]
            fn enter(&mut self, arguments: &[Value], registers: usize) {
                let top = self.stack.len() + registers;
                self.stack.extend($(self.$m,)? arguments.iter().copied())$(.$unwrap())?;
                self.stack.resize($(self.$m,)? top, Value::Nil)$(.$unwrap())?;
            }

            #[inline(never)]
            fn leave(&mut self, base: usize, result: usize) {
                self.stack[base] = self.stack[base + result];
                self.stack.truncate(base + 1);
            }

            fn push_and_pop(&mut self, n: u64) -> u64 {
                self.push(Value::Integer(n));
                self.pop().integer()
            }

            fn call(&mut self, arguments: &[Value]) -> u64 {
                self.enter(black_box(arguments), black_box(8));
                self.leave(black_box(0), black_box(2));
                self.pop().integer()
            }
        }
    };
}

machine!(Ours, GcVec<'gc, Value>, _mutator, unwrap);
machine!(Theirs, Vec<Value>);

fn stacks(m: &Mutator) {
    let ours = &RefCell::new(Ours {
        stack: GcVec::new(),
        _mutator: m,
    });
    let theirs = &RefCell::new(Theirs {
        stack: Vec::new(),
        _mutator: m,
    });
    each_round(
        "A VM's stack, push and pop",
        1.2,
        1,
        |n| black_box(ours).borrow_mut().push_and_pop(n),
        |n| black_box(theirs).borrow_mut().push_and_pop(n),
    );
    let arguments = [1, 2, 3].map(Value::Integer);
    each_round(
        "A VM's stack, a call: extend, resize, index, truncate, pop",
        1.2,
        1,
        |_| black_box(ours).borrow_mut().call(&arguments),
        |_| black_box(theirs).borrow_mut().call(&arguments),
    );
}

fn main() {
    // `cargo test --all-targets` runs this too, in a build whose times would mean nothing.
    if !std::env::args().any(|argument| argument == "--bench") {
        return;
    }
    let m = &mut Runtime::global().attach().unwrap();
    println!("| Operation | Managed (ns) | Peer (ns) | Ratio | Target |");
    println!("|---|--:|--:|--:|---|");
    short_lives(m);
    small_maps(m);
    stacks(m);
    for len in LENGTHS {
        reads(m, len);
        pushes(m, len);
        look_ups(m, len);
        changes(m, len);
        m.collect();
    }
}
