//! `#[derive(Trace)]` for Reprieve. Hosts use it through the `reprieve` crate, whose `Trace` trait
//! documents it.

mod body;
mod borrows;
mod expand;
mod generics;
mod shape;

use proc_macro::TokenStream;

/// Implements `Trace` and `Rootable` for a struct or an enum. The `Trace` trait has the rules.
#[proc_macro_derive(Trace, attributes(trace))]
pub fn derive_trace(input: TokenStream) -> TokenStream {
    let input = syn::parse_macro_input!(input as syn::DeriveInput);
    expand::expand(&input)
        .unwrap_or_else(syn::Error::into_compile_error)
        .into()
}
