//! Model checks of the words by which a thread says that it is done with some memory: a destructor's
//! record, and the count of busy markers. Their own source is compiled here with loom's primitives.
//!
//! The memory is a cell, so loom reports a race if its next user may start too early.

#[path = "../src/trace/mark/team/busy.rs"]
mod busy;
#[path = "../src/memory/records/word.rs"]
mod word;

use std::sync::Arc;

use loom::cell::UnsafeCell;
use loom::sync::atomic::{self as sync, AtomicUsize};
use loom::thread;

use crate::busy::Busy;

#[derive(Default)]
struct Memory(UnsafeCell<usize>);

// SAFETY: that the words order the accesses is what loom checks.
unsafe impl Sync for Memory {}

impl Memory {
    /// Returns how often it has been used.
    fn use_it(&self) -> usize {
        // SAFETY: loom checks the access.
        self.0.with_mut(|uses| unsafe {
            *uses += 1;
            *uses
        })
    }
}

#[test]
fn a_cell_whose_record_is_free_is_done_with() {
    loom::model(|| {
        let world = Arc::new((AtomicUsize::new(2), Memory::default()));
        let (record, cell) = &*world.clone();
        thread::spawn(move || {
            world.1.use_it();
            word::free(&world.0);
        });
        while word::in_use(record).is_some() {
            thread::yield_now();
        }
        assert_eq!(cell.use_it(), 2);
    });
}

#[test]
fn a_marker_that_finds_itself_alone_comes_after_every_other() {
    loom::model(|| {
        let world = Arc::new((Busy::new(), <[Memory; 2]>::default()));
        let (busy, marks) = &*world;
        for helper in 0..2 {
            let world = world.clone();
            busy.add();
            thread::spawn(move || {
                world.1[helper].use_it();
                assert!(!world.0.finish());
            });
        }
        while busy.count() > 1 {
            thread::yield_now();
        }
        assert_eq!(marks.each_ref().map(Memory::use_it), [2, 2]);
        assert!(busy.finish());
    });
}
