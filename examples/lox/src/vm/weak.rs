//! The weak reference that a script sees.

use reprieve::{Mutator, OutOfMemory, Trace, Weak};

use super::class::{BoundMethod, Class, Instance};
use super::collections::{List, Map};
use super::function::Closure;
use super::pool::ScriptPool;
use super::text::Text;
use super::value::Value;

/// A `Weak` is typed by its target, so this mirrors each variant of [`Value`] that is a pointer.
macro_rules! weak_value {
    ($($variant:ident($target:ty),)*) => {
        #[derive(Clone, Copy, Trace)]
        pub(crate) enum WeakValue<'gc> {
            $($variant(Weak<'gc, $target>),)*
            /// A value that is not in the heap, and so is never freed.
            Immediate(Value<'gc>),
        }

        impl<'gc> WeakValue<'gc> {
            pub fn new(m: &'gc Mutator, value: Value<'gc>) -> Result<Self, OutOfMemory> {
                Ok(match value {
                    $(Value::$variant(target) => Self::$variant(m.downgrade(target)?),)*
                    _ => Self::Immediate(value),
                })
            }

            pub fn upgrade(self) -> Option<Value<'gc>> {
                match self {
                    $(Self::$variant(weak) => weak.upgrade().map(Value::$variant),)*
                    Self::Immediate(value) => Some(value),
                }
            }
        }
    };
}

weak_value! {
    String(str),
    Text(Text<'gc>),
    Closure(Closure<'gc>),
    BoundMethod(BoundMethod<'gc>),
    Class(Class<'gc>),
    Instance(Instance<'gc>),
    List(List<'gc>),
    Map(Map<'gc>),
    Pool(ScriptPool<'gc>),
    Weak(WeakValue<'gc>),
}
