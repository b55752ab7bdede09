//! The `lox` command: its arguments, its exit statuses, its streams and its prompt.

mod support;

use std::fs::File;
use std::process::Stdio;

use support::{Outcome, file_with, lox, run};

fn prompt(input: impl AsRef<[u8]>) -> Outcome {
    let input = file_with(input);
    let input = input.reopen().unwrap();
    lox().stdin(input).output().unwrap().into()
}

#[test]
fn bad_usage_exits_with_64() {
    let cases: [(&[&str], &str); 4] = [
        (&["second.lox"], "Usage: lox"),
        (&["--fast"], "--fast"),
        (&["--heap-limit", "lots"], "expected a size"),
        (&["--heap-limit", "10"], "10 B is below the least"),
    ];
    for (arguments, hint) in cases {
        let outcome = run(arguments, "print 1;");
        assert_eq!((outcome.status, &*outcome.stdout), (64, ""));
        assert!(outcome.stderr.contains(hint), "{outcome:?}");
    }
}

#[test]
fn help_is_not_an_error() {
    let outcome = run(&["--help"], "");
    assert_eq!(outcome.status, 0);
    assert!(outcome.stdout.contains("--gc-stress"));
}

#[test]
fn sizes_are_read_as_people_type_them() {
    for size in [
        "1000000", "900k", "512KiB", "1 MB", "1.5mb", "2G", " 4 MiB ",
    ] {
        let outcome = run(&["--heap-limit", size], "print 1;");
        assert_eq!(outcome, Outcome::success("1\n"), "{size}");
    }
}

#[test]
fn unreadable_file_exits_with_74() {
    let folder = tempfile::tempdir().unwrap();
    for path in [folder.path(), &folder.path().join("missing.lox")] {
        let outcome = Outcome::from(lox().arg(path).output().unwrap());
        let message = format!("Could not open file \"{}\".\n", path.display());
        assert_eq!(outcome.status, 74);
        assert!(outcome.stderr.starts_with(&message), "{outcome:?}");
    }
}

#[test]
fn script_saved_on_windows_runs_as_the_clean_one() {
    let clean = "print \"é\n!\";\nnil();";
    let windows = format!("\u{FEFF}{}\r\n", clean.replace('\n', "\r\n"));
    let wide: Vec<_> = windows.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let expected = run(&[], clean);
    assert_eq!((&*expected.stdout, expected.status), ("é\n!\n", 70));
    assert_eq!(run(&[], windows), expected);
    assert_eq!(run(&[], wide), expected);
}

#[test]
fn legacy_code_page_is_a_compile_error() {
    let message = "[line 2] Error: Byte 0xE9 is not valid UTF-8. Save the script as UTF-8.\n";
    let outcome = run(&[], b"print 1;\nprint \"caf\xE9\";");
    assert_eq!(outcome, Outcome::failure(65, message));
}

#[test]
fn statistics_go_to_standard_error_even_after_a_failure() {
    let outcome = run(&["--gc-stats"], "gc(); gc(); print gcCount(); nil();");
    assert_eq!((&*outcome.stdout, outcome.status), ("2\n", 70));
    assert!(
        outcome.stderr.contains("\ncollections:   2\n"),
        "{outcome:?}"
    );
}

#[test]
fn stress_collects_at_each_call_and_back_edge() {
    let script = "fun f() {}
        var before = gcCount();
        for (var i = 0; i < 10; i = i + 1) f();
        print gcCount() - before;";
    assert_eq!(run(&[], script), Outcome::success("0\n"));
    assert_eq!(run(&["--gc-stress"], script), Outcome::success("20\n"));
}

#[test]
fn endless_printing_stops_when_the_reader_leaves() {
    let script = file_with("while (true) print 1;");
    let mut command = lox();
    command.arg(script.path());
    let piped = command.stdout(Stdio::piped()).stderr(Stdio::piped());
    let mut child = piped.spawn().unwrap();
    drop(child.stdout.take());
    let outcome = Outcome::from(child.wait_with_output().unwrap());
    assert_eq!(outcome, Outcome::failure(74, ""));
}

#[test]
fn output_that_cannot_be_written_is_reported() {
    let script = file_with("print 1;");
    let full = match cfg!(target_os = "linux") {
        true => File::options().write(true).open("/dev/full").unwrap(),
        // It is open only for reading.
        false => File::open(script.path()).unwrap(),
    };
    let outcome = Outcome::from(lox().arg(script.path()).stdout(full).output().unwrap());
    assert_eq!(outcome.status, 74);
    assert!(outcome.stderr.starts_with("Could not write the output: "));
}

#[test]
fn prompt_keeps_its_state_through_errors() {
    let outcome = prompt(
        "var get; var n = 1;\n\
         print n\n\
         { var kept = n + 1; fun f() { return kept; } get = f; nil(); }\n\
         print get();\n",
    );
    let stderr = "[line 1] Error at end: Expect ';' after value.\n\
        Can only call functions and classes.\n[line 1] in script\n";
    let stdout = "2\n".to_owned();
    assert_eq!(
        outcome,
        Outcome {
            stdout,
            ..Outcome::failure(0, stderr)
        }
    );
}

#[test]
fn prompt_reads_on_inside_braces() {
    let outcome = prompt("fun f() {\n  return\n 3;\n}\nprint f();\n{\n");
    assert_eq!(outcome.stdout, "3\n");
    assert_eq!(
        outcome.stderr,
        "[line 2] Error at end: Expect '}' after block.\n"
    );
}

#[test]
fn prompt_survives_a_line_that_is_not_text() {
    let outcome = prompt(b"print \"\xFF\";\nprint 1;\n");
    assert_eq!(outcome.stdout, "1\n");
    assert_eq!(outcome.stderr, "That line is not valid UTF-8.\n");
}

#[test]
fn a_first_line_for_the_system_is_skipped_and_counted() {
    let script = "#!/usr/bin/env lox\nprint 1;\nnil();";
    let expected = run(&[], script.replace("#!", "//"));
    assert!(expected.stderr.ends_with("[line 3] in script\n"));
    assert_eq!(run(&[], script), expected);
    let windows = format!("\u{FEFF}{}", script.replace('\n', "\r\n"));
    assert_eq!(run(&[], windows), expected);
    assert_eq!(run(&[], "#!"), Outcome::success(""));
    let later = Outcome::failure(65, "[line 2] Error: Unexpected character.\n");
    assert_eq!(run(&[], "\n#!/usr/bin/env lox"), later);
}

#[test]
fn a_hyphen_reads_one_whole_script_from_standard_input() {
    let piped = |source: &str| {
        let input = file_with(source).reopen().unwrap();
        Outcome::from(lox().arg("-").stdin(input).output().unwrap())
    };
    // The prompt would take these line by line, and end with success.
    for source in ["", "print\n1;", "print 1;\nnil();\nprint 2;", "print 1;\n("] {
        assert_eq!(piped(source), run(&[], source), "{source}");
    }
}

#[test]
fn a_character_that_is_hard_to_see_is_named() {
    let cases = [
        (
            "\u{A0}",
            "U+00A0, a no-break space. Type a plain space in its place.",
        ),
        ("“", "U+201C, a curly quote. Type \" in its place."),
        ("–", "U+2013, a dash. Type - in its place."),
        ("\u{FEFF}", "U+FEFF, a byte-order mark. Delete it."),
        ("\u{1B}", "U+001B, a control character. Delete it."),
        (
            "\u{3000}",
            "U+3000, a typographic space. Type a plain space in its place.",
        ),
        ("\u{430}", "U+0430, '\u{430}'."),
        ("🦀", "U+1F980, '🦀'."),
        ("\u{E000}", "U+E000, '\\u{e000}'."),
    ];
    for (character, name) in cases {
        let message = format!("[line 1] Error: Unexpected character.\nIt is {name}\n");
        let outcome = run(&[], format!("print{character}1;"));
        assert_eq!(outcome, Outcome::failure(65, &message));
    }
}
