//! A splay tree whose nodes are replaced at random, each with a payload of its own size.

use std::cell::Cell;
use std::iter::successors;
use std::ops::Not;
use std::time::Instant;

use anyhow::Result;
use reprieve::{Gc, GcBox, Mutator, OutOfMemory, Trace};

use super::attach;
use crate::protocol::Answer;
use crate::recipe::Key;

/// A piece of payload: a link, and a pointer-free block that ends with its own length in words.
#[derive(Trace)]
struct Piece<'gc> {
    next: Option<Gc<'gc, Piece<'gc>>>,
    block: GcBox<'gc, [u64]>,
}

#[derive(Clone, Copy, PartialEq)]
enum Side {
    Lower,
    Higher,
}

impl Not for Side {
    type Output = Self;

    fn not(self) -> Self {
        match self {
            Self::Lower => Self::Higher,
            Self::Higher => Self::Lower,
        }
    }
}

type Tree<'gc> = Gc<'gc, Node<'gc>>;

#[derive(Trace)]
struct Node<'gc> {
    #[trace(skip)]
    key: Key,
    payload: Option<Gc<'gc, Piece<'gc>>>,
    children: [Cell<Option<Tree<'gc>>>; 2],
}

impl<'gc> Node<'gc> {
    fn new(m: &'gc Mutator, key: Key) -> Result<Tree<'gc>, OutOfMemory> {
        let mut payload = None;
        for words in key.pieces() {
            let mut block = m.alloc_slice_with(words, |_| 0)?;
            block[words - 1] = words as u64;
            payload = Some(m.alloc(Piece {
                next: payload,
                block,
            })?);
        }
        m.alloc(Self {
            key,
            payload,
            children: Default::default(),
        })
    }

    fn child(&self, side: Side) -> &Cell<Option<Tree<'gc>>> {
        &self.children[side as usize]
    }

    fn side_for(&self, key: Key) -> Side {
        if key > self.key {
            Side::Higher
        } else {
            Side::Lower
        }
    }
}

/// The nodes passed on one side on the way down: a tree, and the node that the next hangs from.
#[derive(Clone, Copy, Default)]
struct Passed<'gc> {
    top: Option<Tree<'gc>>,
    hook: Option<Tree<'gc>>,
}

impl<'gc> Passed<'gc> {
    fn hang(&mut self, inward: Side, tree: Option<Tree<'gc>>) {
        match self.hook {
            Some(hook) => hook.child(inward).set(tree),
            None => self.top = tree,
        }
        self.hook = tree;
    }
}

/// Splays top-down: returns the same tree with `key`, or a neighbour of it, at the root.
fn raise(mut root: Tree<'_>, key: Key) -> Tree<'_> {
    let mut passed = [Passed::default(); 2];
    while root.key != key {
        let way = root.side_for(key);
        let straight = |next: &Tree<'_>| next.key != key && next.side_for(key) == way;
        if let Some(next) = root.child(way).get().filter(straight) {
            root.child(way).set(next.child(!way).replace(Some(root)));
            root = next;
        }
        let Some(next) = root.child(way).get() else {
            break;
        };
        passed[!way as usize].hang(way, Some(root));
        root = next;
    }
    for (side, mut passed) in [Side::Lower, Side::Higher].into_iter().zip(passed) {
        passed.hang(!side, root.child(side).get());
        root.child(side).set(passed.top);
    }
    root
}

fn insert<'gc>(root: Option<Tree<'gc>>, added: Tree<'gc>) -> Tree<'gc> {
    if let Some(root) = root.map(|root| raise(root, added.key)) {
        let way = root.side_for(added.key);
        added.child(way).set(root.child(way).take());
        added.child(!way).set(Some(root));
    }
    added
}

fn remove(root: Tree<'_>, key: Key) -> Option<Tree<'_>> {
    let removed = raise(root, key);
    let higher = removed.child(Side::Higher).get();
    let joined = removed
        .child(Side::Lower)
        .get()
        .map(|lower| raise(lower, key));
    joined
        .inspect(|joined| joined.child(Side::Higher).set(higher))
        .or(higher)
}

fn fold(tree: Option<Tree<'_>>, mut checksum: u64) -> u64 {
    for node in successors(tree, |node| node.child(Side::Higher).get()) {
        let pieces = successors(node.payload, |piece| piece.next);
        let payload = pieces.filter_map(|piece| piece.block.last().copied()).sum();
        checksum = node
            .key
            .fold(fold(node.child(Side::Lower).get(), checksum), payload);
    }
    checksum
}

/// Grows a tree to `nodes`, then replaces one of them `steps` times, with a safepoint after each.
pub fn run(nodes: u64, steps: u64) -> Result<Answer> {
    let mut m = attach()?;
    let start = Instant::now();
    let mut root = m.root(None::<Tree>);
    let mut keys = Vec::with_capacity(nodes as usize);
    for serial in 0..nodes + steps {
        let key = Key::new(serial);
        let tree = root.get_mut(&m);
        let grown = insert(*tree, Node::new(&m, key)?);
        *tree = if serial < nodes {
            keys.push(key);
            Some(grown)
        } else {
            remove(grown, std::mem::replace(&mut keys[key.victim(nodes)], key))
        };
        m.safepoint();
    }
    let checksum = fold(*root.get(&m), 0);
    Ok(Answer::once(start.elapsed(), checksum))
}
