//! Reads a type's variants, fields and `#[trace(...)]` attributes.

use proc_macro2::{Span, TokenStream};
use quote::{format_ident, quote};
use syn::ext::IdentExt;
use syn::spanned::Spanned;
use syn::{
    Attribute, Data, DeriveInput, Error, Fields, Ident, Member, Path, Result, Type, parse_quote,
};

#[derive(Clone, Copy, PartialEq)]
pub enum Treatment {
    Traced,
    Skipped,
}

pub struct Field<'a> {
    pub member: Member,
    /// What a snapshot calls it. The one field of a newtype has no name.
    pub name: Option<String>,
    /// It has the span of the field, so that an error about it is shown there.
    pub binding: Ident,
    /// The type as written, which need not be the real one. No check may rest on it.
    pub ty: &'a Type,
    pub treatment: Treatment,
}

impl Field<'_> {
    /// The span for code that is shown at this field, but whose names are the derive's own.
    pub fn span(&self) -> Span {
        Span::call_site().located_at(self.binding.span())
    }
}

pub struct Variant<'a> {
    path: TokenStream,
    pub fields: Vec<Field<'a>>,
}

impl Variant<'_> {
    /// A pattern that names every field, so that one added by a later macro does not go untraced.
    /// `mode` says how a field is bound, if it is.
    pub fn pattern(&self, mode: impl Fn(&Field<'_>) -> Option<TokenStream>) -> TokenStream {
        let path = &self.path;
        let fields = self.fields.iter().map(|field| {
            let (member, binding) = (&field.member, &field.binding);
            match mode(field) {
                Some(mode) => quote!(#member: #mode #binding),
                None => quote!(#member: _),
            }
        });
        quote!(#path { #(#fields),* })
    }
}

pub struct Shape<'a> {
    /// Where the runtime's items are.
    pub runtime: Path,
    pub variants: Vec<Variant<'a>>,
}

impl<'a> Shape<'a> {
    pub fn of(input: &'a DeriveInput) -> Result<Self> {
        let mut runtime = parse_quote!(::reprieve);
        for attribute in ours(&input.attrs) {
            attribute.parse_nested_meta(|meta| {
                if !meta.path.is_ident("crate") {
                    return Err(meta.error("a type takes only `#[trace(crate = path)]`"));
                }
                runtime = meta.value()?.parse()?;
                Ok(())
            })?;
        }
        let variants = match &input.data {
            Data::Struct(data) => vec![variant(None, &data.fields)?],
            Data::Enum(data) => data
                .variants
                .iter()
                .map(enum_variant)
                .collect::<Result<_>>()?,
            Data::Union(data) => {
                return Err(Error::new(
                    data.union_token.span,
                    "a union does not say which field to trace; use an enum",
                ));
            }
        };
        Ok(Self { runtime, variants })
    }

    pub fn field_types(&self, treatment: Treatment) -> impl Iterator<Item = &'a Type> {
        let fields = self.variants.iter().flat_map(|variant| &variant.fields);
        fields
            .filter(move |field| field.treatment == treatment)
            .map(|field| field.ty)
    }
}

fn ours(attributes: &[Attribute]) -> impl Iterator<Item = &Attribute> {
    attributes
        .iter()
        .filter(|attribute| attribute.path().is_ident("trace"))
}

fn enum_variant(syntax: &syn::Variant) -> Result<Variant<'_>> {
    if let Some(attribute) = ours(&syntax.attrs).next() {
        return Err(Error::new_spanned(
            attribute,
            "put `#[trace(skip)]` on the variant's fields",
        ));
    }
    variant(Some(&syntax.ident), &syntax.fields)
}

/// `left` or `0` in a struct, and `Pair.left` or `Pair.0` in an enum. A lone `0` is left out.
fn field_name(variant: Option<&Ident>, member: &Member, siblings: &Fields) -> Option<String> {
    let own = match member {
        Member::Named(name) => Some(name.unraw().to_string()),
        Member::Unnamed(place) => (siblings.len() > 1).then(|| place.index.to_string()),
    };
    let variant = variant.map(|name| name.unraw().to_string());
    variant
        .into_iter()
        .chain(own)
        .reduce(|variant, own| format!("{variant}.{own}"))
}

/// A struct's one variant has no `name`.
fn variant<'a>(name: Option<&Ident>, syntax: &'a Fields) -> Result<Variant<'a>> {
    let path = name.map_or_else(|| quote!(Self), |name| quote!(Self::#name));
    let mut fields = Vec::new();
    for (index, (field, member)) in syntax.iter().zip(syntax.members()).enumerate() {
        let mut treatment = Treatment::Traced;
        for attribute in ours(&field.attrs) {
            attribute.parse_nested_meta(|meta| {
                if !meta.path.is_ident("skip") {
                    return Err(meta.error("a field takes only `#[trace(skip)]`"));
                }
                treatment = Treatment::Skipped;
                Ok(())
            })?;
        }
        let span = field.ident.as_ref().map_or(field.ty.span(), Ident::span);
        fields.push(Field {
            name: field_name(name, &member, syntax),
            member,
            binding: format_ident!("__field{index}", span = span),
            ty: &field.ty,
            treatment,
        });
    }
    Ok(Variant { path, fields })
}
