//! Standard traits that cannot be derived, as a derive would put bounds on every parameter.
//!
//! Each macro takes the implementation's generics in brackets, and then the type.

macro_rules! impl_copy {
    ([$($generics:tt)*] $type:ty) => {
        impl<$($generics)*> Clone for $type {
            #[inline]
            fn clone(&self) -> Self {
                *self
            }
        }

        impl<$($generics)*> Copy for $type {}
    };
}

macro_rules! impl_default {
    ([$($generics:tt)*] $type:ty, $value:expr) => {
        impl<$($generics)*> Default for $type {
            #[inline]
            fn default() -> Self {
                $value
            }
        }
    };
}

macro_rules! impl_debug {
    ([$($generics:tt)*] $type:ty, |$this:pat_param, $f:ident| $write:expr) => {
        impl<$($generics)*> std::fmt::Debug for $type {
            fn fmt(&self, $f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                let $this = self;
                $write
            }
        }
    };
    // What cannot show its contents shows its `len`.
    ($generics:tt $name:ident<$($argument:tt),*>, len) => {
        impl_debug!($generics $name<$($argument),*>, |this, f| {
            f.debug_struct(stringify!($name)).field("len", &this.len()).finish_non_exhaustive()
        });
    };
}

/// `Deref`, and with a second expression `DerefMut`.
macro_rules! impl_deref {
    ([$($generics:tt)*] $type:ty => $target:ty, |$this:ident| $get:expr) => {
        impl<$($generics)*> std::ops::Deref for $type {
            type Target = $target;

            #[inline]
            fn deref(&self) -> &$target {
                let $this = self;
                $get
            }
        }
    };
    ([$($generics:tt)*] $type:ty => $target:ty, |$this:ident| $get:expr, $get_mut:expr) => {
        impl_deref!([$($generics)*] $type => $target, |$this| $get);

        impl<$($generics)*> std::ops::DerefMut for $type {
            #[inline]
            fn deref_mut(&mut self) -> &mut $target {
                let $this = self;
                $get_mut
            }
        }
    };
}

/// `Eq` by the value of `$identity`, and `Hash` by that of `$hashed`.
macro_rules! impl_identity {
    ([$($generics:tt)*] $type:ty, |$this:ident| $identity:expr, $hashed:expr) => {
        /// By identity, as is its hash.
        impl<$($generics)*> PartialEq for $type {
            #[inline]
            fn eq(&self, other: &Self) -> bool {
                let identity = |$this: &Self| $identity;
                identity(self) == identity(other)
            }
        }

        impl<$($generics)*> Eq for $type {}

        impl<$($generics)*> std::hash::Hash for $type {
            #[inline]
            fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
                let $this = self;
                std::hash::Hash::hash(&$hashed, state);
            }
        }
    };
}

/// Has a type be borrowed as what it dereferences to, and so be shown, ordered and hashed as that.
macro_rules! impl_as_target {
    ([$($T:ident $(: $($bounds:tt)+)?)?] $type:ty => $target:ty) => {
        impl<$($T $(: $($bounds)+)?)?> AsRef<$target> for $type {
            fn as_ref(&self) -> &$target {
                self
            }
        }

        impl<$($T $(: $($bounds)+)?)?> std::borrow::Borrow<$target> for $type {
            fn borrow(&self) -> &$target {
                self
            }
        }

        impl<$($T: std::fmt::Debug $(+ $($bounds)+)?)?> std::fmt::Debug for $type {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                std::fmt::Debug::fmt(&**self, f)
            }
        }

        impl<$($T: Eq $(+ $($bounds)+)?)?> Eq for $type {}

        #[allow(clippy::non_canonical_partial_ord_impl, reason = "`T` need not be `Ord`")]
        impl<$($T: PartialOrd $(+ $($bounds)+)?)?> PartialOrd for $type {
            #[inline]
            fn partial_cmp(&self, other: &Self) -> Option<std::cmp::Ordering> {
                <$target>::partial_cmp(self, other)
            }
        }

        impl<$($T: Ord $(+ $($bounds)+)?)?> Ord for $type {
            #[inline]
            fn cmp(&self, other: &Self) -> std::cmp::Ordering {
                <$target>::cmp(self, other)
            }
        }

        impl<$($T: std::hash::Hash $(+ $($bounds)+)?)?> std::hash::Hash for $type {
            #[inline]
            fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
                std::hash::Hash::hash(&**self, state);
            }
        }
    };
}

pub(crate) use {impl_as_target, impl_copy, impl_debug, impl_default, impl_deref, impl_identity};
