//! The reasons for which the dispatch loop stops.
//!
//! The loop runs under a shared borrow of the mutator, so it can allocate but not collect, block or
//! call the host. For those it stops with an [`Exit`], which holds no managed pointer.

use reprieve::OutOfMemory;

use super::native::NativeId;
use super::state::Slot;
use crate::error::Error;

pub(crate) enum Exit {
    /// The function that the host called has returned.
    Return,
    /// A call or a back edge found a collection waiting.
    Poll,
    Print(Slot),
    Native(NativeId, Call),
    /// The last instruction did nothing, and is to be run again once there is room.
    OutOfMemory(OutOfMemory),
    Fault(Fault),
}

/// Where a call's values are on the stack. The result replaces the receiver in `base`.
#[derive(Clone, Copy)]
pub(crate) struct Call {
    pub base: Slot,
    pub arguments: u8,
}

impl Call {
    /// The slot after the last argument.
    pub fn end(self) -> Slot {
        self.base + 1 + usize::from(self.arguments)
    }
}

/// The runtime errors of the language.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Fault {
    #[error("Operand must be a number.")]
    Negate,
    #[error("Operands must be numbers.")]
    Arithmetic,
    #[error("Operands must be two numbers or two strings.")]
    Add,
    #[error("Undefined variable '{0}'.")]
    UndefinedVariable(Box<str>),
    #[error("Undefined property '{0}'.")]
    UndefinedProperty(Box<str>),
    #[error("Only instances have properties.")]
    Get,
    #[error("Only instances have fields.")]
    Set,
    #[error("Only instances have methods.")]
    Invoke,
    #[error("Can only call functions and classes.")]
    NotCallable,
    #[error("Expected {expected} arguments but got {got}.")]
    Arity { expected: u8, got: u8 },
    #[error("Superclass must be a class.")]
    Superclass,
    #[error("A list index must be a whole number.")]
    IndexType,
    #[error("List index out of range.")]
    IndexRange,
    #[error("Can't pop from an empty list.")]
    EmptyList,
    #[error("A map key can't be NaN.")]
    NanKey,
    #[error("Stack overflow.")]
    StackOverflow,
}

impl Fault {
    #[inline(always)]
    pub fn check_arity(expected: u8, got: u8) -> Result<(), Self> {
        if expected == got {
            Ok(())
        } else {
            Err(Self::Arity { expected, got })
        }
    }
}

impl From<Fault> for Exit {
    #[cold]
    fn from(fault: Fault) -> Self {
        Self::Fault(fault)
    }
}

impl From<OutOfMemory> for Exit {
    #[cold]
    fn from(error: OutOfMemory) -> Self {
        Self::OutOfMemory(error)
    }
}

impl From<Fault> for Error {
    fn from(fault: Fault) -> Self {
        Self::runtime(fault.to_string())
    }
}
