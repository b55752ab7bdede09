//! The compiler accepts or reports any damaged program, and never panics.

mod support;

use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::{Config, RngSeed, TestRunner};
use reprieve::Runtime;
use reprieve_lox::{Error, Vm};

/// Stops a program that compiles before any of it runs, since it may never end.
const GUARD: &[u8] = b"nil();\n";
const GUARD_ERROR: &str = "Can only call functions and classes.\n[line 1] in script";

const FRAGMENTS: &str = "( ) { } , . ; - + / * ! = == < >= \" // \n a this super super.a 1 1.5 \"s\" \
    and or class else for fun if nil print return var while init é";

#[derive(Clone, Debug)]
enum Mutation {
    Insert(Index, &'static str),
    Overwrite(Index, u8),
    Delete(Index, usize),
    Copy(Index, usize, Index),
    Truncate(Index),
}

impl Mutation {
    fn any() -> impl Strategy<Value = Self> {
        let at = any::<Index>;
        let fragment = select(FRAGMENTS.split(' ').collect::<Vec<_>>());
        prop_oneof![
            4 => (at(), fragment).prop_map(|(at, text)| Self::Insert(at, text)),
            1 => (at(), any::<u8>()).prop_map(|(at, byte)| Self::Overwrite(at, byte)),
            3 => (at(), 1..20_usize).prop_map(|(at, length)| Self::Delete(at, length)),
            3 => (at(), 1..60_usize, at()).prop_map(|(from, length, to)| Self::Copy(from, length, to)),
            1 => at().prop_map(Self::Truncate),
        ]
    }

    fn apply(&self, program: &mut Vec<u8>) {
        let size = program.len();
        let span = |at: &Index, length: usize| {
            let start = at.index(size + 1);
            start..size.min(start + length)
        };
        let (range, replacement) = match self {
            Self::Insert(at, text) => (span(at, 0), format!(" {text} ").into_bytes()),
            Self::Overwrite(at, byte) => (span(at, 1), vec![*byte]),
            Self::Delete(at, length) => (span(at, *length), Vec::new()),
            Self::Copy(from, length, to) => (span(to, 0), program[span(from, *length)].to_vec()),
            Self::Truncate(at) => (span(at, size), Vec::new()),
        };
        program.splice(range, replacement);
    }
}

#[test]
fn mutated_programs_compile_or_are_reported() {
    let cases = support::cases("tests/lox").into_iter();
    let programs: Vec<_> = cases.map(|case| case.source).collect();
    let mut runner = TestRunner::new(Config {
        cases: 20_000,
        rng_seed: RngSeed::Fixed(0x10C5),
        failure_persistence: None,
        ..Config::default()
    });
    let inputs = (
        select(programs),
        prop::collection::vec(Mutation::any(), 1..4),
    );
    let outcome = runner.run(&inputs, |(program, mutations)| {
        let mut program = program.into_bytes();
        mutations
            .iter()
            .for_each(|change| change.apply(&mut program));
        let mut m = Runtime::global().attach().unwrap();
        let mut vm = Vm::builder().build(&m);
        match vm.run(&mut m, [GUARD, &program].concat()) {
            Err(Error::Compile(error)) => prop_assert!(error.to_string().starts_with("[line ")),
            Err(Error::Runtime(error)) => prop_assert_eq!(error.to_string(), GUARD_ERROR),
            other => prop_assert!(false, "the guard let {other:?} through"),
        }
        Ok(())
    });
    outcome.unwrap();
}
