//! A weak pointer and a weak map: both refer to an object without keeping it alive.

#![forbid(unsafe_code)]

use std::error::Error;

use reprieve::{Gc, Runtime, Trace, WeakMap};

#[derive(Trace)]
struct Window {
    title: String,
}

/// It points back at its key, which in an ordinary map would keep both for ever.
#[derive(Trace)]
struct Layout<'gc> {
    window: Gc<'gc, Window>,
    width: u32,
}

fn main() -> Result<(), Box<dyn Error>> {
    let mut m = Runtime::global().attach()?;

    let editor = m.alloc(Window {
        title: "editor".to_owned(),
    })?;
    let dialog = m.alloc(Window {
        title: "dialog".to_owned(),
    })?;
    let mut layouts = WeakMap::new();
    for (window, width) in [(editor, 120), (dialog, 40)] {
        layouts.insert(window, Layout { window, width });
    }
    let layouts = m.root(layouts);
    let focus = m.root(m.downgrade(dialog)?);
    let mut open = m.root(vec![editor, dialog]);

    m.collect();
    let focused = focus.get(&m).upgrade().ok_or("an open window was freed")?;
    assert_eq!(focused.title, "dialog");
    assert_eq!(
        layouts.get(&m).get(focused).map(|layout| layout.width),
        Some(40)
    );

    // Closing the dialog drops the last strong pointer to it.
    open.get_mut(&m).pop();
    m.collect();
    assert!(focus.get(&m).upgrade().is_none());
    let left: Vec<_> = layouts
        .get(&m)
        .iter()
        .map(|(_, layout)| layout.window.title.as_str())
        .collect();
    assert_eq!(left, ["editor"]);
    println!("the dialog is gone from the focus and the layouts; {left:?} is left");
    Ok(())
}
