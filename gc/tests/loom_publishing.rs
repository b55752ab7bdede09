//! Model checks of the words through which one thread hands another a value: that of an `AtomicGc`, and
//! an entry of a table of tags. Their own source is compiled here with loom's primitives.
//!
//! A value is a cell that its maker writes, so loom reports a race if a reader may see it unfinished.

#[path = "../src/memory/tags/entry.rs"]
mod entry;
#[path = "../src/object/cells/published.rs"]
mod published;

use std::ptr::null_mut;
use std::sync::Arc;

use loom::cell::UnsafeCell;
use loom::sync::atomic::{self as sync, AtomicPtr};
use loom::thread;

use crate::published::Published;

struct Value(UnsafeCell<bool>);

// SAFETY: that the words order the accesses is what loom checks.
unsafe impl Sync for Value {}

impl Value {
    fn pointer(&self) -> *mut u8 {
        std::ptr::from_ref(self).cast_mut().cast()
    }

    fn finish(&self) -> *mut u8 {
        // SAFETY: loom checks the access.
        self.0.with_mut(|is_whole| unsafe { *is_whole = true });
        self.pointer()
    }
}

fn assert_whole_or_null(pointer: *mut u8) {
    // SAFETY: the values outlive the threads, and loom checks the access.
    unsafe {
        if let Some(value) = pointer.cast::<Value>().as_ref() {
            assert!(value.0.with(|is_whole| *is_whole));
        }
    }
}

/// Runs each script on a thread, with a value of its own to finish, and then `check` on their results.
fn model<Shared: Send + Sync + 'static, R: Send + 'static>(
    make: fn() -> Shared,
    scripts: [fn(&Shared, &Value) -> R; 2],
    check: fn([R; 2]),
) {
    loom::model(move || {
        let values = [(); 2].map(|()| Value(UnsafeCell::new(false)));
        let world = Arc::new((make(), values));
        let threads = [0, 1].map(|index| {
            let world = world.clone();
            thread::spawn(move || scripts[index](&world.0, &world.1[index]))
        });
        check(threads.map(|thread| thread.join().unwrap()));
    });
}

#[test]
fn an_object_is_whole_however_its_pointer_is_written_and_read() {
    type Script = fn(&Published, &Value);
    let writers: [Script; 3] = [
        |word, value| word.store(value.finish()),
        |word, value| assert_whole_or_null(word.swap(value.finish())),
        |word, value| word.replace_if(|_| true, value.finish()).unwrap(),
    ];
    let readers: [Script; 4] = [
        |word, _| assert_whole_or_null(word.load()),
        |word, _| assert_whole_or_null(word.swap(null_mut())),
        |word, _| assert_whole_or_null(word.replace_if(|_| false, null_mut()).unwrap_err()),
        |word, _| {
            let seen = std::cell::Cell::new(null_mut());
            let note = |pointer| {
                seen.set(pointer);
                true
            };
            word.replace_if(note, null_mut()).unwrap();
            assert_whole_or_null(seen.get());
        },
    ];
    for writer in writers {
        for reader in readers {
            model(|| Published::new(null_mut()), [writer, reader], drop);
        }
    }
}

#[test]
fn one_of_two_racing_exchanges_wins_and_the_other_sees_its_object() {
    let fill = |word: &Published, value: &Value| {
        let outcome = word.replace_if(<*mut u8>::is_null, value.finish());
        outcome.map_err(assert_whole_or_null).is_ok()
    };
    let check = |[first, second]: [bool; 2]| assert_ne!(first, second);
    model(|| Published::new(null_mut()), [fill; 2], check);
}

type Table = [AtomicPtr<u8>; 2];

fn table() -> Table {
    [(); 2].map(|()| AtomicPtr::new(null_mut()))
}

/// Every value has the first entry as its home.
fn tag(table: &Table, value: *mut u8) -> usize {
    let holds_or_takes = |entry| entry::holds_or_takes(entry, value);
    table.iter().position(holds_or_takes).unwrap()
}

#[test]
fn colliding_values_get_different_tags_and_are_whole_in_the_table() {
    let script = |table: &Table, value: &Value| {
        let tag = tag(table, value.finish());
        assert_eq!(entry::read(&table[tag]), value.pointer());
        assert_whole_or_null(entry::read(&table[1 - tag]));
        tag
    };
    model(table, [script; 2], |[first, second]| {
        assert_ne!(first, second)
    });
}

#[test]
fn threads_that_race_to_tag_one_value_get_one_tag() {
    let script = |table: &Table, _: &Value| tag(table, std::ptr::dangling_mut());
    model(table, [script; 2], |tags| assert_eq!(tags, [0, 0]));
}
