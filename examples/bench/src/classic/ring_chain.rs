//! Go 1.13's queue: a chain of lock-free rings, each twice the size of the one before.
//!
//! The owner pushes to the newest ring only, so an older ring that is empty stays empty, and the
//! thief that finds it so unlinks it. Go leaves an unlinked ring to its collector. Here it is
//! freed with the chain, which spares readers any reclamation cost that Go's would not pay; as the
//! sizes double, the unlinked rings together are smaller than the newest.

#![allow(unsafe_code)]

use std::cell::Cell;
use std::ptr;
use std::sync::atomic::AtomicPtr;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Release};
use std::sync::{Arc, OnceLock};

use crossbeam_utils::CachePadded;

use super::SharedQueue;
use super::ring::{End, Ring};

const FIRST_CAPACITY: usize = 8;
/// A quarter of the index space, so that a full ring's indices never look like an empty one's.
const MAX_CAPACITY: usize = 1 << 30;

fn next_capacity(capacity: usize) -> usize {
    (capacity * 2).min(MAX_CAPACITY)
}

struct Link<T> {
    ring: CachePadded<Ring<T>>,
    /// Set once by the owner, after its last push to this ring.
    newer: OnceLock<Arc<Link<T>>>,
    /// Followed by the owner; cleared by the thief that unlinks the older ring.
    older: AtomicPtr<Link<T>>,
}

impl<T> Link<T> {
    fn new(capacity: usize, older: *const Self) -> Arc<Self> {
        Arc::new(Self {
            ring: CachePadded::new(Ring::new(capacity)),
            newer: OnceLock::new(),
            older: AtomicPtr::new(older.cast_mut()),
        })
    }
}

/// The thieves' end of a chain.
pub struct Chain<T> {
    /// Owns every link, unlinked or not, through `newer`.
    _first: Arc<Link<T>>,
    /// The oldest ring still linked. Thieves move it forward.
    oldest: AtomicPtr<Link<T>>,
}

/// The owner's end of a chain. It is not `Sync`, which makes its holder the only pusher.
pub struct RingChain<T> {
    _chain: Arc<Chain<T>>,
    newest: Cell<*const Link<T>>,
}

// SAFETY: `newest` points into `_chain`, which moves with it and is `Send` when `T` is.
unsafe impl<T: Send> Send for RingChain<T> {}

impl<T> RingChain<T> {
    fn newest(&self) -> &Link<T> {
        // SAFETY: links live as long as the chain, which `self` keeps alive.
        unsafe { &*self.newest.get() }
    }

    #[cold]
    fn grow(&self) {
        let full = self.newest();
        let capacity = next_capacity(full.ring.capacity());
        let newer = full.newer.get_or_init(|| Link::new(capacity, full));
        self.newest.set(Arc::as_ptr(newer));
    }
}

impl<T: Send> SharedQueue<T> for RingChain<T> {
    type Stealer = Arc<Chain<T>>;

    fn ends() -> (Self, Self::Stealer) {
        let first = Link::new(FIRST_CAPACITY, ptr::null());
        let address = Arc::as_ptr(&first);
        let chain = Arc::new(Chain {
            _first: first,
            oldest: AtomicPtr::new(address.cast_mut()),
        });
        let owner = Self {
            _chain: Arc::clone(&chain),
            newest: Cell::new(address),
        };
        (owner, chain)
    }

    #[inline]
    fn push(&self, mut item: T) {
        // SAFETY: only the one `RingChain` pushes or takes at the head, and it is not `Sync`.
        while let Err(refused) = unsafe { self.newest().ring.push(item) } {
            item = refused;
            self.grow();
        }
    }

    #[inline]
    fn pop(&self) -> Option<T> {
        let mut link = self.newest();
        loop {
            if let Some(item) = link.ring.take(End::Head) {
                return Some(item);
            }
            // SAFETY: `older` is null or a link, and links live as long as the chain.
            link = unsafe { link.older.load(Acquire).as_ref() }?;
        }
    }

    #[inline]
    fn steal(chain: &Self::Stealer) -> Option<T> {
        loop {
            let oldest = chain.oldest.load(Acquire);
            // SAFETY: `oldest` is always a link, and links live as long as the chain.
            let link = unsafe { &*oldest };
            // Read before the take: a ring is drained for good only if it already had a successor
            // when it was found empty.
            let newer = link.newer.get();
            if let Some(item) = link.ring.take(End::Tail) {
                return Some(item);
            }
            let newer = newer?;
            let address = Arc::as_ptr(newer).cast_mut();
            let unlinked = chain
                .oldest
                .compare_exchange(oldest, address, AcqRel, Acquire);
            if unlinked.is_ok() {
                newer.older.store(ptr::null_mut(), Release);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::iter::{from_fn, successors};

    use super::*;
    use crate::classic::sharded::contract;

    /// The capacities of the rings that are still linked, newest first.
    fn linked<T>(owner: &RingChain<T>) -> Vec<usize> {
        // SAFETY: `older` is null or a link, and links live as long as the chain.
        let older = |link: &&Link<T>| unsafe { link.older.load(Acquire).as_ref() };
        let links = successors(Some(owner.newest()), older);
        links.map(|link| link.ring.capacity()).collect()
    }

    #[test]
    fn keeps_the_contract_and_thieves_take_the_oldest() {
        contract::check::<RingChain<u32>>([2, 3]);
    }

    #[test]
    fn rings_double_up_to_the_limit() {
        let (owner, _) = RingChain::ends();
        (0..100).for_each(|item| owner.push(item));
        assert_eq!(linked(&owner), [64, 32, 16, 8]);
        assert!(from_fn(|| owner.pop()).eq((0..100).rev()));
        assert_eq!(next_capacity(MAX_CAPACITY / 2), MAX_CAPACITY);
        assert_eq!(next_capacity(MAX_CAPACITY), MAX_CAPACITY);
    }

    #[test]
    fn thief_unlinks_the_rings_it_drains() {
        let (owner, thief) = RingChain::ends();
        (0..100).for_each(|item| owner.push(item));
        assert!(from_fn(|| RingChain::steal(&thief)).take(30).eq(0..30));
        assert_eq!(linked(&owner), [64, 32]);
    }

    #[test]
    fn dropping_the_chain_drops_its_items() {
        let item = Arc::new(());
        let (owner, thief) = RingChain::ends();
        (0..100).for_each(|_| owner.push(Arc::clone(&item)));
        drop(owner);
        assert_eq!(Arc::strong_count(&item), 101);
        drop(thief);
        assert_eq!(Arc::strong_count(&item), 1);
    }
}
