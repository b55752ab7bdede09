//! The syntax tree, with every name resolved.
//!
//! What a program can repeat without nesting (operators, calls, `else if`) is a list here, not a
//! deeper tree. So the parser's nesting limit bounds every recursion over the tree, `Drop` included.
//!
//! A node's line is the one a runtime error there reports: that of the node's last token.

use crate::error::Line;

/// One declaration of a local variable, numbered through the whole script.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct LocalId(pub usize);

#[derive(Clone, Copy, Debug)]
pub(crate) enum Variable<'src> {
    Local(LocalId),
    Global(&'src str),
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
    pub main: Function<'src>,
    /// Indexed by [`LocalId`].
    pub locals: Vec<Usage>,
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
    pub parameters: Vec<Variable<'src>>,
    pub body: Vec<Statement<'src>>,
    pub line: Line,
}

pub(crate) struct Class<'src> {
    pub name: &'src str,
    /// The superclass, and the local through which `super` reaches it.
    pub superclass: Option<(Expression<'src>, LocalId)>,
    pub methods: Vec<Function<'src>>,
    pub line: Line,
}

pub(crate) enum Statement<'src> {
    Expression(Expression<'src>),
    Print(Expression<'src>),
    Return(Option<Expression<'src>>),
    Var(Variable<'src>, Expression<'src>),
    Function(Variable<'src>, Box<Function<'src>>),
    Class(Variable<'src>, Box<Class<'src>>),
    Block(Vec<Statement<'src>>),
    If {
        arms: Vec<(Expression<'src>, Statement<'src>)>,
        otherwise: Option<Box<Statement<'src>>>,
    },
    Loop(Box<Loop<'src>>),
}

pub(crate) struct Loop<'src> {
    pub condition: Expression<'src>,
    pub body: Statement<'src>,
    pub step: Option<Expression<'src>>,
}

pub(crate) struct Expression<'src> {
    pub form: Form<'src>,
    pub line: Line,
}

pub(crate) enum Form<'src> {
    Nil,
    Bool(bool),
    Number(f64),
    String(&'src str),
    Read(Variable<'src>),
    Assign(Variable<'src>, Box<Expression<'src>>),
    Negate(Box<Expression<'src>>),
    Not(Box<Expression<'src>>),
    /// Operands evaluated until one's truth equals `stop_at`: `true` for `or`, `false` for `and`.
    Logical {
        stop_at: bool,
        operands: Vec<Expression<'src>>,
    },
    /// A value, then operations that each take the result so far: `a.b(c) * d + e`.
    Chain(Box<Expression<'src>>, Vec<Link<'src>>),
    Super(Box<Super<'src>>),
}

pub(crate) struct Super<'src> {
    pub this: Variable<'src>,
    pub superclass: Variable<'src>,
    pub method: &'src str,
    /// `Some` if the method is called on the spot.
    pub arguments: Option<Vec<Expression<'src>>>,
}

pub(crate) struct Link<'src> {
    pub operation: Operation<'src>,
    pub line: Line,
}

pub(crate) enum Operation<'src> {
    Arithmetic(Arithmetic, Expression<'src>),
    Compare(Comparison, Expression<'src>),
    Get(&'src str),
    Set(&'src str, Expression<'src>),
    Call(Vec<Expression<'src>>),
    Invoke(&'src str, Vec<Expression<'src>>),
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

impl Expression<'_> {
    pub fn is_string_literal(&self) -> bool {
        matches!(self.form, Form::String(_))
    }

    /// Whether evaluating this may assign to a local variable.
    pub fn assigns(&self) -> bool {
        let any = |expressions: &[Self]| expressions.iter().any(Self::assigns);
        match &self.form {
            Form::Nil | Form::Bool(_) | Form::Number(_) | Form::String(_) | Form::Read(_) => false,
            Form::Assign(Variable::Local(_), _) => true,
            Form::Assign(_, inner) | Form::Negate(inner) | Form::Not(inner) => inner.assigns(),
            Form::Logical { operands, .. } => any(operands),
            Form::Super(access) => access.arguments.as_deref().is_some_and(any),
            Form::Chain(head, links) => {
                head.assigns()
                    || links.iter().any(|link| match &link.operation {
                        Operation::Get(_) => false,
                        Operation::Arithmetic(_, operand)
                        | Operation::Compare(_, operand)
                        | Operation::Set(_, operand) => operand.assigns(),
                        Operation::Call(list) | Operation::Invoke(_, list) => any(list),
                    })
            }
        }
    }
}
