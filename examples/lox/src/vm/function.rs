//! Functions and closures. Code is in the heap too, so it is freed when nothing can run it any more.

use reprieve::{Gc, Mutator, OutOfMemory, Trace};

use super::site::Site;
use super::strings::Strings;
use super::value::Value;
use crate::bytecode::{Capture, CaptureId, FunctionId, Instruction, Note, Prototype};
use crate::bytecode::{SiteId, StringId};

/// A [`Prototype`] loaded into the heap.
#[derive(Trace)]
pub(crate) struct Function<'gc> {
    pub name: Option<Gc<'gc, str>>,
    pub arity: u8,
    pub frame_size: usize,
    pub code: Gc<'gc, [Instruction]>,
    pub notes: Gc<'gc, [Note]>,
    strings: Gc<'gc, [Value<'gc>]>,
    sites: Gc<'gc, [Site<'gc>]>,
    functions: Gc<'gc, [Gc<'gc, Function<'gc>>]>,
    captures: Gc<'gc, [Capture]>,
}

impl<'gc> Function<'gc> {
    /// Builds the whole graph with no rooting, since allocation never collects.
    fn load(
        m: &'gc Mutator,
        prototype: &Prototype<'_>,
        table: &mut Strings<'gc>,
    ) -> Result<Gc<'gc, Self>, OutOfMemory> {
        let name = prototype.name.map(|name| table.name(m, name));
        m.alloc(Self {
            name: name.transpose()?,
            arity: prototype.arity,
            frame_size: prototype.frame_size,
            code: m.alloc_slice(&prototype.code)?.share(),
            notes: m.alloc_slice(&prototype.notes)?.share(),
            captures: m.alloc_slice(&prototype.captures)?.share(),
            strings: load_each(m, &prototype.strings, |text| table.value(m, text))?,
            sites: load_each(m, &prototype.sites, |name| {
                table.name(m, name).map(Site::new)
            })?,
            functions: load_each(m, &prototype.functions, |inner| Self::load(m, inner, table))?,
        })
    }

    pub fn name(&self) -> &str {
        self.name.as_deref().unwrap_or("script")
    }

    #[inline(always)]
    pub fn site(&self, site: SiteId) -> &Site<'gc> {
        &self.sites[site.index()]
    }
}

fn load_each<'gc, S, T: Trace<'gc> + Clone>(
    m: &'gc Mutator,
    sources: &[S],
    load: impl FnMut(&S) -> Result<T, OutOfMemory>,
) -> Result<Gc<'gc, [T]>, OutOfMemory> {
    let loaded: Vec<T> = sources.iter().map(load).collect::<Result<_, _>>()?;
    Ok(m.alloc_slice(&loaded)?.share())
}

#[derive(Trace)]
pub(crate) struct Closure<'gc> {
    pub function: Gc<'gc, Function<'gc>>,
    /// The value of each captured variable that never changes, and the upvalue of each other.
    captures: Gc<'gc, [Value<'gc>]>,
}

impl<'gc> Closure<'gc> {
    /// Loads the top level of a script.
    pub fn load(
        m: &'gc Mutator,
        script: &Prototype<'_>,
        strings: &mut Strings<'gc>,
    ) -> Result<Gc<'gc, Self>, OutOfMemory> {
        m.alloc(Self {
            function: Function::load(m, script, strings)?,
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
