//! Jobs with different sizes of object, each of which leaves 1 % behind.

use reprieve::GcBox;

use super::site::{Site, mark};
use crate::stress::tally::Verified;
use crate::stress::violation::{Checked, require};

/// With a quarter of the limit each, the survivors lie in blocks that add up to twice the limit, and
/// on pages that add up to a fifth of it.
const CELL_BYTES: [usize; 12] = [
    256, 320, 384, 512, 640, 768, 1024, 1280, 1536, 2048, 3072, 4096,
];
const ONE_SURVIVES_IN: usize = 100;
const STEPS_PER_JOB: usize = 8;

/// Checks objects that were numbered `stride` apart.
fn check_intact(objects: &[GcBox<'_, [u8]>], stride: usize) -> Checked {
    for (index, object) in objects.iter().enumerate() {
        let mark = mark(index * stride + object.len());
        require!(
            object.iter().fold(0, |wrong, byte| wrong | (byte ^ mark)) == 0,
            Reachability,
            "a rooted object of {} bytes has changed",
            object.len()
        );
    }
    Verified::Objects.add(objects.len());
    Ok(())
}

pub fn run(site: &mut Site<'_>) -> Checked {
    let (mut sizes, mut survivors) = (CELL_BYTES, Vec::new());
    site.rng.shuffle(&mut sizes);
    for size in sizes {
        // A slice's cell holds its length too.
        let (length, count) = (size - size_of::<usize>(), site.limit / 4 / size);
        let mut job = site.m.root(Vec::<GcBox<'_, [u8]>>::with_capacity(count));
        for index in 0..count {
            site.insist("a job after others that left 1 % behind", |m| {
                let mut object = m.alloc_bytes(length)?;
                object.fill(mark(index + length));
                job.get_mut(m).push(object);
                Ok(())
            })?;
            if index.is_multiple_of(count / STEPS_PER_JOB) {
                site.step();
            }
        }
        let objects = job.into_inner(site.m);
        check_intact(&objects, 1)?;
        let mut kept: Vec<_> = objects.into_iter().step_by(ONE_SURVIVES_IN).collect();
        kept.shrink_to_fit();
        survivors.push(site.m.root(kept));
    }
    site.m.collect();
    (survivors.iter()).try_for_each(|kept| check_intact(kept.get(site.m), ONE_SURVIVES_IN))
}
