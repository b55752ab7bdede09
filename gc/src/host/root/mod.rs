//! Roots: values outside the heap that every collection traces.
//!
//! Invariant: a root's value is in one list from its creation until it is taken or dropped.
//! The collector traces a list under its lock, so a root can be dropped at any time (rule 5).

mod list;

use std::any::type_name;
use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::panic::Location;
use std::ptr::NonNull;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

pub(super) use self::list::{RootList, Roots};
use crate::collector::graph::Origin;
use crate::collector::mark::Tracer;
use crate::host::heap::Heap;
use crate::host::mutator::Mutator;
use crate::host::sandbox::{self, Tenant};
use crate::host::{attachment, embed};
use crate::object::trace::{Rootable, Trace};
use crate::os;

#[repr(C)]
struct Node<T> {
    header: Header,
    value: T,
}

struct Header {
    keeper: Keeper,
    /// The node's place in its list.
    index: usize,
    trace: unsafe fn(NonNull<Header>, &mut Tracer),
}

/// Whose root a node is.
#[derive(Clone)]
pub(super) enum Keeper {
    /// The host's, in the list of the thread that made it.
    Thread(&'static RootList),
    /// The host's, in a list that has no owner.
    Host(&'static RootList),
    Sandbox(Arc<Tenant>),
    /// One of the last two, with where the root was made. So only such a root needs room for that.
    Noted(Arc<(Keeper, Origin)>),
}

/// Whether new roots note where they are made.
pub(super) static NOTES_ORIGINS: AtomicBool = AtomicBool::new(false);

impl Keeper {
    fn list(&self) -> &RootList {
        match self {
            Self::Thread(list) | Self::Host(list) => list,
            Self::Sandbox(tenant) => &tenant.books.roots,
            Self::Noted(noted) => noted.0.list(),
        }
    }

    fn origin(&self) -> Option<Origin> {
        match self {
            Self::Noted(noted) => Some(noted.1),
            Self::Thread(_) | Self::Host(_) | Self::Sandbox(_) => None,
        }
    }

    /// The same, but for a list that any thread may add to. No pause traces that one earlier.
    fn for_any_thread(self) -> Self {
        match self {
            Self::Thread(_) => {
                let heap = Heap::get().expect("a root is made with a heap");
                Self::Host(&heap.roots.common)
            }
            other => other,
        }
    }

    /// The keeper for a root that the caller makes.
    #[inline]
    #[track_caller]
    fn for_caller(self) -> Self {
        match NOTES_ORIGINS.load(Relaxed) {
            true => self.noting(Location::caller()),
            false => self,
        }
    }

    #[cold]
    fn noting(self, origin: Origin) -> Self {
        match self {
            Self::Noted(noted) => noted.0.clone().noting(origin),
            plain => Self::Noted(Arc::new((plain.for_any_thread(), origin))),
        }
    }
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
        crate::host::mutator::refuse_forked_child();
        let own = Keeper::Thread(self.attachment.roots);
        match sandbox::current() {
            // An arm of its own, in which the keeper is known, lets the usual root be listed inline.
            None if !NOTES_ORIGINS.load(Relaxed) => Root::new(own, value),
            tenant => Root::new(tenant.map_or(own, Keeper::Sandbox).for_caller(), value),
        }
    }
}

impl<T> Root<T> {
    /// The thread is running, and the keeper is no other thread.
    #[inline(always)]
    pub(super) fn new<'gc, V: Trace<'gc, Static = T>>(keeper: Keeper, value: V) -> Self {
        unsafe fn trace<'gc, T: Trace<'gc>>(node: NonNull<Header>, tracer: &mut Tracer) {
            // SAFETY: the caller vouches that this is a live node of `T`.
            let value = unsafe { &(*node.cast::<Node<T>>().as_ptr()).value };
            tracer.trace_root(value, size_of::<Node<T>>() + size_of_val(&node));
        }
        // With the memory at hand first, the node is written to it from registers.
        let place = Box::new_uninit();
        let header = Header {
            keeper,
            index: 0,
            trace: trace::<V>,
        };
        // SAFETY: the root hands the value out only at the lifetime of a mutator borrow.
        let value = unsafe { embed::erase(value) };
        Self::list(Box::write(place, Node { header, value }))
    }

    /// If the keeper is a thread, it is this one, and running.
    #[inline(always)]
    fn list(node: Box<Node<T>>) -> Self {
        let node = NonNull::from(Box::leak(node));
        let header = node.cast::<Header>();
        // SAFETY: the node is new and lives until `unlist`, and only a thread's list has an owner.
        unsafe {
            match &(*header.as_ptr()).keeper {
                Keeper::Thread(list) => list.add_own(header),
                other => other.list().add(header),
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
        crate::host::mutator::refuse_forked_child();
        let node = self.node.as_ptr();
        // SAFETY: the node is alive, and these parts of it do not change while it is borrowed. A pause
        // that has passed the copy's list has traced this root, and so all that the copy refers to.
        unsafe {
            let header = Header {
                keeper: (*node).header.keeper.clone().for_any_thread().for_caller(),
                index: 0,
                trace: (*node).header.trace,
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
        unsafe { embed::unroot(self) }
    }
}

impl<T> Root<T> {
    pub(crate) fn into_stored(self) -> T {
        // SAFETY: the root is forgotten.
        unsafe { ManuallyDrop::new(self).unlist() }.value
    }

    /// # Safety
    ///
    /// The root is not used again.
    #[inline]
    unsafe fn unlist(&self) -> Box<Node<T>> {
        let header = self.node.cast::<Header>();
        // SAFETY: the node is in its keeper's list. Once unlisted, it is known only to this root, which
        // made it from a box.
        unsafe {
            match &(*header.as_ptr()).keeper {
                // A forked child never collects, and its locks may belong to threads that it lacks.
                _ if os::is_forked_child() => {}
                Keeper::Thread(list) if attachment::is_running_owner(list) => {
                    list.remove_own(header)
                }
                other => other.list().remove(header),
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
        // SAFETY: the node lives as long as the root, and its keeper does not change.
        let origin = unsafe { (*self.node.as_ptr()).header.keeper.origin() };
        origin.map_or(Ok(()), |origin| write!(f, " made at {origin}"))
    }
}
