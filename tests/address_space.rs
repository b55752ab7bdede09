//! On MMTk, the heap asks for the address space that it says, and finds it beside what is mapped already.

use std::ops::Range;

use reprieve::{InitError, RuntimeBuilder, Supplier};

use crate::process::{address_space_bytes, lift_address_limit, set_soft_limit};
use crate::support::*;

const GIB: usize = 1 << 30;
const TIB: usize = 1 << 40;

fn on_mmtk(limit_mib: usize) -> RuntimeBuilder {
    limited(limit_mib).supplier(Supplier::Mmtk)
}

pub fn occupy(range: Range<usize>) {
    let start = std::ptr::without_provenance_mut(range.start);
    let flags = libc::MAP_PRIVATE | libc::MAP_ANON | libc::MAP_NORESERVE;
    // SAFETY: without `MAP_FIXED`, no existing mapping is replaced.
    let mapped = unsafe { libc::mmap(start, range.len(), libc::PROT_NONE, flags, -1, 0) };
    assert_eq!(mapped, start);
}

/// Starts a heap, and checks that small and large objects outlive collections in it.
pub fn start_and_use(builder: RuntimeBuilder) {
    let m = &mut builder.init().unwrap().attach().unwrap();
    let row = |len| m.alloc_slice_with(len, |index| m.alloc(index).unwrap());
    let rows = m.root([10, 100_000].map(|len| row(len).unwrap()));
    churn(m, 24 * MIB);
    m.collect();
    for row in rows.get(m) {
        assert!(row.iter().map(|cell| **cell).eq(0..row.len()));
    }
}

/// What the error says that a heap with this limit needs.
fn needed(limit_mib: usize) -> usize {
    set_soft_limit(libc::RLIMIT_AS, 8 << 30);
    match on_mmtk(limit_mib).init() {
        Err(InitError::AddressSpace { needed, .. }) => needed,
        other => panic!("{other:?}"),
    }
}

fn takes_what_it_says(limit_mib: usize) {
    let needed = needed(limit_mib);
    let before = address_space_bytes();
    set_soft_limit(libc::RLIMIT_AS, (before + needed - 16 * MIB) as u64);
    let error = on_mmtk(limit_mib).init().unwrap_err();
    assert!(error.to_string().contains("ulimit -v"), "{error}");

    set_soft_limit(libc::RLIMIT_AS, (before + needed + 16 * MIB) as u64);
    start_and_use(on_mmtk(limit_mib));
    let kept = address_space_bytes() - before;
    assert!(kept > needed - 2 * GIB, "{kept} of {needed}");
}

#[test]
fn a_small_heap_takes_what_the_error_says() {
    alone(|| takes_what_it_says(64));
}

#[test]
fn the_largest_heap_takes_what_the_error_says() {
    alone(|| takes_what_it_says(512 << 10));
}

#[test]
fn the_figures_are_those_of_the_manual() {
    alone(|| {
        let tebibytes = |gib: usize| format!("{:.1}", needed(gib << 10) as f64 / TIB as f64);
        assert_eq!(
            [1, 8, 32, 512].map(tebibytes),
            ["8.8", "9.3", "11.2", "11.2"]
        );
    });
}

#[test]
fn the_heap_starts_above_address_sanitizers_shadow_on_x86_64() {
    alone(|| {
        lift_address_limit();
        occupy(2 * GIB..16 * TIB + 2 * GIB);
        start_and_use(on_mmtk(512 << 10));
    });
}

#[test]
fn the_heap_starts_above_address_sanitizers_shadow_on_arm64() {
    alone(|| {
        lift_address_limit();
        occupy(64 * GIB..32 * TIB + 64 * GIB);
        start_and_use(on_mmtk(512 << 10));
    });
}

#[test]
fn a_mapping_where_only_an_empty_space_would_lie_is_avoided_too() {
    alone(|| {
        lift_address_limit();
        occupy(8 * TIB..8 * TIB + MIB);
        start_and_use(on_mmtk(64));
    });
}

#[test]
fn with_every_place_taken_the_error_names_sanitizers_and_not_ulimit() {
    alone(|| {
        lift_address_limit();
        occupy(TIB..60 * TIB);
        let error = on_mmtk(64).init().unwrap_err();
        let text = error.to_string();
        assert!(
            matches!(error, InitError::AddressSpace { .. })
                && text.contains("Sanitizer")
                && !text.contains("ulimit"),
            "{text}"
        );
    });
}
