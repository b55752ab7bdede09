//! Reads a type's variants, fields and `#[trace(...)]` attributes.

use proc_macro2::TokenStream;
use quote::{format_ident, quote};
use syn::{
    Attribute, Data, DeriveInput, Error, Fields, Ident, Member, Path, Result, Type, parse_quote,
};

#[derive(Clone, Copy, PartialEq)]
pub enum Treatment {
    Traced,
    Skipped,
}

pub struct Field<'a> {
    member: Member,
    pub binding: Ident,
    pub ty: &'a Type,
    pub treatment: Treatment,
}

pub struct Variant<'a> {
    path: TokenStream,
    pub fields: Vec<Field<'a>>,
}

impl Variant<'_> {
    /// A pattern that names every field, so that one added by a later macro does not go untraced.
    pub fn pattern(&self) -> TokenStream {
        let path = &self.path;
        let fields = self.fields.iter().map(
            |Field {
                 member,
                 binding,
                 treatment,
                 ..
             }| match treatment {
                Treatment::Traced => quote!(#member: ref #binding),
                Treatment::Skipped => quote!(#member: _),
            },
        );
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
            Data::Struct(data) => vec![variant(quote!(Self), &data.fields)?],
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
    let name = &syntax.ident;
    variant(quote!(Self::#name), &syntax.fields)
}

fn variant(path: TokenStream, syntax: &Fields) -> Result<Variant<'_>> {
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
        fields.push(Field {
            member,
            binding: format_ident!("__field{index}"),
            ty: &field.ty,
            treatment,
        });
    }
    Ok(Variant { path, fields })
}
