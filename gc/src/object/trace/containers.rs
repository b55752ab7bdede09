//! `Trace` for the standard containers. Each follows its elements, and counts its own buffer.

use std::cell::{Cell, OnceCell, RefCell};
use std::collections::{BTreeMap, BTreeSet, BinaryHeap, HashMap, HashSet, LinkedList, VecDeque};
use std::marker::PhantomData;
use std::sync::OnceLock;

use crate::collector::mark::Tracer;
use crate::object::cells::Lock;
use crate::object::trace::{Meter, Rootable, Trace};

/// `$static` and `$at` are the type with its elements in their other forms. Each `$each` iterates over references
/// to the elements of one of those types, and `$owned` is the size of the buffer.
macro_rules! container {
    (
        <$($element:ident),+> [$($others:tt)*] $type:ty, $static:ty, $at:ty,
        |$this:ident| [$($each:expr),+] $owned:expr
    ) => {
        // SAFETY: it owns its elements and yields them all. Its own destructor only drops them.
        unsafe impl<'gc, $($element: Trace<'gc>,)+ $($others)*> Trace<'gc> for $type {
            type Static = $static;
            const HOLDS_POINTERS: bool = $($element::HOLDS_POINTERS)||+;
            const HAND_WRITTEN: bool = false;

            #[inline]
            fn trace(&self, tracer: &mut Tracer) {
                let $this = self;
                $(tracer.trace_each::<$element>($each);)+
            }

            #[inline]
            fn measure(&self, meter: &mut Meter) {
                let $this = self;
                meter.add($owned);
                $(meter.measure_each::<$element>($each);)+
            }
        }

        // SAFETY: only the lifetimes in the elements differ.
        unsafe impl<$($element: Rootable,)+ $($others)*> Rootable for $type {
            type At<'gc> = $at;
        }
    };
    ($name:ident<$($element:ident),+ $(; $hasher:ident)?>, |$this:ident| [$($each:expr),+] $owned:expr) => {
        container!(
            <$($element),+> [$($hasher: Send + 'static)?]
            $name<$($element),+ $(, $hasher)?>,
            $name<$($element::Static),+ $(, $hasher)?>,
            $name<$($element::At<'gc>),+ $(, $hasher)?>,
            |$this| [$($each),+] $owned
        );
    };
}

/// Looks into a cell, whatever its borrow flag or lock says: a guard may have been forgotten (rule 4).
fn peek<'a, T>(contents: *const T) -> [&'a T; 1] {
    // SAFETY: only `trace` and `measure` come here. A tracer exists only while the world is stopped,
    // when no guard is in use, and a meter only for a value that the allocator owns.
    [unsafe { &*contents }]
}

/// A hash table has a control byte for each bucket.
fn table_bytes<Entry>(capacity: usize) -> usize {
    capacity.saturating_mul(size_of::<Entry>() + 1)
}

container!(Option<T>, |this| [this] 0);
container!(Result<T, E>, |this| [this.as_ref().ok(), this.as_ref().err()] 0);
container!(PhantomData<T>, |_this| [None] 0);
container!(Box<T>, |this| [[&**this]] size_of::<T>());
container!(<T> [] Box<[T]>, Box<[T::Static]>, Box<[T::At<'gc>]>, |this| [&**this] size_of_val(&**this));
container!(<T> [const N: usize] [T; N], [T::Static; N], [T::At<'gc>; N], |this| [this] 0);

container!(Cell<T>, |this| [peek(this.as_ptr())] 0);
container!(RefCell<T>, |this| [peek(this.as_ptr())] 0);
container!(Lock<T>, |this| [peek(this.as_ptr())] 0);
container!(OnceCell<T>, |this| [this.get()] 0);
container!(OnceLock<T>, |this| [this.get()] 0);

container!(Vec<T>, |this| [this] this.capacity() * size_of::<T>());
container!(VecDeque<T>, |this| [this] this.capacity() * size_of::<T>());
container!(BinaryHeap<T>, |this| [this] this.capacity() * size_of::<T>());
container!(LinkedList<T>, |this| [this] this.len() * size_of::<(T, [usize; 2])>());
container!(BTreeSet<T>, |this| [this] this.len() * size_of::<T>());
container!(BTreeMap<K, V>, |this| [this.keys(), this.values()] this.len() * size_of::<(K, V)>());
container!(HashSet<T; S>, |this| [this] table_bytes::<T>(this.capacity()));
container!(HashMap<K, V; S>, |this| [this.keys(), this.values()] table_bytes::<(K, V)>(this.capacity()));

macro_rules! tuple {
    ($($element:ident $index:tt),+) => {
        container!(
            <$($element),+> [] ($($element,)+), ($($element::Static,)+), ($($element::At<'gc>,)+),
            |this| [$([&this.$index]),+] 0
        );
    };
}

tuple!(A 0);
tuple!(A 0, B 1);
tuple!(A 0, B 1, C 2);
tuple!(A 0, B 1, C 2, D 3);
tuple!(A 0, B 1, C 2, D 3, E 4);
tuple!(A 0, B 1, C 2, D 3, E 4, F 5);
tuple!(A 0, B 1, C 2, D 3, E 4, F 5, G 6);
tuple!(A 0, B 1, C 2, D 3, E 4, F 5, G 6, H 7);
