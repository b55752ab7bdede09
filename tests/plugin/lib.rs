//! A plugin with its own copy of the runtime.

use reprieve::{GcBox, Isolate, Pool, Runtime, Supplier, WeakMap};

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

/// Opens an isolate, checks that data lasts in it, and closes it.
#[unsafe(no_mangle)]
pub extern "C" fn runs_an_isolate() -> bool {
    let mut isolate = Isolate::builder().build().unwrap();
    let pages: Pool<GcBox<[u8]>> = Pool::builder()
        .max_items(8)
        .build(|m| m.alloc_bytes(1 << 20));
    let kept = isolate.enter(|scope| {
        let (text, mut map) = (
            scope.mutator().alloc(String::from("plugin")).unwrap(),
            WeakMap::new(),
        );
        map.insert(text, ());
        scope.pool(&pages).fill(10).unwrap();
        scope.keep((text, map))
    });
    isolate.collect();
    isolate.enter(|scope| *scope.get(&kept).0 == "plugin")
}

/// Leaves this thread attached, with a variable whose destructor attaches and prints why that fails.
/// Says whether another thread is then in a pause that never ends.
#[cfg(windows)]
#[unsafe(no_mangle)]
pub extern "C" fn begins_an_endless_pause() -> bool {
    struct Farewell;
    impl Drop for Farewell {
        fn drop(&mut self) {
            eprintln!("{}", Runtime::global().attach().unwrap_err());
        }
    }
    thread_local!(static FAREWELL: Farewell = const { Farewell });
    FAREWELL.with(|_| {});
    let (runtime, (sender, has_begun)) = (Runtime::global(), std::sync::mpsc::channel());
    runtime.with_mutator(|m| m.alloc(0).map(drop).unwrap());
    runtime.add_hook(move |_| {
        sender.send(()).unwrap();
        loop {
            std::thread::park();
        }
    });
    std::thread::spawn(|| runtime.attach().unwrap().collect());
    has_begun.recv().is_ok()
}
