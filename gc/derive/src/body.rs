//! Writes the code that visits a type's fields, and the checks on them and on `Drop`.
//!
//! The checks are in a function body and not in `where` clauses. So they hold for every lifetime, and
//! cannot be met by choosing `'static`. The runtime's `checks.rs` has what they call, and says why a
//! host cannot weaken them.

use proc_macro2::{Span, TokenStream};
use quote::{quote, quote_spanned};
use syn::{Data, DeriveInput, Ident, Lifetime};

use crate::borrows::holds_borrow;
use crate::shape::{Field, Shape, Treatment};

pub struct Body<'a> {
    pub input: &'a DeriveInput,
    pub shape: &'a Shape<'a>,
    pub gc: &'a Lifetime,
}

impl Body<'_> {
    /// A `match` that hands each traced field to the visitor.
    pub fn visit(&self) -> TokenStream {
        self.visit_after(|_| None)
    }

    /// The same for the namer, which is first told each field's name.
    pub fn visit_with_names(&self) -> TokenStream {
        let namer = visitor(Span::call_site());
        self.visit_after(|field| {
            field
                .name
                .as_ref()
                .map(|name| quote!(#namer.__next_is(#name);))
        })
    }

    fn visit_after(&self, preface: impl Fn(&Field<'_>) -> Option<TokenStream>) -> TokenStream {
        let is_visited = |field: &Field<'_>| {
            field.treatment == Treatment::Traced && !holds_borrow(field.ty, self.gc)
        };
        let arms = self.shape.variants.iter().map(|variant| {
            let pattern = variant.pattern(|field| is_visited(field).then(|| quote!(ref)));
            let visited = variant.fields.iter().filter(|field| is_visited(field));
            let calls = visited.map(|field| {
                let (preface, call) = (preface(field), call(&quote!(), "visit", field));
                quote!(#preface #call)
            });
            quote!(#pattern => { #(#calls)* })
        });
        quote!(match *self { #(#arms)* })
    }

    /// Code that never runs, and compiles only if the type keeps the rules.
    pub fn checks(&self) -> TokenStream {
        let (fields, destructor) = (self.check_fields(), self.check_destructor());
        quote! {
            if false { #fields }
            if false { #destructor }
        }
    }

    /// An implementation that conflicts with `Drop`, if the type must not have one.
    pub fn drop_ban(&self) -> Option<TokenStream> {
        let (name, runtime) = (&self.input.ident, &self.shape.runtime);
        let (impl_generics, type_generics, where_clause) = self.input.generics.split_for_impl();
        let ban = quote!(#runtime::__private::TraceTypeWithParametersMustNotImplementDrop);
        self.may_hold_pointers().then(|| {
            quote! {
                #[automatically_derived]
                impl #impl_generics #ban for #name #type_generics #where_clause {
                    type Destructor = ();
                }
            }
        })
    }

    fn may_hold_pointers(&self) -> bool {
        let generics = &self.input.generics;
        generics.lifetimes().next().is_some() || generics.type_params().next().is_some()
    }

    fn check_fields(&self) -> TokenStream {
        let check = |field: &Field<'_>| {
            let (gc, span) = (self.gc, field.span());
            let method = match field.treatment {
                _ if holds_borrow(field.ty, gc) => "refuse_borrow",
                Treatment::Traced => "check_traced",
                Treatment::Skipped => "check_skipped",
            };
            call(&quote_spanned!(span=> ::<#gc, '_>), method, field)
        };
        // Behind `&mut`, the type's lifetimes cannot shrink.
        let specimen = |span| {
            let derived = derived(span);
            quote_spanned!(span=> *#derived.specimen::<&mut Self>())
        };
        if let Data::Struct(_) = self.input.data {
            // A packed field cannot be bound by reference. `visit`'s pattern proves that each name is
            // the struct's own, so none is found through `Deref`.
            let checks = self.shape.variants[0].fields.iter().map(|field| {
                let (member, binding, span) = (&field.member, &field.binding, field.span());
                let (specimen, check) = (specimen(span), check(field));
                quote_spanned!(span=> let #binding = &raw mut (#specimen).#member; #check)
            });
            return quote!(#(#checks)*);
        }
        let specimen = specimen(Span::call_site());
        let arms = self.shape.variants.iter().map(|variant| {
            let pattern = variant.pattern(|_| Some(quote!(ref mut)));
            let checks = variant.fields.iter().map(check);
            quote!(#pattern => { #(#checks)* })
        });
        quote!(match #specimen { #(#arms)* })
    }

    fn check_destructor(&self) -> TokenStream {
        let (derived, runtime) = (derived(Span::call_site()), &self.shape.runtime);
        if self.may_hold_pointers() {
            return quote!(#derived.check_no_drop::<Self>(););
        }
        // A `where` clause can hide `Drop` from the probe, but not from the borrow checker, which lets
        // no field move out of a type with a destructor.
        let second_check = self.input.generics.where_clause.is_some().then(|| {
            let variants = self.shape.variants.iter();
            let patterns = variants.map(|variant| variant.pattern(|_| Some(quote!())));
            quote! {
                #derived.stop_if_send::<Self, _>(|__probe| __probe.sendability());
                match #derived.specimen::<Self>() { #(#patterns => {})* }
            }
        });
        quote! {
            #[allow(unused_imports)]
            use #runtime::__private::WithoutDrop as _;
            #derived.probe::<Self>().type_with_drop_must_be_send();
            #second_check
        }
    }
}

/// Hands a field to `method`. The argument has the field's own span in every call, so the compiler
/// reports a bad field there, and once.
fn call(lifetimes: &TokenStream, method: &str, field: &Field<'_>) -> TokenStream {
    let (binding, span) = (&field.binding, field.span());
    let (visitor, method) = (visitor(span), Ident::new(method, span));
    quote_spanned!(span=> #visitor.__derived #lifetimes().#method(#binding);)
}

fn derived(span: Span) -> TokenStream {
    let visitor = visitor(span);
    quote_spanned!(span=> #visitor.__derived())
}

/// The name of the tracer, the namer or the meter.
pub fn visitor(span: Span) -> Ident {
    Ident::new("__visitor", span)
}
