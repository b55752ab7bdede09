//! Binds names to declarations while the parser runs, and records how each local is used.

use std::collections::HashMap;
use std::collections::hash_map::Entry;

use super::tree::{LocalId, Role, Usage};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Readiness {
    /// A `var` inside its own initialiser, which may not mention it.
    Unusable,
    /// A function or class inside its own body, which captures it before it has a value.
    Pending,
    Ready,
}

struct Binding {
    id: LocalId,
    block_depth: usize,
    function_depth: usize,
    readiness: Readiness,
}

#[derive(Default)]
pub(super) struct Scopes<'src> {
    /// For each name, the declarations in scope, innermost last.
    bindings: HashMap<&'src str, Vec<Binding>>,
    /// For each open block, the names it declares.
    blocks: Vec<Vec<&'src str>>,
    functions: Vec<Role>,
    pub usages: Vec<Usage>,
}

impl<'src> Scopes<'src> {
    pub fn open_block(&mut self) {
        self.blocks.push(Vec::new());
    }

    pub fn close_block(&mut self) {
        for name in self.blocks.pop().unwrap_or_default() {
            if let Entry::Occupied(mut all) = self.bindings.entry(name) {
                all.get_mut().pop();
                if all.get().is_empty() {
                    all.remove();
                }
            }
        }
    }

    pub fn open_function(&mut self, role: Role) {
        self.functions.push(role);
        self.open_block();
    }

    pub fn close_function(&mut self) {
        self.close_block();
        self.functions.pop();
    }

    /// The role of the innermost function.
    pub fn role(&self) -> Role {
        self.functions.last().copied().unwrap_or(Role::Script)
    }

    fn innermost(&self, name: &str) -> Option<&Binding> {
        self.bindings.get(name)?.last()
    }

    pub fn is_in_this_block(&self, name: &str) -> bool {
        self.innermost(name)
            .is_some_and(|binding| binding.block_depth == self.blocks.len())
    }

    pub fn is_unusable(&self, name: &str) -> bool {
        self.innermost(name)
            .is_some_and(|binding| binding.readiness == Readiness::Unusable)
    }

    /// Returns the local, or `None` for a global.
    pub fn declare(&mut self, name: &'src str, readiness: Readiness) -> Option<LocalId> {
        (!self.blocks.is_empty()).then(|| self.declare_local(name, readiness))
    }

    pub fn declare_local(&mut self, name: &'src str, readiness: Readiness) -> LocalId {
        let id = LocalId(self.usages.len() as u32);
        self.usages.push(Usage::default());
        let all = self.bindings.entry(name);
        all.or_insert_with(|| Vec::with_capacity(1)).push(Binding {
            id,
            block_depth: self.blocks.len(),
            function_depth: self.functions.len(),
            readiness,
        });
        let block = self.blocks.last_mut().expect("a local is inside a block");
        block.push(name);
        id
    }

    /// Ends the declaration of `name`.
    pub fn define(&mut self, name: &str) {
        if let Some(binding) = self.bindings.get_mut(name).and_then(|all| all.last_mut()) {
            binding.readiness = Readiness::Ready;
        }
    }

    /// Returns the local, or `None` for a global.
    pub fn resolve(&mut self, name: &str) -> Option<LocalId> {
        let binding = self.bindings.get(name)?.last()?;
        let usage = &mut self.usages[binding.id.index()];
        usage.captured |= binding.function_depth < self.functions.len();
        usage.changes |= binding.readiness == Readiness::Pending;
        Some(binding.id)
    }

    pub fn note_assignment(&mut self, local: Option<LocalId>) {
        if let Some(id) = local {
            self.usages[id.index()].changes = true;
        }
    }
}
