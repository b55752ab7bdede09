//! The bias with the system's own barrier, and where the system refuses that.

use std::process::Command;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU8, AtomicUsize};
use std::{env, thread};

use crate::deque::Deque;
use crate::sync::barrier::{self, WORTH_IN_FENCES};

/// Runs `test` in a process of its own, as the system's answer holds for a whole one.
fn alone(test: fn()) {
    const MARK: &str = "REPRIEVE_POOL_TEST_IS_ALONE";
    if env::var_os(MARK).is_some() {
        return test();
    }
    let mut child = Command::new(env::current_exe().unwrap());
    let child = child.args(["--exact", thread::current().name().unwrap()]);
    let output = child.env(MARK, "1").output().unwrap();
    let said = String::from_utf8_lossy(&output.stdout);
    assert!(said.contains("ok. 1 passed"), "{said}");
}

/// Makes `membarrier` fail on this thread, and on those that it starts, as a sandbox would.
#[cfg(target_os = "linux")]
fn forbid_barrier() {
    use libc::{BPF_ABS, BPF_JEQ, BPF_JMP, BPF_LD, BPF_RET, BPF_W};
    let step = |code: u32, jf, k| libc::sock_filter {
        code: code as u16,
        jt: 0,
        jf,
        k,
    };
    let mut steps = [
        step(BPF_LD | BPF_W | BPF_ABS, 0, 0),
        step(BPF_JMP | BPF_JEQ, 1, libc::SYS_membarrier as u32),
        step(BPF_RET, 0, libc::SECCOMP_RET_ERRNO | libc::EPERM as u32),
        step(BPF_RET, 0, libc::SECCOMP_RET_ALLOW),
    ];
    let program = libc::sock_fprog {
        len: steps.len() as u16,
        filter: steps.as_mut_ptr(),
    };
    let mode = libc::c_ulong::from(libc::SECCOMP_MODE_FILTER);
    // SAFETY: the program outlives the call, which copies it.
    unsafe {
        assert_eq!(
            libc::prctl(
                libc::PR_SET_NO_NEW_PRIVS,
                1_usize,
                0_usize,
                0_usize,
                0_usize
            ),
            0
        );
        assert_eq!(
            libc::prctl(libc::PR_SET_SECCOMP, mode, &raw const program),
            0
        );
    }
}

/// Asks for the barrier, and waits for the answer.
fn is_granted() -> bool {
    barrier::is_ready();
    while barrier::is_asking() {
        thread::yield_now();
    }
    barrier::is_ready()
}

/// A deque that the test's first thread owns, and that others only steal from.
struct Owned(Deque<usize>);

impl Owned {
    fn push(&self, item: usize) {
        // SAFETY: see `Owned`.
        unsafe { self.0.push(item) }
    }

    fn pop(&self) -> Option<usize> {
        // SAFETY: see `Owned`.
        unsafe { self.0.pop_biased().or_else(|| self.0.pop()) }
    }

    fn steal(&self) -> Option<usize> {
        self.0.steal()
    }

    /// Pushes and pops `times` times, and says how many of the pops had no fence.
    fn churn(&self, times: u32) -> usize {
        let is_unfenced = |_: &u32| {
            self.push(0);
            // SAFETY: see `Owned`.
            let item = unsafe { self.0.pop_biased() };
            assert_eq!(item.or_else(|| self.pop()), Some(0));
            item.is_some()
        };
        (0..times).filter(is_unfenced).count()
    }
}

/// The owner churns for long enough to earn a bias, and is then robbed in the midst of it, time and again.
fn each_item_is_taken_once() {
    const RUN: usize = 3 * WORTH_IN_FENCES as usize;
    const ITEMS: usize = 100 * RUN;
    let (deque, pushed) = (Owned(Deque::new()), AtomicUsize::new(0));
    let seen: Vec<_> = (0..ITEMS).map(|_| AtomicU8::new(0)).collect();
    let note = |item: usize| _ = seen[item].fetch_add(1, Relaxed);
    thread::scope(|scope| {
        scope.spawn(|| {
            for turn in (RUN..ITEMS).step_by(RUN) {
                while pushed.load(Relaxed) < turn {
                    thread::yield_now();
                }
                (0..50).filter_map(|_| deque.steal()).for_each(note);
            }
        });
        for first in (0..ITEMS).step_by(3) {
            (first..first + 3).for_each(|item| deque.push(item));
            pushed.store(first, Relaxed);
            std::iter::from_fn(|| deque.pop()).for_each(note);
        }
    });
    assert!(seen.iter().all(|times| times.load(Relaxed) == 1));
}

#[test]
fn a_quiet_deque_loses_its_fence_until_a_theft_or_a_pause() {
    alone(|| {
        let unfenced = if is_granted() { 100 } else { 0 };
        let deque = Owned(Deque::new());
        (1..=2).for_each(|item| deque.push(item));
        assert_eq!(deque.churn(WORTH_IN_FENCES + 100), unfenced);
        assert_eq!(deque.steal(), Some(1));
        assert_eq!(deque.churn(1 + WORTH_IN_FENCES + 100), unfenced);

        let other = Deque::new();
        // SAFETY: there is one thread.
        (0..2).for_each(|_| unsafe { deque.0.swap(&other) });
        assert_eq!((deque.churn(100), deque.pop()), (0, Some(2)));
        each_item_is_taken_once();
    });
}

#[cfg(target_os = "linux")]
#[test]
fn pops_keep_their_fence_where_the_system_refuses_the_barrier() {
    alone(|| {
        forbid_barrier();
        assert!(!is_granted());
        assert_eq!(Owned(Deque::new()).churn(3 * WORTH_IN_FENCES), 0);
        each_item_is_taken_once();
    });
}

#[cfg(target_os = "linux")]
#[test]
fn a_biased_deque_is_still_robbed_if_the_barrier_is_forbidden_later() {
    alone(|| {
        let (is_granted, deque) = (is_granted(), Owned(Deque::new()));
        deque.push(7);
        assert_eq!(deque.churn(2 * WORTH_IN_FENCES) > 0, is_granted);
        forbid_barrier();
        assert_eq!(deque.steal(), Some(7));
        assert_eq!(deque.churn(3 * WORTH_IN_FENCES), 0);
    });
}
