//! Binary trees in gc-arena, in dumpster, in boxes and in a bump arena.

use std::cell::Cell;
use std::ops::Deref;
use std::slice;

use anyhow::Result;
use dumpster::unsync;
use gc_arena::metrics::Pacing;
use gc_arena::{Arena, Collect, Mutation, Rootable};

use super::trees::Forest;
use crate::units::Depth;

#[derive(Collect)]
#[collect(no_drop)]
struct ArenaNode<'gc>(Option<(ArenaTree<'gc>, ArenaTree<'gc>)>);

type ArenaTree<'gc> = gc_arena::Gc<'gc, ArenaNode<'gc>>;

impl<'gc> ArenaNode<'gc> {
    fn build(arena: &Mutation<'gc>, depth: Depth) -> ArenaTree<'gc> {
        let children = |below| (Self::build(arena, below), Self::build(arena, below));
        gc_arena::Gc::new(arena, Self(depth.below().map(children)))
    }

    fn count(&self) -> u64 {
        self.0
            .map_or(1, |(left, right)| 1 + left.count() + right.count())
    }
}

type KeptTree = Rootable![Option<ArenaTree<'_>>];

/// An arena whose root is the long-lived tree.
pub struct ArenaForest(Arena<KeptTree>);

impl ArenaForest {
    /// An empty arena that collects all at once, as Reprieve does. Its default, incremental pacing
    /// takes several times as long over this workload.
    pub fn new() -> Self {
        let arena = Arena::<KeptTree>::new(|_| None);
        arena.metrics().set_pacing(Pacing::STOP_THE_WORLD);
        Self(arena)
    }
}

impl Forest for ArenaForest {
    fn churn(&mut self, depth: Depth) -> Result<u64> {
        let nodes = self
            .0
            .mutate(|arena, _| ArenaNode::build(arena, depth).count());
        self.0.collect_debt();
        Ok(nodes)
    }

    fn keep(&mut self, depth: Depth) -> Result<()> {
        self.0
            .mutate_root(|arena, kept| *kept = Some(ArenaNode::build(arena, depth)));
        Ok(())
    }

    fn count_kept(&mut self) -> u64 {
        self.0.mutate(|_, kept| kept.map_or(0, |tree| tree.count()))
    }
}

/// A node whose pointers own its subtrees, which go when those are dropped.
pub trait OwnedNode: Sized {
    /// Points to a node.
    type Pointer: Deref<Target = Self>;

    /// Allocates a node.
    fn allocate(children: Option<(Self::Pointer, Self::Pointer)>) -> Self::Pointer;
    /// The subtrees, unless this is a leaf.
    fn children(&self) -> Option<&(Self::Pointer, Self::Pointer)>;
}

/// A node in dumpster's thread-local collector, the faster of its two.
#[derive(dumpster::Trace)]
pub struct DumpsterNode(Option<(unsync::Gc<DumpsterNode>, unsync::Gc<DumpsterNode>)>);

impl OwnedNode for DumpsterNode {
    type Pointer = unsync::Gc<Self>;

    fn allocate(children: Option<(Self::Pointer, Self::Pointer)>) -> Self::Pointer {
        unsync::Gc::new(Self(children))
    }

    fn children(&self) -> Option<&(Self::Pointer, Self::Pointer)> {
        self.0.as_ref()
    }
}

/// A node on the system allocator.
pub struct BoxNode(Option<(Box<Self>, Box<Self>)>);

impl OwnedNode for BoxNode {
    type Pointer = Box<Self>;

    fn allocate(children: Option<(Box<Self>, Box<Self>)>) -> Box<Self> {
        Box::new(Self(children))
    }

    fn children(&self) -> Option<&(Box<Self>, Box<Self>)> {
        self.0.as_ref()
    }
}

/// Holds the long-lived tree, once there is one.
pub struct OwnedForest<N: OwnedNode>(Option<N::Pointer>);

impl<N: OwnedNode> OwnedForest<N> {
    /// A forest with no tree.
    pub fn new() -> Self {
        Self(None)
    }

    fn build(depth: Depth) -> N::Pointer {
        N::allocate(
            depth
                .below()
                .map(|below| (Self::build(below), Self::build(below))),
        )
    }

    fn count(node: &N) -> u64 {
        node.children().map_or(1, |(left, right)| {
            1 + Self::count(left) + Self::count(right)
        })
    }
}

impl<N: OwnedNode> Forest for OwnedForest<N> {
    fn churn(&mut self, depth: Depth) -> Result<u64> {
        Ok(Self::count(&Self::build(depth)))
    }

    fn keep(&mut self, depth: Depth) -> Result<()> {
        self.0 = Some(Self::build(depth));
        Ok(())
    }

    fn count_kept(&mut self) -> u64 {
        self.0.as_deref().map_or(0, Self::count)
    }
}

#[derive(Clone, Default)]
struct BumpNode(Cell<Option<(&'static Self, &'static Self)>>);

impl BumpNode {
    /// Room for a tree, until the process ends.
    fn arena(depth: Depth) -> &'static [Self] {
        vec![Self::default(); depth.nodes() as usize].leak()
    }

    fn build(free: &mut slice::Iter<'static, Self>, depth: Depth) -> &'static Self {
        let children = depth
            .below()
            .map(|below| (Self::build(free, below), Self::build(free, below)));
        let node = free
            .next()
            .expect("the arena has room for the largest tree");
        node.0.set(children);
        node
    }

    fn count(&self) -> u64 {
        self.0
            .get()
            .map_or(1, |(left, right)| 1 + left.count() + right.count())
    }
}

/// It knows when each tree dies, so it traces nothing and builds the next in the same memory.
pub struct BumpForest {
    arena: &'static [BumpNode],
    kept: Option<&'static BumpNode>,
}

impl BumpForest {
    /// An arena for trees up to the depth `largest`.
    pub fn new(largest: Depth) -> Self {
        Self {
            arena: BumpNode::arena(largest),
            kept: None,
        }
    }
}

impl Forest for BumpForest {
    fn churn(&mut self, depth: Depth) -> Result<u64> {
        Ok(BumpNode::build(&mut self.arena.iter(), depth).count())
    }

    fn keep(&mut self, depth: Depth) -> Result<()> {
        self.kept = Some(BumpNode::build(&mut BumpNode::arena(depth).iter(), depth));
        Ok(())
    }

    fn count_kept(&mut self) -> u64 {
        self.kept.map_or(0, BumpNode::count)
    }
}
