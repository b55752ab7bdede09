//! The pool against a plain sequential model of its contract, on three processors.

use std::collections::VecDeque;

use proptest::prelude::*;
use proptest::test_runner::{Config, RngAlgorithm, TestRng, TestRunner};
use reprieve::{GcBox, Pool, Retention};

use crate::support::*;

const PROCESSORS: usize = 3;

#[derive(Clone, Copy, Debug)]
enum Step {
    Put(usize),
    Get(usize),
    GetLocal(usize),
    Clear(usize),
    Collect,
}

#[derive(Clone, Default)]
struct Shard {
    private: Option<u32>,
    /// The head is at the back.
    deque: VecDeque<u32>,
}

type Generation = [Shard; PROCESSORS];

/// The generations, primary first.
struct Model(VecDeque<Generation>);

impl Model {
    fn put(&mut self, processor: usize, item: u32) {
        match &mut self.0[0][processor] {
            Shard {
                private: private @ None,
                ..
            } => *private = Some(item),
            Shard { deque, .. } => deque.push_back(item),
        }
    }

    /// Looks at `reach` processors, starting with its own.
    fn get(&mut self, own: usize, reach: usize) -> Option<u32> {
        self.0.iter_mut().enumerate().find_map(|(age, shards)| {
            let mut item = shards[own].private.take();
            if age == 0 {
                item = item.or_else(|| shards[own].deque.pop_back());
            }
            item.or_else(|| {
                (own..own + reach)
                    .find_map(|processor| shards[processor % PROCESSORS].deque.pop_front())
            })
        })
    }

    fn collect(&mut self) {
        self.0.pop_back();
        self.0.push_front(Generation::default());
    }

    fn generations(&self) -> Vec<usize> {
        let len = |shard: &Shard| shard.deque.len() + usize::from(shard.private.is_some());
        self.0
            .iter()
            .map(|shards| shards.iter().map(len).sum())
            .collect()
    }
}

fn steps() -> impl Strategy<Value = Vec<Step>> {
    let on = |step: fn(usize) -> Step| (0..PROCESSORS).prop_map(step);
    let step = prop_oneof![20 => on(Step::Put), 12 => on(Step::Get), 3 => on(Step::GetLocal), 1 => on(Step::Clear), 4 => Just(Step::Collect)];
    prop::collection::vec(step, 0..120)
}

#[test]
fn the_pool_does_what_the_model_does() {
    manual(|runtime, m| {
        let m = std::cell::RefCell::new(m);
        let config = Config {
            cases: 150,
            failure_persistence: None,
            ..Config::default()
        };
        let mut runner =
            TestRunner::new_with_rng(config, TestRng::deterministic_rng(RngAlgorithm::ChaCha));
        let outcome = runner.run(
            &(0..4_u8, prop::option::of(0..12_usize), steps()),
            |(victims, cap, steps)| {
                let m = &mut **m.borrow_mut();
                let mut builder =
                    Pool::<GcBox<u32>>::builder().retention(Retention::Generations(victims));
                if let Some(cap) = cap {
                    builder = builder.max_items(cap);
                }
                let pool = &builder.build_without_constructor();
                let mut model = Model(vec![Generation::default(); usize::from(victims) + 1].into());
                let outcome = std::thread::scope(|scope| {
                    let peers = [(); PROCESSORS].map(|()| Peer::spawn(scope, m));
                    // What `clear` could not reach, which counts against the cap until it is dropped.
                    let mut disowned = [0; PROCESSORS];
                    for (item, step) in (0..).zip(steps) {
                        match step {
                            Step::Collect => disowned.fill(0),
                            Step::Put(on) | Step::Get(on) | Step::GetLocal(on) => disowned[on] = 0,
                            Step::Clear(on) => {
                                for (processor, shard) in
                                    model.0.iter().flat_map(|shards| shards.iter().enumerate())
                                {
                                    disowned[processor] += usize::from(shard.private.is_some());
                                }
                                disowned[on] = 0;
                            }
                        }
                        match step {
                            Step::Put(on) => {
                                peers[on].run(m, move |m| pool.put(m, m.alloc_box(item).unwrap()));
                                if cap.is_none_or(|cap| {
                                    model.generations().iter().chain(&disowned).sum::<usize>() < cap
                                }) {
                                    model.put(on, item);
                                }
                            }
                            Step::Get(on) => prop_assert_eq!(
                                peers[on].run(m, |m| pool.try_get(m).map(|item| *item)),
                                model.get(on, PROCESSORS)
                            ),
                            Step::GetLocal(on) => prop_assert_eq!(
                                peers[on].run(m, |m| pool.get_local(m).ok().map(|item| *item)),
                                model.get(on, 1)
                            ),
                            Step::Clear(on) => {
                                peers[on].run(m, |m| pool.clear(m));
                                model
                                    .0
                                    .iter_mut()
                                    .for_each(|generation| *generation = Generation::default());
                            }
                            Step::Collect => {
                                m.collect();
                                model.collect();
                                prop_assert_eq!(
                                    runtime.stats().live_bytes,
                                    8 * model.generations().iter().sum::<usize>()
                                );
                            }
                        }
                        prop_assert_eq!(pool.stats().generations, model.generations());
                        assert_balanced(&pool.stats());
                    }
                    Ok(())
                });
                // The next case needs the same processors, in the same order.
                while runtime.stats().mutators > 1 {
                    std::thread::yield_now();
                }
                outcome
            },
        );
        outcome.unwrap();
    });
}
