//! Scripts that are huge, deep or greedy end in their result or in an error, never in a crash.

mod support;

use reprieve::Runtime;
use reprieve_lox::Vm;
use support::{Outcome, Transcript, run};

/// `pattern` with each number in place of `#`.
fn numbered(count: usize, pattern: &str, separator: &str) -> String {
    let items = (0..count).map(|number| pattern.replace('#', &number.to_string()));
    items.collect::<Vec<_>>().join(separator)
}

/// Runs on the test's own thread, which has the default 2 MiB of stack.
fn run_here(source: &str) -> Result<String, String> {
    let mut m = Runtime::global().attach().unwrap();
    let output = Transcript::default();
    let mut vm = Vm::builder().output(output.clone()).build(&m);
    let outcome = vm.run(&mut m, source).map_err(|error| error.to_string());
    outcome.map(|()| output.take())
}

#[test]
fn nesting_is_fine_below_the_limit_and_one_error_above_it() {
    let forms = [
        ("(", "1", ")", ";"),
        ("!", "1", "", ";"),
        ("-", "a", "", ";"),
        ("a = ", "1", "", ";"),
        ("o.x = ", "1", "", ";"),
        ("f(", "1", ")", ";"),
        ("(", "1", " + 1 < 2 and 1 or 1)", ";"),
        ("{", "", "}", ""),
        ("if (a) ", "a;", "", ""),
        ("while (false) ", "a;", "", ""),
        ("for (;false;) ", "a;", "", ""),
        ("fun g() {", "a;", "}", ""),
        ("class C { m() {", "a;", "}}", ""),
    ];
    for (open, core, close, end) in forms {
        let nest = |depth| {
            let (open, close) = (open.repeat(depth), close.repeat(depth));
            let setup = "var a = 1; class O {} var o = O(); fun f(x) {}";
            run_here(&format!("{setup} {open}{core}{close}{end} print 1;"))
        };
        assert_eq!(nest(250).as_deref(), Ok("1\n"), "{open}");
        let error = nest(50_000).unwrap_err();
        assert_eq!(error.lines().count(), 1, "{open}");
        assert!(error.ends_with("Can't nest more than 256 levels deep."));
    }
}

#[test]
fn chains_of_any_length_run() {
    let setup = "fun f() { return f; } class O { m() { return this; } } var o = O(); o.o = o;";
    let chains = [
        ("print 0", " + 1", ";", "70000"),
        ("print \"\"", " + \"\"", " + \"end\";", "end"),
        ("print true", " == true", ";", "true"),
        ("print nil", " or false", " or 1;", "1"),
        ("if (1", " and 1", ") print 2;", "2"),
        ("print f", "()", ";", "<fn f>"),
        ("print o", ".o.m()", ";", "O instance"),
        ("", "if (nil) {} else ", "print 3;", "3"),
    ];
    for (start, link, end, printed) in chains {
        let source = format!("{setup} {start}{}{end}", link.repeat(70_000));
        assert_eq!(run_here(&source), Ok(format!("{printed}\n")), "{link}");
    }
}

#[test]
fn parameters_and_arguments_stop_at_255() {
    let call = |parameters, arguments| {
        let (parameters, arguments) = (
            numbered(parameters, "p#", ","),
            numbered(arguments, "#", ","),
        );
        run_here(&format!(
            "fun f({parameters}) {{ print p254; }} f({arguments});"
        ))
    };
    assert_eq!(call(255, 255).unwrap(), "254\n");
    assert_eq!(
        call(256, 255).unwrap_err(),
        "[line 1] Error at 'p255': Can't have more than 255 parameters."
    );
    assert_eq!(
        call(255, 256).unwrap_err(),
        "[line 1] Error at '255': Can't have more than 255 arguments."
    );
}

#[test]
fn locals_captures_and_constants_go_far_past_255() {
    let (locals, sum) = (numbered(1000, "var v# = #;", ""), numbered(1000, "v#", "+"));
    let source = format!("{{ {locals} fun f() {{ return {sum}; }} print f(); }}");
    assert_eq!(run_here(&source).unwrap(), "499500\n");
}

#[test]
fn running_out_of_registers_is_a_compile_error() {
    let source = format!("{{ {} }}", numbered(70_000, "var v#;", ""));
    let message = "[line 1] Error: Too many local variables in function.";
    assert_eq!(run_here(&source).unwrap_err(), message);
}

#[test]
fn oversized_script_is_a_compile_error() {
    let message = "[line 1] Error: Can't compile a script of more than 16 MiB.\n";
    let outcome = run(&[], " ".repeat(Vm::MAX_SOURCE_BYTES + 1));
    assert_eq!(outcome, Outcome::failure(65, message));
}

#[test]
fn endless_recursion_is_a_stack_overflow_with_a_short_trace() {
    let frame = "[line 1] in f()\n";
    let (inner, outer) = (frame.repeat(32), frame.repeat(31));
    let trace = format!("Stack overflow.\n{inner}... 9936 more ...\n{outer}[line 2] in script\n");
    for options in [&[][..], &["--gc-stress"]] {
        let outcome = run(options, "fun f() { f(); }\nf();");
        assert_eq!(outcome, Outcome::failure(70, &trace));
    }
}

#[test]
fn every_other_endless_recursion_is_a_stack_overflow_too() {
    let wide = format!("fun f() {{ {} f(); }} f();", numbered(5000, "var v#;", ""));
    for source in [
        &wide,
        "class A { init() { A(); } } A();",
        "fun f() { Pool(f).get(); } f();",
        "var get = clock; for (var i = 0; i < 5000; i = i + 1) get = Pool(get).get; get();",
    ] {
        assert!(
            run_here(source)
                .unwrap_err()
                .starts_with("Stack overflow.\n[line 1] in ")
        );
    }
}

#[test]
fn filling_the_heap_is_a_runtime_error() {
    for source in [
        "var s = \"x\"; while (true) s = s + s;",
        "class L {} var l; while (true) { var n = L(); n.next = l; l = n; }",
        "var f; while (true) { var g = f; fun h() { return g; } f = h; }",
        "class A {} while (true) { class B < A {} A = B; }",
        "var p = Pool(clock); while (true) p = Pool(p.get);",
        "var l = List(); while (true) l.push(1);",
        "var push = List().push; while (true) push(1);",
        "var l = List(); while (true) l = List(l);",
        "var m = Map(); while (true) m.set(m.length(), 1);",
    ] {
        let outcome = run(&["--heap-limit", "4MiB"], source);
        assert_eq!(outcome.status, 70, "{source}");
        assert!(outcome.stderr.starts_with("Out of memory: "), "{outcome:?}");
        assert!(
            outcome
                .stderr
                .ends_with(" The heap limit is 4.0 MiB.\n[line 1] in script\n")
        );
    }
}

#[test]
fn garbage_never_fills_the_heap() {
    let setup = "class A { m() {} } var big = \"x\"; var pool = Pool(A);
        for (var i = 0; i < 17; i = i + 1) big = big + big;";
    let straight_line = "big + big;".repeat(50);
    for (garbage, times) in [
        ("var a = A(); a.self = a; a.bound = a.m;", 100_000),
        ("fun f() { return f; }", 100_000),
        ("class B < A { m() {} } B().field = 1;", 50_000),
        (
            "var l = List(); l.push(l); var m = Map(); m.set(m, l); m.keys();",
            50_000,
        ),
        ("pool.put(A());", 100_000),
        ("Pool(A).put(Weak(A()));", 5_000),
        (&straight_line, 4),
    ] {
        let source =
            format!("{setup} for (var i = 0; i < {times}; i = i + 1) {{ {garbage} }} print 1;");
        let outcome = run(&["--heap-limit", "512KiB"], source);
        assert_eq!(outcome, Outcome::success("1\n"), "{garbage}");
    }
}

#[test]
fn abandoned_field_layouts_are_garbage() {
    let fields = numbered(
        16,
        "if (n >= bit) { n = n - bit; a.f# = 1; } bit = bit / 2;",
        "",
    );
    let source = format!(
        "class A {{}}
        for (var i = 0; i < 65536; i = i + 1) {{ var a = A(); var n = i; var bit = 32768; {fields} }}
        print 1;"
    );
    assert_eq!(
        run(&["--heap-limit", "256KiB"], source),
        Outcome::success("1\n")
    );
}

#[test]
fn pooling_numbers_brings_on_the_collections_that_evict_them() {
    let source =
        "var pool = Pool(clock); while (gcCount() < 3) pool.put(1); print pool.puts() < 1000000;";
    assert_eq!(
        run(&["--heap-limit", "1MiB"], source),
        Outcome::success("true\n")
    );
}
