//! Compiling a script takes less than 25 times its size, whether that is in many statements, one
//! function or one expression.

#![cfg(target_os = "linux")]

mod support;

use std::io::Read;
use std::process::Stdio;

use support::{file_with, lox, run};

const SCRIPT_BYTES: usize = 2 << 20;

/// The most that `lox` has had resident by the time that it has compiled `source`.
fn peak_bytes(source: &str) -> usize {
    // This tells when the script starts, and keeps the rest of it from running.
    let script = file_with(format!("while (true) print 1; {source}"));
    let mut command = lox();
    command.arg(script.path()).stdout(Stdio::piped());
    let mut child = command.spawn().unwrap();
    let mut output = child.stdout.take().unwrap();
    output.read_exact(&mut [0]).unwrap();
    let status = std::fs::read_to_string(format!("/proc/{}/status", child.id())).unwrap();
    drop(output);
    child.wait().unwrap();
    let (_, value) = status.split_once("VmHWM:").unwrap();
    let kibibytes: usize = value.split_whitespace().next().unwrap().parse().unwrap();
    kibibytes << 10
}

#[test]
fn large_scripts_take_less_than_25_times_their_size() {
    let shapes = [
        ("", "x=x+1;", ""),
        ("", "print \"line #\";\n", ""),
        ("", "var name# = #;\n", ""),
        ("", "fun f#(a) { return a; }\n", ""),
        ("", "class C# { m() { return this.x; } }\n", ""),
        ("", "{ var a# = 1; }", ""),
        ("fun f() {", "x=x+1;", "}"),
        ("{", "a.b = c.d(1);\n", "}"),
        ("print 1", "+1", ";"),
        ("print a", " or a", ";"),
        ("", "if (a < 1) f(); else ", "f();"),
    ];
    let empty = peak_bytes("");
    for (start, part, end) in shapes {
        let mut source = start.to_owned();
        for number in 0.. {
            source += &part.replace('#', &number.to_string());
            if source.len() >= SCRIPT_BYTES {
                break;
            }
        }
        // The peaks are of two processes, and a cheap shape can take less than their starts differ by.
        let taken = peak_bytes(&(source + end)).saturating_sub(empty);
        assert!(taken < 25 * SCRIPT_BYTES, "{taken} bytes for {part}");
    }
}

#[test]
fn the_list_of_errors_has_an_end() {
    let errors = |count| run(&[], ";;\n".repeat(count)).stderr;
    let all = errors(10_000);
    assert!(all.ends_with("[line 10000] Error at ';': Expect expression.\n"));
    let cut = all + "[line 10001] Error at ';': Stopping after 10000 errors.\n";
    assert!(errors(SCRIPT_BYTES / 3) == cut);
}
