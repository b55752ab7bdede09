//! A heap's sandboxes.
//!
//! A sandbox has no memory of its own. It has the roots that were made in it, and each collection
//! bills it for what those are the first to reach.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU64, AtomicUsize};
use std::sync::{Arc, OnceLock};

use super::common::Common;
use super::list::RootList;
use crate::heap::accounts::Accounts;
use crate::os;
use crate::policy::{Bill, Pacer, Payer, Quota};
use crate::trace::mark::Marking;

/// Tells which of two sandboxes is the older.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
struct Serial(u64);

/// What a sandbox has of the heap that it was first used with.
pub(super) struct Membership {
    payer: Payer,
    accounts: Arc<Accounts>,
    pub(super) common: Arc<Common>,
}

/// What the handles and the roots of one sandbox share.
pub(crate) struct Tenant {
    pub(crate) roots: RootList,
    pub(crate) quota: AtomicUsize,
    membership: OnceLock<Membership>,
    pub(crate) name: Box<str>,
    serial: Serial,
}

impl Tenant {
    pub(crate) fn new(name: &str, quota: usize) -> Self {
        static MADE: AtomicU64 = AtomicU64::new(0);
        Self {
            roots: RootList::default(),
            quota: quota.into(),
            membership: OnceLock::new(),
            name: name.into(),
            serial: Serial(MADE.fetch_add(1, Relaxed)),
        }
    }

    /// `None` until it has joined a heap.
    #[inline]
    pub(crate) fn quota(&self) -> Option<Quota> {
        let (payer, bytes) = (self.membership.get()?.payer, self.quota.load(Relaxed));
        Some(Quota { payer, bytes })
    }

    /// For one that is listed or has roots.
    pub(super) fn joined(&self) -> &Membership {
        self.membership
            .get()
            .expect("the sandbox has joined a heap")
    }

    pub(crate) fn usage_and_debt(&self) -> (usize, usize) {
        match self.membership.get().filter(|_| !os::is_forked_child()) {
            Some(member) => member.accounts.read().usage_and_debt(member.payer),
            None => (0, 0),
        }
    }
}

#[derive(Default)]
pub(crate) struct Sandboxes {
    /// Oldest first. One that only this refers to is gone.
    pub(crate) tenants: Vec<Arc<Tenant>>,
    /// By payer, the quota of each that is listed and what this collection has marked for it. With that
    /// here, a pause goes through the tenants only once.
    bills: Vec<Option<(Quota, Bill)>>,
    /// Whether marking has met one that is gone.
    has_gone: bool,
    /// How much of all that was marked waits to be finalized.
    pub(crate) passing: usize,
}

impl Sandboxes {
    /// Opens an account for `tenant`, unless it has one.
    pub(crate) fn join(
        &mut self,
        tenant: &Arc<Tenant>,
        accounts: &Arc<Accounts>,
        common: &Arc<Common>,
    ) {
        tenant.membership.get_or_init(|| {
            let payer = accounts.change(|pacer| {
                // Sandboxes that come and go may bring no collection about.
                if self.tenants.len() == self.tenants.capacity() {
                    self.prune(pacer);
                    self.tenants.reserve(self.tenants.len());
                }
                pacer.open_account()
            });
            self.bills
                .resize(self.bills.len().max(payer.index() + 1), None);
            let place = self
                .tenants
                .partition_point(|other| other.serial < tenant.serial);
            self.tenants.insert(place, tenant.clone());
            let (accounts, common) = (accounts.clone(), common.clone());
            Membership {
                payer,
                accounts,
                common,
            }
        });
    }

    /// Forgets the sandboxes that are gone.
    fn prune(&mut self, pacer: &mut Pacer) {
        self.tenants.retain(|tenant| {
            let payer = tenant.joined().payer;
            let is_gone = Arc::strong_count(tenant) == 1 && pacer.close_account(payer);
            self.bills[payer.index()].take_if(|_| is_gone);
            !is_gone
        });
    }

    pub(crate) fn prune_after_marking(&mut self, pacer: &mut Pacer) {
        if self.has_gone {
            self.prune(pacer);
        }
    }

    pub(super) fn mark(&mut self, marking: &mut Marking<'_>) {
        (self.passing, self.has_gone) = (0, false);
        for tenant in &self.tenants {
            let quota = tenant.quota().expect("a listed sandbox has joined");
            let weight = marking.mark_for(quota.payer, |tracer| tenant.roots.trace(tracer));
            self.bills[quota.payer.index()] = Some((quota, Bill { weight, passing: 0 }));
            self.has_gone |= Arc::strong_count(tenant) == 1;
        }
    }

    /// Adds what weak tables have kept for `payer`.
    pub(crate) fn bill(&mut self, payer: Payer, more: Bill) {
        self.passing += more.passing;
        if let Some(Some((_, bill))) = self.bills.get_mut(payer.index()) {
            bill.weight += more.weight;
            bill.passing += more.passing;
        }
    }

    pub(crate) fn bills(&self) -> impl Iterator<Item = (Quota, Bill)> {
        self.bills.iter().flatten().copied()
    }
}
