//! Where a pool's items are kept, and the line between their two forms.
//!
//! Invariant: a stored item is in its `'static` form and is traced by every collection that does not
//! evict it. It is lent out again only for as long as a processor is pinned.

use std::marker::PhantomData;
use std::mem::{ManuallyDrop, needs_drop};
use std::sync::OnceLock;

use reprieve_gc::__isolate::{HeapRef, WeakHeap};
use reprieve_gc::embed;
use reprieve_pool::{Chore, Headroom, Keeper, Options, Pinned};

use super::binding::Binding;
use super::guarded::{Guarded, catch_as_fault, persist};
use super::rules::{Permit, Policy, Rules};
use super::send_sync::AssertSendSync;
use crate::mutator::HeapId;
use crate::{
    AttachError, Eviction, EvictionReason, Mutator, PoolStats, Root, Rootable, Trace, Tracer,
    registry,
};

pub(super) const NEEDS_THE_SCOPE: &str =
    "in an isolate, a pool and its rooted leases are used through `scope.pool`";

pub(super) type OnEvict = Option<Guarded<Box<dyn Fn(Eviction) + Send + Sync>>>;

/// An item, with its permit under the pool's rules.
struct Stored<T, Permit> {
    item: T,
    permit: Permit,
}

impl<T: Rootable, Permit> Stored<T, Permit> {
    #[inline]
    fn new(item: T::At<'_>, permit: Permit) -> Self {
        // SAFETY: by the module's invariant, the item is only traced, dropped or restored.
        let item = unsafe { embed::erase(item) };
        Self { item, permit }
    }
}

impl<T: Rootable, Permit> Stored<Root<T>, Permit> {
    fn unroot(self) -> Stored<T, Permit> {
        // SAFETY: the item takes its `'static` form again at once. The pool calls a thunk only where
        // it will trace the item before a marking ends, or in order to drop it.
        Stored::new(unsafe { embed::unroot(self.item) }, self.permit)
    }
}

// SAFETY: a `Store` crosses threads only if `T` is `Send`. Otherwise another thread only traces or
// drops the item, which `Trace` allows.
unsafe impl<T, Permit: Send> Send for Stored<T, Permit> {}

struct RuntimeKeeper<P> {
    policy: P,
    on_evict: OnEvict,
    isolate: OnceLock<WeakHeap>,
}

impl<T: Rootable, P: Policy<T>> Keeper<Stored<T, P::Permit>> for RuntimeKeeper<P> {
    type Visitor = Tracer;
    /// The tracer also measures what an item owns.
    const VISITS: bool = <T::At<'static> as Trace<'static>>::HOLDS_POINTERS || needs_drop::<T>();

    fn visit(stored: &Stored<T, P::Permit>, tracer: &mut Tracer) {
        // SAFETY: by the contract of `Rootable` this is the same type.
        tracer.trace(unsafe { &*std::ptr::from_ref(&stored.item).cast::<T::At<'static>>() });
    }

    fn visit_storage(bytes: usize, tracer: &mut Tracer) {
        embed::count_storage(tracer, bytes);
    }

    fn storage_grew(&self, bytes: usize) {
        match self.isolate.get() {
            Some(isolate) => isolate.note_storage::<T>(bytes),
            None => embed::note_storage::<T>(bytes),
        }
    }

    fn screen(
        &self,
        pinned: Pinned<'_>,
        stored: &mut Stored<T, P::Permit>,
    ) -> Result<(), EvictionReason> {
        // SAFETY: by the contract of `Rootable` this is the same type. It is lent while a processor
        // is pinned, to callbacks that take it at any lifetime.
        let item = unsafe { &mut *std::ptr::from_mut(&mut stored.item).cast::<T::At<'_>>() };
        self.policy.screen(pinned, item, &mut stored.permit)
    }

    fn release(&self, stored: &Stored<T, P::Permit>) {
        self.policy.release(None, &stored.permit);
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

type RawPool<T, P> = reprieve_pool::Pool<Stored<T, <P as Policy<T>>::Permit>, RuntimeKeeper<P>>;

fn raw_pool<T: Rootable, P: Policy<T>>(
    options: Options,
    policy: P,
    on_evict: OnEvict,
) -> RawPool<T, P> {
    let keeper = RuntimeKeeper {
        policy,
        on_evict,
        isolate: OnceLock::new(),
    };
    RawPool::new(registry::pools(), options, keeper)
}

/// A pool without rules stores bare items, and runs none of their code.
enum Kind<T: Rootable> {
    Plain(RawPool<T, ()>),
    Ruled(RawPool<T, Rules<T>>),
}

macro_rules! on_either {
    ($store:expr, |$raw:ident| $body:expr) => {
        match &**$store.kind {
            Kind::Plain($raw) => $body,
            Kind::Ruled($raw) => $body,
        }
    };
}

#[derive(Clone, Copy)]
pub(super) enum Reach {
    Anywhere,
    OwnProcessor,
}

pub(super) struct Store<T: Rootable> {
    kind: ManuallyDrop<AssertSendSync<Kind<T>>>,
    binding: Binding,
    /// Items pass between the threads that share it, as through a mutex.
    sharing: PhantomData<parking_lot::Mutex<T>>,
}

impl<T: Rootable> Store<T> {
    pub(super) fn new(options: Options, rules: Option<Rules<T>>, on_evict: OnEvict) -> Self {
        let kind = match rules {
            None => Kind::Plain(raw_pool(options, (), on_evict)),
            Some(rules) => Kind::Ruled(raw_pool(options, rules.sealed(), on_evict)),
        };
        Self {
            kind: ManuallyDrop::new(AssertSendSync::new(kind)),
            binding: Binding::new(),
            sharing: PhantomData,
        }
    }

    /// Lets a call that lends items out at any lifetime go on. That is sound only with the runtime.
    #[inline(always)]
    #[track_caller]
    pub(super) fn admit_plain_call(&self, m: &Mutator) {
        #[cold]
        #[track_caller]
        fn bind(binding: &Binding, heap: HeapId) {
            assert!(heap == HeapId::RUNTIME, "{NEEDS_THE_SCOPE}");
            binding.bind(heap);
        }
        if !self.binding.admits_plain_call(m.heap_id) {
            bind(&self.binding, m.heap_id);
        }
    }

    /// Makes it the pool of the mutator's heap, of either kind, unless it is.
    #[inline]
    #[track_caller]
    pub(super) fn bind(&self, m: &Mutator) {
        match m.heap_id {
            HeapId::RUNTIME => self.admit_plain_call(m),
            heap if self.binding.is_to_isolate(heap) => {}
            _ => self.bind_to_isolate(m),
        }
    }

    #[cold]
    #[track_caller]
    fn bind_to_isolate(&self, m: &Mutator) {
        assert!(!embed::is_forked_child(), "{}", AttachError::Forked);
        if self.binding.bind(m.heap_id) {
            let registry::OwnRegistry(own) =
                embed::companion(m, || unreachable!("`build` has made it"));
            if let Kind::Ruled(raw) = &**self.kind {
                raw.keeper().policy.start_no_thread();
            }
            on_either!(self, |raw| {
                raw.keeper()
                    .isolate
                    .get_or_init(|| HeapRef::of(m).downgrade());
                // SAFETY: this is its first use, and the binding keeps every other heap away.
                unsafe { raw.dedicate_to(own.clone()) }
            });
        }
    }

    /// Whether this is a forked child in which the pool's locks may belong to a thread that is not there.
    fn is_forked(&self) -> bool {
        embed::is_forked_child() || self.isolate().is_some_and(WeakHeap::is_forked)
    }

    pub(super) fn isolate(&self) -> Option<&WeakHeap> {
        on_either!(self, |raw| raw.keeper().isolate.get())
    }

    #[inline(always)]
    pub(super) fn take<'gc>(&self, pinned: Pinned<'gc>, reach: Reach) -> Option<T::At<'gc>> {
        let item = match &**self.kind {
            Kind::Plain(raw) => take_from::<T, ()>(raw, pinned, reach),
            Kind::Ruled(raw) => Self::take_ruled(raw, pinned, reach),
        };
        // SAFETY: every collection that the item was stored through has traced it, and none runs for `'gc`.
        item.map(|item| unsafe { embed::restore(item) })
    }

    /// The usual case calls nothing, and so saves no registers.
    #[inline(never)]
    fn take_ruled(raw: &RawPool<T, Rules<T>>, pinned: Pinned<'_>, reach: Reach) -> Option<T> {
        let rules = &raw.keeper().policy;
        if rules.are_usual
            && let Some(stored) = raw.get_at_hand(pinned)
        {
            rules.release_usual(pinned);
            return Some(stored.item);
        }
        Self::take_by_all_rules(raw, pinned, reach)
    }

    #[inline(never)]
    fn take_by_all_rules(
        raw: &RawPool<T, Rules<T>>,
        pinned: Pinned<'_>,
        reach: Reach,
    ) -> Option<T> {
        let item = take_from::<T, Rules<T>>(raw, pinned, reach);
        if let (None, Reach::Anywhere) = (&item, reach) {
            raw.keeper().policy.note_miss();
        }
        item
    }

    #[inline(always)]
    pub(super) fn put<'gc>(&self, pinned: Pinned<'gc>, item: T::At<'gc>) {
        match &**self.kind {
            Kind::Plain(raw) => raw.put(pinned, Stored::new(item, ())),
            Kind::Ruled(raw) => Self::put_ruled(raw, pinned, item),
        }
    }

    #[inline(never)]
    fn put_ruled<'gc>(raw: &RawPool<T, Rules<T>>, pinned: Pinned<'gc>, item: T::At<'gc>) {
        let rules = &raw.keeper().policy;
        if !rules.are_usual || rules.is_starved() || std::thread::panicking() {
            return Self::put_by_all_rules(raw, pinned, item);
        }
        let mut item = Guarded::new(item);
        let permit = rules.prepare_usual(&mut item);
        let stored = Stored::new(item.into_inner(), permit);
        if let Err(stored) = raw.put_at_hand(pinned, stored, rules.items.as_ref()) {
            Self::put_prepared(raw, pinned, stored);
        }
    }

    #[inline(never)]
    fn put_prepared(raw: &RawPool<T, Rules<T>>, pinned: Pinned<'_>, stored: Stored<T, Permit>) {
        let (rules, stored) = (&raw.keeper().policy, Guarded::new(stored));
        raw.catch_up(pinned);
        match (rules.count_usual(pinned), &rules.items) {
            (Err(reason), _) => raw.refuse(pinned, reason),
            (Ok(()), Some(_)) => raw.put_capped(pinned, stored.into_inner(), Headroom::Enough),
            (Ok(()), None) => raw.put(pinned, stored.into_inner()),
        }
    }

    #[inline(never)]
    fn put_by_all_rules<'gc>(raw: &RawPool<T, Rules<T>>, pinned: Pinned<'gc>, item: T::At<'gc>) {
        // A lease may be unwinding. `catch_if_unwinding` would leave its closure out of line.
        if std::thread::panicking() {
            catch_as_fault(move || Self::check_and_put(raw, pinned, item));
        } else {
            Self::check_and_put(raw, pinned, item);
        }
    }

    #[inline(always)]
    fn check_and_put<'gc>(raw: &RawPool<T, Rules<T>>, pinned: Pinned<'gc>, item: T::At<'gc>) {
        let mut item = Guarded::new(item);
        raw.catch_up(pinned);
        let rules = &raw.keeper().policy;
        let headroom = rules.headroom();
        if headroom == Some(Headroom::Lacking) {
            // Also if this put is refused, since what the slots hold may be why.
            raw.share(pinned);
        }
        let stored = match rules.acquire(pinned, &mut item) {
            Ok(permit) => Stored::new(item.into_inner(), permit),
            Err(reason) => return raw.refuse(pinned, reason),
        };
        match headroom {
            Some(headroom) => raw.put_capped(pinned, stored, headroom),
            None => raw.put(pinned, stored),
        }
    }

    /// Puts an item where this thread has no mutator to use.
    pub(super) fn send(&self, root: Root<T>) {
        let root = Guarded::new(root);
        if !self.is_forked() && !self.isolate().is_some_and(WeakHeap::is_closed) {
            on_either!(self, |raw| send_to(raw, root));
        }
    }

    #[inline]
    pub(super) fn note_constructed(&self, pinned: Pinned<'_>) {
        on_either!(self, |raw| raw.note_constructed(pinned));
    }

    pub(super) fn clear(&self, pinned: Pinned<'_>) {
        if let Kind::Ruled(raw) = &**self.kind {
            raw.keeper().policy.note_clear();
        }
        on_either!(self, |raw| raw.clear(pinned));
    }

    pub(super) fn stats(&self) -> PoolStats {
        on_either!(self, |raw| raw.stats())
    }
}

#[inline(always)]
fn take_from<T: Rootable, P: Policy<T>>(
    raw: &RawPool<T, P>,
    pinned: Pinned<'_>,
    reach: Reach,
) -> Option<T> {
    let Stored { item, permit } = match reach {
        Reach::Anywhere => raw.get(pinned),
        Reach::OwnProcessor => raw.get_local(pinned),
    }?;
    raw.keeper().policy.release(Some(pinned), &permit);
    Some(item)
}

fn send_to<T: Rootable, P: Policy<T>>(raw: &RawPool<T, P>, root: Guarded<Root<T>>) {
    let Some(permit) = raw.keeper().policy.reserve() else {
        return raw.refuse_to_send();
    };
    // The item stays a root, since this pause, if there is one, may have traced the pool already.
    let item = root.into_inner();
    let rooted = Stored { item, permit };
    raw.send(move || rooted.unroot());
}

impl<T: Rootable> Drop for Store<T> {
    fn drop(&mut self) {
        if !self.is_forked() {
            // SAFETY: this is its last use.
            unsafe { ManuallyDrop::drop(&mut self.kind) };
        }
    }
}
