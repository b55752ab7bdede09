//! A plugin with its own copy of the runtime.

use reprieve::{Runtime, Supplier};

/// Starts the plugin's heap, checks that data lasts in it, and says whether MMTk supplies it.
#[unsafe(no_mangle)]
pub extern "C" fn runs_on_mmtk() -> bool {
    let runtime = Runtime::builder().heap_limit(16 << 20).init().unwrap();
    let mut m = runtime.attach().unwrap();
    let text = m.root(m.alloc_str("plugin").unwrap());
    m.collect();
    m.alloc_str("others").unwrap();
    assert_eq!(&**text.get(&m), "plugin");
    runtime.stats().supplier == Supplier::Mmtk
}
