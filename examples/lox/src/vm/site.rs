//! Property access. Each place in the code that names a property remembers what it found last time,
//! and for which shape, so that a repeat costs one comparison.

use std::cell::Cell;

use reprieve::{Gc, Mutator, OutOfMemory, Trace};

use super::builtins;
use super::class::{Class, Instance};
use super::collections::Operation;
use super::exit::{Exit, Fault};
use super::function::Closure;
use super::shape::Shape;
use super::value::Value;

/// What a property turned out to be.
pub(crate) enum Member<'gc> {
    Field(Value<'gc>),
    Method(Value<'gc>),
    Operation(Operation),
}

#[derive(Clone, Copy, Trace)]
enum Found<'gc> {
    Field(usize),
    Method(Gc<'gc, Closure<'gc>>),
    /// An assignment adds the field, after which the instance has this shape.
    NewField(Gc<'gc, Shape<'gc>>),
}

#[derive(Clone, Trace)]
pub(crate) struct Site<'gc> {
    name: Gc<'gc, str>,
    /// What the name means for a list or a map.
    operation: Option<Operation>,
    /// The shape for which `found` holds.
    shape: Cell<Option<Gc<'gc, Shape<'gc>>>>,
    found: Cell<Found<'gc>>,
}

impl<'gc> Site<'gc> {
    pub fn new(name: Gc<'gc, str>) -> Self {
        Self {
            name,
            operation: Operation::named(&name),
            shape: Cell::new(None),
            found: Cell::new(Found::Field(0)),
        }
    }

    #[inline(always)]
    fn knows(&self, shape: Gc<'gc, Shape<'gc>>) -> bool {
        self.shape.get().is_some_and(|seen| Gc::ptr_eq(seen, shape))
    }

    /// Reads the property, or fails with `no_properties` if `object` is of a type that has none.
    #[inline(always)]
    pub fn get(
        &self,
        object: Value<'gc>,
        no_properties: fn() -> Fault,
    ) -> Result<Member<'gc>, Fault> {
        let Value::Instance(instance) = object else {
            if let Some(operation) = self.operation
                && operation.belongs_to(object)
            {
                return Ok(Member::Operation(operation));
            }
            let method = builtins::method(object, &self.name, no_properties)?;
            return Ok(Member::Method(Value::Native(method)));
        };
        Ok(match self.find(&instance.class, instance.shape.get())? {
            Found::Field(position) => Member::Field(instance.fields.get()[position].get()),
            Found::Method(method) => Member::Method(Value::Closure(method)),
            Found::NewField(_) => unreachable!("a site either reads or assigns"),
        })
    }

    #[inline(always)]
    pub fn super_method(&self, superclass: Value<'gc>) -> Result<Value<'gc>, Fault> {
        if let Value::Class(class) = superclass
            && let Found::Method(method) = self.find(&class, class.empty_shape)?
        {
            return Ok(Value::Closure(method));
        }
        unreachable!("`super` is a class, and an empty shape has no fields")
    }

    #[inline(always)]
    fn find(&self, class: &Class<'gc>, shape: Gc<'gc, Shape<'gc>>) -> Result<Found<'gc>, Fault> {
        if !self.knows(shape) {
            self.learn_to_read(class, shape)?;
        }
        Ok(self.found.get())
    }

    #[cold]
    fn learn_to_read(&self, class: &Class<'gc>, shape: Gc<'gc, Shape<'gc>>) -> Result<(), Fault> {
        let found = shape.position(self.name).map(Found::Field);
        let found = found.or_else(|| class.method(self.name).map(Found::Method));
        let undefined = || Fault::UndefinedProperty((*self.name).into());
        self.found.set(found.ok_or_else(undefined)?);
        self.shape.set(Some(shape));
        Ok(())
    }

    #[inline(always)]
    pub fn set(&self, m: &'gc Mutator, object: Value<'gc>, value: Value<'gc>) -> Result<(), Exit> {
        let Value::Instance(instance) = object else {
            return Err(Fault::Set.into());
        };
        if !self.knows(instance.shape.get()) {
            self.learn_to_assign(m, &instance)?;
        }
        let fields = instance.fields.get();
        match self.found.get() {
            Found::Field(position) => fields[position].set(value),
            Found::NewField(shape) => {
                match fields.get(shape.field_count - 1) {
                    Some(spare) => spare.set(value),
                    None => instance.push(m, value)?,
                }
                instance.shape.set(shape);
            }
            Found::Method(_) => unreachable!("a site either reads or assigns"),
        }
        Ok(())
    }

    #[cold]
    fn learn_to_assign(
        &self,
        m: &'gc Mutator,
        instance: &Instance<'gc>,
    ) -> Result<(), OutOfMemory> {
        let shape = instance.shape.get();
        self.found.set(match shape.position(self.name) {
            Some(position) => Found::Field(position),
            None => Found::NewField(Shape::extend(m, shape, self.name)?),
        });
        self.shape.set(Some(shape));
        Ok(())
    }
}
