//! A type's parameters, and the type in its `'static` form and at another lifetime.

use proc_macro2::{Span, TokenStream};
use quote::quote;
use syn::visit::Visit;
use syn::visit_mut::VisitMut;
use syn::{
    DeriveInput, Error, GenericParam, Ident, Lifetime, Path, Result, Type, WherePredicate,
    parse_quote, visit, visit_mut,
};

use crate::shape::{Shape, Treatment};

pub struct Parameters<'a> {
    input: &'a DeriveInput,
    runtime: &'a Path,
    /// The type's lifetime, or a new one if it has none.
    pub gc: Lifetime,
    pub has_lifetime: bool,
    /// Type parameters that may hold managed pointers, and so change with the lifetime.
    pub varying: Vec<&'a Ident>,
    /// The host's own bounds, and those on the parameters that skipped fields use.
    bounds: Vec<WherePredicate>,
}

impl<'a> Parameters<'a> {
    pub fn of(input: &'a DeriveInput, shape: &'a Shape<'a>) -> Result<Self> {
        let runtime = &shape.runtime;
        let mut lifetimes = input
            .generics
            .lifetimes()
            .map(|parameter| &parameter.lifetime);
        let own = lifetimes.next();
        if let Some(second) = lifetimes.next() {
            return Err(Error::new_spanned(
                second,
                "a traced type has one lifetime, that of its managed pointers",
            ));
        }

        let mut varying = Vec::new();
        let mut bounds: Vec<_> = input
            .generics
            .where_clause
            .iter()
            .flat_map(|clause| clause.predicates.clone())
            .collect();
        for parameter in input.generics.type_params() {
            let (name, own_bounds) = (&parameter.ident, &parameter.bounds);
            if !own_bounds.is_empty() {
                bounds.push(parse_quote!(#name: #own_bounds));
            }
            let is_used_by = |treatment| shape.field_types(treatment).any(|ty| mentions(ty, name));
            if !is_used_by(Treatment::Skipped) {
                varying.push(name);
                continue;
            }
            bounds.push(parse_quote!(#name: ::core::marker::Send + 'static));
            if is_used_by(Treatment::Traced) {
                bounds.push(parse_quote!(#name: for<'__any> #runtime::Trace<'__any>));
            }
        }
        let gc = own
            .cloned()
            .unwrap_or_else(|| Lifetime::new("'__gc", Span::call_site()));
        Ok(Self {
            input,
            runtime,
            gc,
            has_lifetime: own.is_some(),
            varying,
            bounds,
        })
    }

    /// The type and constant parameters, without bounds or defaults.
    pub fn declared(&self) -> TokenStream {
        let parameters =
            self.input
                .generics
                .params
                .iter()
                .filter_map(|parameter| match parameter {
                    GenericParam::Lifetime(_) => None,
                    GenericParam::Type(syn::TypeParam { ident, .. }) => Some(quote!(#ident)),
                    GenericParam::Const(syn::ConstParam { ident, ty, .. }) => {
                        Some(quote!(const #ident: #ty))
                    }
                });
        quote!(#(#parameters),*)
    }

    /// The type with `lifetime` for its own and with each varying parameter passed through `map`.
    pub fn form(&self, lifetime: &Lifetime, map: &dyn Fn(&Ident) -> Type) -> Type {
        let name = &self.input.ident;
        let arguments = self
            .input
            .generics
            .params
            .iter()
            .map(|parameter| match parameter {
                GenericParam::Lifetime(_) => quote!(#lifetime),
                GenericParam::Type(syn::TypeParam { ident, .. })
                    if self.varying.contains(&ident) =>
                {
                    let mapped = map(ident);
                    quote!(#mapped)
                }
                GenericParam::Type(syn::TypeParam { ident, .. })
                | GenericParam::Const(syn::ConstParam { ident, .. }) => {
                    quote!(#ident)
                }
            });
        parse_quote!(#name<#(#arguments),*>)
    }

    /// The bounds that make such a form a valid type.
    pub fn bounds(&self, lifetime: &Lifetime, map: &dyn Fn(&Ident) -> Type) -> Vec<WherePredicate> {
        let mut bounds = self.bounds.clone();
        let mut substitute = Substitute {
            parameters: self,
            lifetime,
            map,
        };
        bounds
            .iter_mut()
            .for_each(|bound| substitute.visit_where_predicate_mut(bound));
        bounds
    }

    /// The bounds that make the type valid at every lifetime. `stored` gives a parameter's `'static` form.
    pub fn bounds_at_any_lifetime(&self, stored: &dyn Fn(&Ident) -> Type) -> Vec<WherePredicate> {
        let (any, runtime) = (Lifetime::new("'__at", Span::call_site()), self.runtime);
        let at = |name: &Ident| {
            let stored = stored(name);
            parse_quote!(<#stored as #runtime::Rootable>::At<#any>)
        };
        let changed = self
            .bounds(&any, &at)
            .into_iter()
            .zip(&self.bounds)
            .filter(|(new, old)| quote!(#new).to_string() != quote!(#old).to_string());
        let quantified = changed.filter_map(|(bound, _)| {
            let WherePredicate::Type(mut bound) = bound else {
                return None;
            };
            let needed = bound.bounds.into_iter().filter(|bound| !is_implied(bound));
            bound.bounds = needed.collect();
            bound
                .lifetimes
                .get_or_insert_with(Default::default)
                .lifetimes
                .push(parse_quote!(#any));
            Some(WherePredicate::Type(bound))
        });
        quantified.collect()
    }
}

/// `Rootable` says that a parameter is `Trace` at any lifetime. Repeating that would hide the rest
/// of what it says.
fn is_implied(bound: &syn::TypeParamBound) -> bool {
    match bound {
        syn::TypeParamBound::Trait(bound) => bound
            .path
            .segments
            .last()
            .is_some_and(|last| last.ident == "Trace"),
        _ => false,
    }
}

struct Substitute<'a> {
    parameters: &'a Parameters<'a>,
    lifetime: &'a Lifetime,
    map: &'a dyn Fn(&Ident) -> Type,
}

impl VisitMut for Substitute<'_> {
    fn visit_lifetime_mut(&mut self, lifetime: &mut Lifetime) {
        if *lifetime == self.parameters.gc {
            *lifetime = self.lifetime.clone();
        }
    }

    fn visit_type_mut(&mut self, ty: &mut Type) {
        let name = match ty {
            Type::Path(path) if path.qself.is_none() => path.path.get_ident(),
            _ => None,
        };
        match name.filter(|name| self.parameters.varying.contains(name)) {
            Some(name) => *ty = (self.map)(name),
            None => visit_mut::visit_type_mut(self, ty),
        }
    }
}

fn mentions(ty: &Type, name: &Ident) -> bool {
    struct Search<'a>(&'a Ident, bool);
    impl Visit<'_> for Search<'_> {
        fn visit_path(&mut self, path: &Path) {
            self.1 |= path
                .segments
                .first()
                .is_some_and(|first| first.ident == *self.0);
            visit::visit_path(self, path);
        }
    }
    let mut search = Search(name, false);
    search.visit_type(ty);
    search.1
}
