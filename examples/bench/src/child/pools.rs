//! The pool crates and the classic designs as contenders.

use std::cell::Cell;
use std::marker::PhantomData;
use std::ops::DerefMut;
use std::sync::mpsc;
use std::{mem, thread};

use anyhow::{Result, bail};
use lockfree_object_pool::{LinearObjectPool, SpinLockObjectPool};
use regex_automata::util::pool::Pool as RegexPool;

use super::clock::{self, Timed};
use super::pool_loops::{self, Client, Item, Object, Token};
use crate::classic::{Channel, Deque, LockedVector, MutexStack, Processor, RingChain, SharedQueue};
use crate::plan::{Contender, Pattern, Workload};
use crate::protocol::{Answer, Job};
use crate::recipe::{HANDOFF_BACKLOG, HANDOFF_BATCH};

/// For the bounded pools: room for all that any workload has in flight, so none drops an item.
const CAPACITY: usize = HANDOFF_BATCH * (HANDOFF_BACKLOG + 4);

/// Runs a pool workload for any Rust contender but Reprieve.
pub fn run(job: &Job) -> Result<Answer> {
    match job.trial.workload {
        Workload::PoolCycle {
            pattern: Pattern::Starvation,
        } => run_with::<Token>(job),
        _ => run_with::<Box<Object>>(job),
    }
}

fn run_with<T: Item>(job: &Job) -> Result<Answer> {
    match job.trial.contender {
        Contender::ObjectPool => {
            let pool = object_pool::Pool::new(0, T::fresh);
            guarded(job, || pool.pull(T::fresh), |guard| drop(guard.detach()))
        }
        Contender::LockfreeObjectPool => {
            let pool = LinearObjectPool::new(T::fresh, |_| ());
            guarded(job, || pool.pull(), drop)
        }
        Contender::LockfreeObjectPoolSpin => {
            let pool = SpinLockObjectPool::new(T::fresh, |_| ());
            // Only tokens are discarded, and forgetting one leaks nothing.
            guarded(job, || pool.pull(), mem::forget)
        }
        Contender::Opool => {
            let pool = opool::Pool::new(CAPACITY, Fresh::<T>(PhantomData));
            guarded(job, || pool.get(), |guard| drop(guard.into_inner()))
        }
        Contender::RegexAutomata => {
            let pool = RegexPool::new(T::fresh);
            guarded(job, || pool.get(), drop)
        }
        Contender::MutexStack => shared(job, &MutexStack::<T>::new()),
        Contender::Channel => shared(job, &Channel::<T>::new(CAPACITY)),
        Contender::LockedVector => sharded::<T, LockedVector<T>>(job),
        Contender::RingChain => sharded::<T, RingChain<T>>(job),
        Contender::CrossbeamDeque => sharded::<T, Deque<T>>(job),
        Contender::Cell => {
            let cell = |_| Plain(Cell::new(None::<T>));
            measure(job, (0..job.trial.threads.0).map(cell).collect())
        }
        other => bail!("{other} is not a pool"),
    }
}

/// Runs the job with one of `clients` on each thread.
fn measure<C: Client<Held: Send> + Send>(job: &Job, mut clients: Vec<C>) -> Result<Answer> {
    let window = job.window();
    if let Workload::PoolCycle { pattern } = job.trial.workload {
        let work = |client| clock::repeat(window, || pool_loops::cycle(&client, pattern));
        return Ok(Timed::from_iter(clock::together(clients, work)?).into());
    }
    let (Some(putter), Some(getter)) = (clients.pop(), clients.pop()) else {
        bail!("a handoff needs two threads");
    };
    let (sender, receiver) = mpsc::sync_channel::<Vec<C::Held>>(HANDOFF_BACKLOG);
    let timed = thread::scope(|scope| {
        scope.spawn(move || {
            while let Some(items) = pool_loops::receive(&receiver, || ()) {
                items.into_iter().for_each(|item| putter.put(item));
            }
        });
        clock::repeat(window, move || {
            let (items, tally) = pool_loops::get_message(&getter)?;
            pool_loops::send(&sender, items, || ())?;
            Ok(tally)
        })
    });
    Ok(timed?.into())
}

fn guarded<G: DerefMut<Target: Item + Sized> + Send>(
    job: &Job,
    get: impl Fn() -> G + Copy + Send,
    discard: impl Fn(G) + Copy + Send,
) -> Result<Answer> {
    let client = |_| Guarded { get, discard };
    measure(job, (0..job.trial.threads.0).map(client).collect())
}

fn shared<P: FreeList + Copy + Send>(job: &Job, pool: P) -> Result<Answer> {
    measure(job, (0..job.trial.threads.0).map(|_| Plain(pool)).collect())
}

fn sharded<T: Item, Q: SharedQueue<T>>(job: &Job) -> Result<Answer> {
    // As many shards as Go and Reprieve have, so that a miss has as far to look.
    let threads = job.trial.threads.0;
    let shards = thread::available_parallelism()
        .map_or(1, usize::from)
        .max(threads);
    let processors = Processor::<T, Q>::pool(shards).into_iter();
    measure(job, processors.take(threads).map(Plain).collect())
}

/// A pool that hands out guards, which put their item back when they are dropped.
struct Guarded<Get, Discard> {
    get: Get,
    discard: Discard,
}

impl<G, Get, Discard> Client for Guarded<Get, Discard>
where
    G: DerefMut<Target: Item + Sized>,
    Get: Fn() -> G,
    Discard: Fn(G),
{
    type Held = G;

    #[inline(always)]
    fn get(&self) -> Result<G> {
        Ok((self.get)())
    }

    #[inline(always)]
    fn put(&self, guard: G) {
        drop(guard);
    }

    #[inline(always)]
    fn discard(&self, guard: G) {
        (self.discard)(guard);
    }

    #[inline(always)]
    fn used(guard: &mut G) -> &mut u64 {
        guard.deref_mut().used()
    }
}

/// opool's form of a constructor.
struct Fresh<T>(PhantomData<T>);

impl<T: Item> opool::PoolAllocator<T> for Fresh<T> {
    #[inline]
    fn allocate(&self) -> T {
        T::fresh()
    }
}

/// A pool that takes and gives bare items, and has no constructor.
trait FreeList {
    type Item: Item;

    fn give(&self, item: Self::Item);
    fn take(&self) -> Option<Self::Item>;
}

macro_rules! free_list {
    ([$($parameters:tt)*] $pool:ty) => {
        impl<T: Item, $($parameters)*> FreeList for $pool {
            type Item = T;

            #[inline(always)]
            fn give(&self, item: T) {
                self.put(item);
            }

            #[inline(always)]
            fn take(&self) -> Option<T> {
                self.try_get()
            }
        }
    };
}

free_list!([] &MutexStack<T>);
free_list!([] &Channel<T>);
free_list!([Q: SharedQueue<T>] Processor<T, Q>);

impl<T: Item> FreeList for Cell<Option<T>> {
    type Item = T;

    #[inline(always)]
    fn give(&self, item: T) {
        self.set(Some(item));
    }

    #[inline(always)]
    fn take(&self) -> Option<T> {
        self.replace(None)
    }
}

/// A free list, and a construction when it is empty.
struct Plain<P>(P);

impl<P: FreeList> Client for Plain<P> {
    type Held = P::Item;

    #[inline(always)]
    fn get(&self) -> Result<P::Item> {
        Ok(self.0.take().unwrap_or_else(Item::fresh))
    }

    #[inline(always)]
    fn put(&self, item: P::Item) {
        self.0.give(item);
    }

    #[inline(always)]
    fn discard(&self, _: P::Item) {}

    #[inline(always)]
    fn used(item: &mut P::Item) -> &mut u64 {
        item.used()
    }
}
