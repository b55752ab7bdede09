//! Shapes: which fields an instance has, and where.
//!
//! Instances of one class that gained the same fields in the same order share a shape. Shapes form a
//! tree in which each adds one field to its parent. A parent holds its children weakly, so a layout
//! that no instance uses any more is garbage like anything else.

use std::cell::Cell;
use std::iter::successors;

use reprieve::{Gc, Mutator, OutOfMemory, Trace, Weak};

#[derive(Trace)]
pub(crate) struct Shape<'gc> {
    pub field_count: usize,
    /// The last field, and the shape without it.
    last: Option<(Gc<'gc, str>, Gc<'gc, Shape<'gc>>)>,
    transitions: Cell<Option<Gc<'gc, Transition<'gc>>>>,
}

/// A link in the list of a shape's children.
#[derive(Trace)]
struct Transition<'gc> {
    field: Gc<'gc, str>,
    child: Cell<Weak<'gc, Shape<'gc>>>,
    next: Option<Gc<'gc, Transition<'gc>>>,
}

impl<'gc> Shape<'gc> {
    pub fn empty(m: &'gc Mutator) -> Result<Gc<'gc, Self>, OutOfMemory> {
        m.alloc(Self {
            field_count: 0,
            last: None,
            transitions: Cell::new(None),
        })
    }

    pub fn position(&self, field: Gc<'gc, str>) -> Option<usize> {
        let mut shape = self;
        loop {
            let (name, parent) = shape.last.as_ref()?;
            if Gc::ptr_eq(*name, field) {
                return Some(parent.field_count);
            }
            shape = parent;
        }
    }

    /// The shape that has `parent`'s fields and then `field`.
    pub fn extend(
        m: &'gc Mutator,
        parent: Gc<'gc, Self>,
        field: Gc<'gc, str>,
    ) -> Result<Gc<'gc, Self>, OutOfMemory> {
        let known = successors(parent.transitions.get(), |transition| transition.next)
            .find(|transition| Gc::ptr_eq(transition.field, field));
        if let Some(child) = known.and_then(|transition| transition.child.get().upgrade()) {
            return Ok(child);
        }

        let child = m.alloc(Self {
            field_count: parent.field_count + 1,
            last: Some((field, parent)),
            transitions: Cell::new(None),
        })?;
        let weak = m.downgrade(child)?;
        match known {
            Some(transition) => transition.child.set(weak),
            None => parent.transitions.set(Some(m.alloc(Transition {
                field,
                child: Cell::new(weak),
                next: parent.transitions.get(),
            })?)),
        }
        Ok(child)
    }
}
