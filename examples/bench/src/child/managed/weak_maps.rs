//! A large weak map, and what it adds to a pause.

use std::time::Duration;

use anyhow::{Result, ensure};
use reprieve::{Gc, Mutator, Runtime, WeakMap};

use super::attach;
use crate::child::clock;
use crate::plan::Keys;
use crate::protocol::{Answer, Metric};

const LEAST_PAUSES: usize = 3;

/// Times the first collection of each of several maps. The checksum counts the entries that it left.
pub fn run(keys: Keys, entries: u64, window: Duration) -> Result<Answer> {
    let mut m = attach()?;
    let samples = clock::events(window, LEAST_PAUSES, || {
        // Leaves the previous map out of this one's pause.
        m.collect();
        collect_new_map(&mut m, keys, entries)
    })?;
    let pause = clock::typical(samples.iter().map(|&(pause, _)| pause))?;
    let left = samples.iter().map(|&(_, left)| left).sum();
    Ok(Answer {
        iterations: samples.len() as u64,
        ..Answer::once(pause.per(entries), left).with(Metric::PauseNs, pause.0)
    })
}

fn collect_new_map(m: &mut Mutator, keys: Keys, entries: u64) -> Result<(Duration, u64)> {
    let (mut map, mut alive) = (WeakMap::<u64, Gc<u64>>::new(), Vec::new());
    let mut key = m.alloc(0)?;
    for index in 0..entries {
        let value = m.alloc(index)?;
        map.insert(key, value);
        if keys == Keys::Live || (keys == Keys::Chained && index == 0) {
            alive.push(key);
        }
        key = match keys {
            Keys::Chained => value,
            Keys::Live | Keys::Dead => m.alloc(index)?,
        };
    }
    let root = m.root((map, alive));
    let before = Runtime::global().stats().collections;
    m.collect();
    let stats = Runtime::global().stats();
    ensure!(
        stats.collections == before + 1,
        "the last pause is not the map's first"
    );
    Ok((stats.last_pause.total(), root.get(m).0.len() as u64))
}
