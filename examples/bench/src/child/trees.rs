//! `binary_trees` and the other workloads on trees, over any Rust heap.

use std::thread;
use std::time::Instant;

use anyhow::Result;

use super::clock;
use crate::protocol::Answer;
use crate::recipe::{LITTLE_CHURNED, LITTLE_KEPT, binary_trees_schedule};
use crate::units::{Depth, Nanos, Threads};

/// One thread's way to make full binary trees.
pub trait Forest {
    /// Builds a tree, counts its nodes and lets it go. A collector may run afterwards.
    fn churn(&mut self, depth: Depth) -> Result<u64>;
    /// Builds the long-lived tree.
    fn keep(&mut self, depth: Depth) -> Result<()>;
    /// Counts the long-lived tree's nodes.
    fn count_kept(&mut self) -> u64;
    /// Runs `wait`, which blocks until other threads are done.
    fn waiting<T>(&mut self, wait: impl FnOnce() -> T) -> T {
        wait()
    }
}

/// Builds one tree larger than any other, keeps one of `depth`, then shares the short-lived trees
/// of each depth among `threads`. The checksum counts the nodes of them all.
pub fn binary_trees<F: Forest>(
    depth: Depth,
    threads: Threads,
    forest: impl Fn() -> Result<F> + Sync,
) -> Result<Answer> {
    let share = |forest: &mut F, thread: u64| {
        let mut nodes = 0;
        for (depth, trees) in binary_trees_schedule(depth) {
            for _ in (thread..trees).step_by(threads.0) {
                nodes += forest.churn(depth)?;
            }
        }
        anyhow::Ok(nodes)
    };
    let mut main = forest()?;
    let start = Instant::now();
    let mut nodes = main.churn(depth.plus(1))?;
    main.keep(depth)?;
    thread::scope(|scope| {
        let (share, forest) = (&share, &forest);
        let spawn = |thread| scope.spawn(move || share(&mut forest()?, thread));
        let helpers: Vec<_> = (1..threads.0 as u64).map(spawn).collect();
        let own = share(&mut main, 0);
        let theirs = main.waiting(|| Vec::from_iter(helpers.into_iter().map(clock::join)));
        nodes += own? + theirs.into_iter().sum::<Result<u64>>()?;
        anyhow::Ok(())
    })?;
    nodes += main.count_kept();
    Ok(Answer::once(start.elapsed(), nodes))
}

/// Runs all of [`binary_trees`] on each of `threads`. The time is the slowest run's, over their number.
pub fn separate<F: Forest>(
    depth: Depth,
    threads: Threads,
    forest: impl Fn() -> Result<F> + Sync,
) -> Result<Answer> {
    let run = |depth| binary_trees(depth, Threads::ONE, &forest);
    let runs = clock::together(vec![depth; threads.0], run)?;
    let slowest = runs.iter().map(|run| run.time.0).fold(0.0, f64::max);
    let nodes = runs.iter().map(|run| run.checksum).sum();
    Ok(Answer::once(Nanos(slowest).per(threads.0 as u64), nodes))
}

/// Builds small `trees` beside one that is kept. The time is that of one node.
pub fn little_alive(trees: u64, mut forest: impl Forest) -> Result<Answer> {
    let (start, mut nodes) = (Instant::now(), 0);
    forest.keep(LITTLE_KEPT)?;
    for _ in 0..trees {
        nodes += forest.churn(LITTLE_CHURNED)?;
    }
    nodes += forest.count_kept();
    Ok(Answer::once(Nanos::from(start.elapsed()).per(nodes), nodes))
}
