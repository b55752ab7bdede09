//! The syntax tree as the generator reads it, with every name resolved. Each type here is a view
//! of some `nodes`, made when it is reached.
//!
//! What a program can repeat without nesting (operators, calls, `else if`) is a list here, not a
//! deeper tree. So the parser's nesting limit bounds every recursion over the tree.
//!
//! A node's line is the one a runtime error there reports: that of the node's last token.

pub(crate) use super::nodes::{List, LocalId};
use super::nodes::{Nodes, Subtree, Tag};
use crate::error::Line;

#[derive(Clone, Copy, Debug)]
pub(crate) enum Variable<'src> {
    Local(LocalId),
    Global(&'src str),
}

impl<'src> From<Subtree<'src>> for Variable<'src> {
    fn from(node: Subtree<'src>) -> Self {
        match node.tag() {
            Tag::Local => Self::Local(node.local()),
            _ => Self::Global(node.text()),
        }
    }
}

impl<'src> From<Subtree<'src>> for &'src str {
    fn from(name: Subtree<'src>) -> Self {
        name.text()
    }
}

impl From<Subtree<'_>> for LocalId {
    fn from(local: Subtree<'_>) -> Self {
        local.local()
    }
}

/// What the script as a whole does with a local variable.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Usage {
    pub captured: bool,
    /// Whether it gets a value after a closure could have captured it.
    pub changes: bool,
}

impl Usage {
    /// Whether the variable must live in an upvalue. Closures copy one that never changes.
    pub fn is_hoisted(self) -> bool {
        self.captured && self.changes
    }
}

pub(crate) struct Script<'src> {
    pub(super) source: &'src str,
    pub(super) nodes: Nodes,
    pub(super) last_line: Line,
    /// Indexed by [`LocalId`].
    pub locals: Vec<Usage>,
}

impl Script<'_> {
    pub fn main(&self) -> Function<'_> {
        Function {
            name: None,
            role: Role::Script,
            this: None,
            parameters: List::default(),
            body: self.nodes.roots(self.source),
            line: self.last_line,
        }
    }

    /// A class counts too, as it has a name.
    pub fn has_strings_or_functions(&self) -> bool {
        let mut tags = self.nodes.tags();
        tags.any(|tag| matches!(tag, Tag::String | Tag::Fun | Tag::Class))
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Role {
    Script,
    Function,
    Method,
    Initializer,
}

pub(crate) struct Function<'src> {
    pub name: Option<&'src str>,
    pub role: Role,
    pub this: Option<LocalId>,
    pub parameters: List<'src, Variable<'src>>,
    pub body: List<'src, Statement<'src>>,
    pub line: Line,
}

impl<'src> From<Subtree<'src>> for Function<'src> {
    fn from(node: Subtree<'src>) -> Self {
        let mut parts = node.children();
        Self {
            name: Some(parts.take_one()),
            role: match node.tag() {
                Tag::Method => Role::Method,
                Tag::Initializer => Role::Initializer,
                _ => Role::Function,
            },
            this: parts.take_if(Tag::Local).map(LocalId::from),
            parameters: parts.take_one::<Subtree<'_>>().children(),
            body: parts,
            line: node.line(),
        }
    }
}

pub(crate) struct Class<'src> {
    pub name: &'src str,
    /// The superclass, and the local through which `super` reaches it.
    pub superclass: Option<(Expression<'src>, LocalId)>,
    pub methods: List<'src, Function<'src>>,
    pub line: Line,
}

pub(crate) enum Statement<'src> {
    Expression(Expression<'src>),
    Print(Expression<'src>),
    Return(Option<Expression<'src>>),
    Var(Variable<'src>, Expression<'src>),
    Function(Variable<'src>, Function<'src>),
    Class(Variable<'src>, Class<'src>),
    Block(List<'src, Statement<'src>>),
    If(List<'src, Arm<'src>>),
    Loop(Loop<'src>),
}

impl<'src> From<Subtree<'src>> for Statement<'src> {
    fn from(node: Subtree<'src>) -> Self {
        let mut parts = node.children::<Expression<'_>>();
        match node.tag() {
            Tag::Print => Self::Print(parts.take_one()),
            Tag::Return => Self::Return(parts.next()),
            Tag::Var => Self::Var(parts.take_one(), parts.take_one()),
            Tag::Fun => Self::Function(parts.take_one(), parts.take_one()),
            Tag::Class => {
                let mut parts = node.children();
                let (variable, name) = (parts.take_one(), parts.take_one());
                let superclass = parts.take_if(Tag::Superclass).map(|superclass| {
                    let mut parts = superclass.children::<Expression<'_>>();
                    (parts.take_one(), parts.take_one())
                });
                let class = Class {
                    name,
                    superclass,
                    methods: parts,
                    line: node.line(),
                };
                Self::Class(variable, class)
            }
            Tag::Block => Self::Block(node.children()),
            Tag::If => Self::If(node.children()),
            Tag::Loop => {
                let (body, mut clauses) = parts.split_last().expect("a loop has a body");
                Self::Loop(Loop {
                    condition: clauses.take_one(),
                    step: clauses.next(),
                    body,
                })
            }
            _ => Self::Expression(node.into()),
        }
    }
}

/// The one statement that an `if` or a loop governs.
pub(crate) struct Body<'src>(Subtree<'src>);

impl<'src> Body<'src> {
    pub fn statement(&self) -> Statement<'src> {
        self.0.into()
    }
}

impl<'src> From<Subtree<'src>> for Body<'src> {
    fn from(node: Subtree<'src>) -> Self {
        Self(node)
    }
}

pub(crate) struct Arm<'src> {
    /// `None` for the final `else`.
    pub condition: Option<Expression<'src>>,
    pub body: Body<'src>,
}

impl<'src> From<Subtree<'src>> for Arm<'src> {
    fn from(node: Subtree<'src>) -> Self {
        let (body, mut condition) = node.children().split_last().expect("an arm has a body");
        let condition = condition.next();
        Self { condition, body }
    }
}

pub(crate) struct Loop<'src> {
    pub condition: Expression<'src>,
    pub body: Body<'src>,
    pub step: Option<Expression<'src>>,
}

#[derive(Clone, Copy)]
pub(crate) struct Expression<'src>(Subtree<'src>);

impl<'src> From<Subtree<'src>> for Expression<'src> {
    fn from(node: Subtree<'src>) -> Self {
        Self(node)
    }
}

pub(crate) type Expressions<'src> = List<'src, Expression<'src>>;

pub(crate) enum Form<'src> {
    Nil,
    Bool(bool),
    Number(f64),
    String(&'src str),
    Read(Variable<'src>),
    Assign(Variable<'src>, Expression<'src>),
    Negate(Expression<'src>),
    Not(Expression<'src>),
    /// Operands evaluated until one's truth equals `stop_at`: `true` for `or`, `false` for `and`.
    Logical {
        stop_at: bool,
        operands: Expressions<'src>,
    },
    /// A value, then operations that each take the result so far: `a.b(c) * d + e`.
    Chain(Expression<'src>, List<'src, Link<'src>>),
    Super(Super<'src>),
}

pub(crate) struct Super<'src> {
    pub this: Variable<'src>,
    pub superclass: Variable<'src>,
    pub method: &'src str,
    /// `Some` if the method is called on the spot.
    pub arguments: Option<Expressions<'src>>,
}

impl<'src> Expression<'src> {
    pub fn line(self) -> Line {
        self.0.line()
    }

    pub fn form(self) -> Form<'src> {
        let (node, mut parts) = (self.0, self.0.children());
        let number = || -> f64 { node.text().parse().expect("the scanner found a number") };
        match node.tag() {
            Tag::Nil => Form::Nil,
            tag @ (Tag::True | Tag::False) => Form::Bool(tag == Tag::True),
            Tag::Number => Form::Number(number()),
            Tag::NegatedNumber => Form::Number(-number()),
            Tag::String => Form::String(node.text().trim_matches('"')),
            Tag::Name | Tag::Local => Form::Read(node.into()),
            Tag::Assign => Form::Assign(parts.take_one(), parts.take_one()),
            Tag::Negate => Form::Negate(parts.take_one()),
            Tag::Not => Form::Not(parts.take_one()),
            tag @ (Tag::And | Tag::Or) => Form::Logical {
                stop_at: tag == Tag::Or,
                operands: parts,
            },
            Tag::Chain => {
                let mut links = node.children();
                Form::Chain(links.take_one(), links)
            }
            tag @ (Tag::Super | Tag::SuperCall) => Form::Super(Super {
                this: parts.take_one(),
                superclass: parts.take_one(),
                method: parts.take_one(),
                arguments: (tag == Tag::SuperCall).then_some(parts),
            }),
            tag => unreachable!("{tag:?} is not an expression"),
        }
    }

    pub fn is_string_literal(self) -> bool {
        self.0.tag() == Tag::String
    }

    /// Whether evaluating this may assign to a local variable.
    pub fn assigns(self) -> bool {
        self.0.contains(Tag::Assign, Tag::Local)
    }
}

#[derive(Clone)]
pub(crate) struct Link<'src> {
    pub operation: Operation<'src>,
    pub line: Line,
}

#[derive(Clone)]
pub(crate) enum Operation<'src> {
    Arithmetic(Arithmetic, Expression<'src>),
    Compare(Comparison, Expression<'src>),
    Get(&'src str),
    Set(&'src str, Expression<'src>),
    Call(Expressions<'src>),
    Invoke(&'src str, Expressions<'src>),
}

impl<'src> From<Subtree<'src>> for Link<'src> {
    fn from(node: Subtree<'src>) -> Self {
        let mut parts = node.children();
        let right = || node.children::<Expression<'_>>().take_one();
        let compare =
            |relation, negated| Operation::Compare(Comparison { relation, negated }, right());
        let operation = match node.tag() {
            Tag::Add => Operation::Arithmetic(Arithmetic::Add, right()),
            Tag::Subtract => Operation::Arithmetic(Arithmetic::Subtract, right()),
            Tag::Multiply => Operation::Arithmetic(Arithmetic::Multiply, right()),
            Tag::Divide => Operation::Arithmetic(Arithmetic::Divide, right()),
            tag @ (Tag::Equal | Tag::NotEqual) => compare(Relation::Equal, tag != Tag::Equal),
            tag @ (Tag::Less | Tag::NotLess) => compare(Relation::Less, tag != Tag::Less),
            tag @ (Tag::Greater | Tag::NotGreater) => {
                compare(Relation::Greater, tag != Tag::Greater)
            }
            Tag::Get => Operation::Get(parts.take_one()),
            Tag::Set => Operation::Set(parts.take_one(), parts.take_one()),
            Tag::Call => Operation::Call(parts),
            Tag::Invoke => Operation::Invoke(parts.take_one(), parts),
            tag => unreachable!("{tag:?} is not a link"),
        };
        let line = node.line();
        Self { operation, line }
    }
}

#[derive(Clone, Copy)]
pub(crate) enum Arithmetic {
    Add,
    Subtract,
    Multiply,
    Divide,
}

/// `a <= b` is "not greater", as in the book's interpreter, so it holds when either is NaN.
#[derive(Clone, Copy)]
pub(crate) struct Comparison {
    pub relation: Relation,
    pub negated: bool,
}

#[derive(Clone, Copy)]
pub(crate) enum Relation {
    Equal,
    Less,
    Greater,
}
