//! The instruction set, and compiled functions before they are loaded into the heap.
//!
//! The machine has registers. A call's frame is a window on the value stack: register 0 holds the
//! callee or `this`, then come the parameters, the locals in scope and the temporaries. The callee's
//! window starts at the caller's topmost registers, so arguments are never copied.

use reprieve::Trace;

use crate::error::Line;

/// Declares an index into one kind of table, so that it cannot be used on another.
macro_rules! index {
    ($(#[$doc:meta] $name:ident($int:ty);)*) => {$(
        #[$doc]
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Trace)]
        pub(crate) struct $name(pub $int);

        impl $name {
            #[inline(always)]
            pub fn index(self) -> usize {
                self.0 as usize
            }
        }
    )*};
}

index! {
    /// A slot of the current frame.
    Register(u16);
    /// A position in the function's code.
    Address(u32);
    /// One of the function's string constants.
    StringId(u32);
    /// One of the function's property accesses, each of which has its own inline cache.
    SiteId(u32);
    /// One of the functions declared directly inside this one.
    FunctionId(u32);
    /// One of the variables that the running closure captured.
    CaptureId(u32);
    /// A global variable. Names are resolved to slots at compile time.
    GlobalId(u32);
}

/// One step of the machine. Each either completes or changes nothing that a script can see, so one
/// that runs out of memory can be run again after a collection.
#[rustfmt::skip]
#[derive(Clone, Copy, Debug, Trace)]
pub(crate) enum Instruction {
    Move { to: Register, from: Register },
    LoadNil { to: Register },
    LoadBool { to: Register, value: bool },
    LoadNumber { to: Register, value: f64 },
    LoadString { to: Register, string: StringId },

    DefineGlobal { global: GlobalId, from: Register },
    GetGlobal { to: Register, global: GlobalId },
    SetGlobal { global: GlobalId, from: Register },
    /// Moves a local into a new upvalue, which takes its place in the register.
    Hoist { local: Register },
    GetHoisted { to: Register, local: Register },
    SetHoisted { local: Register, from: Register },
    /// Reads a variable that was captured by value.
    GetCapture { to: Register, capture: CaptureId },
    GetUpvalue { to: Register, capture: CaptureId },
    SetUpvalue { capture: CaptureId, from: Register },

    Negate { to: Register, from: Register },
    Add { to: Register, left: Register, right: Register },
    Subtract { to: Register, left: Register, right: Register },
    Multiply { to: Register, left: Register, right: Register },
    Divide { to: Register, left: Register, right: Register },
    AddNumber { to: Register, left: Register, right: f64 },
    SubtractNumber { to: Register, left: Register, right: f64 },
    MultiplyNumber { to: Register, left: Register, right: f64 },
    DivideNumber { to: Register, left: Register, right: f64 },
    /// Fails as `+` would if the value were added to a string.
    ExpectString { value: Register },
    /// Joins the strings in the registers `first..end`, with no string made for the steps between.
    Concatenate { to: Register, first: Register, end: Register },

    Jump { target: Address },
    /// Like the other conditional jumps, this is taken if the test's outcome equals `when`.
    JumpTruthy { when: bool, value: Register, target: Address },
    JumpNil { when: bool, value: Register, target: Address },
    JumpEqual { when: bool, left: Register, right: Register, target: Address },
    JumpLess { when: bool, left: Register, right: Register, target: Address },
    JumpEqualNumber { when: bool, left: Register, right: f64, target: Address },
    JumpLessNumber { when: bool, left: Register, right: f64, target: Address },
    JumpGreaterNumber { when: bool, left: Register, right: f64, target: Address },

    GetProperty { to: Register, object: Register, site: SiteId },
    SetProperty { object: Register, site: SiteId, from: Register },
    /// Replaces `this` with a method of the superclass that is bound to it.
    GetSuper { this: Register, superclass: Register, site: SiteId },

    /// Calls the value in `base` with the registers after it, and leaves the result in `base`.
    Call { base: Register, arguments: u8 },
    /// Calls a method of the value in `base` without making a bound method.
    Invoke { base: Register, arguments: u8, site: SiteId },
    InvokeSuper { base: Register, arguments: u8, superclass: Register, site: SiteId },
    Return { from: Register },

    Closure { to: Register, function: FunctionId },
    /// Makes a class whose methods are the closures in the registers `methods..end`.
    Class { to: Register, name: StringId, superclass: Option<Register>, methods: Register, end: Register },
    Print { from: Register },
}

// Room for a number operand, which saves a table of constants and a load from it.
const _: () = assert!(size_of::<Instruction>() == 16);

impl Instruction {
    pub fn target_mut(&mut self) -> Option<&mut Address> {
        match self {
            Self::Jump { target }
            | Self::JumpTruthy { target, .. }
            | Self::JumpNil { target, .. }
            | Self::JumpEqual { target, .. }
            | Self::JumpLess { target, .. }
            | Self::JumpEqualNumber { target, .. }
            | Self::JumpLessNumber { target, .. }
            | Self::JumpGreaterNumber { target, .. } => Some(target),
            _ => None,
        }
    }
}

/// What errors and collections need to know about an instruction, kept apart from the hot code.
#[derive(Clone, Copy, Debug, Trace)]
pub(crate) struct Note {
    pub line: Line,
    /// Before the instruction runs, the registers from this one up hold nothing the script can reach.
    pub first_free: Register,
}

/// Where a new closure finds a variable that it captures.
#[derive(Clone, Copy, Debug, Trace)]
pub(crate) enum Capture {
    Local(Register),
    Outer(CaptureId),
}

/// A compiled function. It borrows its names from the source and owns nothing in the heap.
#[derive(Debug, Default)]
pub(crate) struct Prototype<'src> {
    /// `None` for the top level of a script.
    pub name: Option<&'src str>,
    pub arity: u8,
    pub frame_size: usize,
    pub code: Vec<Instruction>,
    /// One for each instruction.
    pub notes: Vec<Note>,
    pub strings: Vec<&'src str>,
    /// The property that each site names.
    pub sites: Vec<&'src str>,
    /// How many functions are declared directly inside it.
    pub functions: u32,
    pub captures: Vec<Capture>,
}
