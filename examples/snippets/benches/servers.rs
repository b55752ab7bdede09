//! What `with_mutator` and sandboxes cost, each beside the same work without them.

#![forbid(unsafe_code)]

use std::hint::black_box;
use std::time::{Duration, Instant};

use reprieve::{Gc, Mutator, Runtime, Sandbox};

const MIB: usize = 1 << 20;

/// Runs the two by turns, and prints the least time of each.
fn compare(what: &str, rounds: usize, mut measure: impl FnMut(bool) -> Duration) {
    let turns: Vec<_> = (0..rounds)
        .map(|_| [false, true].map(&mut measure))
        .collect();
    let [without, with] = [0, 1].map(|side| {
        turns
            .iter()
            .map(|turn| turn[side])
            .min()
            .unwrap_or_default()
    });
    println!(
        "{what}: {with:.2?} against {without:.2?}, {:.2} times",
        with.div_duration_f64(without)
    );
}

fn time(work: impl FnOnce()) -> Duration {
    let start = Instant::now();
    work();
    start.elapsed()
}

fn inside<R>(sandbox: Option<&Sandbox>, work: impl FnOnce() -> R) -> R {
    match sandbox {
        Some(sandbox) => sandbox.run(work),
        None => work(),
    }
}

fn entering(runtime: &Runtime, m: &mut Mutator) {
    compare(
        "a million calls of `with_mutator`, over `blocking`",
        9,
        |with| match with {
            true => m.blocking(|| {
                time(|| (0..1_000_000).for_each(|_| runtime.with_mutator(|_| black_box(()))))
            }),
            false => time(|| (0..1_000_000).for_each(|_| m.blocking(|| black_box(())))),
        },
    );
}

fn many_tenants(runtime: &Runtime, m: &mut Mutator) {
    compare(
        "the pause with 10,000 sandboxes of 5 objects, over none",
        5,
        |with| {
            let tenant = |n: u64| {
                let state = || {
                    m.root(
                        m.alloc([n; 4].map(|n| m.alloc(n).expect("room")))
                            .expect("room"),
                    )
                };
                inside(with.then(|| Sandbox::new("tenant", MIB)).as_ref(), state)
            };
            let _roots: Vec<_> = (0..10_000).map(tenant).collect();
            let pause = |_| {
                m.collect();
                runtime.stats().last_pause.total()
            };
            (0..20).map(pause).min().unwrap_or_default()
        },
    );
}

fn garbage(m: &mut Mutator) {
    let record = |_| {
        m.alloc((m.alloc([0_u64; 8]).expect("room"), [0_u64; 7]))
            .expect("room")
    };
    let others: Gc<[_]> = m
        .alloc_slice_with(500 * MIB / 136, record)
        .expect("room")
        .share();
    let _others = m.root(others);
    compare(
        "2 GiB of garbage beside 500 MiB, under a 1 MiB quota over none",
        3,
        |with| {
            m.collect();
            let churn = || {
                for _ in 0..2048 * MIB / 64 {
                    black_box(m.alloc([0_u64; 8]).expect("garbage is never refused"));
                    m.safepoint();
                }
            };
            time(|| inside(with.then(|| Sandbox::new("tenant", MIB)).as_ref(), churn))
        },
    );
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let runtime = Runtime::builder().heap_limit(4096 * MIB).init()?;
    let m = &mut runtime.attach()?;
    entering(runtime, m);
    many_tenants(runtime, m);
    garbage(m);
    Ok(())
}
