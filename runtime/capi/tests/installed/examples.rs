//! The programs of `examples/c`, built by their Makefile.

use std::fs;
use std::path::PathBuf;
use std::process::Command;
use std::sync::LazyLock;

use crate::support::*;

static BUILT: LazyLock<PathBuf> = LazyLock::new(|| {
    let out = PREFIX.join("examples");
    succeeds(make("examples/c", &PREFIX).args([setting("OUT", &out), format!("CFLAGS={CHECKED}")]));
    out
});

fn example(name: &str, arguments: &str) -> Command {
    let mut command = checked(&BUILT.join(name));
    command
        .args(arguments.split_whitespace())
        .current_dir(&*BUILT);
    command
}

#[track_caller]
fn prints_what_its_comments_say(script: &str, options: &str) {
    let path = source("examples/c/scheme/tests").join(script);
    let text = fs::read_to_string(&path).unwrap();
    let expected = text
        .lines()
        .filter_map(|line| Some(line.split_once(";> ")?.1));
    let output = succeeds(example("scheme", options).arg(path));
    assert_eq!(Vec::from_iter(output.lines()), Vec::from_iter(expected));
}

/// The exit status, and the one line of standard error.
#[track_caller]
fn failure(command: &mut Command) -> (Option<i32>, String) {
    let output = command.output().unwrap();
    let complaint = String::from_utf8_lossy(&output.stderr).into_owned();
    assert_eq!(complaint.lines().count(), 1, "{command:?}: {complaint}");
    (output.status.code(), complaint)
}

#[test]
fn scheme_runs_the_language() {
    prints_what_its_comments_say("language.scm", "");
}

#[test]
fn scheme_runs_it_collecting_at_every_safepoint_with_verification() {
    prints_what_its_comments_say("language.scm", "--stress");
}

#[test]
fn scheme_runs_it_in_a_heap_that_keeps_running_out() {
    prints_what_its_comments_say("language.scm", "--limit 65536");
}

#[test]
fn scheme_survives_deep_recursion_cycles_and_a_full_heap() {
    prints_what_its_comments_say("memory.scm", "--limit 4000000");
}

#[test]
fn scheme_takes_a_byte_order_mark_and_crlf() {
    fs::write(
        BUILT.join("crlf.scm"),
        "\u{feff}; note\r\n(display\r\n\"a\r\nb\")\r\n",
    )
    .unwrap();
    assert_eq!(succeeds(&mut example("scheme", "crlf.scm")), "a\nb");
}

#[test]
fn scheme_says_where_and_why_a_script_is_bad() {
    let (deep, quotes) = ("(".repeat(100_000), "'".repeat(100_000));
    let crowded = "(lambda (a b c d e f g h) ".repeat(200) + "1" + &")".repeat(200);
    for (text, words) in [
        (&*crowded, "variables are in scope"),
        (&*deep, "nested more than 500 deep"),
        (&quotes, "nested more than 500 deep"),
        ("(list 1", "no closing parenthesis"),
        (")", "unexpected closing"),
        ("\"text\\", "no closing quote"),
        ("'(1 . 2 3)", "dotted tail"),
        ("#(1 . 2)", "a vector has a dot"),
        ("'", "ends too early"),
        ("\0", "unexpected byte 0x00"),
        ("99999999999999999999", "too large"),
        ("()", "not empty"),
        ("(if)", "bad syntax in `if`"),
        ("(let loop (1) 2)", "bad syntax in `let`"),
        ("(lambda (a a) a)", "declared twice"),
        ("(lambda (1) 1)", "must be a symbol"),
        ("(define if 1)", "is a keyword"),
        ("(define (f) (if 1 (define x 1)))", "directly in a body"),
        ("(set! missing 1)", "`missing` is not defined"),
        ("(let again () (try (again)))", "--max-calls"),
    ] {
        fs::write(BUILT.join("bad.scm"), format!("1\n\n{text}")).unwrap();
        let (status, complaint) = failure(&mut example("scheme", "--max-calls 1000 bad.scm"));
        assert_eq!(status, Some(1), "{complaint}");
        assert!(
            complaint.starts_with("bad.scm:3: ") && complaint.contains(words),
            "{complaint}"
        );
    }
}

#[test]
fn scheme_names_a_mistake_in_its_command_line() {
    for (arguments, words) in [
        ("", "SCRIPT"),
        ("missing.scm", "missing.scm"),
        (".", "directory"),
        ("--fast -", "--fast"),
        ("- --limit", "needs a value"),
        ("--limit -1 -", "positive integer"),
        ("--limit 5 -", "64.0 KiB"),
    ] {
        let (status, complaint) = failure(&mut example("scheme", arguments));
        assert!(
            status == Some(2) && complaint.contains(words),
            "{status:?}: {complaint}"
        );
    }
}

#[test]
fn scheme_writes_a_snapshot_that_is_json() {
    succeeds(&mut example("scheme", "--snapshot empty.heapsnapshot -"));
    let check = "import json, sys; assert {'closure', 'symbol'} <= set(json.load(open(sys.argv[1]))['strings'])";
    succeeds(
        Command::new("python3")
            .args(["-c", check])
            .arg(BUILT.join("empty.heapsnapshot")),
    );
}

#[test]
fn cliff_constructs_in_every_cycle_unless_there_is_a_victim_cache() {
    for arguments in ["", "--stress"] {
        let output = succeeds(&mut example("cliff", arguments));
        let rows = Vec::from_iter(output.lines().skip(1));
        assert_eq!(
            rows,
            [
                "clear    32 32 32 32 32 32 32 32 32 32   |  0  0",
                "victim   32  0  0  0  0  0  0  0  0  0   | 32  0",
            ]
        );
    }
}
