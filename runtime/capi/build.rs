//! Gives the shared library the name that programs load it by, and only its own exports.

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    // The number changes only if a program built on an earlier header would break. The Makefile has it too.
    let arguments = match std::env::var("CARGO_CFG_TARGET_OS").as_deref() {
        // A build of the whole workspace brings MMTk in, which has an export of its own.
        Ok("linux") => "-soname,libreprieve.so.0,--exclude-libs,ALL",
        Ok("macos") => "-install_name,@rpath/libreprieve.0.dylib",
        _ => return,
    };
    println!("cargo::rustc-link-arg-cdylib=-Wl,{arguments}");
}
