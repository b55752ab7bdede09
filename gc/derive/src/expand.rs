//! Writes the implementations.

use proc_macro2::{Span, TokenStream};
use quote::quote;
use syn::{DeriveInput, Ident, Lifetime, Result, Type, parse_quote};

use crate::body::{Body, visitor};
use crate::generics::Parameters;
use crate::shape::Shape;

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

    let body = Body {
        input,
        shape: &shape,
        gc,
    };
    let (visitor, visit, checks) = (visitor(Span::call_site()), body.visit(), body.checks());
    let (visit_with_names, drop_ban) = (body.visit_with_names(), body.drop_ban());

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
            fn __visit(&self, #visitor: &mut #runtime::Tracer) {
                // In this order, a bad field's first error here is the same as that in `measure`.
                // The `if` keeps the checks of an empty enum from being reported as unreachable.
                if true { #visit }
                #checks
            }

            #[inline]
            fn __name(&self, __tracer: &mut #runtime::Tracer) {
                let #visitor = &mut __tracer.__namer();
                #visit_with_names
            }

            #[inline]
            fn measure(&self, #visitor: &mut #runtime::Meter) {
                #visit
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
