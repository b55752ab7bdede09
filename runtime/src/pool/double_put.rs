//! The objects in a pool that checks for second puts.
//!
//! Invariant: an address is listed from its object's put until the object leaves or the pool is cleared.

use std::collections::HashMap;

use parking_lot::Mutex;

use super::guarded::catch_if_unwinding;

/// Stands for one put. Zero stands for none.
pub(super) type Serial = usize;

struct Put {
    address: usize,
    weight: usize,
}

#[derive(Default)]
struct Lists {
    /// The put that each address is in the pool by.
    addresses: HashMap<usize, Serial>,
    /// These outlast a `clear`, as some items leave only later.
    puts: HashMap<Serial, Put>,
    newest: Serial,
}

#[derive(Default)]
pub(super) struct PooledAddresses(Mutex<Lists>);

impl PooledAddresses {
    pub(super) fn contains(&self, address: usize) -> bool {
        self.0.lock().addresses.contains_key(&address)
    }

    /// Lists an object, unless it is listed already.
    pub(super) fn insert(&self, address: usize, weight: usize) -> Option<Serial> {
        let lists = &mut *self.0.lock();
        if lists.addresses.contains_key(&address) {
            return None;
        }
        lists.newest += 1;
        lists.addresses.insert(address, lists.newest);
        lists.puts.insert(lists.newest, Put { address, weight });
        Some(lists.newest)
    }

    /// Forgets a put, and returns what its object weighed. It does not allocate.
    #[cold]
    pub(super) fn remove(&self, serial: Serial) -> usize {
        let lists = &mut *self.0.lock();
        let Some(Put { address, weight }) = lists.puts.remove(&serial) else {
            return 0;
        };
        if lists.addresses.get(&address) == Some(&serial) {
            lists.addresses.remove(&address);
        }
        weight
    }

    pub(super) fn clear(&self) {
        self.0.lock().addresses.clear();
    }
}

#[cold]
pub(super) fn report_second_put<T>(address: usize) {
    // Under unwinding this is a fault, and the put counts as refused.
    catch_if_unwinding(|| {
        panic!(
            "the `{}` at {address:#x} was put into its pool a second time, so two users would have shared it",
            std::any::type_name::<T>()
        )
    });
}
