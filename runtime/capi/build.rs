//! Gives the shared library the name that programs load it by.

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    // The number changes only if a program built on an earlier header would break. The Makefile has it too.
    match std::env::var("CARGO_CFG_TARGET_OS").as_deref() {
        Ok("linux") => println!("cargo::rustc-link-arg-cdylib=-Wl,-soname,libreprieve.so.0"),
        Ok("macos") => {
            println!("cargo::rustc-link-arg-cdylib=-Wl,-install_name,@rpath/libreprieve.0.dylib")
        }
        _ => {}
    }
}
