//! Macros that make a type differ from what `#[derive(Trace)]` or `trait_object!` read.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

use proc_macro::{TokenStream, TokenTree};

/// Puts its argument in the place of the item. A derive above it has seen the old one.
#[proc_macro_attribute]
pub fn replace_with(new: TokenStream, _old: TokenStream) -> TokenStream {
    new
}

/// `first_then!({ A } { B })` is `A` the first time that it is expanded in a crate, and `B` after that.
#[proc_macro]
pub fn first_then(choices: TokenStream) -> TokenStream {
    static EXPANDED: AtomicBool = AtomicBool::new(false);
    let index = usize::from(EXPANDED.swap(true, Ordering::Relaxed));
    match choices.into_iter().nth(index) {
        Some(TokenTree::Group(choice)) => choice.stream(),
        _ => panic!("expected two types, each in braces"),
    }
}

/// `nth!({ A } { B } ...)` is its nth argument the nth time that it is expanded in a crate, and then its last.
#[proc_macro]
pub fn nth(choices: TokenStream) -> TokenStream {
    static EXPANSIONS: AtomicUsize = AtomicUsize::new(0);
    let count = EXPANSIONS.fetch_add(1, Ordering::Relaxed) + 1;
    match choices.into_iter().take(count).last() {
        Some(TokenTree::Group(choice)) => choice.stream(),
        _ => panic!("expected types, each in braces"),
    }
}
