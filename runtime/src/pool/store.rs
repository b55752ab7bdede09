//! Where a pool's items are kept, and the line between their two forms.
//!
//! Invariant: a stored item is in its `'static` form and is traced by every collection that does not
//! evict it. It is lent out again only for as long as a processor is pinned.

use std::marker::PhantomData;
use std::mem::{ManuallyDrop, needs_drop};

use reprieve_gc::embed;
use reprieve_pool::{Chore, Headroom, Keeper, Options, Pinned};

use super::guarded::{Guarded, contain, persist};
use super::portable::Portable;
use super::rules::{Rules, Ticket};
use crate::{Eviction, EvictionReason, PoolStats, Root, Rootable, Trace, Tracer, lifecycle};

pub(super) type OnEvict = Option<Guarded<Box<dyn Fn(Eviction) + Send + Sync>>>;

/// An item, with what the pool's rules noted about it.
struct Stored<T, Note> {
    item: T,
    note: Note,
}

impl<T: Rootable, Note> Stored<T, Note> {
    #[inline]
    fn new(item: T::At<'_>, note: Note) -> Self {
        // SAFETY: by the module's invariant, the item is only traced, dropped or restored.
        let item = unsafe { embed::erase(item) };
        Self { item, note }
    }
}

impl<T: Rootable, Note> Stored<Root<T>, Note> {
    fn unroot(self) -> Stored<T, Note> {
        // SAFETY: the item takes its `'static` form again at once. The pool opens a parcel only where
        // it will trace the item before a marking ends, or in order to drop it.
        Stored::new(unsafe { embed::unroot(self.item) }, self.note)
    }
}

// SAFETY: a `Store` crosses threads only if `T` is `Send`. Otherwise another thread only traces or
// drops the item, which `Trace` allows.
unsafe impl<T, Note: Send> Send for Stored<T, Note> {}

/// What a pool notes with each item: nothing, or a ticket under its rules.
trait Policy<T: Rootable>: Send + Sync + 'static {
    type Note: Send + 'static;
    /// The note for an item that is sent, if the pool has room.
    fn reserve(&self) -> Option<Self::Note>;
    /// Exchanges that for the note of an item that is ready for use.
    fn screen(
        &self,
        pinned: Pinned<'_>,
        item: &mut T::At<'_>,
        note: &mut Self::Note,
    ) -> Result<(), EvictionReason>;
    /// The item has left the pool, by a get on `pinned` or by eviction.
    fn release(&self, pinned: Option<Pinned<'_>>, note: &Self::Note);
}

impl<T: Rootable> Policy<T> for () {
    type Note = ();

    fn reserve(&self) -> Option<()> {
        Some(())
    }

    fn screen(&self, _: Pinned<'_>, _: &mut T::At<'_>, (): &mut ()) -> Result<(), EvictionReason> {
        Ok(())
    }

    fn release(&self, _: Option<Pinned<'_>>, (): &()) {}
}

impl<T: Rootable> Policy<T> for Rules<T> {
    type Note = Ticket;

    fn reserve(&self) -> Option<Ticket> {
        Rules::reserve(self)
    }

    fn screen(
        &self,
        pinned: Pinned<'_>,
        item: &mut T::At<'_>,
        ticket: &mut Ticket,
    ) -> Result<(), EvictionReason> {
        self.check_out(Some(pinned), ticket);
        // The item's last user is not here to take a panic.
        *ticket =
            contain(|| self.check_in(pinned, item)).unwrap_or(Err(EvictionReason::Refused))?;
        Ok(())
    }

    #[inline(always)]
    fn release(&self, pinned: Option<Pinned<'_>>, ticket: &Ticket) {
        self.check_out(pinned, ticket);
    }
}

struct Host<P> {
    policy: P,
    on_evict: OnEvict,
}

impl<T: Rootable, P: Policy<T>> Keeper<Stored<T, P::Note>> for Host<P> {
    type Visitor = Tracer;
    /// The tracer also measures what an item owns.
    const VISITS: bool = <T::At<'static> as Trace<'static>>::HOLDS_POINTERS || needs_drop::<T>();

    fn visit(stored: &Stored<T, P::Note>, tracer: &mut Tracer) {
        // SAFETY: by the contract of `Rootable` this is the same type.
        tracer.trace(unsafe { &*std::ptr::from_ref(&stored.item).cast::<T::At<'static>>() });
    }

    fn visit_storage(bytes: usize, tracer: &mut Tracer) {
        embed::count_storage(tracer, bytes);
    }

    fn storage_grew(&self, bytes: usize) {
        embed::note_storage::<T>(bytes);
    }

    fn screen(
        &self,
        pinned: Pinned<'_>,
        stored: &mut Stored<T, P::Note>,
    ) -> Result<(), EvictionReason> {
        // SAFETY: by the contract of `Rootable` this is the same type. It is lent while a processor
        // is pinned, to callbacks that take it at any lifetime.
        let item = unsafe { &mut *std::ptr::from_mut(&mut stored.item).cast::<T::At<'_>>() };
        self.policy.screen(pinned, item, &mut stored.note)
    }

    fn release(&self, stored: &Stored<T, P::Note>) {
        self.policy.release(None, &stored.note);
    }

    fn evicted(&self, eviction: Eviction) {
        if let Some(on_evict) = &self.on_evict {
            on_evict(eviction);
        }
    }

    fn persist(chore: Chore, step: &mut dyn FnMut()) {
        persist(chore, step);
    }
}

type Shelf<T, P> = reprieve_pool::Pool<Stored<T, <P as Policy<T>>::Note>, Host<P>>;

/// A pool without rules stores bare items, and runs none of their code.
enum Kind<T: Rootable> {
    Plain(Shelf<T, ()>),
    Ruled(Shelf<T, Rules<T>>),
}

macro_rules! on_either {
    ($store:expr, |$shelf:ident| $body:expr) => {
        match &**$store.kind {
            Kind::Plain($shelf) => $body,
            Kind::Ruled($shelf) => $body,
        }
    };
}

#[derive(Clone, Copy)]
pub(super) enum Reach {
    Anywhere,
    OwnProcessor,
}

pub(super) struct Store<T: Rootable> {
    kind: ManuallyDrop<Portable<Kind<T>>>,
    /// Items pass between the threads that share it, as through a mutex.
    sharing: PhantomData<parking_lot::Mutex<T>>,
}

impl<T: Rootable> Store<T> {
    pub(super) fn new(options: Options, rules: Option<Rules<T>>, on_evict: OnEvict) -> Self {
        let registry = lifecycle::pools();
        let kind = match rules {
            None => Kind::Plain(Shelf::new(
                registry,
                options,
                Host {
                    policy: (),
                    on_evict,
                },
            )),
            Some(policy) => Kind::Ruled(Shelf::new(registry, options, Host { policy, on_evict })),
        };
        Self {
            kind: ManuallyDrop::new(Portable::new(kind)),
            sharing: PhantomData,
        }
    }

    #[inline(always)]
    pub(super) fn take<'gc>(&self, pinned: Pinned<'gc>, reach: Reach) -> Option<T::At<'gc>> {
        let item = match &**self.kind {
            Kind::Plain(shelf) => take_from::<T, ()>(shelf, pinned, reach),
            Kind::Ruled(shelf) => Self::take_ruled(shelf, pinned, reach),
        };
        // SAFETY: by the module's invariant.
        item.map(|item| unsafe { embed::restore(item) })
    }

    #[inline(never)]
    fn take_ruled(shelf: &Shelf<T, Rules<T>>, pinned: Pinned<'_>, reach: Reach) -> Option<T> {
        let item = take_from::<T, Rules<T>>(shelf, pinned, reach);
        if let (None, Reach::Anywhere) = (&item, reach) {
            shelf.keeper().policy.note_miss();
        }
        item
    }

    #[inline(always)]
    pub(super) fn put<'gc>(&self, pinned: Pinned<'gc>, item: T::At<'gc>) {
        match &**self.kind {
            Kind::Plain(shelf) => shelf.put(pinned, Stored::new(item, ())),
            Kind::Ruled(shelf) => Self::put_ruled(shelf, pinned, item),
        }
    }

    #[inline(never)]
    fn put_ruled<'gc>(shelf: &Shelf<T, Rules<T>>, pinned: Pinned<'gc>, item: T::At<'gc>) {
        // Not `shield`, whose closure would stay out of line. A lease may be unwinding.
        if std::thread::panicking() {
            contain(move || Self::check_and_put(shelf, pinned, item));
        } else {
            Self::check_and_put(shelf, pinned, item);
        }
    }

    #[inline(always)]
    fn check_and_put<'gc>(shelf: &Shelf<T, Rules<T>>, pinned: Pinned<'gc>, item: T::At<'gc>) {
        let mut item = Guarded::new(item);
        shelf.catch_up(pinned);
        let rules = &shelf.keeper().policy;
        let headroom = rules.headroom();
        if headroom == Some(Headroom::Lacking) {
            // Also if this put is refused, since what the slots hold may be why.
            shelf.share(pinned);
        }
        let stored = match rules.check_in(pinned, &mut item) {
            Ok(note) => Stored::new(item.into_inner(), note),
            Err(reason) => return shelf.refuse(pinned, reason),
        };
        match headroom {
            Some(headroom) => shelf.put_capped(pinned, stored, headroom),
            None => shelf.put(pinned, stored),
        }
    }

    /// Puts an item where this thread has no mutator to use.
    pub(super) fn send(&self, root: Root<T>) {
        let root = Guarded::new(root);
        // In a forked child, the pool's locks may belong to a thread that is not there.
        if !embed::is_forked_child() {
            on_either!(self, |shelf| send_to(shelf, root));
        }
    }

    #[inline]
    pub(super) fn note_constructed(&self, pinned: Pinned<'_>) {
        on_either!(self, |shelf| shelf.note_constructed(pinned));
    }

    pub(super) fn clear(&self, pinned: Pinned<'_>) {
        if let Kind::Ruled(shelf) = &**self.kind {
            shelf.keeper().policy.note_clear();
        }
        on_either!(self, |shelf| shelf.clear(pinned));
    }

    pub(super) fn stats(&self) -> PoolStats {
        on_either!(self, |shelf| shelf.stats())
    }
}

#[inline(always)]
fn take_from<T: Rootable, P: Policy<T>>(
    shelf: &Shelf<T, P>,
    pinned: Pinned<'_>,
    reach: Reach,
) -> Option<T> {
    let Stored { item, note } = match reach {
        Reach::Anywhere => shelf.get(pinned),
        Reach::OwnProcessor => shelf.get_local(pinned),
    }?;
    shelf.keeper().policy.release(Some(pinned), &note);
    Some(item)
}

fn send_to<T: Rootable, P: Policy<T>>(shelf: &Shelf<T, P>, root: Guarded<Root<T>>) {
    let Some(note) = shelf.keeper().policy.reserve() else {
        return shelf.refuse_to_send();
    };
    // The item stays a root, since this pause, if there is one, may have traced the pool already.
    let item = root.into_inner();
    let rooted = Stored { item, note };
    shelf.send(move || rooted.unroot());
}

impl<T: Rootable> Drop for Store<T> {
    fn drop(&mut self) {
        // In a forked child, the registry's lock may belong to a thread that is not there.
        if !embed::is_forked_child() {
            // SAFETY: this is its last use.
            unsafe { ManuallyDrop::drop(&mut self.kind) };
        }
    }
}
