//! Roots: values outside the heap that every collection traces.
//!
//! Invariant: a root's value is in one list from its creation until it is taken or dropped.
//! The collector traces a list under its lock, so a root can be dropped at any time (rule 5).

use std::any::type_name;
use std::marker::PhantomData;
use std::mem::{ManuallyDrop, transmute_copy};
use std::ptr::NonNull;

use super::Mutator;
use crate::heap::out_of_memory::refuse_forked_child;
use crate::heap::roots::{Header, Holder, Link};
use crate::heap::shared::attachment;
use crate::os;
use crate::trace::{Rootable, Trace, Tracer};

#[repr(C)]
struct Node<T> {
    header: Header,
    value: T,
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
    /// Panics in a process that was forked after the runtime started.
    #[inline]
    #[track_caller]
    pub fn root<'gc, T: Trace<'gc>>(&'gc self, value: T) -> Root<T::Static> {
        refuse_forked_child();
        let own = Holder::Thread(self.attachment.roots);
        match attachment::current_tenant() {
            // An arm of its own, in which the holder is known, lets the usual root be listed inline.
            None if !own.notes_origins() => Root::new(own, value),
            tenant => Root::new(tenant.map_or(own, Holder::Sandbox).for_caller(), value),
        }
    }
}

impl<T> Root<T> {
    /// The thread is running, and the holder is no other thread.
    #[inline(always)]
    pub(in crate::heap) fn new<'gc, V: Trace<'gc, Static = T>>(holder: Holder, value: V) -> Self {
        unsafe fn trace<'gc, T: Trace<'gc>>(node: NonNull<Link>, tracer: &mut Tracer) {
            // SAFETY: a list calls this only with the live node that it was made for.
            let value = unsafe { &(*node.cast::<Node<T>>().as_ptr()).value };
            tracer.trace_root(value, size_of::<Node<T>>() + size_of_val(&node));
        }
        // With the memory at hand first, the node is written to it from registers.
        let place = Box::new_uninit();
        let link = Link::new(trace::<V>);
        let header = Header { link, holder };
        // SAFETY: the root hands the value out only at the lifetime of a mutator borrow.
        let value = unsafe { erase(value) };
        Self::list(Box::write(place, Node { header, value }))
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
        refuse_forked_child();
        let node = self.node.as_ptr();
        // SAFETY: the node is alive, and these parts of it do not change while it is borrowed. A pause
        // that has passed the copy's list has traced this root, and so all that the copy refers to.
        unsafe {
            let header = Header {
                holder: (*node).header.holder.clone().for_any_thread().for_caller(),
                link: Link::new((*node).header.link.trace),
            };
            Self::list(Box::new(Node {
                header,
                value: (*node).value,
            }))
        }
    }
}

impl<T: Rootable> Root<T> {
    fn value<'gc>(&self) -> *mut T::At<'gc> {
        // SAFETY: the node lives as long as the root.
        unsafe { &raw mut (*self.node.as_ptr()).value }.cast()
    }

    /// The value.
    #[inline]
    pub fn get<'a, 'gc: 'a>(&'a self, _mutator: &'gc Mutator) -> &'a T::At<'gc> {
        // SAFETY: every collection has traced the value, and none runs while the mutator is borrowed.
        unsafe { &*self.value() }
    }

    /// The value, to change.
    #[inline]
    pub fn get_mut<'a, 'gc: 'a>(&'a mut self, _mutator: &'gc Mutator) -> &'a mut T::At<'gc> {
        // SAFETY: as in `get`, and the root is borrowed exclusively.
        unsafe { &mut *self.value() }
    }

    /// Takes the value out.
    pub fn into_inner(self, _mutator: &Mutator) -> T::At<'_> {
        // SAFETY: no collection runs while the mutator is borrowed.
        unsafe { unroot(self) }
    }
}

impl<T> Root<T> {
    fn into_stored(self) -> T {
        // SAFETY: the root is forgotten.
        unsafe { ManuallyDrop::new(self).unlist() }.value
    }

    /// # Safety
    ///
    /// The root is not used again.
    #[inline]
    unsafe fn unlist(&self) -> Box<Node<T>> {
        let header = self.node.cast::<Header>();
        // SAFETY: the node is in its holder's list. Once unlisted, it is known only to this root, which
        // made it from a box.
        unsafe {
            match &(*header.as_ptr()).holder {
                // A forked child never collects, and its locks may belong to threads that it lacks.
                _ if os::is_forked_child() => {}
                Holder::Thread(own) if attachment::is_running_owner(own) => {
                    own.list.remove_own(header.cast())
                }
                other => other.list().remove(header.cast()),
            }
            Box::from_raw(self.node.as_ptr())
        }
    }
}

impl<T> Drop for Root<T> {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: this is its last use. Dropping the value follows no managed pointer (rule 3).
        drop(unsafe { self.unlist() });
    }
}

impl<T> std::fmt::Debug for Root<T> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "Root<{}>", type_name::<T>())?;
        // SAFETY: the node lives as long as the root, and its holder does not change.
        let origin = unsafe { (*self.node.as_ptr()).header.holder.origin() };
        origin.map_or(Ok(()), |origin| write!(f, " made at {origin}"))
    }
}
