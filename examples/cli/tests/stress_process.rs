//! `reprieve stress` as the system sees it: its memory, its crashes and its child.

#![cfg(target_os = "linux")]

use std::io::Read;
use std::process::{Child, Command, Output, Stdio};
use std::{fs, thread};

use rustix::event::{PollFd, PollFlags, poll};
use rustix::process::{Pid, PidfdFlags, Signal, pidfd_open, pidfd_send_signal};
use serde_json::Value;

/// The command, under the shell's `ulimit` with these arguments.
fn stress_under(ulimit: &str, flags: &[&str]) -> Command {
    let mut command = Command::new("sh");
    let script = format!("ulimit {ulimit} && exec \"$0\" stress \"$@\"");
    command.args(["-c", &script, env!("CARGO_BIN_EXE_reprieve")]);
    command.args(flags);
    command.stdout(Stdio::piped()).stderr(Stdio::piped());
    command
}

/// The first worker thread of each child.
const RUNTIME: &str = "stress-0\n";
const ISOLATES: &str = "isolates-0\n";

/// The child of `parent` that has started `worker`, once it has.
fn working_child(parent: &mut Child, worker: &str) -> Pid {
    let status_line = format!("\nPPid:\t{}\n", parent.id());
    let is_it = |pid: &i32| {
        let read = |path| fs::read_to_string(path).unwrap_or_default();
        let tasks = || {
            fs::read_dir(format!("/proc/{pid}/task"))
                .into_iter()
                .flatten()
        };
        read(format!("/proc/{pid}/status").into()).contains(&status_line)
            && (tasks().flatten()).any(|task| read(task.path().join("comm")) == worker)
    };
    loop {
        assert_eq!(parent.try_wait().unwrap(), None);
        let entries = fs::read_dir("/proc").unwrap().flatten();
        let mut pids = entries.filter_map(|entry| entry.file_name().to_str()?.parse().ok());
        if let Some(pid) = pids.find(is_it) {
            return Pid::from_raw(pid).unwrap();
        }
        thread::yield_now();
    }
}

fn endless_run(flags: &[&str]) -> Child {
    let mut command = stress_under("-c 0", &["--seed=9", "--threads=1", "--seconds=1e6"]);
    command.args(flags).spawn().unwrap()
}

/// The standard output of a run whose child with `worker` gets `signal`.
fn crash(worker: &str, signal: Signal, name: &str, flags: &[&str]) -> String {
    let mut parent = endless_run(flags);
    let child = pidfd_open(working_child(&mut parent, worker), PidfdFlags::empty()).unwrap();
    // Rust's handler for stack overflows swallows the first SIGSEGV or SIGBUS that is only sent.
    while pidfd_send_signal(&child, signal).is_ok() {
        thread::yield_now();
    }
    let output = parent.wait_with_output().unwrap();
    let stderr = String::from_utf8(output.stderr).unwrap();
    assert_eq!(output.status.code(), Some(1), "{stderr}");
    let verdict = stderr.lines().last().unwrap();
    assert!(
        verdict.starts_with("error: seed 9 broke the promise") && verdict.contains(name),
        "{stderr}"
    );
    String::from_utf8(output.stdout).unwrap()
}

#[test]
fn a_crash_is_a_violation_in_json() {
    for (signal, name) in [
        (Signal::SEGV, "SIGSEGV"),
        (Signal::BUS, "SIGBUS"),
        (Signal::ILL, "SIGILL"),
        (Signal::ABORT, "SIGABRT"),
        (Signal::KILL, "SIGKILL"),
    ] {
        let report: Value =
            serde_json::from_str(&crash(RUNTIME, signal, name, &["--json"])).unwrap();
        assert_eq!(report["seed"], 9);
        assert_eq!(report["violation"]["promise"], "no_crash");
        let detail = report["violation"]["detail"].as_str().unwrap();
        assert!(detail.contains(name), "{detail}");
        assert!(report["did"]["steps"].is_u64());
    }
}

#[test]
fn a_crash_is_a_violation_in_text() {
    let text = crash(RUNTIME, Signal::SEGV, "SIGSEGV", &[]);
    assert!(text.starts_with("Seed 9, 1 thread"), "{text}");
    let outcome = text.lines().last().unwrap();
    assert!(outcome.starts_with("A promise was broken"), "{text}");
}

#[test]
fn a_crash_with_isolates_ends_the_whole_run() {
    let json = crash(ISOLATES, Signal::ABORT, "SIGABRT", &["--json"]);
    let report: Value = serde_json::from_str(&json).unwrap();
    assert_eq!(report["violation"]["promise"], "no_crash");
    let detail = report["violation"]["detail"].as_str().unwrap();
    assert!(detail.starts_with("with isolates"), "{detail}");
    assert!(report["did"]["steps"].is_u64() && report["did"]["isolate_steps"].is_u64());
}

#[test]
fn no_child_outlives_a_killed_parent() {
    let mut parent = endless_run(&[]);
    let children = [RUNTIME, ISOLATES]
        .map(|worker| pidfd_open(working_child(&mut parent, worker), PidfdFlags::empty()).unwrap());
    parent.kill().unwrap();
    parent.wait().unwrap();
    for child in children {
        // It becomes readable when the child has exited.
        poll(&mut [PollFd::new(&child, PollFlags::IN)], None).unwrap();
    }
    let (mut stderr, mut text) = (parent.stderr.unwrap(), String::new());
    stderr.read_to_string(&mut text).unwrap();
    assert_eq!(text, "");
}

#[test]
fn the_systems_refusal_breaks_no_promise() {
    let mut runs_cut_short = 0;
    // The heap, `malloc` or a new thread is the first to be refused, as it happens.
    for mebibytes in (56..=88).step_by(4) {
        let flags = ["--json", "--threads=4", "--seconds=3"];
        let limit = format!("-c 0 && ulimit -d {}", mebibytes << 10);
        let output = stress_under(&limit, &flags).output().unwrap();
        if output.status.success() {
            continue;
        }
        let stderr = String::from_utf8_lossy(&output.stderr);
        assert_eq!(output.status.code(), Some(1), "{stderr}");
        let verdict = stderr.lines().last().unwrap();
        assert!(verdict.contains("raise `ulimit -d`"), "{stderr}");
        // A run that cannot start has no report.
        if let Ok(report) = serde_json::from_slice::<Value>(&output.stdout) {
            assert_eq!(report["violation"], Value::Null);
            assert!(report["refused"].is_string(), "{report}");
            runs_cut_short += 1;
        }
    }
    assert!(runs_cut_short > 0);
}

#[test]
fn every_load_keeps_the_memory_bound_under_a_data_limit() {
    const LOADS: [&str; 9] = [
        "table_floods",
        "destructor_heap_fills",
        "buffers_grown",
        "size_phase_rounds",
        "slow_destructor_floods",
        "overgrowths",
        "containers_resized",
        "returns_while_blocked",
        "returns_while_detached",
    ];
    // How far a run gets depends on the machine, so a longer one follows until all loads have run.
    for seconds in ["8", "32", "128"] {
        let flags = [
            "--json",
            "--threads=2",
            "--heap-limit=32MiB",
            "--seconds",
            seconds,
        ];
        let Output {
            status,
            stdout,
            stderr,
        } = stress_under("-d 393216", &flags).output().unwrap();
        assert!(status.success(), "{}", String::from_utf8_lossy(&stderr));
        let report: Value = serde_json::from_slice(&stdout).unwrap();
        let number = |value: &Value| value.as_u64().unwrap();
        assert_eq!(report["heap_limit_bytes"], 32 << 20);
        let high_water = number(&report["resident_bytes"]["high_water"]);
        assert!(high_water <= number(&report["resident_bound_bytes"]));
        if LOADS.iter().all(|load| number(&report["did"][load]) > 0) {
            assert!(high_water >= 32 << 20, "{report}");
            for key in ["drop_addresses", "containers", "returned_items"] {
                assert!(number(&report["checked"][key]) > 0, "{key} in {report}");
            }
            return;
        }
    }
    panic!("some load never ran");
}
