//! Finalization with resurrection.

use std::cell::UnsafeCell;
use std::collections::VecDeque;
use std::marker::PhantomData;
use std::sync::Arc;

use hashbrown::HashTable;

use super::entries::{Entry, hash_address};
use super::room::{self, Room};
use crate::memory::{Bitmap, Object};
use crate::object::impls::{impl_debug, impl_default};
use crate::object::pointer::{Gc, RawGc, TracePointee};
use crate::trace::mark::{Links, Stage, Tracer, WeakTable};
use crate::trace::{Holdings, Occasion, managed};

/// A registration's place in the order of its queue's.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Serial(u64);

type Registration = Entry<Serial>;

fn hash(registration: &Registration) -> u64 {
    hash_address(registration.target)
}

#[derive(Default)]
struct Lists {
    registered: HashTable<Registration>,
    /// It always has room for all the registered too, so that a pause need not allocate.
    queued: VecDeque<Registration>,
    latest: Serial,
}

impl Lists {
    /// An entry has a place in each.
    const COUNT: usize = 2;
    const ENTRY_BYTES: usize = Self::COUNT * room::share::<Registration>();

    fn bytes(&self) -> usize {
        self.registered.allocation_size() + self.queued.capacity() * size_of::<Registration>()
    }
}

/// Used by the queue between pauses, and by the collector during them.
struct Table {
    lists: UnsafeCell<Lists>,
    /// `TracePointee::visit` for the objects' type.
    visit: unsafe fn(RawGc, &mut Tracer),
    resurrects_at: Stage,
    room: Room,
    links: Links,
}

// SAFETY: the queue lends the lists out as a `&` or `&mut` to itself would, and a pause has them alone.
unsafe impl Sync for Table {}

/// Hands objects back to the host once they are unreachable, for Lua's `__gc` and JavaScript's
/// `FinalizationRegistry`.
///
/// The collection that finds a registered object unreachable keeps it and all that it refers to, and
/// queues it once. It is then an ordinary object again: weak pointers to it still work, and it dies
/// when it is next unreachable after it has been taken out, unless it is registered anew. For Lua's and
/// JavaScript's treatment of weak references, use [`clearing_weak`](Self::clearing_weak).
///
/// One collection queues all the registered objects that it finds unreachable, cycles too, in the
/// order in which they were registered, and after those of earlier collections. A queue that is itself
/// unreachable queues nothing.
///
/// ```
/// # use reprieve::FinalizationQueue;
/// # let mut m = reprieve::Runtime::global().attach()?;
/// let mut files = m.root(FinalizationQueue::<str>::new());
/// for name in ["first", "second"] {
///     files.get_mut(&m).register(m.alloc_str(name)?.share());
/// }
/// m.collect();
/// assert_eq!(files.get_mut(&m).pop_front().as_deref(), Some("first"));
/// assert_eq!(files.get(&m).len(), 1);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct FinalizationQueue<'gc, T: ?Sized> {
    table: Arc<Table>,
    /// Invariant, as `visit` was chosen for exactly this type.
    marker: PhantomData<parking_lot::RwLock<Gc<'gc, T>>>,
}

impl<'gc, T: ?Sized + TracePointee<'gc>> FinalizationQueue<'gc, T> {
    /// A queue with no objects.
    pub fn new() -> Self {
        Self::resurrecting_at(Stage::Resurrected)
    }

    /// A queue that clears weak references before it keeps its objects, so that no cache hands out one
    /// that is being finalized.
    ///
    /// To the [`Weak`](crate::Weak)s and [`WeakValueMap`](crate::WeakValueMap)s that are still reachable, the
    /// queued objects and all that only they reach have died. They stay keys of [`WeakMap`](crate::WeakMap)s, so finalizers find what
    /// was noted there, and members of [`WeakSet`](crate::WeakSet)s, so interned values stay unique. What a
    /// queue from [`new`](Self::new) keeps in the same collection is not cleared.
    ///
    /// ```
    /// # use reprieve::FinalizationQueue;
    /// # let mut m = reprieve::Runtime::global().attach()?;
    /// let (font, mut fonts) = (m.alloc("serif")?, FinalizationQueue::clearing_weak());
    /// fonts.register(font);
    /// let (cached, mut fonts) = (m.root(m.downgrade(font)?), m.root(fonts));
    /// m.collect();
    /// assert!(cached.get(&m).upgrade().is_none());
    /// assert_eq!(fonts.get_mut(&m).pop_front().as_deref(), Some(&"serif"));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn clearing_weak() -> Self {
        Self::resurrecting_at(Stage::Cleared)
    }

    fn resurrecting_at(resurrects_at: Stage) -> Self {
        let table = Table {
            lists: UnsafeCell::default(),
            visit: T::visit,
            resurrects_at,
            room: Room::default(),
            links: Links::default(),
        };
        Self {
            table: Arc::new(table),
            marker: PhantomData,
        }
    }
}

impl<'gc, T: ?Sized> FinalizationQueue<'gc, T> {
    fn lists(&self) -> &Lists {
        // SAFETY: a pause touches only queues that are rooted, and those are lent out only between pauses.
        unsafe { &*self.table.lists.get() }
    }

    fn lists_mut(&mut self) -> &mut Lists {
        // SAFETY: as in `lists`, and no other queue shares the table.
        unsafe { &mut *self.table.lists.get() }
    }

    fn object(registration: Registration) -> Gc<'gc, T> {
        // SAFETY: every collection has kept it, and it was registered as a `T`.
        unsafe { Gc::from_raw(registration.target) }
    }

    /// Has `object` queued once it is unreachable. Returns false, and does nothing, if it is registered already.
    pub fn register(&mut self, object: Gc<'gc, T>) -> bool {
        // SAFETY: as in `lists_mut`.
        let (lists, target) = (unsafe { &mut *self.table.lists.get() }, object.raw);
        let (registered, place) = (&mut lists.registered, hash_address(target));
        if registered.find(place, Entry::matching(target)).is_some() {
            return false;
        }
        lists.queued.reserve(registered.len() + 1);
        lists.latest.0 += 1;
        self.table.room.reserve(registered, Lists::COUNT, hash);
        let value = lists.latest;
        registered.insert_unique(place, Entry { target, value }, hash);
        true
    }

    /// Lets `object` die unnoticed, and says whether it was registered. One that is queued stays so.
    pub fn unregister(&mut self, object: Gc<'_, T>) -> bool {
        let registered = &mut self.lists_mut().registered;
        let place = registered.find_entry(hash_address(object.raw), Entry::matching(object.raw));
        place.map(|place| place.remove()).is_ok()
    }

    /// Takes out the object that was queued first.
    pub fn pop_front(&mut self) -> Option<Gc<'gc, T>> {
        self.lists_mut().queued.pop_front().map(Self::object)
    }

    /// Takes out the object that was queued last. This is Lua's order.
    pub fn pop_back(&mut self) -> Option<Gc<'gc, T>> {
        self.lists_mut().queued.pop_back().map(Self::object)
    }

    /// How many objects are queued.
    pub fn len(&self) -> usize {
        self.lists().queued.len()
    }

    /// Whether no object is queued.
    pub fn is_empty(&self) -> bool {
        self.lists().queued.is_empty()
    }
}

impl WeakTable for Table {
    fn links(&self) -> &Links {
        &self.links
    }

    unsafe fn for_each_target(&self, visit: &mut dyn FnMut(Object)) {
        // SAFETY: the world is stopped.
        let all = unsafe { &(*self.lists.get()).registered };
        all.iter().for_each(|entry| visit(entry.target.object()));
    }

    unsafe fn queue_dead(&self, bitmap: Bitmap) -> bool {
        // SAFETY: the world is stopped.
        let lists = unsafe { &mut *self.lists.get() };
        let (registered, queued) = (&mut lists.registered, &mut lists.queued);
        let earlier = queued.len();
        // SAFETY: as above.
        let is_alive = |registration: &Registration| unsafe { registration.is_alive(bitmap) };
        self.room
            .sweep(registered, hash, is_alive, |dead| queued.push_back(dead));
        if queued.len() > earlier {
            queued.make_contiguous()[earlier..]
                .sort_unstable_by_key(|registration| registration.value);
        }
        queued.len() > earlier
    }

    fn resurrects_at(&self) -> Stage {
        self.resurrects_at
    }

    unsafe fn keep(&self, stage: Stage, tracer: &mut Tracer) {
        if stage != Stage::Queued && stage < self.resurrects_at {
            return;
        }
        // SAFETY: the world is stopped.
        let lists = unsafe { &*self.lists.get() };
        let registered = (stage != Stage::Queued).then_some(&lists.registered);
        for entry in lists.queued.iter().chain(registered.into_iter().flatten()) {
            // SAFETY: it is allocated, and was registered as the type that `visit` is for.
            unsafe { (self.visit)(entry.target, tracer) };
        }
    }

    unsafe fn holdings(&self, occasion: Occasion) -> Holdings {
        // SAFETY: the world is stopped.
        let lists = unsafe { &*self.lists.get() };
        let needed = (lists.registered.len() + lists.queued.len()) * Lists::ENTRY_BYTES;
        Holdings::measured(occasion, |meter| {
            room::count_room(lists.bytes(), needed, meter)
        })
    }

    unsafe fn passing(&self) -> usize {
        // SAFETY: the world is stopped.
        let lists = unsafe { &*self.lists.get() };
        let needed = lists.registered.len() * Lists::ENTRY_BYTES;
        (lists.queued.len() * Lists::ENTRY_BYTES).min(lists.bytes().saturating_sub(needed))
    }

    unsafe fn sweep(&self, _: Bitmap) {
        // SAFETY: the world is stopped, and by now every registered object is marked.
        let lists = unsafe { &mut *self.lists.get() };
        let mut room = Vec::from(std::mem::take(&mut lists.queued));
        let needed = (room.len() + lists.registered.len()) * 2;
        crate::os::fallible::shrink(&mut room, needed);
        lists.queued = room.into();
    }
}

impl_default!(['gc, T: ?Sized + TracePointee<'gc>] FinalizationQueue<'gc, T>, Self::new());
impl_debug!([T: ?Sized] FinalizationQueue<'_, T>, len);
managed!(
    FinalizationQueue<'gc, ?T>,
    |this, tracer| tracer.weak_table(&this.table),
    |meter| room::count_table(&this.table, || this.lists().bytes(), meter)
);
