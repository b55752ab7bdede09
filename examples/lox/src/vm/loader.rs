//! Moves a script's code into the heap, one function at a time as it is generated.
//!
//! The whole graph is built with no rooting, since allocation never collects. If it runs out of
//! memory, all of the functions are generated again after a collection.

use reprieve::{Gc, Mutator, OutOfMemory, Trace};

use super::function::{Closure, Function};
use super::site::Site;
use super::strings::Strings;
use crate::bytecode::Prototype;
use crate::codegen::{self, GlobalNames};
use crate::error::CompileError;
use crate::syntax::tree::Script;

/// A table gives its memory back after each so many entries have moved.
const ENTRIES_PER_STEP: usize = 1 << 16;

/// Generates the code of `script`, and returns the closure of its top level.
pub(super) fn load<'gc>(
    m: &'gc Mutator,
    script: &Script<'_>,
    globals: &mut GlobalNames,
    strings: &mut Strings<'gc>,
) -> Result<Result<Gc<'gc, Closure<'gc>>, CompileError>, OutOfMemory> {
    let mut loader = Loader {
        m,
        strings,
        orphans: Vec::new(),
    };
    let mut loaded = Ok(());
    let generated = codegen::generate(script, globals, &mut |prototype| {
        if loaded.is_ok() {
            loaded = loader.add(prototype);
        }
    });
    if let Err(error) = generated {
        return Ok(Err(error));
    }
    loaded?;
    let main = loader.orphans.pop().expect("a script has a top level");
    Closure::of_script(m, main).map(Ok)
}

struct Loader<'a, 'gc> {
    m: &'gc Mutator,
    strings: &'a mut Strings<'gc>,
    /// The functions whose enclosing ones are yet to come, in the order of the source.
    orphans: Vec<Gc<'gc, Function<'gc>>>,
}

impl Loader<'_, '_> {
    fn add(&mut self, prototype: Prototype<'_>) -> Result<(), OutOfMemory> {
        let (m, table) = (self.m, &mut *self.strings);
        let name = prototype.name.map(|name| table.name(m, name)).transpose()?;
        let strings = prototype.strings.into_iter();
        let strings: Result<_, _> = strings.map(|text| table.value(m, text)).collect();
        let sites = prototype.sites.into_iter();
        let sites: Result<_, _> = sites.map(|name| table.name(m, name)).collect();
        let first_inner = self.orphans.len() - prototype.functions as usize;
        let function = m.alloc(Function {
            name,
            arity: prototype.arity,
            frame_size: prototype.frame_size,
            code: move_in(m, prototype.code, |instruction| instruction)?,
            notes: move_in(m, prototype.notes, |note| note)?,
            strings: move_in(m, strings?, |string| string)?,
            sites: move_in(m, sites?, Site::new)?,
            functions: m.alloc_slice(&self.orphans[first_inner..])?.share(),
            captures: m.alloc_slice(&prototype.captures)?.share(),
        })?;
        self.orphans.truncate(first_inner);
        self.orphans.push(function);
        Ok(())
    }
}

/// The table shrinks as the slice fills, so that a large one is never in memory twice.
fn move_in<'gc, S, T: Trace<'gc>>(
    m: &'gc Mutator,
    mut table: Vec<S>,
    convert: impl Fn(S) -> T,
) -> Result<Gc<'gc, [T]>, OutOfMemory> {
    table.reverse();
    let slice = m.alloc_slice_with(table.len(), |_| {
        if table.len().is_multiple_of(ENTRIES_PER_STEP) {
            table.shrink_to_fit();
        }
        convert(table.pop().expect("the slice is as long as the table"))
    })?;
    Ok(slice.share())
}
