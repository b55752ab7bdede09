//! Runs every Lox test through the command, normally and under `--gc-stress`, and the shipped scripts.
//!
//! A test in `tests/lox` says in its comments what it must do. If it compiles and uses no pool, it is
//! also run with its allocations failing one at a time.
//!
//! | Comment | Meaning |
//! |---|---|
//! | `//= name` | Starts a test, which runs as a script of its own. |
//! | `//> text` | A line of standard output. |
//! | `//! text` | A line of standard error. |
//! | `//? 70` | The exit status, if not 0. |

mod support;

use libtest_mimic::{Arguments, Trial};

const NORMAL: &[&str] = &[];
const STRESS: &[&str] = &["--gc-stress"];

fn trials(folder: &str, modes: &'static [&[&str]]) -> impl Iterator<Item = Trial> {
    support::cases(folder).into_iter().map(move |case| {
        Trial::test(case.name, move || {
            for options in modes {
                let outcome = support::run(options, &case.source);
                assert_eq!(outcome, case.expected, "with options {options:?}");
            }
            Ok(())
        })
    })
}

fn main() {
    // The shipped scripts show what each collection does to a pool, so extra ones change the story.
    let all = trials("tests/lox", &[NORMAL, STRESS]).chain(trials("scripts", &[NORMAL]));
    libtest_mimic::run(&Arguments::from_args(), all.collect()).exit();
}
