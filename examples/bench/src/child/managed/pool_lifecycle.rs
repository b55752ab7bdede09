//! What pools cost a collection, and what a collection costs a pool.

use std::hint::black_box;
use std::iter::from_fn;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::Result;
use reprieve::{GcBox, Mutator, Pool, Runtime};

use super::pool_speed::ManagedObject;
use super::{LEAST_PAUSES, attach, typical_pause};
use crate::child::clock::{self, Tally, Timed};
use crate::child::pool_loops::Object;
use crate::plan::Retention;
use crate::protocol::{Answer, Metric};
use crate::recipe::EXPENSIVE_ITEMS;
use crate::units::{Bytes, Nanos, Threads};

const BALLAST: Bytes = Bytes::mib(8);
const GARBAGE: Bytes = Bytes::kib(32);
const CONSTRUCTION: Duration = Duration::from_millis(1);

fn counters() -> Pool<GcBox<'static, u64>> {
    Pool::new(|m| m.alloc_box(0))
}

/// Puts `items` new objects and collects, again and again, so that each timed hook evicts one full
/// generation and ages another. The checksum counts what the last collection left.
pub fn cleanup(items: u64, others: u64, window: Duration) -> Result<Answer> {
    let mut m = attach()?;
    let pool = counters();
    let pauses = clock::events(window, LEAST_PAUSES, || {
        for _ in 0..items {
            pool.put(&m, m.alloc_box(1)?);
        }
        let unpooled: Result<Vec<_>, _> = (0..others).map(|_| m.alloc_box(1_u64)).collect();
        let _kept = m.root(unpooled?);
        m.collect();
        Ok(Runtime::global().stats().last_pause)
    })?;
    let hook = clock::typical(pauses.iter().map(|pause| pause.hooks))?;
    let whole = clock::typical(pauses.iter().map(|pause| pause.total()))?;
    let left = from_fn(|| pool.try_get(&m)).map(|item| *item).sum();
    Ok(Answer::once(hook, left).with(Metric::PauseNs, whole.0))
}

/// Times `rounds` from a cold start, as Go's benchmark does. The checksum counts the items used.
pub fn expensive_new(retention: Retention, rounds: u64) -> Result<Answer> {
    let mut m = attach()?;
    let _ballast = m.root(m.alloc_bytes(BALLAST.0)?);
    let pool: Pool<ManagedObject> = Pool::builder()
        .retention(match retention {
            Retention::Victim => reprieve::Retention::Victim,
            Retention::Clear => reprieve::Retention::Clear,
        })
        .build(|m| {
            thread::sleep(CONSTRUCTION);
            m.alloc_box(Object::default())
        });
    let mut held = m.root(Vec::<GcBox<Object>>::new());
    let (start, mut hits, mut uses) = (Instant::now(), 0, 0);
    for _ in 0..rounds {
        for _ in 0..EXPENSIVE_ITEMS {
            let mut item = pool.get(&m)?;
            hits += std::mem::replace(&mut item[0], 1);
            held.get_mut(&m).push(item);
            black_box(m.alloc_bytes(GARBAGE.0)?);
            m.safepoint();
        }
        for item in held.get_mut(&m).drain(..) {
            uses += item[0];
            pool.put(&m, item);
        }
    }
    let time = Nanos::from(start.elapsed()).per(rounds);
    Ok(Answer::once(time, uses).with(Metric::Constructions, (uses - hits) as f64))
}

/// Puts an item and takes it back. Returns 1 if that worked.
fn use_once(pool: &Pool<GcBox<'static, u64>>, m: &Mutator) -> Result<u64> {
    pool.put(m, m.alloc_box(1)?);
    Ok(*pool.get(m)?)
}

/// Makes `pools` pools among `threads`, and drops each with an item still in it.
pub fn churn(pools: u64, threads: Threads, window: Duration) -> Result<Answer> {
    let runtime = Runtime::global();
    let pause_before = typical_pause(&mut attach()?, window)?;
    let listed_before = runtime.pools().len();
    let shares = (0..threads.0).map(|thread| (thread..pools as usize).step_by(threads.0).len());
    let timed = clock::together(shares.collect(), |share| {
        let mut m = attach()?;
        let start = Instant::now();
        let tally = Tally::of(share, |_| {
            m.safepoint();
            let pool = counters();
            let worked = use_once(&pool, &m)?;
            pool.put(&m, m.alloc_box(1)?);
            Ok(worked)
        })?;
        Ok(Timed {
            tally,
            elapsed: start.elapsed(),
        })
    })?;
    let pause = typical_pause(&mut attach()?, window)?;
    Ok(Answer::from(Timed::from_iter(timed))
        .with(Metric::PauseBeforeNs, pause_before.0)
        .with(Metric::PauseNs, pause.0)
        .with(
            Metric::PoolsLeft,
            runtime.pools().len().abs_diff(listed_before) as f64,
        ))
}

/// The typical pause beside `pools` pools that have each been used once.
pub fn idle(pools: u64, window: Duration) -> Result<Answer> {
    let mut m = attach()?;
    let pools: Vec<_> = (0..pools).map(|_| counters()).collect();
    let used = pools
        .iter()
        .map(|pool| use_once(pool, &m))
        .sum::<Result<u64>>()?;
    // Pools count as idle once both of their generations have passed.
    m.collect();
    m.collect();
    Ok(Answer::once(typical_pause(&mut m, window)?, used))
}
