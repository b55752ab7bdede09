//! A pause, the dropping of what it evicted, a put and a close work while the allocator refuses everything.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use reprieve_pool::{
    Eviction, Evictions, Keeper, Options, Pinned, Pool, Pressure, Registry, pool_cleanup,
};

thread_local!(static IS_REFUSING: Cell<bool> = const { Cell::new(false) });

struct Refusing;

// SAFETY: it refuses a call, or passes it on to the system's allocator.
unsafe impl GlobalAlloc for Refusing {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        if IS_REFUSING.get() {
            return std::ptr::null_mut();
        }
        // SAFETY: `GlobalAlloc::alloc` is never given a layout of size zero.
        unsafe { System.alloc(layout) }
    }
    unsafe fn dealloc(&self, memory: *mut u8, layout: Layout) {
        // SAFETY: every block of this allocator came from `System`, with this layout.
        unsafe { System.dealloc(memory, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Refusing = Refusing;

fn without_memory<R>(code: impl FnOnce() -> R) -> R {
    IS_REFUSING.set(true);
    let result = code();
    IS_REFUSING.set(false);
    result
}

#[derive(Default)]
struct Seen {
    items: usize,
    bytes: usize,
}

#[derive(Default)]
struct Books {
    released: AtomicUsize,
    told: AtomicUsize,
    grown: AtomicUsize,
}

impl Keeper<Arc<()>> for Books {
    type Visitor = Seen;
    const VISITS: bool = true;

    fn visit(_: &Arc<()>, seen: &mut Seen) {
        seen.items += 1;
    }
    fn visit_storage(bytes: usize, seen: &mut Seen) {
        seen.bytes += bytes;
    }
    fn storage_grew(&self, bytes: usize) {
        self.grown.fetch_add(bytes, Relaxed);
    }
    fn release(&self, _: &Arc<()>) {
        self.released.fetch_add(1, Relaxed);
    }
    fn evicted(&self, eviction: Eviction) {
        self.told.fetch_add(eviction.items, Relaxed);
    }
}

/// A pool on five processors, whose items are all clones of `item`.
struct Rig {
    registry: &'static Registry<Seen>,
    pool: Pool<Arc<()>, Books>,
    pins: [Pinned<'static>; 5],
    item: Arc<()>,
}

impl Rig {
    fn new(floor: usize) -> Self {
        let registry: &Registry<Seen> = Box::leak(Box::default());
        let mut options = Options::default();
        options.floor = floor;
        Self {
            registry,
            pool: Pool::new(registry, options, Books::default()),
            // SAFETY: there is one thread, so no operation overlaps another or a pause.
            pins: [(); 5].map(|()| unsafe { Pinned::new(registry.processors().acquire()) }),
            item: Arc::default(),
        }
    }

    fn put_on_each(&self, items: usize) {
        for pinned in self.pins {
            (0..items).for_each(|_| self.pool.put(pinned, self.item.clone()));
        }
    }

    fn pause(&self, pressure: Pressure) -> (Seen, Evictions) {
        let mut seen = Seen::default();
        // SAFETY: see `new`.
        let evictions = without_memory(|| unsafe {
            pool_cleanup(self.registry, pressure);
            self.registry.trace(&mut seen)
        });
        assert_eq!(seen.items, self.pool.stats().held());
        (seen, evictions)
    }

    /// Returns how many items are left.
    fn collect(&self, pressure: Pressure) -> usize {
        let (seen, mut evictions) = self.pause(pressure);
        without_memory(|| {
            evictions.drop_items();
            evictions.notify();
        });
        let (stats, books) = (self.pool.stats(), self.pool.keeper());
        assert_eq!(Arc::strong_count(&self.item) - 1, seen.items);
        assert_eq!(stats.puts, stats.evicted + seen.items as u64);
        let counts = [&books.released, &books.told].map(|count| count.load(Relaxed) as u64);
        assert_eq!(counts, [stats.evicted; 2]);
        seen.items
    }
}

#[test]
fn items_age_out_time_and_again() {
    let rig = Rig::new(0);
    for items in [1000, 1, 30] {
        rig.put_on_each(items);
        assert_eq!(rig.collect(Pressure::Normal), 5 * items);
        assert_eq!(rig.collect(Pressure::Normal), 0);
    }
}

#[test]
fn memory_pressure_frees_every_generation() {
    let rig = Rig::new(7);
    rig.put_on_each(100);
    rig.collect(Pressure::Normal);
    rig.put_on_each(100);
    assert_eq!(rig.collect(Pressure::Critical), 0);
}

#[test]
fn what_clear_disowned_is_dropped() {
    let rig = Rig::new(0);
    rig.put_on_each(3);
    rig.pool.clear(rig.pins[0]);
    assert_eq!(rig.collect(Pressure::Normal), 0);
}

#[test]
fn a_floor_with_no_ring_lets_its_items_go() {
    let rig = Rig::new(7);
    rig.put_on_each(100);
    assert_eq!([(); 2].map(|()| rig.collect(Pressure::Normal)), [500, 0]);
}

#[test]
fn items_wait_and_are_traced_while_an_earlier_eviction_is_unfinished() {
    let rig = Rig::new(0);
    rig.put_on_each(10);
    rig.collect(Pressure::Normal);
    rig.put_on_each(20);
    let (_, mut earlier) = rig.pause(Pressure::Normal);
    let (seen, later) = rig.pause(Pressure::Normal);
    assert_eq!((earlier.items(), later.items(), seen.items), (50, 0, 100));
    without_memory(|| earlier.notify());
    assert_eq!(rig.collect(Pressure::Critical), 0);
}

#[test]
fn a_pool_is_dropped_before_its_evictions() {
    let rig = Rig::new(0);
    rig.put_on_each(100);
    rig.collect(Pressure::Normal);
    rig.put_on_each(100);
    let (_, evictions) = rig.pause(Pressure::Normal);
    without_memory(|| drop((rig.pool, evictions)));
    assert_eq!(Arc::strong_count(&rig.item), 1);
}

#[test]
fn the_keeper_hears_of_the_storage_as_it_grows_and_in_each_pause() {
    let rig = Rig::new(0);
    let grown = || rig.pool.keeper().grown.load(Relaxed);
    rig.put_on_each(1);
    let shards = grown();
    rig.put_on_each(10_000);
    assert!(shards >= 5 * 128 && grown() >= shards + 50_000 * size_of::<Arc<()>>());
    assert_eq!(rig.pause(Pressure::Normal).0.bytes, grown());
    rig.collect(Pressure::Normal);
    rig.put_on_each(1);
    assert_eq!(rig.pause(Pressure::Normal).0.bytes, shards);
}

#[test]
fn memory_pressure_frees_items_that_were_sent() {
    let rig = Rig::new(0);
    for item in vec![rig.item.clone(); 200] {
        rig.pool.send(|| item);
    }
    // SAFETY: see `Rig::new`.
    without_memory(|| unsafe {
        pool_cleanup(rig.registry, Pressure::Critical);
        let mut evictions = rig.registry.trace(&mut Seen::default());
        evictions.drop_items();
        evictions.notify();
    });
    assert_eq!(rig.collect(Pressure::Normal), 0);
}

#[test]
fn a_put_that_needs_a_larger_ring_is_refused_and_a_close_drops_the_rest() {
    let rig = Rig::new(0);
    rig.put_on_each(2);
    without_memory(|| rig.put_on_each(10_000));
    let (stats, books) = (rig.pool.stats(), rig.pool.keeper());
    let refused = stats.refused as usize;
    assert!(refused > 0 && refused + stats.held() == 50_010, "{stats:?}");
    assert_eq!(Arc::strong_count(&rig.item), 1 + stats.held());
    let heard = || [&books.released, &books.told].map(|count| count.load(Relaxed));
    assert_eq!(heard(), [refused; 2]);

    // SAFETY: no pin is used again.
    without_memory(|| unsafe { rig.registry.close() });
    assert_eq!((heard(), Arc::strong_count(&rig.item)), ([50_010; 2], 1));
}

#[test]
fn an_item_that_cannot_be_shared_stays_in_its_slot() {
    let rig = Rig::new(0);
    rig.put_on_each(1);
    without_memory(|| rig.pool.share(rig.pins[0]));
    assert!(rig.pool.get(rig.pins[1]).is_some() && rig.pool.get(rig.pins[1]).is_none());
    assert!(rig.pool.get(rig.pins[0]).is_some());
}
