//! A pool whose items come back only from rooted leases that are dropped with no mutator at hand.

use fastrand::Rng;
use reprieve::{Lease, Mutator, OutOfMemory, Pool, RootedLease, Trace};

use super::cargo::{Cargo, light_load};
use super::item::Custody;
use super::model::mail::Receipt;
use super::model::shape::Load;
use super::model::{Id, MODEL};
use super::tally::Did;
use super::violation::{Checked, enforce, require};

struct Label {
    id: Id,
    load: Load,
    custody: Custody,
}

impl Drop for Label {
    fn drop(&mut self) {
        let checked = MODEL.mail.lock().dropped(self.id, MODEL.moment());
        enforce(checked);
    }
}

#[derive(Trace)]
struct Parcel<'gc> {
    #[trace(skip)]
    label: Label,
    cargo: Cargo<'gc>,
}

impl<'gc> Parcel<'gc> {
    fn new(m: &'gc Mutator) -> Result<Self, OutOfMemory> {
        let id = MODEL.mail.lock().issue();
        let load = light_load(&mut Rng::with_seed(id.0));
        let cargo = Cargo::build(m, id, load)?;
        let custody = Custody::New;
        let label = Label { id, load, custody };
        Ok(Self { label, cargo })
    }

    /// Checks what a get returned.
    fn accept(&self) -> Checked {
        let Label { id, load, custody } = self.label;
        if custody != Custody::New {
            MODEL.mail.lock().taken(id)?;
        }
        require!(
            custody != Custody::Pool,
            Limits,
            "leased item {id} was pooled without its reset"
        );
        require!(
            self.cargo.inspect(id)? == load,
            Reachability,
            "the objects of leased item {id} have changed"
        );
        Ok(())
    }
}

pub struct Courier(Pool<Parcel<'static>>);

/// Leases that are to be dropped while their thread has no mutator to use.
#[derive(Default)]
pub struct Delivery<'pool> {
    leases: Vec<RootedLease<'pool, Parcel<'static>>>,
    receipts: Vec<Receipt>,
}

impl Courier {
    pub fn new() -> Self {
        let builder = Pool::<Parcel<'static>>::builder();
        let builder = builder.reset(|parcel| parcel.label.custody = Custody::Reset);
        Self(builder.build(|m| Parcel::new(m)))
    }

    /// Leases up to `count` items.
    pub fn prepare(&self, m: &Mutator, count: usize) -> Delivery<'_> {
        let mut delivery = Delivery::default();
        for mut lease in (0..count).filter_map(|_| self.0.lease(m).ok()) {
            enforce(lease.accept());
            lease.label.custody = Custody::Pool;
            let receipt = MODEL.mail.lock().send(lease.label.id, MODEL.now());
            delivery.receipts.push(receipt);
            delivery.leases.push(Lease::root(lease));
        }
        delivery
    }

    /// Every delivery is confirmed, and two collections have followed.
    pub fn check_accounts(&self) -> Checked {
        let puts = self.0.stats().puts;
        MODEL.mail.lock().close(puts)
    }
}

impl Delivery<'_> {
    pub fn drop_leases(&mut self, counter: Did) {
        counter.add(self.leases.len());
        self.leases.clear();
    }

    pub fn confirm(self, _running: &Mutator) {
        let mut mail = MODEL.mail.lock();
        for receipt in self.receipts {
            mail.confirm(receipt, MODEL.now());
        }
    }
}
