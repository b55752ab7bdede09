//! Hosts in C, C++, Python and Rust.

use std::ffi::{CString, c_void};
use std::os::unix::ffi::OsStringExt;
use std::process::Command;

use crate::support::*;

/// Runs each case of a program in a process of its own.
fn passes_every_case(name: &str, link: Link) {
    let program = compile(&source(&format!("runtime/capi/tests/c/{name}.c")), link);
    let cases = succeeds(&mut checked(&program));
    assert!(!cases.is_empty());
    for case in cases.lines() {
        succeeds(checked(&program).arg(case));
    }
}

#[test]
fn objects() {
    passes_every_case("objects", Link::Shared);
}

#[test]
fn pools() {
    passes_every_case("pools", Link::Shared);
}

#[test]
fn mistakes() {
    passes_every_case("mistakes", Link::Shared);
}

#[test]
fn processes() {
    passes_every_case("processes", Link::Static);
}

#[test]
fn header_works_in_cpp11() {
    succeeds(&mut checked(&compile(
        &source("runtime/capi/tests/c/host.cpp"),
        Link::Shared,
    )));
}

#[test]
fn ctypes_works_also_in_forked_and_spawned_workers() {
    let (script, library) = (
        source("runtime/capi/tests/c/host.py"),
        PREFIX.join("lib/libreprieve.so"),
    );
    succeeds(Command::new("python3").arg(script).arg(library));
}

#[test]
fn manuals_program_prints_what_the_manual_says() {
    let page = std::fs::read_to_string(source("docs/c.md")).unwrap();
    let block = |language: &str| {
        let (_, rest) = page.split_once(&format!("```{language}\n")).unwrap();
        rest.split_once("```").unwrap().0
    };
    let file = PREFIX.join("manual.c");
    std::fs::write(&file, block("c")).unwrap();
    assert_eq!(
        succeeds(&mut checked(&compile(&file, Link::Shared))),
        block("text")
    );
}

#[test]
fn rust_host_with_the_runtime_can_load_the_library_too() {
    type Open = unsafe extern "C" fn(*const c_void, usize) -> *mut c_void;
    type Call = unsafe extern "C" fn(*mut c_void) -> i32;
    let mut mutator = reprieve::Runtime::global().attach().unwrap();
    let path = CString::new(
        PREFIX
            .join("lib/libreprieve.so")
            .into_os_string()
            .into_vec(),
    )
    .unwrap();
    // SAFETY: the three functions have these types in the header, and the heap is closed last.
    unsafe {
        let library = libc::dlopen(path.as_ptr(), libc::RTLD_NOW);
        assert!(!library.is_null());
        let [open, collect, close] = [c"reprieve_open", c"reprieve_collect", c"reprieve_close"]
            .map(|name| libc::dlsym(library, name.as_ptr()));
        let heap = std::mem::transmute::<*mut c_void, Open>(open)(std::ptr::null(), 0);
        for call in [collect, close] {
            mutator.collect();
            assert_eq!(std::mem::transmute::<*mut c_void, Call>(call)(heap), 0);
        }
    }
    assert_eq!(reprieve::Runtime::global().stats().collections, 2);
}
