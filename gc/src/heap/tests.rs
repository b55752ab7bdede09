//! The parts of two heaps side by side, with no `Heap` in the process.

use std::alloc::Layout;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::time::Instant;

use super::accounts::Accounts;
use super::allocator::{Budget, Order};
use super::collector::Collector;
use super::config::Config;
use super::mutator::root::Root;
use super::reason::CollectionReason;
use super::roots::{AtClose, Holder, Roots, Tenant};
use super::signals::Signal;
use crate::memory::{Space, Supplier};
use crate::policy::{Cycle, HeapKind};
use crate::trace::mark::TypeInfo;
use crate::trace::{Holdings, Rootable, Trace, Tracer, leaf};
use crate::{Gc, GcBox, OutOfMemoryCause};

const MIB: usize = 1 << 20;

#[test]
fn two_heaps_have_their_own_limits_sandboxes_signals_and_figures() {
    let [small, large] = [4 * MIB, 64 * MIB].map(|limit| {
        let config = Config {
            heap_limit: Some(limit),
            ..Config::default()
        };
        let accounts = Accounts::new(config.validate(HeapKind::Shared, || limit).unwrap());
        let roots = Roots::new(&accounts);
        (Budget::new(accounts.clone()), accounts, roots)
    });
    let tenant = Arc::new(Tenant::new("tenant", MIB));
    large
        .2
        .sandboxes
        .lock()
        .join(&tenant, &large.1, &large.2.common);

    let spend_twice = |budget: &Budget| budget.spend(3 * MIB).and_then(|()| budget.spend(3 * MIB));
    assert_eq!(
        spend_twice(&small.0).unwrap_err().cause(),
        OutOfMemoryCause::HeapFull
    );
    assert_eq!(spend_twice(&large.0), Ok(()));
    let figures = [&small, &large].map(|(_, accounts, roots)| {
        let (used, sandboxes) = (
            accounts.read().used() / MIB,
            roots.sandboxes.lock().tenants.len(),
        );
        (used, sandboxes, accounts.signals.is_raised(Signal::Pause))
    });
    assert_eq!(figures, [(3, 0, true), (6, 1, false)]);

    let gone = Arc::downgrade(&small.1);
    drop(small);
    assert!(gone.upgrade().is_none() && large.0.spend(MIB).is_ok());
}

/// Counts as a reference until it is dropped.
struct Share(#[expect(dead_code)] Arc<()>);

leaf!([] Share);

fn on_plain_mappings(limit: usize) -> Collector {
    let config = Config {
        heap_limit: Some(limit),
        supplier: Some(Supplier::PlainMappings),
        ..Config::default()
    };
    let (pacing, reservation) = config.reserve().unwrap();
    Collector::new(&config, pacing, Space::start(reservation))
}

fn allocate<'gc>(heap: &'gc Collector, count: &Arc<()>) -> Gc<'gc, Share> {
    let order = Order::new::<Share>(Layout::new::<Share>(), TypeInfo::of::<Share>());
    let local = heap.allocators.acquire(&heap.supply);
    let object = local.allocate(order, 0).unwrap();
    // SAFETY: the cell is new, fits a `Share` and is filled first, and `local` is not used again.
    unsafe {
        object.as_ptr::<Share>().write(Share(count.clone()));
        local.register(object, order, Holdings::default());
        heap.allocators.release(&local);
        GcBox::<Share>::from_object(object).share()
    }
}

fn collect(heap: &mut Collector) {
    let cycle = Cycle(heap.stats().collections + 1);
    // SAFETY: every pointer outside a root borrows the heap, so there is none.
    let (mut work, _) =
        unsafe { heap.pause(cycle, CollectionReason::Requested, Instant::now(), &|_| {}) };
    heap.begin_to_finish(&mut work, super::finishing::Share::All, &AtomicU64::new(0));
    heap.finish(work, &AtomicU64::new(0));
}

#[test]
fn collecting_one_of_two_heaps_leaves_the_other_alone() {
    let mut heaps = [16 * MIB, 64 * MIB].map(|limit| (on_plain_mappings(limit), Arc::new(())));
    let _roots = heaps.each_ref().map(|(heap, count)| {
        (0..99).for_each(|_| _ = allocate(heap, count));
        let holder = Holder::Common(heap.roots.common.clone());
        Root::new(holder, allocate(heap, count), AtClose::Stays)
    });
    let figures =
        |(heap, count): &(Collector, _)| (heap.stats().collections, Arc::strong_count(count) - 1);
    collect(&mut heaps[0].0);
    assert_eq!(heaps.each_ref().map(figures), [(1, 1), (0, 100)]);
    collect(&mut heaps[1].0);
    assert_eq!(heaps.each_ref().map(figures), [(1, 1), (1, 1)]);
}

#[test]
fn a_dropped_heap_gives_its_addresses_back() {
    // Together these take five times the 128 TiB that a process has.
    for _ in 0..128 {
        let mut heap = on_plain_mappings(512 << 30);
        allocate(&heap, &Arc::new(()));
        collect(&mut heap);
    }
}
