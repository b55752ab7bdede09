//! Trait objects.
//!
//! Objects have no header, so a pointer to a trait object says what it points to: its upper bits
//! index a table with one entry for each pair of a type and a trait. An entry never changes once set.

use std::any::TypeId;
use std::marker::PhantomData;

use super::{Gc, GcBox, Pointee, RawGc, RootablePointee, TracePointee};
use crate::memory::{Tag, Tags, is_in_the_shared_heap};
use crate::trace::mark::{Tracer, TypeInfo};
use crate::trace::{Rootable, Trace};

/// A `dyn` type that was declared with [`trait_object!`](crate::trait_object).
///
/// # Safety
///
/// Only that macro may implement this trait or [`TraitObjectFor`].
pub unsafe trait TraitObject: Pointee {}

/// A [`TraitObject`] whose trait `T` implements.
///
/// # Safety
///
/// See [`TraitObject`].
pub unsafe trait TraitObjectFor<T>: TraitObject {
    #[doc(hidden)]
    fn coerce(value: *mut T) -> *mut Self;
}

/// Lets managed pointers refer to a trait's objects. Write it once, in the crate of the trait.
///
/// A trait whose objects hold managed pointers has a lifetime, which is named first.
///
/// ```
/// use reprieve::{Gc, Runtime, Trace, trait_object};
///
/// trait Foreign {
///     fn describe(&self) -> String;
/// }
/// trait_object!(dyn Foreign);
///
/// trait Callable<'gc> {
///     fn call(&self) -> Gc<'gc, u32>;
/// }
/// trait_object!(<'gc> dyn Callable<'gc>); // Used as `Gc<'gc, dyn Callable<'gc> + 'gc>`.
///
/// #[derive(Trace)]
/// struct Socket(u16);
/// impl Foreign for Socket {
///     fn describe(&self) -> String {
///         format!("port {}", self.0)
///     }
/// }
///
/// let m = Runtime::global().attach()?;
/// let value: Gc<dyn Foreign> = Gc::into_dyn(m.alloc(Socket(80))?);
/// assert_eq!(value.describe(), "port 80");
/// assert_eq!(Gc::downcast::<Socket>(value).unwrap().0, 80);
/// assert!(Gc::downcast::<u16>(value).is_none());
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[macro_export]
macro_rules! trait_object {
    (dyn $($bounds:tt)+) => {
        $crate::trait_object!(@impl '__gc [$($bounds)+ + 'static]);
    };
    (<$gc:lifetime> dyn $($bounds:tt)+) => {
        $crate::trait_object!(@impl $gc [$($bounds)+ + $gc]);
    };
    (@impl $gc:lifetime [$($bounds:tt)+]) => {
        const _: () = {
            // A macro in the bounds may give other tokens each time, so only this spells the type out.
            type __Dyn<$gc> = dyn $($bounds)+;

            // SAFETY: pointers to a trait object are made only by `into_dyn`, which tags them.
            unsafe impl<$gc> $crate::Pointee for __Dyn<$gc> {
                #[inline]
                unsafe fn resolve(raw: $crate::__private::RawGc) -> *mut Self {
                    // SAFETY: `raw` was made for `Self`, so its tag stands for a `coerce` to `Self`.
                    unsafe { $crate::__private::resolve_trait_object(raw) }
                }
            }

            // SAFETY: the value behind it is `Trace` for the same lifetime, as `into_dyn` demands.
            unsafe impl<$gc> $crate::TracePointee<$gc> for __Dyn<$gc> {
                type Static = __Dyn<'static>;

                #[inline]
                unsafe fn visit(raw: $crate::__private::RawGc, tracer: &mut $crate::Tracer) {
                    // SAFETY: `raw` is alive, and has the tag that `into_dyn` gave it.
                    unsafe { $crate::__private::visit_trait_object(raw, tracer) }
                }
            }

            // SAFETY: the two types differ only in the lifetime, and `into_dyn` demands the trait at all.
            unsafe impl $crate::RootablePointee for __Dyn<'static> {
                type At<$gc> = __Dyn<$gc>;
            }

            // SAFETY: see `Pointee` above.
            unsafe impl<$gc> $crate::TraitObject for __Dyn<$gc> {}

            // SAFETY: `coerce` keeps the address and adds the compiler's own vtable. Whatever the bounds
            // are this time, it compiles only if they prove that a `__T` is a `__Dyn`.
            unsafe impl<$gc, __T: $($bounds)+> $crate::TraitObjectFor<__T> for __Dyn<$gc> {
                fn coerce(value: *mut __T) -> *mut Self {
                    value
                }
            }
        };
    };
}

/// What a tag stands for.
pub(crate) struct Descriptor {
    pub(crate) info: &'static TypeInfo,
    pub(crate) static_type: fn() -> TypeId,
    /// A `TraitObjectFor::coerce`, or what calls a `GcFn`.
    pub(crate) coerce: *const (),
}

pub(crate) struct Describe<'gc, T, Dyn: ?Sized>(PhantomData<(&'gc (), T, Dyn)>);

impl<'gc, T: Trace<'gc>, Dyn: ?Sized + TraitObjectFor<T>> Describe<'gc, T, Dyn> {
    pub(crate) const DESCRIPTOR: &'static Descriptor = &Descriptor {
        info: TypeInfo::of::<T>(),
        static_type: TypeId::of::<T::Static>,
        coerce: Dyn::coerce as *const (),
    };
}

static DESCRIPTORS: Tags<Descriptor> = Tags::new();

#[inline]
pub(crate) fn tagged(raw: RawGc, descriptor: &'static Descriptor) -> RawGc {
    RawGc(
        raw.0
            .map_addr(|address| address | DESCRIPTORS.tag(descriptor).bits()),
    )
}

/// Tags a pointer to a `T` as one to a `Dyn`.
///
/// By the contract of `Trace`, a type at its own lifetime is itself. The compiler does not know that of
/// a type parameter, so naming `T` that way here saves generic callers a bound that they cannot prove.
#[inline]
fn tagged_as<'gc, T: Trace<'gc>, Dyn: ?Sized + TracePointee<'gc>>(raw: RawGc) -> RawGc
where
    DynAt<'gc, Dyn>: TraitObjectFor<At<'gc, T>>,
{
    tagged(raw, Describe::<At<'gc, T>, DynAt<'gc, Dyn>>::DESCRIPTOR)
}

type At<'gc, T> = <<T as Trace<'gc>>::Static as Rootable>::At<'gc>;
type DynAt<'gc, Dyn> = <<Dyn as TracePointee<'gc>>::Static as RootablePointee>::At<'gc>;

/// # Safety
///
/// `raw` came from `tagged`.
#[inline]
pub(crate) unsafe fn descriptor(raw: RawGc) -> &'static Descriptor {
    // SAFETY: `tagged` took these bits from `DESCRIPTORS`, whose entries never change.
    unsafe { DESCRIPTORS.get(Tag::of_word(raw.0.addr().get())) }
}

/// # Safety
///
/// `raw` was made for a `Dyn`.
#[inline]
pub unsafe fn resolve_trait_object<Dyn: ?Sized>(raw: RawGc) -> *mut Dyn {
    // SAFETY: `coerce` takes a thin pointer and returns this type, and thin pointers share one ABI.
    let coerce = unsafe {
        std::mem::transmute::<*const (), fn(*mut u8) -> *mut Dyn>(descriptor(raw).coerce)
    };
    coerce(raw.object().as_ptr())
}

/// # Safety
///
/// `raw` is a live trait object.
#[inline]
pub unsafe fn visit_trait_object(raw: RawGc, tracer: &mut Tracer) {
    // SAFETY: the descriptor is that of the object's own type.
    unsafe { tracer.edge(raw.object(), descriptor(raw).info) }
}

/// The untagged pointer, if the trait object `raw` is a `T`.
///
/// # Safety
///
/// `raw` came from `tagged`.
unsafe fn downcast<'gc, T: Trace<'gc>>(raw: RawGc) -> Option<RawGc> {
    // SAFETY: `raw` has the tag that `tagged` gave it.
    let actual = unsafe { descriptor(raw) }.static_type;
    // Types with the same `'static` form differ only in the lifetime of their managed pointers. The
    // object's own may be longer than `'gc`, but no collection runs during either.
    (actual() == TypeId::of::<T::Static>()).then(|| RawGc(raw.object().start()))
}

/// A pointer's lifetime can be shortened, and a downcast gives the object's cells that one, which the
/// pointers of another heap may have too. Beside the shared heap there is no other.
#[inline]
#[track_caller]
fn refuse_an_isolates<'gc, T: Trace<'gc>>(raw: RawGc) {
    assert!(
        !T::HOLDS_POINTERS || is_in_the_shared_heap(raw.object()),
        "in an isolate, a downcast to a type that holds pointers needs the scope; \
         call `scope.downcast` or `scope.downcast_box`"
    );
}

/// As [`Gc::downcast`], in any heap.
///
/// # Safety
///
/// Only the pointers of the object's heap can have the lifetime `'gc`.
pub unsafe fn downcast_shared<'gc, T: Trace<'gc>>(
    pointer: Gc<'gc, impl ?Sized + TraitObject>,
) -> Option<Gc<'gc, T>> {
    // SAFETY: a trait object is tagged, and the result has its true type.
    unsafe { downcast::<T>(pointer.raw).map(|raw| Gc::from_raw(raw)) }
}

/// As [`GcBox::downcast`], in any heap.
///
/// # Safety
///
/// As for [`downcast_shared`].
pub unsafe fn downcast_unique<'gc, T: Trace<'gc>, Dyn: ?Sized + TraitObject>(
    pointer: GcBox<'gc, Dyn>,
) -> Result<GcBox<'gc, T>, GcBox<'gc, Dyn>> {
    // SAFETY: a trait object is tagged, the result has its true type, and `pointer` is consumed.
    unsafe {
        downcast::<T>(pointer.raw)
            .map(|raw| GcBox::from_raw(raw))
            .ok_or(pointer)
    }
}

impl<'gc, T: Trace<'gc>> Gc<'gc, T> {
    /// The same object as a trait object. See [`trait_object!`](crate::trait_object).
    ///
    /// `T` must implement the trait at every lifetime, since a root lends the object out at any.
    /// Generic code needs no other bound:
    ///
    /// ```
    /// use reprieve::{Gc, Rootable, Runtime, Trace, trait_object};
    ///
    /// trait Shape<'gc> {
    ///     fn area(&self) -> u32;
    /// }
    /// trait_object!(<'gc> dyn Shape<'gc>);
    ///
    /// impl Shape<'_> for u32 {
    ///     fn area(&self) -> u32 {
    ///         *self
    ///     }
    /// }
    ///
    /// fn erase<'gc, T: Trace<'gc>>(value: Gc<'gc, T>) -> Gc<'gc, dyn Shape<'gc> + 'gc>
    /// where
    ///     for<'a> <T::Static as Rootable>::At<'a>: Shape<'a>,
    /// {
    ///     Gc::into_dyn(value)
    /// }
    ///
    /// let m = Runtime::global().attach()?;
    /// assert_eq!(erase(m.alloc(7_u32)?).area(), 7);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[inline]
    pub fn into_dyn<Dyn>(this: Self) -> Gc<'gc, Dyn>
    where
        Dyn: ?Sized + TraitObject + TracePointee<'gc>,
        for<'any> <Dyn::Static as RootablePointee>::At<'any>:
            TraitObjectFor<<T::Static as Rootable>::At<'any>>,
    {
        // SAFETY: the tag is the one for this type and trait.
        unsafe { Gc::from_raw(tagged_as::<T, Dyn>(this.raw)) }
    }
}

impl<'gc, Dyn: ?Sized + TraitObject> Gc<'gc, Dyn> {
    /// The same object as a `T`, if it is one.
    ///
    /// # Panics
    ///
    /// Panics if the object is an isolate's and `T` holds pointers. Call `Scope::downcast` there.
    #[track_caller]
    pub fn downcast<T: Trace<'gc>>(this: Self) -> Option<Gc<'gc, T>> {
        refuse_an_isolates::<T>(this.raw);
        // SAFETY: the result has no place for a pointer, or there is no other heap.
        unsafe { downcast_shared(this) }
    }
}

impl<'gc, T: Trace<'gc>> GcBox<'gc, T> {
    /// The same object as a trait object. See [`trait_object!`](crate::trait_object).
    ///
    /// `T` must implement the trait at every lifetime, since a root lends the object out at any.
    #[inline]
    pub fn into_dyn<Dyn>(this: Self) -> GcBox<'gc, Dyn>
    where
        Dyn: ?Sized + TraitObject + TracePointee<'gc>,
        for<'any> <Dyn::Static as RootablePointee>::At<'any>:
            TraitObjectFor<<T::Static as Rootable>::At<'any>>,
    {
        // SAFETY: the tag is the one for this type and trait, and `this` is consumed.
        unsafe { GcBox::from_raw(tagged_as::<T, Dyn>(this.raw)) }
    }
}

impl<'gc, Dyn: ?Sized + TraitObject> GcBox<'gc, Dyn> {
    /// The same object as a `T`.
    ///
    /// # Errors
    ///
    /// Gives `this` back if it is not one.
    ///
    /// # Panics
    ///
    /// Panics if the object is an isolate's and `T` holds pointers. Call `Scope::downcast_box` there.
    #[track_caller]
    pub fn downcast<T: Trace<'gc>>(this: Self) -> Result<GcBox<'gc, T>, Self> {
        refuse_an_isolates::<T>(this.raw);
        // SAFETY: the result has no place for a pointer, or there is no other heap.
        unsafe { downcast_unique(this) }
    }
}
