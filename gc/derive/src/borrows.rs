//! Spots a field that plainly holds a borrow, such as `&'gc str`, to give it a helpful error.
//!
//! Safety does not rest on this: a borrow that it misses gets a lifetime error from the checks.

use syn::{GenericArgument, Lifetime, PathArguments, PathSegment, Type};

/// The types that are `Trace`, or `'static`, only if their arguments are. Any other might be an alias
/// that makes no use of them.
const CONTAINERS: &[&str] = &[
    "Arc",
    "AtomicGc",
    "BTreeMap",
    "BTreeSet",
    "BinaryHeap",
    "Box",
    "Cell",
    "Gc",
    "GcBox",
    "HashMap",
    "HashSet",
    "LinkedList",
    "Lock",
    "OnceCell",
    "OnceLock",
    "Option",
    "PhantomData",
    "RefCell",
    "Result",
    "Vec",
    "VecDeque",
    "Weak",
];

pub fn holds_borrow(ty: &Type, gc: &Lifetime) -> bool {
    let holds = |ty| holds_borrow(ty, gc);
    match ty {
        Type::Reference(reference) => reference.lifetime.as_ref() == Some(gc),
        Type::Array(array) => holds(&array.elem),
        Type::Group(group) => holds(&group.elem),
        Type::Paren(paren) => holds(&paren.elem),
        Type::Slice(slice) => holds(&slice.elem),
        Type::Tuple(tuple) => tuple.elems.iter().any(holds),
        Type::Path(path) if path.qself.is_none() => {
            let last = path.path.segments.last();
            last.is_some_and(|last| argument_is_borrowed(last, gc))
        }
        _ => false,
    }
}

fn argument_is_borrowed(name: &PathSegment, gc: &Lifetime) -> bool {
    let PathArguments::AngleBracketed(arguments) = &name.arguments else {
        return false;
    };
    let arguments = Vec::from_iter(&arguments.args);
    if name.ident == "Cow"
        && let [
            GenericArgument::Lifetime(lifetime),
            GenericArgument::Type(target),
        ] = arguments[..]
    {
        // A `Cow` that the host derived itself could not take an unsized type.
        let is_str = matches!(target, Type::Path(path) if path.path.is_ident("str"));
        return lifetime == gc && (is_str || matches!(target, Type::Slice(_)));
    }
    let is_borrow = |argument: &GenericArgument| matches!(argument, GenericArgument::Type(ty) if holds_borrow(ty, gc));
    CONTAINERS.iter().any(|known| name.ident == known) && arguments.into_iter().any(is_borrow)
}
