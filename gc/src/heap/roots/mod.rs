//! Where a collection finds a heap's roots: in the host's lists, and in each sandbox's.

mod common;
mod list;
mod node;
mod sandboxes;

use std::sync::Arc;

use parking_lot::Mutex;

pub(crate) use self::common::{Common, ThreadList};
pub use self::list::AtClose;
pub(crate) use self::list::{Link, Methods, RootList, Value};
pub(crate) use self::node::{Header, Holder, Origin};
pub(crate) use self::sandboxes::{Sandboxes, Tenant};
use super::accounts::Accounts;
use crate::policy::HeapKind;
use crate::trace::mark::Marking;

/// The lists that have had an owner. One outlives it, with its roots, and goes to the next thread to attach.
#[derive(Default)]
struct ThreadLists {
    all: Vec<&'static ThreadList>,
    spare: Vec<&'static ThreadList>,
}

pub(crate) struct Roots {
    threads: Mutex<ThreadLists>,
    pub(crate) common: Arc<Common>,
    pub(crate) sandboxes: Mutex<Sandboxes>,
}

impl Roots {
    pub(super) fn new(accounts: &Arc<Accounts>) -> Self {
        Self {
            threads: Mutex::default(),
            common: Arc::new(Common {
                isolate: (accounts.pacing.kind == HeapKind::Isolate).then(|| accounts.clone()),
                ..Common::default()
            }),
            sandboxes: Mutex::default(),
        }
    }

    /// Makes the caller, which is running, the owner of a list. The list is never freed, so that
    /// its roots need not count their references to it.
    pub(super) fn acquire(&self) -> &'static ThreadList {
        let mut lists = self.threads.lock();
        lists.spare.pop().unwrap_or_else(|| {
            let (list, common) = (RootList::default(), self.common.clone());
            let list = Box::leak(Box::new(ThreadList { list, common }));
            lists.all.push(list);
            list
        })
    }

    /// # Safety
    ///
    /// The caller owns `list`, and no longer acts as its owner.
    pub(super) unsafe fn release(&self, list: &'static ThreadList) {
        self.threads.lock().spare.push(list);
    }

    pub(crate) fn for_each_of_the_host(&self, visit: impl FnMut(&RootList)) {
        let lists = self.threads.lock();
        let of_threads = lists.all.iter().map(|own| &own.list);
        of_threads.chain([&self.common.list]).for_each(visit);
    }

    /// Marks from every root, in the order that decides who pays for an object.
    pub(super) fn mark(&self, marking: &mut Marking<'_>, sandboxes: &mut Sandboxes) {
        marking.mark(|tracer| self.for_each_of_the_host(|list| list.trace(tracer)));
        sandboxes.mark(marking);
        marking.mark(|tracer| self.common.last.trace(tracer));
    }
}
