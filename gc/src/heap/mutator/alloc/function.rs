//! Callbacks that capture managed pointers.

use std::any::TypeId;
use std::marker::PhantomData;
use std::mem::needs_drop;

use crate::heap::mutator::Mutator;
use crate::heap::out_of_memory::OutOfMemory;
use crate::object::impls::{impl_copy, impl_debug, impl_identity};
use crate::object::pointer::{Descriptor, Erased, Gc, descriptor, tagged};
use crate::trace::mark::TypeInfo;
use crate::trace::{Contained, Leaf, Rootable, Trace, managed};

/// `T` at another lifetime.
type At<'gc, 'other, T> = <<T as Trace<'gc>>::Static as Rootable>::At<'other>;

/// The pointer to a [`GcFn`]'s object, the mutator and the argument.
type Call<'gc, A, R> = unsafe fn(*const (), &'gc Mutator, &mut A) -> R;

/// A managed callback from a `&mut A` to an `R`. It is one word, and `Copy`.
///
/// The collector cannot see into a Rust closure, so one cannot capture managed pointers. They go beside
/// it, and it is given them at each call. Put what is not `Send` in a [`ThreadBound`](crate::ThreadBound).
///
/// The argument and the result are `Trace`. Name the `GcFn`'s type, unless its use does. If the closure
/// calls a method on its last parameter, write that parameter's type too, without its lifetimes.
///
/// ```
/// use reprieve::{Gc, GcFn, OutOfMemory};
///
/// type Native<'gc> = GcFn<'gc, Vec<Gc<'gc, str>>, Result<Gc<'gc, str>, OutOfMemory>>;
///
/// # let mut m = reprieve::Runtime::global().attach()?;
/// let greeting = m.alloc_str("hello, ")?.share();
/// let greet: Native = m.alloc_fn(greeting, |m, greeting, arguments: &mut Vec<Gc<str>>| {
///     let name = arguments.first().map_or("nobody", |name| name);
///     Ok(m.alloc_concat(&[greeting, name])?.share())
/// })?;
/// let greet = m.root(greet);
/// m.collect();
/// let mut arguments = vec![m.alloc_str("world")?.share()];
/// assert_eq!(&*greet.get(&m).call(&m, &mut arguments)?, "hello, world");
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct GcFn<'gc, A, R> {
    /// Its tag stands for a `Call<A, R>`.
    object: Gc<'gc, Erased>,
    marker: PhantomData<*mut (&'gc (), A, R)>,
}

/// The object of a `GcFn`.
type Closure<C, F> = (C, Leaf<F>);

struct Describe<'gc, C, F, A, R>(PhantomData<(&'gc (), C, F, A, R)>);

impl<'gc, C: Trace<'gc>, F, A: Trace<'gc>, R: Trace<'gc>> Describe<'gc, C, F, A, R>
where
    F: for<'a> Fn(&'a Mutator, &At<'gc, 'a, C>, &mut At<'gc, 'a, A>) -> At<'gc, 'a, R>
        + Send
        + 'static,
{
    const DESCRIPTOR: &'static Descriptor = &Descriptor {
        info: TypeInfo::of::<Closure<C, F>>(),
        static_type: TypeId::of::<Closure<C::Static, F>>,
        coerce: Self::call as *const (),
    };

    unsafe fn call(
        object: *const (),
        m: &'gc Mutator,
        argument: &mut At<'gc, 'gc, A>,
    ) -> At<'gc, 'gc, R> {
        // SAFETY: only a live `Closure<C, F>` has this descriptor's tag, and by the contract of `Trace`
        // a type at its own lifetime is itself.
        let (captures, Leaf(code)) = unsafe { &*object.cast::<Closure<At<'gc, 'gc, C>, F>>() };
        code(m, captures, argument)
    }
}

impl Mutator {
    /// Allocates a callback that runs `code` with `captures`. See [`GcFn`].
    pub fn alloc_fn<'gc, C: Trace<'gc>, A: Trace<'gc>, R: Trace<'gc>, F>(
        &'gc self,
        captures: C,
        code: F,
    ) -> Result<GcFn<'gc, A, R>, OutOfMemory>
    where
        F: for<'a> Fn(&'a Self, &At<'gc, 'a, C>, &mut At<'gc, 'a, A>) -> At<'gc, 'a, R>
            + Send
            + 'static,
    {
        if const { needs_drop::<C>() && needs_drop::<F>() } {
            let code = Contained::new(code);
            self.alloc_closure(captures, move |m, captures, argument| {
                (code.0)(m, captures, argument)
            })
        } else {
            self.alloc_closure(captures, code)
        }
    }

    fn alloc_closure<'gc, C: Trace<'gc>, A: Trace<'gc>, R: Trace<'gc>, F>(
        &'gc self,
        captures: C,
        code: F,
    ) -> Result<GcFn<'gc, A, R>, OutOfMemory>
    where
        F: for<'a> Fn(&'a Self, &At<'gc, 'a, C>, &mut At<'gc, 'a, A>) -> At<'gc, 'a, R>
            + Send
            + 'static,
    {
        let object = self.alloc((captures, Leaf(code)))?;
        // SAFETY: the tag describes the object, and an `Erased` uses only that part of it.
        let object =
            unsafe { Gc::from_raw(tagged(object.raw, Describe::<C, F, A, R>::DESCRIPTOR)) };
        Ok(GcFn {
            object,
            marker: PhantomData,
        })
    }
}

impl<'gc, A, R> GcFn<'gc, A, R> {
    /// Runs the callback.
    #[inline]
    pub fn call(self, mutator: &'gc Mutator, argument: &mut A) -> R {
        // SAFETY: `alloc_fn` made the tag for these types, or for the same at another lifetime, and the
        // code takes them at any.
        unsafe {
            let call = std::mem::transmute::<*const (), Call<'gc, A, R>>(
                descriptor(self.object.raw).coerce,
            );
            call(self.object.object().as_ptr(), mutator, argument)
        }
    }
}

impl_copy!([A, R] GcFn<'_, A, R>);
impl_identity!([A, R] GcFn<'_, A, R>, |this| this.object.object(), Gc::address(this.object));
impl_debug!([A, R] GcFn<'_, A, R>, |this, f| write!(f, "GcFn({:p})", this.object));
// A root may lend it out at another lifetime, as the code takes its arguments at any.
managed!(GcFn<'gc, A, R>, |this, tracer| tracer.__field(&this.object));
