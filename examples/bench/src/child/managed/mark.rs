//! Live heaps of several shapes, and the time to mark them.

use std::cell::Cell;
use std::iter::successors;
use std::time::Duration;

use anyhow::{Result, ensure};
use reprieve::{Gc, Mutator, OutOfMemory, Runtime, Trace};

use super::mixed::Value;
use super::{attach, collections};
use crate::plan::Shape;
use crate::protocol::Answer;
use crate::recipe::scramble;

type Link<'gc> = Option<Gc<'gc, Node<'gc>>>;

#[derive(Trace)]
struct Node<'gc> {
    left: Cell<Link<'gc>>,
    right: Cell<Link<'gc>>,
}

/// Builds the heap, collects it repeatedly, then counts what is still there.
pub fn run(shape: Shape, objects: u64, window: Duration) -> Result<Answer> {
    let mut m = attach()?;
    let (mut nodes, mut values) = (None, Value::Nil);
    match shape {
        Shape::Tree => nodes = balanced(&m, objects)?,
        Shape::List => {
            nodes = (0..objects).try_fold(None, |head, _| node(&m, head, None).map(Some))?
        }
        Shape::Graph => nodes = graph(&m, objects)?,
        Shape::Mixed => values = Value::tree(&m, 0..objects)?,
    }
    let root = m.root((nodes, values));
    let answer = collections(&mut m, window)?;
    let live = Runtime::global().stats().live_bytes;
    ensure!(
        live >= objects as usize * size_of::<Node>(),
        "only {live} bytes were marked"
    );
    let &(nodes, values) = root.get(&m);
    Ok(Answer {
        time: answer.time.per(objects),
        checksum: reachable(nodes, shape) + values.objects(),
        ..answer
    })
}

fn node<'gc>(
    m: &'gc Mutator,
    left: Link<'gc>,
    right: Link<'gc>,
) -> Result<Gc<'gc, Node<'gc>>, OutOfMemory> {
    m.alloc(Node {
        left: Cell::new(left),
        right: Cell::new(right),
    })
}

fn balanced(m: &Mutator, objects: u64) -> Result<Link<'_>, OutOfMemory> {
    if objects == 0 {
        return Ok(None);
    }
    node(
        m,
        balanced(m, objects / 2)?,
        balanced(m, (objects - 1) / 2)?,
    )
    .map(Some)
}

fn graph(m: &Mutator, objects: u64) -> Result<Link<'_>, OutOfMemory> {
    let mut nodes = Vec::with_capacity(objects as usize);
    for index in 0..objects {
        nodes.push(node(m, None, None)?);
        nodes.swap(index as usize, (scramble(index) % (index + 1)) as usize);
    }
    let mut head = None;
    for (&node, counter) in nodes.iter().zip(objects..) {
        node.left.set(head.replace(node));
        node.right
            .set(Some(nodes[(scramble(counter) % objects) as usize]));
    }
    Ok(head)
}

/// Counts along the left pointers, and down the right ones too if they are branches.
fn reachable(start: Link<'_>, shape: Shape) -> u64 {
    let branch = |right| {
        if shape == Shape::Tree {
            reachable(right, shape)
        } else {
            0
        }
    };
    successors(start, |node| node.left.get())
        .map(|node| 1 + branch(node.right.get()))
        .sum()
}
