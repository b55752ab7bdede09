//! A tenant's whole life in a sandbox, entered in each of the ways that a server has.

use std::thread;

use fastrand::Rng;
use reprieve::{GcBox, GcVec, Mutator, OutOfMemoryCause, Root, Runtime, Sandbox};

use super::refusal::Refusal;
use super::tally::{Did, Verified};
use super::violation::{Checked, Ending, end, end_if_refused, require};
use super::worker::collect;

/// With its length, a page fills its cell exactly.
const PAGE_BYTES: usize = 4096;
const MOST_PAGES: usize = 24;
/// For the root and the vector of pages.
const OVERHEAD_BYTES: usize = 1024;

type Pages = Root<GcVec<'static, GcBox<'static, [u8]>>>;

/// Runs `step` in the sandbox, with a mutator from `with_mutator`.
fn enter<R: Send>(
    sandbox: &Sandbox,
    m: &mut Mutator,
    rng: &mut Rng,
    step: impl FnOnce(&mut Mutator) -> R + Send,
) -> R {
    let inside = || sandbox.run(|| Runtime::global().with_mutator(step));
    Did::SandboxEntries.add(1);
    match rng.u8(..8) {
        0 => m.blocking(|| on_a_new_thread(inside)),
        1..4 => inside(),
        _ => m.blocking(inside),
    }
}

fn on_a_new_thread<R: Send>(work: impl FnOnce() -> R + Send) -> R {
    thread::scope(
        |scope| match thread::Builder::new().spawn_scoped(scope, work) {
            Ok(thread) => thread.join().expect("a panic ends the run"),
            Err(error) => end(Ending::Refused(Refusal(format!("a thread: {error}")))),
        },
    )
}

pub fn host_tenant(m: &mut Mutator, rng: &mut Rng) -> Checked {
    let quota = rng.usize(2..MOST_PAGES) * PAGE_BYTES + OVERHEAD_BYTES;
    let sandbox = &Sandbox::new("tenant", quota);
    let mut pages: Pages = enter(sandbox, m, rng, |m| m.root(GcVec::<GcBox<[u8]>>::new()));
    let mut count = 0;
    for _ in 0..rng.usize(..MOST_PAGES) {
        let added = enter(sandbox, m, rng, |m| {
            let mut page = m.alloc_bytes(PAGE_BYTES - size_of::<usize>())?;
            page.fill(count as u8);
            pages.get_mut(m).push(m, page)
        });
        // Another thread may have filled the heap, which is no fault.
        let is_refused = added
            .as_ref()
            .is_err_and(|error| error.cause() == OutOfMemoryCause::Quota);
        require!(
            !is_refused || count * PAGE_BYTES > quota,
            Limits,
            "a tenant with {count} pages was refused under a quota of {quota}"
        );
        count += usize::from(added.is_ok());
    }

    collect(m);
    let (usage, held) = (sandbox.usage(), count * PAGE_BYTES);
    require!(
        (held..held + OVERHEAD_BYTES).contains(&usage),
        Limits,
        "a tenant with {held} bytes of pages is charged {usage}"
    );
    let refusal = enter(sandbox, m, rng, |m| {
        m.alloc(0)
            .err()
            .inspect(end_if_refused)
            .map(|error| error.cause())
    });
    require!(
        (refusal == Some(OutOfMemoryCause::Quota)) == (usage > quota),
        Limits,
        "a tenant with {usage} bytes under a quota of {quota} got {refusal:?}"
    );
    let is_intact =
        |(index, page): (usize, &GcBox<[u8]>)| page.iter().all(|&byte| byte == index as u8);
    require!(
        pages.get(m).iter().enumerate().all(is_intact),
        Reachability,
        "a tenant's page has changed"
    );

    drop(pages);
    collect(m);
    require!(
        sandbox.usage() == 0,
        Limits,
        "a tenant with no roots is charged {}",
        sandbox.usage()
    );
    Verified::Sandboxes.add(1);
    Ok(())
}
