//! Classes, their instances, and bound methods. None has a destructor, so a dead one costs nothing.

use std::cell::Cell;
use std::iter::successors;

use reprieve::{Gc, Mutator, OutOfMemory, Trace};

use super::exit::{Exit, Fault};
use super::function::Closure;
use super::shape::Shape;
use super::value::Value;

/// The most room that an instance starts with, so that one huge instance does not inflate the rest.
const MAX_USUAL_FIELDS: usize = 16;

/// A class never changes once its declaration has run, so a cached method stays valid.
#[derive(Trace)]
pub(crate) struct Class<'gc> {
    /// A string.
    pub name: Value<'gc>,
    pub initializer: Option<Gc<'gc, Closure<'gc>>>,
    /// The shape of a new instance. No other class has it, so a shape implies its class.
    pub empty_shape: Gc<'gc, Shape<'gc>>,
    superclass: Option<Gc<'gc, Class<'gc>>>,
    methods: Gc<'gc, [Method<'gc>]>,
    /// How many fields instances have come to have, which is the room a new one gets.
    usual_fields: Cell<usize>,
}

#[derive(Trace)]
struct Method<'gc> {
    name: Gc<'gc, str>,
    closure: Gc<'gc, Closure<'gc>>,
}

impl<'gc> Method<'gc> {
    fn new(value: Value<'gc>) -> Self {
        if let Value::Closure(closure) = value
            && let Some(name) = closure.function.name
        {
            return Self { name, closure };
        }
        unreachable!("the compiler makes a named closure for each method")
    }
}

impl<'gc> Class<'gc> {
    #[inline(never)]
    pub fn create(
        m: &'gc Mutator,
        name: Value<'gc>,
        superclass: Option<Value<'gc>>,
        closures: &[Value<'gc>],
    ) -> Result<Gc<'gc, Self>, Exit> {
        let superclass = match superclass {
            None => None,
            Some(Value::Class(class)) => Some(class),
            Some(_) => return Err(Fault::Superclass.into()),
        };
        let methods = m.alloc_slice_with(closures.len(), |i| Method::new(closures[i]))?;
        let own = methods.iter().rfind(|method| &*method.name == "init");
        let inherited = superclass.and_then(|class| class.initializer);
        Ok(m.alloc(Self {
            name,
            initializer: own.map(|method| method.closure).or(inherited),
            empty_shape: Shape::empty(m)?,
            superclass,
            methods: methods.share(),
            usual_fields: Cell::new(0),
        })?)
    }

    /// Of two methods with one name, the later one counts.
    pub fn method(&self, name: Gc<'gc, str>) -> Option<Gc<'gc, Closure<'gc>>> {
        successors(Some(self), |class| class.superclass.as_deref())
            .flat_map(|class| class.methods.iter().rev())
            .find(|method| Gc::ptr_eq(method.name, name))
            .map(|method| method.closure)
    }
}

#[derive(Trace)]
pub(crate) struct Instance<'gc> {
    pub class: Gc<'gc, Class<'gc>>,
    pub shape: Cell<Gc<'gc, Shape<'gc>>>,
    /// The fields in the order of the shape, then spare room.
    pub fields: Cell<Gc<'gc, [Cell<Value<'gc>>]>>,
}

impl<'gc> Instance<'gc> {
    #[inline(always)]
    pub fn create(
        m: &'gc Mutator,
        class: Gc<'gc, Class<'gc>>,
    ) -> Result<Gc<'gc, Self>, OutOfMemory> {
        let fields = m.alloc_slice_with(class.usual_fields.get(), |_| Cell::new(Value::Nil))?;
        m.alloc(Self {
            class,
            shape: Cell::new(class.empty_shape),
            fields: Cell::new(fields.share()),
        })
    }

    /// Makes room for one more field and stores `value` there.
    #[cold]
    pub fn push(&self, m: &'gc Mutator, value: Value<'gc>) -> Result<(), OutOfMemory> {
        let old = self.fields.get();
        let needed = old.len() + 1;
        let usual = &self.class.usual_fields;
        usual.set(needed.clamp(usual.get(), MAX_USUAL_FIELDS));
        let new = m.alloc_slice_with(needed + needed / 2, |i| {
            Cell::new(old.get(i).map_or(Value::Nil, Cell::get))
        })?;
        new[old.len()].set(value);
        self.fields.set(new.share());
        Ok(())
    }
}

#[derive(Trace)]
pub(crate) struct BoundMethod<'gc> {
    pub receiver: Value<'gc>,
    /// A closure, or a method of a built-in type.
    pub method: Value<'gc>,
}

impl<'gc> BoundMethod<'gc> {
    #[inline]
    pub fn create(
        m: &'gc Mutator,
        receiver: Value<'gc>,
        method: Value<'gc>,
    ) -> Result<Value<'gc>, OutOfMemory> {
        m.alloc(Self { receiver, method }).map(Value::BoundMethod)
    }
}
