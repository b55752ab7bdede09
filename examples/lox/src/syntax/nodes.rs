//! How the syntax tree is stored: one array of eight-byte nodes, each followed by its children.
//!
//! A script has about one node for each token, so the tree takes a few times the size of the source.
//! [`Tag`] says what the children of each node are. The parser writes them, and `tree` reads them.

use std::marker::PhantomData;

use super::scanner::{Offset, Scanner};
use crate::error::Line;

/// One declaration of a local variable, numbered through the whole script.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct LocalId(pub(super) u32);

impl LocalId {
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

/// What a node is. A *variable* is a `Local`, or the `Name` of a global.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
#[rustfmt::skip]
pub(super) enum Tag {
    // The leaves come first. Each has the offset of its token, but for a `Local`, which has its id.
    Nil, True, False, Number, NegatedNumber, String, Name, Local,

    // One operand.
    Negate, Not,
    // The operands.
    And, Or,
    /// A variable and a value.
    Assign,
    /// A value, and then links.
    Chain,
    // The variables `this` and `super`, the method's name, and the arguments of a call.
    Super, SuperCall,

    // Links with a right operand.
    Add, Subtract, Multiply, Divide, Equal, NotEqual, Less, NotLess, Greater, NotGreater,
    // Links with a name, and then nothing, a value or the arguments.
    Get, Set, Invoke,
    /// A link with the arguments.
    Call,

    // Statements with a value, which `Return` may lack. An expression is a statement by itself.
    Print, Return,
    /// A variable and a value.
    Var,
    /// A variable and a `Function`.
    Fun,
    /// A variable, the class's `Name`, a `Superclass` if any, and the methods.
    Class,
    /// The statements.
    Block,
    /// Each `Arm`.
    If,
    /// A condition, a step if any, and the body.
    Loop,

    /// A condition, unless this is the final `else`, and the body.
    Arm,
    /// A variable, and the `Local` through which `super` reaches it.
    Superclass,
    // A `Name`, a `Local` for `this` but in a `Function`, the `Parameters`, and the statements.
    Function, Method, Initializer,
    /// The variables.
    Parameters,
}

impl Tag {
    fn is_leaf(self) -> bool {
        self <= Self::Local
    }
}

#[derive(Clone, Copy)]
struct Node {
    tag: Tag,
    line: [u8; 3],
    /// For a leaf, see [`Tag`]. For any other, how many nodes it takes with all that are below it.
    data: u32,
}

const _: () = assert!(size_of::<Node>() == 8);

/// Where a node is, or where the next one will be.
#[derive(Clone, Copy)]
pub(super) struct Position(usize);

/// A tree that is being written. After a compile error it may have any shape, and is not read.
#[derive(Default)]
pub(super) struct Nodes(Vec<Node>);

impl Nodes {
    pub fn end(&self) -> Position {
        Position(self.0.len())
    }

    pub fn tag(&self, node: Position) -> Tag {
        self.0[node.0].tag
    }

    pub fn tags(&self) -> impl Iterator<Item = Tag> {
        self.0.iter().map(|node| node.tag)
    }

    pub fn token(&mut self, tag: Tag, token: Offset, line: Line) {
        self.push(tag, token.0, line);
    }

    pub fn local(&mut self, id: LocalId, line: Line) {
        self.push(Tag::Local, id.0, line);
    }

    fn push(&mut self, tag: Tag, data: u32, line: Line) {
        let line = line.to_bytes();
        self.0.push(Node { tag, line, data });
    }

    /// Adds a node whose children follow, until it is closed.
    pub fn open(&mut self, tag: Tag) -> Position {
        let node = self.end();
        self.push(tag, 1, Line::FIRST);
        node
    }

    /// Opens a node whose first child has been written already, at `first`. It takes that position.
    pub fn open_around(&mut self, first: Position, tag: Tag) {
        self.open(tag);
        self.0[first.0..].rotate_right(1);
    }

    /// Makes all that has been written since `node` its children. It can be closed again later.
    pub fn close(&mut self, node: Position, line: Line) {
        let size = (self.0.len() - node.0) as u32;
        let node = &mut self.0[node.0];
        (node.line, node.data) = (line.to_bytes(), size);
    }

    /// Turns the `Negate` that was written last into a number, if that is what its operand is.
    pub fn fold_negation(&mut self, negation: Position) {
        let [node, operand] = &mut self.0[negation.0..] else {
            return;
        };
        node.tag = match operand.tag {
            Tag::Number => Tag::NegatedNumber,
            Tag::NegatedNumber => Tag::Number,
            _ => return,
        };
        node.data = operand.data;
        self.0.pop();
    }

    /// The nodes that are no other's children.
    pub fn roots<'t, T>(&'t self, source: &'t str) -> List<'t, T> {
        List::new(source, &self.0)
    }
}

/// A node with all that is below it.
#[derive(Clone, Copy)]
pub(crate) struct Subtree<'t> {
    source: &'t str,
    nodes: &'t [Node],
}

impl<'t> Subtree<'t> {
    pub(super) fn tag(self) -> Tag {
        self.nodes[0].tag
    }

    pub(super) fn line(self) -> Line {
        Line::from_bytes(self.nodes[0].line)
    }

    /// The token of a leaf.
    pub(super) fn text(self) -> &'t str {
        Scanner::token_at(self.source, Offset(self.nodes[0].data))
    }

    pub(super) fn local(self) -> LocalId {
        LocalId(self.nodes[0].data)
    }

    pub(super) fn children<T>(self) -> List<'t, T> {
        List::new(self.source, &self.nodes[1..])
    }

    /// Whether some node in it has the tag `parent`, and a first child with the tag `child`.
    pub(super) fn contains(self, parent: Tag, child: Tag) -> bool {
        let mut pairs = self.nodes.array_windows();
        pairs.any(|[first, second]| (first.tag, second.tag) == (parent, child))
    }
}

/// Nodes with the same parent, each read as a `T`.
#[derive(Clone)]
pub(crate) struct List<'t, T> {
    source: &'t str,
    nodes: &'t [Node],
    item: PhantomData<T>,
}

impl<T> Default for List<'_, T> {
    fn default() -> Self {
        Self::new("", &[])
    }
}

impl<'t, T> List<'t, T> {
    fn new(source: &'t str, nodes: &'t [Node]) -> Self {
        Self {
            source,
            nodes,
            item: PhantomData,
        }
    }

    pub fn is_empty(&self) -> bool {
        self.nodes.is_empty()
    }

    /// Takes a child that the parent's tag promises.
    pub(super) fn take_one<U: From<Subtree<'t>>>(&mut self) -> U {
        let Node { tag, data, .. } = self.nodes[0];
        let size = if tag.is_leaf() { 1 } else { data as usize };
        let (source, (nodes, rest)) = (self.source, self.nodes.split_at(size));
        self.nodes = rest;
        Subtree { source, nodes }.into()
    }

    /// Takes the next child if it has this tag.
    pub(super) fn take_if(&mut self, tag: Tag) -> Option<Subtree<'t>> {
        (self.nodes.first()?.tag == tag).then(|| self.take_one())
    }

    /// The last, and those before it.
    pub fn split_last<U: From<Subtree<'t>>>(&self) -> Option<(U, Self)> {
        let last: Subtree<'t> = List::new(self.source, self.nodes).last()?;
        let leading = &self.nodes[..self.nodes.len() - last.nodes.len()];
        Some((last.into(), Self::new(self.source, leading)))
    }
}

impl<'t, T: From<Subtree<'t>>> Iterator for List<'t, T> {
    type Item = T;

    fn next(&mut self) -> Option<T> {
        (!self.is_empty()).then(|| self.take_one())
    }
}
