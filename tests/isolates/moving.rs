//! An isolate goes from thread to thread with a VM of cells, and isolates nest in any order.

use std::cell::RefCell;
use std::rc::Rc;
use std::task::{Context, Poll, Waker};

use reprieve::{Gc, Handle, Isolate, Pool, ThreadBound, Trace};

use crate::support::{KIB, panics};
use crate::{manual, open};

#[derive(Trace)]
struct Vm<'gc> {
    log: Gc<'gc, RefCell<Vec<Gc<'gc, u64>>>>,
    /// It is not `Send`, but the handle that holds it is.
    frames: Pool<Gc<'static, RefCell<u64>>>,
}

async fn run(mut isolate: Isolate) -> u64 {
    let vm: Handle<Vm> = isolate.enter(|scope| {
        let log = scope.mutator().alloc(RefCell::default()).unwrap();
        let frames = Pool::new(|m| m.alloc(RefCell::new(0)));
        scope.keep(Vm { log, frames })
    });
    for _ in 0..10 {
        isolate.enter(|scope| {
            let vm = scope.get(&vm);
            let frame = scope.pool(&vm.frames).lease().unwrap();
            *frame.borrow_mut() += 1;
            vm.log
                .borrow_mut()
                .push(scope.mutator().alloc(*frame.borrow()).unwrap());
        });
        isolate.collect();
        let mut has_waited = false;
        std::future::poll_fn(|_| match std::mem::replace(&mut has_waited, true) {
            true => Poll::Ready(()),
            false => Poll::Pending,
        })
        .await;
    }
    isolate.enter(|scope| scope.get(&vm).log.borrow().iter().map(|n| **n).sum())
}

#[test]
fn a_task_is_polled_on_a_new_thread_each_time() {
    let mut task = Box::pin(run(open()));
    let polls = std::iter::repeat_with(|| {
        let poll = || task.as_mut().poll(&mut Context::from_waker(Waker::noop()));
        std::thread::scope(|threads| threads.spawn(poll).join().unwrap())
    });
    assert_eq!(
        polls.enumerate().find(|(_, poll)| poll.is_ready()),
        Some((10, Poll::Ready(55)))
    );
}

#[test]
fn a_thread_bound_value_goes_home_to_that_threads_next_entry() {
    let (window, mut isolate) = (Rc::new(()), manual());
    isolate.enter(|scope| {
        _ = scope
            .mutator()
            .alloc(ThreadBound::new(window.clone()))
            .unwrap()
    });
    std::thread::spawn(|| drop(isolate)).join().unwrap();
    assert_eq!(Rc::strong_count(&window), 2);
    open().enter(|_| assert_eq!(Rc::strong_count(&window), 1));
}

#[test]
fn a_panic_leaves_the_inner_isolate_and_the_thread_is_in_the_outer_again() {
    let (mut outer, mut inner) = (manual(), manual());
    let _buffer = outer.enter(|scope| {
        assert!(panics(|| inner.enter(|_| panic!("in the script"))));
        allocator_api2::vec::Vec::<u8, _>::with_capacity_in(
            KIB,
            scope.mutator().charging_allocator(),
        )
    });
    assert_eq!(
        [&outer, &inner].map(|isolate| isolate.stats().external_bytes),
        [KIB, 0]
    );
    inner.collect();
}

#[test]
fn coroutines_may_leave_their_isolates_out_of_turn() {
    let start = || {
        let mut coroutine = corosensei::Coroutine::<(), (), usize>::new(|yielder, ()| {
            let mut isolate = manual();
            let _buffer = isolate.enter(|scope| {
                yielder.suspend(());
                allocator_api2::vec::Vec::<u8, _>::with_capacity_in(
                    KIB,
                    scope.mutator().charging_allocator(),
                )
            });
            isolate.stats().external_bytes
        });
        assert!(coroutine.resume(()).as_yield().is_some());
        coroutine
    };
    let [mut first, mut second] = [start(), start()];
    // The thread had entered the second last, and so that pays for both.
    assert_eq!(first.resume(()).as_return(), Some(0));
    assert_eq!(second.resume(()).as_return(), Some(KIB));
}
