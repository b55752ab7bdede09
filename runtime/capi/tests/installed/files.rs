//! What is installed: the exports, the soname and the pkg-config file.

use std::collections::BTreeSet;
use std::fs::read_to_string;
use std::process::Command;

use crate::support::*;

#[test]
fn both_libraries_export_the_headers_functions_and_nothing_else() {
    let header = read_to_string(PREFIX.join("include/reprieve.h")).unwrap();
    let declared: BTreeSet<_> = (header.split("\nREPRIEVE_API").skip(1))
        .filter_map(|declaration| declaration.split('(').next()?.rsplit([' ', '*']).next())
        .collect();
    assert!(declared.contains("reprieve_alloc"));
    assert!(declared.iter().all(|name| name.starts_with("reprieve_")));
    for (library, table) in [("lib/libreprieve.so", "-D"), ("lib/libreprieve.a", "-g")] {
        let listing = succeeds(
            Command::new("nm")
                .args([table, "--defined-only"])
                .arg(PREFIX.join(library)),
        );
        let exported: BTreeSet<_> = listing
            .lines()
            .filter_map(|line| line.split(' ').nth(2))
            .collect();
        assert_eq!(exported, declared, "{library}");
    }
}

#[test]
fn static_library_links_beside_another_that_is_written_in_rust() {
    let other = "#[no_mangle] pub extern \"C\" fn unwinds() -> bool {
        std::panic::catch_unwind(|| std::panic::resume_unwind(Box::new(0))).is_err()
    }";
    let host = "#include <reprieve.h>
        bool unwinds(void);
        int main(void) { return !unwinds() || reprieve_close(reprieve_open(NULL, 0)); }";
    std::fs::write(PREFIX.join("other.rs"), other).unwrap();
    std::fs::write(PREFIX.join("both.c"), host).unwrap();
    for line in [
        "rustc --crate-type staticlib other.rs",
        "cc -Iinclude both.c lib/libreprieve.a libother.a -lpthread -ldl -lm -o both",
        "env ./both",
    ] {
        let (program, arguments) = line.split_once(' ').unwrap();
        succeeds(
            Command::new(program)
                .args(arguments.split(' '))
                .current_dir(&*PREFIX),
        );
    }
}

#[test]
fn soname_is_a_file_that_is_installed() {
    let library = PREFIX.join("lib/libreprieve.so.0");
    assert!(
        succeeds(Command::new("readelf").arg("-d").arg(library)).contains("[libreprieve.so.0]")
    );
}

#[test]
fn header_and_pkg_config_have_the_packages_version() {
    let version = env!("CARGO_PKG_VERSION");
    let number = version.split('.').fold(0, |number, part| {
        1000 * number + part.parse::<u32>().unwrap()
    });
    let header = read_to_string(PREFIX.join("include/reprieve.h")).unwrap();
    assert!(header.contains(&format!("#define REPRIEVE_VERSION {number}\n")));
    let description = read_to_string(PREFIX.join("lib/pkgconfig/reprieve.pc")).unwrap();
    assert!(description.contains(&format!("Version: {version}\n")) && !description.contains('@'));
    assert!(description.contains(&setting("libdir", &PREFIX.join("lib"))));
}
