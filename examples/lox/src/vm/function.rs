//! Functions and closures. Code is in the heap too, so it is freed when nothing can run it any more.

use reprieve::{Gc, Mutator, OutOfMemory, Trace};

use super::site::Site;
use super::value::Value;
use crate::bytecode::{Capture, CaptureId, FunctionId, Instruction, Note};
use crate::bytecode::{SiteId, StringId};

/// A compiled function, loaded into the heap.
#[derive(Trace)]
pub(crate) struct Function<'gc> {
    pub name: Option<Gc<'gc, str>>,
    pub arity: u8,
    pub frame_size: usize,
    pub code: Gc<'gc, [Instruction]>,
    pub notes: Gc<'gc, [Note]>,
    pub(super) strings: Gc<'gc, [Value<'gc>]>,
    pub(super) sites: Gc<'gc, [Site<'gc>]>,
    pub(super) functions: Gc<'gc, [Gc<'gc, Function<'gc>>]>,
    pub(super) captures: Gc<'gc, [Capture]>,
}

impl<'gc> Function<'gc> {
    pub fn name(&self) -> &str {
        self.name.as_deref().unwrap_or("script")
    }

    #[inline(always)]
    pub fn site(&self, site: SiteId) -> &Site<'gc> {
        &self.sites[site.index()]
    }
}

#[derive(Trace)]
pub(crate) struct Closure<'gc> {
    pub function: Gc<'gc, Function<'gc>>,
    /// The value of each captured variable that never changes, and the upvalue of each other.
    captures: Gc<'gc, [Value<'gc>]>,
}

impl<'gc> Closure<'gc> {
    /// The closure of a script's top level.
    pub fn of_script(
        m: &'gc Mutator,
        function: Gc<'gc, Function<'gc>>,
    ) -> Result<Gc<'gc, Self>, OutOfMemory> {
        m.alloc(Self {
            function,
            captures: m.alloc_slice(&[])?.share(),
        })
    }

    /// Makes a closure of a function declared in this one, whose frame has these registers.
    #[inline]
    pub fn inner(
        &self,
        m: &'gc Mutator,
        function: FunctionId,
        registers: &[Value<'gc>],
    ) -> Result<Gc<'gc, Self>, OutOfMemory> {
        let function = self.function.functions[function.index()];
        let sources = &*function.captures;
        let captures = m.alloc_slice_with(sources.len(), |position| match sources[position] {
            Capture::Local(register) => registers[register.index()],
            Capture::Outer(capture) => self.capture(capture),
        })?;
        let captures = captures.share();
        m.alloc(Self { function, captures })
    }

    #[inline(always)]
    pub fn capture(&self, capture: CaptureId) -> Value<'gc> {
        self.captures[capture.index()]
    }

    #[inline(always)]
    pub fn string(&self, string: StringId) -> Value<'gc> {
        self.function.strings[string.index()]
    }
}
