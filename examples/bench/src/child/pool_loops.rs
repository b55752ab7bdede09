//! The loops that every Rust pool is measured with, Reprieve's included.

use std::hint::black_box;
use std::sync::mpsc::{Receiver, SyncSender, TryRecvError, TrySendError};
use std::thread;

use anyhow::{Result, bail};

use super::clock::Tally;
use super::mallocs;
use crate::plan::Pattern;
use crate::recipe::HANDOFF_BATCH;

/// Gets between two readings of the clock.
const GETS_PER_BATCH: usize = 20_000;

/// A pooled object: one cache line, whose first word says whether it has been used before.
pub type Object = [u64; 8];

/// Something to pool.
pub trait Item: Send + Sync + 'static {
    /// An unused item.
    fn fresh() -> Self;
    /// The word that is 0 in a fresh item.
    fn used(&mut self) -> &mut u64;
}

impl Item for Box<Object> {
    #[inline]
    fn fresh() -> Self {
        Self::default()
    }

    #[inline]
    fn used(&mut self) -> &mut u64 {
        &mut self[0]
    }
}

/// An item that costs nothing to make or drop, so that a miss measures the pool alone.
pub type Token = u64;

impl Item for Token {
    #[inline]
    fn fresh() -> Self {
        0
    }

    #[inline]
    fn used(&mut self) -> &mut u64 {
        self
    }
}

/// One thread's access to a pool.
pub trait Client {
    /// An item that is out of the pool: the item itself, or the pool's guard for it.
    type Held;

    /// Takes an item, constructing one if need be.
    fn get(&self) -> Result<Self::Held>;
    /// Gives an item back.
    fn put(&self, held: Self::Held);
    /// Lets go of an item without giving it back.
    fn discard(&self, held: Self::Held);
    /// The word that is 0 in a fresh item.
    fn used(held: &mut Self::Held) -> &mut u64;
}

/// Gets an item and uses it. The number is 1 if the pool had it, and 0 if it was constructed.
#[inline(always)]
fn get_and_use<C: Client>(client: &C) -> Result<(C::Held, u64)> {
    let mut held = client.get()?;
    let hit = std::mem::replace(C::used(&mut held), 1);
    // Stands for the caller's work: the compiler may not cancel this get against the next put.
    black_box(());
    Ok((held, hit))
}

/// One batch of `pattern`. The checksum counts the hits.
///
/// Out of line, so that even a pool on the caller's stack must be in memory at each barrier.
#[inline(never)]
pub fn cycle<C: Client>(client: &C, pattern: Pattern) -> Result<Tally> {
    let mut held = Vec::with_capacity(pattern.gets());
    let mallocs_before = mallocs::so_far();
    let tally = match pattern {
        Pattern::PutGet => Tally::of(GETS_PER_BATCH, |_| {
            let (item, hit) = get_and_use(client)?;
            client.put(item);
            black_box(());
            Ok(hit)
        }),
        _ => Tally::of(GETS_PER_BATCH / pattern.gets(), |_| {
            let hits = get_many(client, pattern.gets(), &mut held)?.checksum;
            held.drain(..pattern.puts())
                .for_each(|item| client.put(item));
            held.drain(..).for_each(|item| client.discard(item));
            Ok(hits)
        }),
    }?;
    let mallocs = Some(mallocs::so_far() - mallocs_before);
    Ok(Tally { mallocs, ..tally })
}

#[inline]
fn get_many<C: Client>(client: &C, count: usize, held: &mut Vec<C::Held>) -> Result<Tally> {
    Tally::of(count, |_| {
        let (item, hit) = get_and_use(client)?;
        held.push(item);
        Ok(hit)
    })
}

/// Gets the items of one handoff message.
pub fn get_message<C: Client>(client: &C) -> Result<(Vec<C::Held>, Tally)> {
    let mut items = Vec::with_capacity(HANDOFF_BATCH);
    let tally = get_many(client, HANDOFF_BATCH, &mut items)?;
    Ok((items, tally))
}

/// Sends `message`, calling `idle` while the channel is full.
///
/// Both ends poll, as Go's scheduler does: waking a thread would cost more than a whole message.
pub fn send<M>(channel: &SyncSender<M>, mut message: M, mut idle: impl FnMut()) -> Result<()> {
    loop {
        match channel.try_send(message) {
            Ok(()) => return Ok(()),
            Err(TrySendError::Full(unsent)) => message = unsent,
            Err(TrySendError::Disconnected(_)) => bail!("the putting thread has gone"),
        }
        idle();
        thread::yield_now();
    }
}

/// The next message, calling `idle` while there is none; `None` once the sender has gone.
pub fn receive<M>(channel: &Receiver<M>, mut idle: impl FnMut()) -> Option<M> {
    loop {
        match channel.try_recv() {
            Ok(message) => return Some(message),
            Err(TryRecvError::Disconnected) => return None,
            Err(TryRecvError::Empty) => idle(),
        }
        thread::yield_now();
    }
}
