//! `binary_trees` and gcbench. Each passes a safepoint after every tree.

use std::cell::Cell;
use std::time::Instant;

use anyhow::Result;
use reprieve::{Gc, Mutator, OutOfMemory, Root, Trace};

use super::attach;
use crate::child::trees::Forest;
use crate::protocol::Answer;
use crate::recipe::{GCBENCH_ARRAY, gcbench_schedule};
use crate::units::Depth;

type Built<'gc, T> = Result<Gc<'gc, T>, OutOfMemory>;
type Children<'gc, T> = Option<(Gc<'gc, T>, Gc<'gc, T>)>;

/// A node of `binary_trees`.
#[derive(Trace)]
pub struct Node<'gc>(Children<'gc, Node<'gc>>);

impl<'gc> Node<'gc> {
    /// A full tree.
    pub fn build(m: &'gc Mutator, depth: Depth) -> Built<'gc, Self> {
        m.alloc(Self(match depth.below() {
            Some(below) => Some((Self::build(m, below)?, Self::build(m, below)?)),
            None => None,
        }))
    }

    /// The number of nodes from this one down.
    pub fn count(&self) -> u64 {
        self.0
            .map_or(1, |(left, right)| 1 + left.count() + right.count())
    }
}

/// An attached thread, and its root for the long-lived tree.
pub struct ManagedForest {
    kept: Option<Root<Gc<'static, Node<'static>>>>,
    m: Mutator,
}

impl ManagedForest {
    /// Attaches this thread.
    pub fn new() -> Result<Self> {
        Ok(Self {
            kept: None,
            m: attach()?,
        })
    }
}

impl Forest for ManagedForest {
    fn churn(&mut self, depth: Depth) -> Result<u64> {
        let nodes = Node::build(&self.m, depth)?.count();
        self.m.safepoint();
        Ok(nodes)
    }

    fn keep(&mut self, depth: Depth) -> Result<()> {
        self.kept = Some(self.m.root(Node::build(&self.m, depth)?));
        Ok(())
    }

    fn count_kept(&mut self) -> u64 {
        self.kept
            .as_ref()
            .map_or(0, |tree| tree.get(&self.m).count())
    }

    fn waiting<T>(&mut self, wait: impl FnOnce() -> T) -> T {
        self.m.blocking(wait)
    }
}

/// A gcbench node: its children can be set later, and it also carries two integers.
#[derive(Trace)]
struct WideNode<'gc> {
    children: Cell<Children<'gc, WideNode<'gc>>>,
    data: [i32; 2],
}

impl<'gc> WideNode<'gc> {
    fn new(m: &'gc Mutator, children: Children<'gc, Self>) -> Built<'gc, Self> {
        m.alloc(Self {
            children: Cell::new(children),
            data: [0; 2],
        })
    }

    fn bottom_up(m: &'gc Mutator, depth: Depth) -> Built<'gc, Self> {
        let Some(below) = depth.below() else {
            return Self::new(m, None);
        };
        Self::new(
            m,
            Some((Self::bottom_up(m, below)?, Self::bottom_up(m, below)?)),
        )
    }

    fn top_down(m: &'gc Mutator, depth: Depth) -> Built<'gc, Self> {
        let root = Self::new(m, None)?;
        root.hang_children(m, depth)?;
        Ok(root)
    }

    fn hang_children(&self, m: &'gc Mutator, depth: Depth) -> Result<(), OutOfMemory> {
        if let Some(below) = depth.below() {
            let (left, right) = (Self::new(m, None)?, Self::new(m, None)?);
            self.children.set(Some((left, right)));
            left.hang_children(m, below)?;
            right.hang_children(m, below)?;
        }
        Ok(())
    }

    fn count(&self) -> u64 {
        self.children
            .get()
            .map_or(1, |(left, right)| 1 + left.count() + right.count())
    }
}

/// The checksum counts the nodes of every tree, and the filled elements of the array.
pub fn gcbench(depth: Depth) -> Result<Answer> {
    let mut m = attach()?;
    let start = Instant::now();
    let mut total = WideNode::bottom_up(&m, depth.plus(2))?.count();
    m.safepoint();

    let element = |index| {
        if index < GCBENCH_ARRAY / 2 {
            1.0 / (index + 1) as f64
        } else {
            0.0
        }
    };
    let kept = m.root((
        WideNode::top_down(&m, depth)?,
        m.alloc_slice_with(GCBENCH_ARRAY, element)?,
    ));
    for (depth, trees) in gcbench_schedule(depth) {
        for _ in 0..trees {
            total += WideNode::top_down(&m, depth)?.count();
            m.safepoint();
        }
        for _ in 0..trees {
            total += WideNode::bottom_up(&m, depth)?.count();
            m.safepoint();
        }
    }
    let (tree, array) = kept.get(&m);
    total += tree.count() + array.iter().filter(|&&element| element > 0.0).count() as u64;
    Ok(Answer::once(start.elapsed(), total))
}
