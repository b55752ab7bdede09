//! Each `enter` runs only a slice of a collection's destructors.

use reprieve::{Isolate, Scope};

use crate::open;
use crate::slow_garbage::{self, BATCH, MANY, Tally};
use crate::support::{Log, MIB};

/// An isolate that has run its first slice, and how many had died as each listener ran.
fn begin(tally: &Tally) -> (Isolate, Log<usize>) {
    let (mut isolate, log) = (open(), Log::new());
    let (write, seen) = (log.writer(), tally.clone());
    isolate.add_listener(move |_| write(seen.all()));
    isolate.enter(|scope| tally.make_garbage(scope.mutator()));
    assert!(isolate.enter(|scope| scope.mutator().gc_requested()));
    assert!((BATCH..2 * BATCH).contains(&slow_garbage::take_own()));
    (isolate, log)
}

#[test]
fn each_enter_runs_one_slice_on_whichever_thread_has_the_isolate() {
    let tally = Tally::default();
    let (mut isolate, log) = begin(&tally);
    while tally.all() < MANY {
        assert_eq!(log.take(), []);
        assert_eq!(isolate.stats().collections, 1);
        let debt = |scope: Scope<'_>| _ = scope.mutator().alloc_bytes(MIB).unwrap();
        let enter = || (isolate.enter(debt), slow_garbage::take_own()).1;
        let run = std::thread::scope(|threads| threads.spawn(enter).join().unwrap());
        assert!((1..2 * BATCH).contains(&run));
    }
    let stats = isolate.stats();
    assert_eq!(
        (log.take(), stats.collections, stats.dying_bytes),
        (vec![MANY; 2], 2, 0)
    );
    assert!(stats.longest_stall >= stats.longest_pause + slow_garbage::time_for(BATCH));
    assert!(stats.total_after_pause >= slow_garbage::time_for(MANY));
}

#[test]
fn collect_finishes_the_rest_first() {
    let tally = Tally::default();
    let (mut isolate, log) = begin(&tally);
    isolate.enter(|scope| tally.make_garbage(scope.mutator()));
    isolate.collect();
    assert_eq!(log.take(), [MANY, 2 * MANY]);
}

#[test]
fn closing_runs_the_rest_and_calls_no_listener() {
    let tally = Tally::default();
    let (isolate, log) = begin(&tally);
    drop(isolate);
    assert_eq!((tally.all(), log.take()), (MANY, vec![]));
}
