//! A pool under test: each operation, bracketed by its entries in the book.

use std::sync::Arc;

use fastrand::Rng;
use parking_lot::Mutex;
use reprieve::{Lease, Mutator, Pool};

use super::item::{Custody, Item};
use super::model::MODEL;
use super::model::book::{Accounts, Book, Fitness, Screening, Search, Settings, Supply, Tenure};
use super::tally::Did;
use super::violation::{Checked, enforce, require};

/// The constructor's error: the heap is full, or the pool is one that callers supply.
struct NotConstructed;

/// The ways to take an item for good.
#[derive(Clone, Copy, PartialEq)]
pub enum Get {
    OrConstruct,
    IfPooled,
    Local,
    DetachedLease,
}

impl Get {
    pub const ALL: [Self; 4] = [
        Self::OrConstruct,
        Self::IfPooled,
        Self::Local,
        Self::DetachedLease,
    ];
}

/// It must be dropped by a running mutator, so that the model knows between which collections.
pub struct TestedPool {
    /// Absent only while this is being dropped.
    pool: Option<Pool<Item<'static>, NotConstructed>>,
    settings: Settings,
    book: Arc<Mutex<Book>>,
}

fn offer(book: &mut Book, by: &Arc<Tenure>, item: &mut Item<'_>) {
    let tag = &mut item.tag;
    tag.custody = Custody::Pool;
    book.offer(by, tag.id, tag.weight, tag.fitness);
}

impl TestedPool {
    pub fn new(_running: &Mutator, settings: Settings) -> Self {
        let book = Arc::new(Mutex::new(Book::new(settings, MODEL.now())));
        MODEL.follow(book.clone());
        let [for_evictions, for_items] = [book.clone(), book.clone()];
        let mut builder = Pool::<Item<'static>>::builder()
            .retention(settings.retention)
            .floor(settings.floor)
            .on_evict(move |eviction| for_evictions.lock().eviction_reported(eviction.items));
        if let Some(most) = settings.max_items {
            builder = builder.max_items(most);
        }
        if let Some(most) = settings.max_weight {
            builder = builder.max_bytes(most, |item| item.tag.weight);
        }
        if settings.screening == Screening::AdmitAndReset {
            builder = builder
                .admit(|item| item.tag.fitness == Fitness::Fit)
                .reset(|item| item.tag.custody = Custody::Reset);
        }
        let pool = builder.build(move |m| {
            if settings.supply == Supply::Callers {
                return Err(NotConstructed);
            }
            let mut item = Item::new(m, &for_items).map_err(|_| NotConstructed)?;
            let mut book = for_items.lock();
            if let Some(filler) = book.filler() {
                offer(&mut book, &filler, &mut item);
            }
            Ok(item)
        });
        Did::PoolsMade.add(1);
        Self {
            pool: Some(pool),
            settings,
            book,
        }
    }

    fn pool(&self) -> &Pool<Item<'static>, NotConstructed> {
        self.pool.as_ref().expect("the pool is not being dropped")
    }

    /// Makes `count` gets in a row, and checks what they return.
    fn gets<'gc, T>(
        &self,
        by: &Arc<Tenure>,
        count: usize,
        how: Get,
        get: impl Fn() -> Option<T>,
        item_of: impl Fn(&mut T) -> &mut Item<'gc>,
    ) -> Vec<T> {
        let getting = self.book.lock().begin_gets();
        let mut results: Vec<T> = (0..count).filter_map(|_| get()).collect();
        let tags = results.iter_mut().map(|result| &item_of(result).tag);
        let taken = tags.filter(|tag| tag.custody != Custody::New);
        let taken: Vec<_> = taken.map(|tag| tag.id).collect();
        let search = if taken.len() < count && how != Get::Local {
            Search::Exhausted
        } else {
            Search::Partial
        };
        let checked = self.book.lock().end_gets(getting, by, &taken, search);
        // Returning would drop the items, whose tags would then report a second violation first.
        enforce(checked);
        for result in &mut results {
            enforce(self.accept(item_of(result)));
        }
        Did::Gets.add(count);
        results
    }

    fn accept(&self, item: &mut Item<'_>) -> Checked {
        let custody = std::mem::replace(&mut item.tag.custody, Custody::Thread);
        require!(
            custody != Custody::Pool || self.settings.screening == Screening::Nothing,
            Limits,
            "item {} was pooled without its reset",
            item.tag.id
        );
        item.check_intact()
    }

    /// Takes up to `count` items. A pool that callers supply is given what it lacks.
    pub fn take<'gc>(
        &self,
        m: &'gc Mutator,
        by: &Arc<Tenure>,
        count: usize,
        how: Get,
    ) -> Vec<Item<'gc>> {
        let pool = self.pool();
        let get = || match how {
            Get::OrConstruct => pool.get(m).ok(),
            Get::IfPooled => pool.try_get(m),
            Get::Local => pool.get_local(m).ok(),
            Get::DetachedLease => pool.lease(m).ok().map(Lease::detach),
        };
        let mut items = self.gets(by, count, how, get, |item| item);
        if self.settings.supply == Supply::Callers {
            items.extend((items.len()..count).filter_map(|_| Item::new(m, &self.book).ok()));
        }
        items
    }

    /// Puts `items` in a row. Some are marked for the admit test to refuse.
    pub fn put<'gc>(
        &self,
        m: &'gc Mutator,
        by: &Arc<Tenure>,
        mut items: Vec<Item<'gc>>,
        rng: &mut Rng,
    ) -> Checked {
        Did::Puts.add(items.len());
        for item in &mut items {
            enforce(item.check_intact());
            item.tag.fitness = match rng.u8(..8) {
                0 => Fitness::Unfit,
                _ => Fitness::Fit,
            };
            offer(&mut self.book.lock(), by, item);
        }
        items.into_iter().for_each(|item| self.pool().put(m, item));
        self.book.lock().end_puts(by)
    }

    fn lease<'gc>(
        &self,
        m: &'gc Mutator,
        by: &Arc<Tenure>,
    ) -> Option<Lease<'_, 'gc, Item<'static>>> {
        Did::Leases.add(1);
        let get = || self.pool().lease(m).ok();
        self.gets(by, 1, Get::OrConstruct, get, |lease| &mut **lease)
            .pop()
    }

    /// Leases an item, and lets the guard put it back.
    pub fn lease_briefly(&self, m: &Mutator, by: &Arc<Tenure>) -> Checked {
        if let Some(mut lease) = self.lease(m, by) {
            offer(&mut self.book.lock(), by, &mut lease);
        }
        self.book.lock().end_puts(by)
    }

    pub fn lease_and_discard(&self, m: &Mutator, by: &Arc<Tenure>) {
        self.lease(m, by).into_iter().for_each(Lease::discard);
    }

    /// Holds a rooted lease across `meanwhile`, and then lets it put its item back.
    pub fn lease_across(
        &self,
        m: &mut Mutator,
        by: &Arc<Tenure>,
        meanwhile: impl FnOnce(&mut Mutator),
    ) -> Checked {
        if let Some(mut lease) = self.lease(m, by).map(Lease::root) {
            meanwhile(m);
            enforce(lease.get(m).check_intact());
            offer(&mut self.book.lock(), by, lease.get_mut(m));
        }
        self.book.lock().end_puts(by)
    }

    pub fn fill(&self, m: &Mutator, by: &Arc<Tenure>, count: usize) -> Checked {
        self.book.lock().begin_fill(by);
        Did::Fills.add(self.pool().fill(m, count).is_ok().into());
        self.book.lock().end_puts(by)
    }

    pub fn clear(&self, m: &Mutator) {
        self.emptying(|| self.pool().clear(m));
        Did::Clears.add(1);
    }

    fn emptying(&self, empty: impl FnOnce()) {
        let began = self.book.lock().begin_clear();
        empty();
        self.book.lock().end_clear(began);
    }
}

impl Drop for TestedPool {
    fn drop(&mut self) {
        let stats = self.pool().stats();
        let checked = self.book.lock().close(Accounts {
            puts: stats.puts,
            taken: stats.taken(),
        });
        enforce(checked);
        let pool = self.pool.take();
        self.emptying(|| drop(pool));
        Did::PoolsDropped.add(1);
    }
}
