//! The header says what the code does.

use std::path::Path;

#[test]
fn header_is_what_the_source_generates() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR"));
    let config = cbindgen::Config::from_file(folder.join("cbindgen.toml")).unwrap();
    let builder = cbindgen::Builder::new().with_config(config);
    let mut generated = Vec::new();
    let bindings = builder.with_src(folder.join("src/lib.rs")).generate();
    bindings.unwrap().write(&mut generated);

    let header = folder.join("include/reprieve.h");
    if std::env::var_os("REPRIEVE_WRITE_HEADER").is_some() {
        std::fs::write(&header, &generated).unwrap();
    }
    assert!(
        std::fs::read(&header).unwrap() == generated,
        "the header differs from the source; run this test with REPRIEVE_WRITE_HEADER=1 to rewrite it"
    );
}
