//! The library interface: host functions, calls in both directions, and recovery from errors.

mod support;

use std::cell::RefCell;
use std::rc::Rc;

use reprieve::{Mutator, Runtime};
use reprieve_lox::{Builder, Error, Value, Vm};
use support::Transcript;

struct Host {
    vm: Vm,
    m: Mutator,
    output: Transcript,
}

impl Host {
    fn new(builder: Builder) -> Self {
        let m = Runtime::global().attach().unwrap();
        let output = Transcript::default();
        let vm = builder.output(output.clone()).build(&m);
        Self { vm, m, output }
    }

    /// What the script prints, followed by its error if it has one.
    fn run(&mut self, source: &str) -> String {
        let error = self.vm.run(&mut self.m, source).err();
        self.output.take() + &error.map_or(String::new(), |error| error.to_string())
    }

    fn global(&self, name: &str) -> Value {
        self.vm.global(&self.m, name).unwrap()
    }
}

/// `apply(f, x)` is `f(x)`, with a collection on each side of the call.
fn with_apply() -> Builder {
    Vm::builder().function("apply", 2, |vm, m, arguments| {
        m.collect();
        let result = vm.call(m, &arguments[0], &arguments[1..]);
        m.collect();
        result
    })
}

#[test]
fn every_kind_of_value_survives_a_trip_through_the_host() {
    let printed = Host::new(with_apply()).run(
        "class A { m() {} }
        fun same(x) { return x; }
        fun check(x) { if (apply(same, x) != x) print x; }
        check(nil); check(true); check(false); check(-1.5); check(\"text\");
        check(\"a string that is too long to be worth interning\");
        check(A); check(A()); check(A().m); check(same); check(clock); check(Pool(A));
        print apply;",
    );
    assert_eq!(printed, "<native fn>\n");
}

#[test]
fn host_and_script_call_each_other_with_a_collection_at_the_bottom() {
    let printed = Host::new(with_apply()).run(
        "class Box { init(n) { this.n = n; } }
        fun sum(box) {
          if (box.n == 0) { gc(); return 0; }
          var mine = Box(box.n);
          return apply(sum, Box(box.n - 1)) + mine.n;
        }
        print sum(Box(100));",
    );
    assert_eq!(printed, "5050\n");
}

#[test]
fn endless_reentry_overflows_and_leaves_the_vm_usable() {
    let mut host = Host::new(with_apply().function("again", 0, |vm, m, _| {
        vm.run(m, "again();").map(|()| Value::Nil)
    }));
    for source in ["fun f(x) { apply(f, x); } f(1);", "again();"] {
        assert!(host.run(source).starts_with("Stack overflow.\n"));
        assert_eq!(host.run("print apply(Weak, 1).get();"), "1\n");
    }
}

#[test]
fn host_errors_get_a_trace_and_host_functions_an_arity() {
    let builder = Vm::builder().function("fail", 0, |_, _, _| Err(Error::runtime("No luck.")));
    let mut host = Host::new(builder);
    let traced = "No luck.\n[line 1] in f()\n[line 2] in script";
    assert_eq!(host.run("fun f() { fail(); }\nf();"), traced);
    let arity = "Expected 0 arguments but got 1.\n[line 1] in script";
    assert_eq!(host.run("fail(1);"), arity);
}

#[test]
fn host_can_catch_an_error_and_let_the_script_go_on() {
    let mut host = Host::new(Vm::builder().function("try", 1, |vm, m, arguments| {
        match vm.call(m, &arguments[0], &[]) {
            Err(Error::Runtime(error)) => Ok(Value::String(error.message().to_owned())),
            other => other,
        }
    }));
    let printed = host.run("fun bad() { -nil; } { var kept = \"!\"; print try(bad) + kept; }");
    assert_eq!(printed, "Operand must be a number.!\n");
}

#[test]
fn object_lives_exactly_as_long_as_the_host_holds_it() {
    let held = Rc::new(RefCell::new(Vec::new()));
    let holder = held.clone();
    let mut host = Host::new(Vm::builder().function("hold", 1, move |_, _, arguments| {
        holder.borrow_mut().extend_from_slice(arguments);
        Ok(arguments[0].clone())
    }));
    let check = "gc(); print weak.get();";
    assert_eq!(host.run("class A {} var weak = Weak(hold(A()));"), "");
    assert_eq!(host.run(check), "A instance\n");
    held.take();
    assert_eq!(host.run(check), "nil\n");
}

#[test]
fn host_calls_what_a_script_defined() {
    let mut host = Host::new(Vm::builder());
    host.run("fun greet(name) { return \"Hi, \" + name; } class Plain {} fun f() { later; }");
    assert!(host.vm.global(&host.m, "later").is_none());
    assert!(host.vm.global(&host.m, "unmentioned").is_none());

    let (greet, plain) = (host.global("greet"), host.global("Plain"));
    let mut call = |callee, arguments: &[Value]| {
        format!(
            "{:?}",
            host.vm
                .call(&mut host.m, callee, arguments)
                .map_err(|error| error.to_string())
        )
    };
    assert_eq!(
        call(&greet, &[Value::String("Ada".into())]),
        r#"Ok(String("Hi, Ada"))"#
    );
    assert_eq!(call(&plain, &[]), "Ok(Object(Object { .. }))");
    assert_eq!(
        call(&greet, &[]),
        r#"Err("Expected 1 arguments but got 0.")"#
    );
    assert_eq!(
        call(&Value::Nil, &[]),
        r#"Err("Can only call functions and classes.")"#
    );
    assert_eq!(
        call(&greet, &vec![Value::Nil; 256]),
        r#"Err("Can't have more than 255 arguments.")"#
    );
}

#[test]
fn object_of_another_vm_is_refused() {
    let mut host = Host::new(Vm::builder());
    host.run("fun f() {}");
    let foreign = host.global("f");
    let mut other = Vm::builder().build(&host.m);
    let error = other.call(&mut host.m, &foreign, &[]).unwrap_err();
    assert_eq!(error.to_string(), "Can't use an object of another VM.");
}

/// A retry follows the failure with a collection, which shows a register wrongly taken for dead.
#[test]
fn any_allocation_can_fail_once_without_a_script_noticing() {
    let cases = support::cases("tests/lox").into_iter();
    // What a pool holds depends on when collections fall.
    for case in cases.filter(|case| case.expected.status != 65 && !case.name.starts_with("pools")) {
        let expected = case.expected.stdout + case.expected.stderr.trim_end();
        for nth in 1..=150 {
            let mut host = Host::new(Vm::builder());
            host.m.fail_allocation(nth);
            let printed = host.run(&case.source);
            host.m.fail_allocation(0);
            assert_eq!(
                printed, expected,
                "{} with allocation {nth} failing",
                case.name
            );
        }
    }
}
