//! The traits that tell the collector what a value holds, and the markers that follow them.

pub(crate) mod charging;
pub(crate) mod checks;
mod containers;
mod leaves;
pub(crate) mod ledger;
pub(crate) mod mark;
mod meter;

pub(crate) use self::containers::{Contained, probe_containers};
pub use self::leaves::Leaf;
pub(crate) use self::leaves::leaf;
pub use self::mark::Tracer;
pub use self::meter::Meter;
pub(crate) use self::meter::{Holdings, Occasion};

/// A type that can live in the heap, in a root or in a pool. Derive it.
///
/// ```
/// use reprieve::{Gc, Trace};
///
/// #[derive(Trace)]
/// enum Value<'gc> {
///     Number(f64),
///     List(Gc<'gc, [Value<'gc>]>),
///     File(#[trace(skip)] std::io::Stdout),
/// }
/// ```
///
/// The derive takes structs and enums with any type parameters and at most one lifetime, and also
/// implements [`Rootable`]. It refuses what could let safe code reach freed memory:
///
/// - A field that is not `Trace`, unless it is marked `#[trace(skip)]` and is `Send + 'static`.
/// - `Drop` on a type with a lifetime or type parameter. Put the `Drop` on a field that has neither.
/// - `Drop` on a type that is not `Send`.
///
/// It checks the fields that the compiler sees, after every other macro. In a field, `dyn Trait<'gc>`
/// means `dyn Trait<'gc> + 'static`, so write `Gc<'gc, dyn Trait<'gc> + 'gc>`.
///
/// If the crate is imported under another name, say `#[trace(crate = name)]` on the type.
///
/// A chain of over thirty distinct types that point to each other needs `#![recursion_limit = "256"]`.
///
/// Tuples of up to 12, `Cow<'static, _>` and function pointers with `'static` signatures are `Trace`. A
/// function that takes managed pointers has to accept every lifetime, since a root lends it out at any.
/// Store it in a [`Leaf`](crate::Leaf).
///
/// # Implementing it by hand
///
/// Only a pointer that is stored as something else needs that. This is a NaN-boxed value:
///
/// ```
/// use reprieve::{Gc, Rootable, Runtime, Trace, Tracer};
/// use std::marker::PhantomData;
///
/// /// A quiet NaN that no arithmetic yields. An address fits in the 48 bits below it.
/// const TEXT: u64 = 0xFFFC << 48;
///
/// #[derive(Clone, Copy)]
/// struct Value<'gc>(u64, PhantomData<Gc<'gc, str>>);
///
/// impl<'gc> Value<'gc> {
///     fn number(number: f64) -> Self {
///         Self(if number.is_nan() { f64::NAN } else { number }.to_bits(), PhantomData)
///     }
///
///     fn text(text: Gc<'gc, str>) -> Self {
///         Self(TEXT | Gc::address(text) as u64, PhantomData)
///     }
///
///     fn as_text(self) -> Option<Gc<'gc, str>> {
///         // SAFETY: only `text` sets these bits, and `trace` keeps that string alive.
///         (self.0 & TEXT == TEXT).then(|| unsafe { Gc::from_address((self.0 & !TEXT) as usize) })
///     }
/// }
///
/// // SAFETY: its one pointer has the lifetime `'gc` and is traced, and it has no destructor.
/// unsafe impl<'gc> Trace<'gc> for Value<'gc> {
///     type Static = Value<'static>;
///
///     fn trace(&self, tracer: &mut Tracer) {
///         tracer.trace(&self.as_text());
///     }
/// }
///
/// // SAFETY: only the lifetime differs.
/// unsafe impl Rootable for Value<'static> {
///     type At<'gc> = Value<'gc>;
/// }
///
/// fn main() -> Result<(), Box<dyn std::error::Error>> {
///     let mut m = Runtime::global().attach()?;
///     let stack = m.root([Value::number(1.5), Value::text(m.alloc_str("boxed")?.share())]);
///     m.collect();
///     assert_eq!(stack.get(&m).map(|value| value.as_text().map(|text| text.len())), [None, Some(5)]);
///     Ok(())
/// }
/// ```
///
/// # Safety
///
/// 1. Every managed pointer in the type has the lifetime `'gc`, and no other borrow in it does.
/// 2. `Static` is the same type with `'static` for `'gc`, and its `At<'gc>` is this type.
/// 3. `trace` passes every field that may hold a managed pointer to the tracer. It changes nothing,
///    takes no lock, trusts no borrow flag, and may run on any thread. A panic in it aborts.
/// 4. Dropping a value follows no managed pointer, and is safe on any thread.
/// 5. Nothing that holds a managed pointer can be reached but through this value.
/// 6. An isolate takes its values from thread to thread. So in one, all of a value but its managed
///    pointers and the cells around them is as good as `Send`.
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not `Trace`",
    label = "it cannot be in the heap, a root or a pool",
    note = "for a type of your own, add `#[derive(Trace)]` to it",
    note = "for a type from hashbrown, indexmap, smallvec, slotmap or allocator-api2, turn on the Cargo feature of `reprieve` with that name",
    note = "wrap any other type in `Leaf<T>` if it is `Send + 'static`, or in `ThreadBound<T>` if it belongs to one thread"
)]
pub unsafe trait Trace<'gc>: Sized {
    /// This type with `'static` for `'gc`: the form in which roots and pools name it.
    type Static: Rootable;

    /// Whether a value may hold a managed pointer. If not, it is never traced.
    const HOLDS_POINTERS: bool = true;

    /// Whether the host wrote this by hand. Verification searches such values for missed pointers, and
    /// a pause does not measure them.
    #[doc(hidden)]
    const HAND_WRITTEN: bool = true;

    /// Calls [`Tracer::trace`] with each field.
    fn trace(&self, tracer: &mut Tracer);

    /// What the tracer calls. The derive has its code here, and so stays out of [`Tracer::trace`].
    #[doc(hidden)]
    #[inline]
    fn __visit(&self, tracer: &mut Tracer) {
        self.trace(tracer);
    }

    /// What a snapshot calls in place of `__visit`, to learn where each pointer lies.
    #[doc(hidden)]
    #[inline]
    fn __name(&self, tracer: &mut Tracer) {
        tracer.__field(self);
    }

    /// Counts the memory that this value owns outside the heap.
    ///
    /// A hand-written one is asked once, on allocation, and never in a pause, so it may take a lock.
    /// Each collection measures derived types and the standard containers again, also those that a
    /// hand-written `trace` passes to the tracer.
    ///
    /// A B-tree counts for the fewest nodes that can hold its entries, and for its root once it has been
    /// emptied.
    #[inline]
    fn measure(&self, meter: &mut Meter) {
        let _ = meter;
    }
}

/// The `'static` form of a [`Trace`] type, which gives that type back at any lifetime.
///
/// # Safety
///
/// `At<'gc>` is the same type with `'gc` for the lifetime of its managed pointers.
pub unsafe trait Rootable: Sized + 'static {
    /// This type with `'gc` for `'static`.
    type At<'gc>: Trace<'gc, Static = Self>;
}

/// Implements `Trace` and `Rootable` for a type whose own pointers have the lifetime `'gc`.
///
/// Its parameters are `Trace`, but for a `?T`, which is a pointer's target, and a `; S`, which is a hasher.
macro_rules! managed {
    (
        $name:ident<'gc $(, $first:ident)* $(, ?$target:ident $(, $last:ident)*)? $(; $hasher:ident)?>,
        |$this:ident, $tracer:ident| $trace:expr $(, |$meter:ident| $measure:expr)?
    ) => {
        // SAFETY: its pointers have the lifetime `'gc`, as do those in its parameters, and dropping it
        // follows none. A hasher holds no pointer, and can be dropped anywhere.
        unsafe impl<
            'gc,
            $($first: $crate::Trace<'gc>,)*
            $($target: ?Sized + $crate::TracePointee<'gc>, $($last: $crate::Trace<'gc>,)*)?
            $($hasher: Send + 'static)?
        > $crate::Trace<'gc> for $name<'gc, $($first,)* $($target, $($last,)*)? $($hasher)?> {
            type Static =
                $name<'static, $($first::Static,)* $($target::Static, $($last::Static,)*)? $($hasher)?>;
            const HAND_WRITTEN: bool = false;

            #[inline]
            fn trace(&self, tracer: &mut $crate::Tracer) {
                tracer.trace(self);
            }

            #[inline]
            fn __visit(&self, $tracer: &mut $crate::Tracer) {
                let $this = self;
                $trace
            }

            $(fn measure(&self, $meter: &mut $crate::Meter) {
                let $this = self;
                $measure
            })?
        }

        // SAFETY: only the lifetime differs.
        unsafe impl<
            $($first: $crate::Rootable,)*
            $($target: ?Sized + $crate::RootablePointee, $($last: $crate::Rootable,)*)?
            $($hasher: Send + 'static)?
        > $crate::Rootable for $name<'static, $($first,)* $($target, $($last,)*)? $($hasher)?> {
            type At<'gc> =
                $name<'gc, $($first::At<'gc>,)* $($target::At<'gc>, $($last::At<'gc>,)*)? $($hasher)?>;
        }
    };
}
pub(crate) use managed;
