//! The speed of gets and puts.

use std::sync::{Barrier, mpsc};
use std::thread;
use std::time::Duration;

use anyhow::Result;
use reprieve::{GcBox, Mutator, Pool, Root, Rootable};

use super::attach;
use crate::child::buffers::touch;
use crate::child::clock::{self, Tally, Timed};
use crate::child::pool_loops::{self, Client, Object, Token};
use crate::plan::{Pattern, Source};
use crate::protocol::{Answer, Metric};
use crate::recipe::HANDOFF_BACKLOG;
use crate::units::{Bytes, Threads};

const MISSES_PER_BATCH: usize = 10_000;
const CAP: usize = 256;

/// A pooled object in the managed heap.
pub type ManagedObject = GcBox<'static, Object>;

/// The counterpart of [`pool_loops::Item`].
trait ManagedItem: Rootable + Send {
    fn pool() -> Pool<Self>;
    fn used<'a>(item: &'a mut Self::At<'_>) -> &'a mut u64;
}

impl ManagedItem for ManagedObject {
    fn pool() -> Pool<Self> {
        Pool::new(|m| m.alloc_box(Object::default()))
    }

    #[inline(always)]
    fn used<'a>(item: &'a mut GcBox<'_, Object>) -> &'a mut u64 {
        &mut item[0]
    }
}

impl ManagedItem for Token {
    fn pool() -> Pool<Self> {
        Pool::new(|_| Ok(0))
    }

    #[inline(always)]
    fn used(item: &mut Token) -> &mut u64 {
        item
    }
}

/// A pool as one mutator sees it, between two safepoints.
struct Attached<'a, T: Rootable>(&'a Pool<T>, &'a Mutator);

impl<'a, T: ManagedItem> Client for Attached<'a, T> {
    type Held = T::At<'a>;

    #[inline(always)]
    fn get(&self) -> Result<Self::Held> {
        Ok(self.0.get(self.1)?)
    }

    #[inline(always)]
    fn put(&self, item: Self::Held) {
        self.0.put(self.1, item);
    }

    #[inline(always)]
    fn discard(&self, _: Self::Held) {}

    #[inline(always)]
    fn used(item: &mut Self::Held) -> &mut u64 {
        T::used(item)
    }
}

/// Runs `pattern` on each of `threads`, with a safepoint after each batch.
pub fn cycle(pattern: Pattern, threads: Threads, window: Duration) -> Result<Answer> {
    match pattern {
        Pattern::Starvation => cycle_in(&Token::pool(), pattern, threads, window),
        _ => cycle_in(&ManagedObject::pool(), pattern, threads, window),
    }
}

/// Gets and puts in a pool with the rules that most real ones have.
pub fn ruled(pattern: Pattern, threads: Threads, window: Duration) -> Result<Answer> {
    if pattern == Pattern::Starvation {
        // The reset keeps the bit that says that the token was used.
        let pool = Pool::<Token>::builder()
            .reset(|token| *token &= 1)
            .max_items(CAP)
            .build(|_| Ok(0));
        return cycle_in(&pool, pattern, threads, window);
    }
    let pool = Pool::<ManagedObject>::builder()
        .reset(|object| object[1] = 0)
        .max_items(CAP)
        .build(|m| m.alloc_box(Object::default()));
    cycle_in(&pool, pattern, threads, window)
}

fn cycle_in<T: ManagedItem>(
    pool: &Pool<T>,
    pattern: Pattern,
    threads: Threads,
    window: Duration,
) -> Result<Answer> {
    let timed = clock::together(vec![pool; threads.0], |pool| {
        let mut m = attach()?;
        clock::repeat(window, || {
            m.safepoint();
            pool_loops::cycle(&Attached(pool, &m), pattern)
        })
    });
    let answer = Answer::from(Timed::from_iter(timed?));
    if pattern != Pattern::PutGet {
        return Ok(answer);
    }
    // Objects in the managed heap are allocations too, though not the system allocator's.
    let constructions = answer.iterations - answer.checksum;
    Ok(answer.with(Metric::Constructions, constructions as f64))
}

/// Gets on this thread and puts on another. Each message is rooted while it is on its way.
pub fn handoff(window: Duration) -> Result<Answer> {
    let pool = &ManagedObject::pool();
    let (sender, receiver) = mpsc::sync_channel::<Root<Vec<ManagedObject>>>(HANDOFF_BACKLOG);
    let get = move || {
        let mut m = attach()?;
        clock::repeat(window, || {
            let (items, tally) = pool_loops::get_message(&Attached(pool, &m))?;
            let message = m.root(items);
            pool_loops::send(&sender, message, || m.safepoint())?;
            m.safepoint();
            Ok(tally)
        })
    };
    thread::scope(|scope| {
        let putter = scope.spawn(move || {
            let mut m = attach()?;
            while let Some(message) = pool_loops::receive(&receiver, || m.safepoint()) {
                message
                    .into_inner(&m)
                    .into_iter()
                    .for_each(|item| pool.put(&m, item));
                m.safepoint();
            }
            anyhow::Ok(())
        });
        let timed = get();
        drop(get);
        clock::join(putter)?;
        Ok(timed?.into())
    })
}

/// Misses in a pool that only this thread has used, while all the other `threads` stay attached.
pub fn miss(threads: Threads, window: Duration) -> Result<Answer> {
    let barrier = &Barrier::new(threads.0);
    let measure = |mut m: Mutator| {
        let pool = Token::pool();
        // More than the private slot holds, so that the pool has had something to steal.
        pool_loops::cycle(&Attached(&pool, &m), Pattern::Starvation)?;
        while pool.try_get(&m).is_some() {}
        clock::repeat(window, || {
            m.safepoint();
            Tally::of(MISSES_PER_BATCH, |_| {
                Ok(std::hint::black_box(&pool).try_get(&m).is_none().into())
            })
        })
    };
    // Every thread passes the barrier twice, attached or not: before the measuring and after it.
    let timed = clock::together((0..threads.0).collect(), |index| {
        let mut m = attach();
        let wait = |m: &mut Result<Mutator>| match m {
            Ok(m) => m.blocking(|| barrier.wait()),
            Err(_) => barrier.wait(),
        };
        wait(&mut m);
        if index > 0 {
            wait(&mut m);
            return m.map(|_| Timed::default());
        }
        let timed = m.and_then(measure);
        barrier.wait();
        timed
    });
    Ok(Timed::from_iter(timed?).into())
}

/// Obtains buffers of `size` from `source`, with a safepoint after each.
pub fn buffers(size: Bytes, source: Source, window: Duration) -> Result<Answer> {
    let mut m = attach()?;
    let pool: Pool<GcBox<[u8]>> = Pool::new(move |m| m.alloc_bytes(size.0));
    let count = (Bytes::mib(1).0 / size.0).clamp(16, 4096);
    let batch = || match source {
        Source::Fresh => Tally::of(count, |_| {
            m.safepoint();
            Ok(touch(&mut m.alloc_bytes(size.0)?))
        }),
        Source::Pooled => Tally::of(count, |_| {
            m.safepoint();
            let mut buffer = pool.get(&m)?;
            let pages = touch(&mut buffer);
            pool.put(&m, buffer);
            Ok(pages)
        }),
    };
    Ok(clock::repeat(window, batch)?.into())
}
