//! The runtime's threads leave the host's processors and signals alone, and a forked child has no heap.

use std::time::Duration;

use reprieve::{Mutator, OutOfMemoryCause};

use crate::process::{Task, in_fork};
use crate::support::*;

/// Collects a heap that is wide enough to share, and returns the helpers.
fn start_helpers(m: &mut Mutator) -> Vec<Task> {
    let row = m.alloc_slice_with(50_000, |n| m.alloc(m.alloc(n).unwrap()).unwrap());
    let _row = m.root(row.unwrap());
    m.collect();
    let helpers = Task::named("reprieve-mark");
    assert!(!helpers.is_empty());
    helpers
}

#[test]
fn helpers_do_not_inherit_the_affinity_of_a_pinned_leader() {
    with(limited(64).gc_threads(3), |_, m| {
        let processors = |task: &Task| task.status("Cpus_allowed");
        let all = processors(&Task::current());
        // SAFETY: a set is plain bits and is valid to read at its size, and this processor lies within it.
        unsafe {
            let mut one = std::mem::zeroed();
            libc::CPU_SET(libc::sched_getcpu() as usize, &mut one);
            assert_eq!(
                libc::sched_setaffinity(0, size_of_val(&one), &raw const one),
                0
            );
        }
        let pinned = processors(&Task::current());
        for helper in start_helpers(m) {
            assert_eq!(processors(&helper), all);
        }
        assert_eq!(processors(&Task::current()), pinned);
    });
}

#[test]
fn threads_start_under_a_filter_that_kills_on_setting_affinity() {
    use libc::{BPF_ABS, BPF_JEQ, BPF_JMP, BPF_LD, BPF_RET, BPF_W};
    alone(|| {
        let mut filter = [
            (BPF_LD | BPF_W | BPF_ABS, 0, 0),
            (BPF_JMP | BPF_JEQ, 1, libc::SYS_sched_setaffinity as u32),
            (BPF_RET, 0, libc::SECCOMP_RET_KILL_PROCESS),
            (BPF_RET, 0, libc::SECCOMP_RET_ALLOW),
        ]
        .map(|(code, jf, k)| libc::sock_filter {
            code: code as u16,
            jt: 0,
            jf,
            k,
        });
        let program = libc::sock_fprog {
            len: 4,
            filter: filter.as_mut_ptr(),
        };
        // SAFETY: the program is valid to read, and only ever kills this test's process.
        unsafe {
            assert_eq!(libc::prctl(libc::PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0), 0);
            let mode = libc::c_ulong::from(libc::SECCOMP_MODE_FILTER);
            assert_eq!(
                libc::prctl(libc::PR_SET_SECCOMP, mode, &raw const program),
                0
            );
        }
        start_helpers(&mut limited(64).gc_threads(3).init().unwrap().attach().unwrap());
    });
}

#[test]
fn the_runtimes_threads_block_the_hosts_signals_and_leave_its_mask_alone() {
    use libc::{SIGALRM, SIGCHLD, SIGHUP, SIGINT, SIGPROF, SIGSEGV, SIGTERM, SIGUSR1};
    alone(|| {
        let mask = |task: &Task| u64::from_str_radix(&task.status("SigBlk"), 16).unwrap();
        let before = mask(&Task::current());
        let builder = limited(64)
            .gc_threads(2)
            .gc_period(Duration::from_secs(3600));
        start_helpers(&mut builder.init().unwrap().attach().unwrap());
        for name in ["reprieve-mark", "reprieve-timer", "reprieve-watch"] {
            let blocked = mask(&Task::named(name)[0]);
            let is_blocked = |signal: i32| blocked >> (signal - 1) & 1 == 1;
            let hosts = [
                SIGALRM,
                SIGCHLD,
                SIGHUP,
                SIGINT,
                SIGPROF,
                SIGTERM,
                SIGUSR1,
                libc::SIGRTMIN(),
            ];
            assert!(
                hosts.into_iter().all(is_blocked) && !is_blocked(SIGSEGV),
                "{name}: {blocked:x}"
            );
        }
        assert_eq!(mask(&Task::current()), before);
    });
}

#[test]
fn the_first_allocation_in_a_forked_child_fails() {
    type Attempt = fn(&Mutator) -> Option<reprieve::OutOfMemory>;
    let attempts: [Attempt; 5] = [
        |m| m.alloc(0_u64).err(),
        |m| m.alloc(String::new()).err(),
        |m| m.alloc_str("text").err(),
        |m| m.alloc_bytes(20 * KIB).err(),
        |m| m.charge(1).err(),
    ];
    manual(|_, m| {
        for (index, attempt) in attempts.into_iter().enumerate() {
            // The thread then has both a budget and free cells at hand.
            m.reserve(MIB).unwrap();
            assert_eq!(attempt(m), None);
            let is_refused =
                || attempt(m).is_some_and(|error| error.cause() == OutOfMemoryCause::Forked);
            assert_eq!(in_fork(|| i32::from(!is_refused())), 0, "attempt {index}");
        }
    });
}
