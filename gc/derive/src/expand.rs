//! Writes the implementations.
//!
//! The checks are in function bodies and not in `where` clauses. So they hold for every lifetime, and
//! cannot be met by choosing `'static`.

use proc_macro2::{Span, TokenStream};
use quote::{quote, quote_spanned};
use syn::spanned::Spanned;
use syn::{DeriveInput, Ident, Lifetime, Result, Type, parse_quote};

use crate::generics::Parameters;
use crate::shape::{Field, Shape, Treatment};

pub fn expand(input: &DeriveInput) -> Result<TokenStream> {
    let shape = Shape::of(input)?;
    let parameters = Parameters::of(input, &shape)?;
    let (runtime, gc, varying, declared) = (
        &shape.runtime,
        &parameters.gc,
        &parameters.varying,
        parameters.declared(),
    );
    let forever = Lifetime::new("'static", Span::call_site());

    let same = |name: &Ident| -> Type { parse_quote!(#name) };
    let to_static =
        |name: &Ident| -> Type { parse_quote!(<#name as #runtime::Trace<#gc>>::Static) };
    let to_gc = |name: &Ident| -> Type { parse_quote!(<#name as #runtime::Rootable>::At<#gc>) };

    let (own, own_static) = (
        parameters.form(gc, &same),
        parameters.form(&forever, &to_static),
    );
    let mut trace_bounds = parameters.bounds(gc, &same);
    trace_bounds.extend(parameters.bounds(&forever, &to_static));
    trace_bounds.extend(parameters.bounds_at_any_lifetime(&to_static));

    let (stored, stored_at_gc) = (
        parameters.form(&forever, &same),
        parameters.form(gc, &to_gc),
    );
    let mut rootable_bounds = parameters.bounds(&forever, &same);
    rootable_bounds.extend(parameters.bounds_at_any_lifetime(&same));

    // Pointers come in only by the lifetime or a parameter. Asking the fields would loop on a recursive type.
    let has_lifetime = parameters.has_lifetime;
    let holds_pointers =
        quote!(#has_lifetime #(|| <#varying as #runtime::Trace<#gc>>::HOLDS_POINTERS)*);
    let trace = visit_fields(&shape, &quote!(__tracer.__field));
    let measure = visit_fields(&shape, &quote!(__meter.measure));
    let traced = shape.field_types(Treatment::Traced);
    let traced_checks = quote!(#(__tracer.__traced_field_must_be_trace::<#gc, '_, #traced>();)*);
    let skipped_checks = shape.field_types(Treatment::Skipped).map(|ty| {
        let check = quote_spanned!(ty.span()=> __skipped_field_must_be_send_and_static::<#ty>());
        quote!(__tracer.#check;)
    });

    let (drop_ban, drop_check) = if has_lifetime || input.generics.type_params().next().is_some() {
        let name = &input.ident;
        let (impl_generics, type_generics, where_clause) = input.generics.split_for_impl();
        let ban = quote!(#runtime::__private::TraceTypeWithParametersMustNotImplementDrop);
        (
            quote!(impl #impl_generics #ban for #name #type_generics #where_clause {}),
            quote!(__tracer.__type_must_not_implement_drop::<Self, _>();),
        )
    } else {
        let check = quote! {
            #[allow(unused_imports)]
            use #runtime::__private::WithoutDrop as _;
            __tracer.__probe::<Self>().type_with_drop_must_be_send();
        };
        (quote!(), check)
    };

    Ok(quote! {
        #[automatically_derived]
        unsafe impl<#gc, #declared> #runtime::Trace<#gc> for #own
        where
            #(#varying: #runtime::Trace<#gc>,)*
            #(#trace_bounds,)*
        {
            type Static = #own_static;
            const HOLDS_POINTERS: bool = #holds_pointers;
            const HAND_WRITTEN: bool = false;

            #[inline]
            fn trace(&self, __tracer: &mut #runtime::Tracer) {
                __tracer.trace(self);
            }

            #[inline]
            fn __visit(&self, __tracer: &mut #runtime::Tracer) {
                #drop_check
                #traced_checks
                #(#skipped_checks)*
                #trace
            }

            #[inline]
            fn measure(&self, __meter: &mut #runtime::Meter) {
                #measure
            }
        }

        #[automatically_derived]
        unsafe impl<#declared> #runtime::Rootable for #stored
        where
            #(#varying: #runtime::Rootable,)*
            #(#rootable_bounds,)*
        {
            type At<#gc> = #stored_at_gc;
        }

        #drop_ban
    })
}

/// A `match` that calls `method` with each traced field, at its declared type.
fn visit_fields(shape: &Shape<'_>, method: &TokenStream) -> TokenStream {
    let arms = shape.variants.iter().map(|variant| {
        let pattern = variant.pattern();
        let traced = variant
            .fields
            .iter()
            .filter(|field| field.treatment == Treatment::Traced);
        let calls = traced.map(|Field { binding, ty, .. }| quote!(#method::<#ty>(#binding);));
        quote!(#pattern => { #(#calls)* })
    });
    quote!(match *self { #(#arms)* })
}
