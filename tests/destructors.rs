//! Each destructor runs once, after the pause.

use std::sync::mpsc::channel;

use reprieve::{AttachError, Runtime};

use crate::support::*;

#[test]
fn each_destructor_runs_once_when_its_object_dies() {
    manual(|_, m| {
        let drops = Drops::default();
        let make = || {
            let small = m.alloc(drops.probe()).unwrap();
            let large = m.alloc_box((drops.probe(), [0_u8; 50_000])).unwrap();
            (
                small,
                large,
                m.alloc_slice_with(8, |_| drops.probe()).unwrap(),
            )
        };
        make();
        let kept = m.root(make());
        assert_eq!(drops.count(), 0);
        for _ in 0..3 {
            m.collect();
            assert_eq!(drops.count(), 10);
        }
        drop(kept);
        for _ in 0..3 {
            m.collect();
            assert_eq!(drops.count(), 20);
        }
    });
}

#[test]
fn a_cycle_is_freed() {
    manual(|_, m| {
        let (drops, mut list) = (Drops::default(), None);
        push(m, &mut list, drops.probe());
        let last = list.unwrap();
        push(m, &mut list, drops.probe());
        last.next.set(list);
        m.collect();
        assert_eq!(drops.count(), 2);
    });
}

#[test]
fn the_world_runs_while_destructors_and_eviction_callbacks_do() {
    // In a pause, this would wait for ever.
    fn let_another_thread_allocate() {
        std::thread::spawn(|| drop(attach().alloc(1)))
            .join()
            .unwrap();
    }
    manual(|_, m| {
        let log = Log::new();
        let note = |what| {
            let write = log.writer();
            move || {
                let_another_thread_allocate();
                write(what);
            }
        };
        let evicted = note("callback");
        let pool = reprieve::Pool::<OnDrop>::builder()
            .on_evict(move |_| evicted())
            .build_without_constructor();
        pool.put(m, on_drop(note("item")));
        m.collect();
        m.alloc(on_drop(note("object"))).unwrap();
        m.collect();
        assert_eq!(log.take(), ["object", "item", "callback"]);
    });
}

#[test]
fn collect_waits_for_destructors_that_another_thread_runs() {
    manual(|runtime, m| {
        let ((started, has_started), (finish, may_finish), drops) =
            (channel(), channel(), Drops::default());
        let probe = drops.probe();
        let slow = on_drop(move || {
            started.send(()).unwrap();
            may_finish.recv().unwrap();
            drop(probe);
        });
        m.alloc(slow).unwrap();
        let other = std::thread::spawn(|| attach().collect());
        m.blocking(|| has_started.recv()).unwrap();
        runtime.add_hook(move |_| finish.send(()).unwrap());
        m.collect();
        assert_eq!(drops.count(), 1);
        m.blocking(|| other.join()).unwrap();
    });
}

#[test]
fn a_destructor_cannot_attach() {
    manual(|_, m| {
        let log = Log::new();
        let write = log.writer();
        m.alloc(on_drop(move || write(Runtime::global().attach().err())))
            .unwrap();
        m.collect();
        assert_eq!(log.take(), [Some(AttachError::AlreadyAttached)]);
    });
}

#[test]
fn neighbours_are_each_destroyed_once_though_some_panic_and_some_live() {
    let panicked = Log::new();
    let builder = Runtime::builder().on_fault({
        let note = panicked.writer();
        move |_| note(())
    });
    with(builder, |_, m| {
        let (destroyed, mut kept) = (Log::new(), m.root(Vec::<reprieve::Gc<OnDrop>>::new()));
        let (lives, panics) = (|n: &u32| n % 97 > 94, |n: &u32| n % 1000 < 2);
        for n in 0..10_000 {
            let note = destroyed.writer();
            let object = m.alloc(on_drop(move || {
                note(n);
                assert!(!panics(&n));
            }));
            let object = object.unwrap();
            kept.get_mut(m).extend(lives(&n).then_some(object));
        }
        m.collect();
        let (mut seen, dead) = (
            destroyed.take(),
            Vec::from_iter((0..10_000).filter(|n| !lives(n))),
        );
        seen.sort_unstable();
        assert_eq!(seen, dead);
        assert_eq!(
            panicked.take().len(),
            dead.into_iter().filter(panics).count()
        );
    });
}
