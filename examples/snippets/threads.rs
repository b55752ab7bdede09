//! Threads that share objects through `Lock` and `AtomicGc`, and wait inside `blocking`.

#![forbid(unsafe_code)]

use std::error::Error;
use std::thread;

use reprieve::{AtomicGc, Gc, Lock, Root, Runtime, Trace};

type Failure = Box<dyn Error + Send + Sync>;

const THREADS: u64 = 4;
const SCORES_EACH: u64 = 1000;

#[derive(Default, Trace)]
struct Scoreboard<'gc> {
    all: Lock<Vec<Gc<'gc, u64>>>,
    best: AtomicGc<'gc, u64>,
}

impl<'gc> Scoreboard<'gc> {
    fn record(&self, score: Gc<'gc, u64>) {
        // No pause can stop the holder of this lock, so waiting for it needs no `blocking`.
        self.all.lock().push(score);

        let mut best = self.best.load();
        while best.is_none_or(|best| *best < *score) {
            match self.best.compare_exchange(best, Some(score)) {
                Ok(()) => break,
                Err(newer) => best = newer,
            }
        }
    }
}

fn play(board: &Root<Scoreboard<'static>>, player: u64) -> Result<(), Failure> {
    // Each thread has a mutator of its own.
    let mut m = Runtime::global().attach()?;
    for round in 0..SCORES_EACH {
        board.get(&m).record(m.alloc(round * THREADS + player)?);
        m.safepoint();
    }
    m.collect();
    Ok(())
}

fn main() -> Result<(), Failure> {
    let mut m = Runtime::global().attach()?;
    let board = &m.root(Scoreboard::default());

    // A pause waits for every attached thread. Outside `blocking`, this join would wait for the
    // players while their collections waited for it.
    m.blocking(|| {
        thread::scope(|scope| {
            let players: Vec<_> = (0..THREADS)
                .map(|player| scope.spawn(move || play(board, player)))
                .collect();
            players
                .into_iter()
                .try_for_each(|player| player.join().expect("a player panicked"))
        })
    })?;

    let board = board.get(&m);
    let mut scores: Vec<u64> = board.all.lock().iter().map(|score| **score).collect();
    scores.sort_unstable();
    assert!(scores.iter().copied().eq(0..THREADS * SCORES_EACH));
    assert_eq!(board.best.load().as_deref(), scores.last());
    println!("{THREADS} threads recorded {} scores", scores.len());
    Ok(())
}
