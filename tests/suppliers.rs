//! The heap fits into a process that MMTk does not, and works with that process's tools.

use std::process::Command;

use reprieve::{InitError, Runtime, Supplier};

use crate::address_space::{occupy, start_and_use};
use crate::process::{
    address_space_bytes, lift_address_limit, limit_data_to_another, set_soft_limit,
};
use crate::support::*;

const GIB: usize = 1 << 30;
const TIB: usize = 1 << 40;

fn limit_addresses_to_another(room: usize) {
    set_soft_limit(libc::RLIMIT_AS, (address_space_bytes() + room) as u64);
}

#[test]
fn mmtk_is_the_default() {
    alone(|| {
        lift_address_limit();
        assert_eq!(stats().supplier, Supplier::Mmtk);
    });
}

#[test]
fn plain_mappings_reserve_what_the_manual_says() {
    alone(|| {
        let before = address_space_bytes();
        start_and_use(
            limited(1024)
                .supplier(Supplier::PlainMappings)
                .gc_threads(1),
        );
        let reserved = address_space_bytes() - before;
        assert!((10 * GIB..11 * GIB).contains(&reserved), "{reserved}");
        assert_eq!(stats().supplier, Supplier::PlainMappings);
    });
}

#[test]
fn the_heap_falls_back_where_mmtks_sites_are_taken() {
    alone(|| {
        lift_address_limit();
        occupy(TIB..60 * TIB);
        start_and_use(limited(64));
        assert_eq!(stats().supplier, Supplier::PlainMappings);
    });
}

#[test]
fn the_default_limit_follows_ulimit_v_and_can_be_filled() {
    alone(|| {
        set_soft_limit(libc::RLIMIT_AS, GIB as u64);
        let before = address_space_bytes();
        let mut m = attach();
        assert_eq!(stats().heap_limit, 64 * MIB);
        assert!(address_space_bytes() - before < GIB / 2 + 200 * MIB);
        for bytes in [KIB, 60 * MIB] {
            let fill = |m: &reprieve::Mutator| {
                let all = (0..60 * MIB / bytes).map(|_| m.alloc_bytes(bytes - 8));
                all.collect::<Result<Vec<_>, _>>().map(drop)
            };
            m.with_room(fill).unwrap();
        }
    });
}

#[test]
fn the_default_limit_shrinks_to_the_addresses_that_are_free() {
    alone(|| {
        set_soft_limit(libc::RLIMIT_AS, TIB as u64);
        occupy(TIB..2 * TIB - address_space_bytes().next_multiple_of(MIB) - 512 * MIB);
        start_and_use(Runtime::builder());
        assert!((32 * MIB..100 * MIB).contains(&stats().heap_limit));
    });
}

#[test]
fn plain_mappings_take_what_their_error_says() {
    alone(|| {
        limit_addresses_to_another(GIB);
        let error = limited(1024).init().unwrap_err();
        let text = error.to_string();
        assert!(
            text.contains("ulimit -v") && text.contains("heap_limit"),
            "{text}"
        );
        let InitError::AddressSpace { needed, .. } = error else {
            panic!("{text}");
        };
        assert!((5 * GIB..6 * GIB).contains(&needed), "{needed}");
        limit_addresses_to_another(needed - 16 * MIB);
        assert!(limited(1024).init().is_err());
        limit_addresses_to_another(needed + 128 * MIB);
        start_and_use(limited(1024));
    });
}

#[test]
fn locked_mappings_are_named_as_the_cause() {
    alone(|| {
        let limit = libc::rlimit {
            rlim_cur: 1 << 16,
            rlim_max: 1 << 16,
        };
        // SAFETY: `limit` is valid to read, and the calls touch no other memory. Root has no such limit.
        unsafe {
            libc::setuid(65534);
            assert_eq!(libc::setrlimit(libc::RLIMIT_MEMLOCK, &raw const limit), 0);
            assert_eq!(libc::mlockall(libc::MCL_FUTURE), 0);
        }
        let error = limited(64).init().unwrap_err();
        // SAFETY: it has no preconditions.
        unsafe { libc::munlockall() };
        let text = error.to_string();
        assert!(
            text.contains("mlockall") && !text.contains("Valgrind"),
            "{text}"
        );
    });
}

/// Starts the heap with more and more memory, until that works.
fn starts_or_says_that_memory_is_short(supplier: Supplier) {
    lift_address_limit();
    for room in (8..100).map(|mib| mib * MIB) {
        limit_data_to_another(room);
        match limited(16).supplier(supplier).init() {
            Ok(runtime) => {
                return assert_eq!(runtime.with_mutator(|m| m.alloc(7).map(|n| *n)), Ok(7));
            }
            Err(error) => assert!(
                matches!(error, InitError::Memory(_) | InitError::Thread(_)),
                "{error}"
            ),
        }
    }
    panic!("it did not start");
}

#[test]
fn mmtk_starts_or_says_that_memory_is_short() {
    alone(|| starts_or_says_that_memory_is_short(Supplier::Mmtk));
}

#[test]
fn plain_mappings_start_or_say_that_memory_is_short() {
    alone(|| starts_or_says_that_memory_is_short(Supplier::PlainMappings));
}

#[test]
fn leak_sanitizer_sees_what_objects_own_and_still_finds_a_leak() {
    let preload = |command: &mut Command| {
        let found = Command::new("cc")
            .arg("-print-file-name=libasan.so")
            .output();
        let library = String::from_utf8(found.unwrap().stdout).unwrap();
        // Its shadow takes more addresses than any limit leaves.
        lift_address_limit_of(command);
        command.env("LD_PRELOAD", library.trim());
    };
    let output = in_child(preload, || {
        let mut m = limited(64).init().unwrap().attach().unwrap();
        let table = m.alloc_slice_with(1000, |_| m.alloc(vec![1_u8; 100]).unwrap());
        let _table = m.root(table.unwrap());
        m.collect();
        let leak = || (0..10).for_each(|_| _ = std::hint::black_box(vec![1_u8; 777].leak()));
        std::thread::spawn(leak).join().unwrap();
        std::process::exit(0);
    });
    let report = String::from_utf8(output.unwrap().stderr).unwrap();
    let summary = report.split_once("SUMMARY: AddressSanitizer: ");
    let leaked = summary.and_then(|(_, rest)| rest.split(' ').next()?.parse::<usize>().ok());
    // The thread's old stack may still have the last pointer.
    assert!(matches!(leaked, Some(6993 | 7770)), "{report}");
}

fn lift_address_limit_of(command: &mut Command) {
    use std::os::unix::process::CommandExt;
    let lift = || {
        lift_address_limit();
        Ok(())
    };
    // SAFETY: `setrlimit` takes no lock and allocates nothing.
    unsafe { command.pre_exec(lift) };
}
