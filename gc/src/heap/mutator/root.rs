//! Roots: values outside the heap that every collection traces.
//!
//! Invariant: a root's value is in one list from its creation until it is taken or dropped.
//! The collector traces a list under its lock, so a root can be dropped at any time (rule 5).

use std::any::type_name;
use std::marker::PhantomData;
use std::mem::{ManuallyDrop, needs_drop, transmute_copy};
use std::ptr::NonNull;

use parking_lot::MutexGuard;

use super::{Home, Mutator};
use crate::heap::out_of_memory::{FORKED, refuse_forked_child};
use crate::heap::roots::{AtClose, Header, Holder, Link, Methods, Value};
use crate::heap::shared::attachment;
use crate::trace::{Rootable, Trace, Tracer};

#[repr(C)]
struct Node<T> {
    header: Header,
    value: ManuallyDrop<T>,
}

/// The methods of a node that was made for a `V`.
struct MethodsOf<'gc, V>(PhantomData<(&'gc (), V)>);

impl<'gc, V: Trace<'gc>> MethodsOf<'gc, V> {
    const STAYING: &'static Methods = &Methods {
        trace: Self::trace,
        evict: None,
    };
    const DROPPED_AT_CLOSE: &'static Methods = &Methods {
        trace: Self::trace,
        evict: Some(Self::evict),
    };

    unsafe fn trace(node: NonNull<Link>, tracer: &mut Tracer) {
        // SAFETY: a list calls this only with the live node that it was made for.
        let value: &V = unsafe { &(*node.cast::<Node<V>>().as_ptr()).value };
        tracer.trace_root(value, size_of::<Node<V>>() + size_of_val(&node));
    }

    unsafe fn evict(node: NonNull<Link>, lock: MutexGuard<'_, ()>) {
        // SAFETY: as in `trace`, and the list tells the root that its value is gone.
        let value = unsafe { ManuallyDrop::take(&mut (*node.cast::<Node<V>>().as_ptr()).value) };
        drop(lock);
        drop(value);
    }
}

#[cold]
#[track_caller]
fn refuse_an_isolate() -> ! {
    panic!(
        "an isolate has no `Root`s; call `scope.keep` for a `Handle`, and `scope.get` to open it"
    )
}

/// Gives `value` its `'static` form.
///
/// # Safety
///
/// Host code may do nothing with the result but trace it and drop it.
#[inline]
pub unsafe fn erase<'gc, T: Trace<'gc>>(value: T) -> T::Static {
    // SAFETY: by the contract of `Trace`, the two types differ only in a lifetime.
    unsafe { transmute_copy(&ManuallyDrop::new(value)) }
}

/// Gives a stored value a lifetime again.
///
/// # Safety
///
/// Every collection since [`erase`] has traced the value, and none runs during `'gc`.
#[inline]
pub unsafe fn restore<'gc, T: Rootable>(value: T) -> T::At<'gc> {
    // SAFETY: by the contract of `Rootable`, the two types differ only in a lifetime.
    unsafe { transmute_copy(&ManuallyDrop::new(value)) }
}

/// Takes the value out of a root, without a borrow of the mutator.
///
/// # Safety
///
/// No collection runs during `'gc`.
pub unsafe fn unroot<'gc, T: Rootable>(root: Root<T>) -> T::At<'gc> {
    // SAFETY: the root kept the value traced, and no collection runs during `'gc`.
    unsafe { restore(root.into_stored()) }
}

/// Keeps a value, and all that it refers to, alive across safepoints. Dropping it lets go.
///
/// `T` is the value's type with `'static` for its lifetime. The value is lent out at the lifetime
/// of a mutator borrow. A root is `Send` and `Sync` when its value is.
///
/// ```
/// use reprieve::{Gc, Root, Runtime};
///
/// let mut m = Runtime::global().attach()?;
/// let mut stack: Root<Vec<Gc<u64>>> = m.root(Vec::<Gc<u64>>::new());
/// stack.get_mut(&m).push(m.alloc(1)?);
/// m.collect();
/// assert_eq!(*stack.get(&m)[0], 1);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[must_use = "dropping a root lets go of its value"]
pub struct Root<T> {
    node: NonNull<Node<T>>,
    /// Invariant, as the node's `trace` was chosen for exactly this type.
    marker: PhantomData<(T, *mut T)>,
}

// SAFETY: it owns the value, as a `Box` does.
unsafe impl<T: Send> Send for Root<T> {}
// SAFETY: as above.
unsafe impl<T: Sync> Sync for Root<T> {}

impl Mutator {
    /// Keeps `value` alive across safepoints. See [`Root`].
    ///
    /// # Panics
    ///
    /// Panics in an isolate, and in a process that was forked after the runtime started.
    #[inline]
    #[track_caller]
    pub fn root<'gc, T: Trace<'gc>>(&'gc self, value: T) -> Root<T::Static> {
        let Home::Shared(attachment) = &self.home else {
            refuse_an_isolate()
        };
        refuse_forked_child();
        let own = Holder::Thread(attachment.roots);
        match attachment::current_tenant() {
            // An arm of its own, in which the holder is known, lets the usual root be listed inline.
            None if !own.notes_origins() => Root::new(own, value, AtClose::Stays),
            tenant => {
                let holder = tenant.map_or(own, Holder::Sandbox).for_caller();
                Root::new(holder, value, AtClose::Stays)
            }
        }
    }

    /// A plain accessor lends a value out at a lifetime of the caller's choosing.
    #[inline]
    #[track_caller]
    pub(in crate::heap) fn check_it_is_shared(&self) {
        if let Home::Isolate(_) = self.home {
            refuse_an_isolate();
        }
    }
}

impl<T> Root<T> {
    /// The thread is running, and the holder is no other thread.
    #[inline(always)]
    pub(in crate::heap) fn new<'gc, V: Trace<'gc, Static = T>>(
        holder: Holder,
        value: V,
        at_close: AtClose,
    ) -> Self {
        // With the memory at hand first, the node is written to it from registers.
        let place = Box::new_uninit();
        let link = Link::new(match at_close {
            AtClose::IsDropped if needs_drop::<V>() => MethodsOf::<V>::DROPPED_AT_CLOSE,
            _ => MethodsOf::<V>::STAYING,
        });
        let header = Header { link, holder };
        // SAFETY: the root hands the value out only at the lifetime of a mutator borrow.
        let value = ManuallyDrop::new(unsafe { erase(value) });
        Self::list(Box::write(place, Node { header, value }))
    }

    #[inline]
    pub(in crate::heap) fn holder(&self) -> &Holder {
        // SAFETY: the node lives as long as the root, and its holder does not change.
        unsafe { &(*self.node.as_ptr()).header.holder }
    }

    /// If the holder is a thread, it is this one, and running.
    #[inline(always)]
    fn list(node: Box<Node<T>>) -> Self {
        let node = NonNull::from(Box::leak(node));
        let header = node.cast::<Header>();
        // SAFETY: the node is new and lives until `unlist`, and only a thread's list has an owner.
        unsafe {
            match &(*header.as_ptr()).holder {
                Holder::Thread(own) => own.list.add_own(header.cast()),
                other => other.list().add(header.cast()),
            }
        }
        Self {
            node,
            marker: PhantomData,
        }
    }
}

/// Another root for the same value, and in the same sandbox. It needs no mutator. For a value that
/// is only `Clone`, write `m.root(root.get(&m).clone())`.
///
/// ```
/// # let mut m = reprieve::Runtime::global().attach()?;
/// let first = m.root(m.alloc(7)?);
/// let second = first.clone();
/// drop(first);
/// m.collect();
/// assert_eq!(**second.get(&m), 7);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
impl<T: Copy> Clone for Root<T> {
    #[track_caller]
    fn clone(&self) -> Self {
        assert!(!self.holder().is_forked(), "{FORKED}");
        let node = self.node.as_ptr();
        // SAFETY: the node is alive, and these parts of it do not change while it is borrowed. A pause
        // that has passed the copy's list has traced this root, and so all that the copy refers to.
        unsafe {
            let header = Header {
                holder: self.holder().clone().for_any_thread().for_caller(),
                link: Link::new((*node).header.link.methods),
            };
            Self::list(Box::new(Node {
                header,
                value: (*node).value,
            }))
        }
    }
}

impl<T: Rootable> Root<T> {
    pub(in crate::heap) fn value<'gc>(&self) -> *mut T::At<'gc> {
        // SAFETY: the node lives as long as the root.
        unsafe { &raw mut (*self.node.as_ptr()).value }.cast()
    }

    /// The value.
    ///
    /// # Panics
    ///
    /// This and the other accessors panic if they are given an isolate's mutator.
    #[inline]
    #[track_caller]
    pub fn get<'a, 'gc: 'a>(&'a self, mutator: &'gc Mutator) -> &'a T::At<'gc> {
        mutator.check_it_is_shared();
        // SAFETY: every collection has traced the value, and none runs while the mutator is borrowed.
        unsafe { &*self.value() }
    }

    /// The value, to change.
    #[inline]
    #[track_caller]
    pub fn get_mut<'a, 'gc: 'a>(&'a mut self, mutator: &'gc Mutator) -> &'a mut T::At<'gc> {
        mutator.check_it_is_shared();
        // SAFETY: as in `get`, and the root is borrowed exclusively.
        unsafe { &mut *self.value() }
    }

    /// Takes the value out.
    #[track_caller]
    pub fn into_inner(self, mutator: &Mutator) -> T::At<'_> {
        mutator.check_it_is_shared();
        // SAFETY: no collection runs while the mutator is borrowed.
        unsafe { unroot(self) }
    }
}

impl<T> Root<T> {
    fn into_stored(self) -> T {
        // SAFETY: the root is forgotten.
        let (node, value) = unsafe { ManuallyDrop::new(self).unlist() };
        assert!(value == Value::Present, "the root's isolate has closed");
        ManuallyDrop::into_inner(node.value)
    }

    /// # Safety
    ///
    /// The root is not used again.
    #[inline]
    unsafe fn unlist(&self) -> (Box<Node<T>>, Value) {
        let mut value = Value::Present;
        // SAFETY: the node was added to its holder's list. Once unlisted, it is known only to this root,
        // which made it from a box.
        unsafe {
            match self.holder() {
                // Another thread may have been closing its isolate at the fork, so the value can only be leaked.
                holder if holder.is_forked() => {
                    if (*self.node.cast::<Link>().as_ptr()).methods.evict.is_some() {
                        value = Value::Dropped;
                    }
                }
                Holder::Thread(own) if attachment::is_running_owner(own) => {
                    own.list.remove_own(self.node.cast())
                }
                other => {
                    value = other.list().remove(self.node.cast());
                    other.note_removal();
                }
            }
            (Box::from_raw(self.node.as_ptr()), value)
        }
    }
}

impl<T> Drop for Root<T> {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: this is its last use. Dropping the value follows no managed pointer (rule 3).
        unsafe {
            if let (mut node, Value::Present) = self.unlist() {
                ManuallyDrop::drop(&mut node.value);
            }
        }
    }
}

impl<T> std::fmt::Debug for Root<T> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "Root<{}>", type_name::<T>())?;
        let origin = self.holder().origin();
        origin.map_or(Ok(()), |origin| write!(f, " made at {origin}"))
    }
}
