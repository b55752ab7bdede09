//! `Trace` for the standard containers. Each follows its elements, and counts its own buffer.

use std::cell::{Cell, OnceCell, RefCell};
use std::collections::{BTreeMap, BTreeSet, BinaryHeap, HashMap, HashSet, LinkedList, VecDeque};
use std::marker::PhantomData;
use std::sync::OnceLock;

use crate::trace::Tracer;
use crate::trace::{Meter, Rootable, Trace};

/// Picks the method for elements in that place.
macro_rules! visit {
    (array, $($call:tt)+) => { visit!(inline, $($call)+) };
    (members, $($call:tt)+) => { visit!(inline, $($call)+) };
    (boxed, $($call:tt)+) => { visit!(buffer, $($call)+) };
    (inline, $visitor:ident.$method:ident / $_other:ident::<$element:ty>($each:expr)) => {
        $visitor.$method::<$element>($each)
    };
    (buffer, $visitor:ident.$_other:ident / $method:ident::<$element:ty>($each:expr)) => {
        $visitor.$method::<$element>($each)
    };
}

/// Says what the elements in that place are called in a snapshot. A wrapper adds nothing to their name.
macro_rules! name {
    (inline, $namer:ident, $($element:ty: $each:expr),+) => {
        $($namer.values::<$element>($each);)+
    };
    (boxed, $($rest:tt)+) => { name!(inline, $($rest)+) };
    (array, $($rest:tt)+) => { name!(buffer, $($rest)+) };
    (members, $namer:ident, $($element:ty: $each:expr),+) => {
        let mut steps = (0..).map($crate::trace::mark::Step::Member);
        $($namer.within(steps.next().expect("they have no end"), |namer| namer.values::<$element>($each));)+
    };
    (buffer, $namer:ident, $element:ty: $each:expr) => {
        $namer.elements::<$element>($each)
    };
    (buffer, $namer:ident, $key:ty: $keys:expr, $value:ty: $values:expr) => {
        let [keys, values] = ["keys", "values"].map($crate::trace::mark::Step::Field);
        $namer.within(keys, |namer| namer.elements::<$key>($keys));
        $namer.within(values, |namer| namer.elements::<$value>($values));
    };
}

/// `$static` and `$at` are the type with its elements in their other forms. Each `$each` iterates over
/// references to the elements of one of those types. They lie `inline`, or in a `buffer` of so many
/// bytes with about so many more unused, from the allocator that is named or the global one. An `array` and
/// a tuple's `members` lie inline too, and a `boxed` value in a buffer.
macro_rules! container {
    (
        <$($element:ident),+> [$($others:tt)*] $type:ty, $static:ty, $at:ty,
        |$this:ident| [$($each:expr),+] $place:ident $(($owned:expr, $unused:expr $(, $allocator:ty)?))?
    ) => {
        // SAFETY: it owns its elements and yields them all. Its own destructor only drops them.
        unsafe impl<'gc, $($element: Trace<'gc>,)+ $($others)*> Trace<'gc> for $type {
            type Static = $static;
            const HOLDS_POINTERS: bool = $($element::HOLDS_POINTERS)||+;
            const HAND_WRITTEN: bool = false;

            #[inline]
            fn trace(&self, tracer: &mut Tracer) {
                tracer.trace(self);
            }

            #[inline]
            fn __visit(&self, tracer: &mut Tracer) {
                let $this = self;
                $(visit!($place, tracer.trace_each / trace_nested::<$element>($each));)+
            }

            fn __name(&self, tracer: &mut Tracer) {
                let ($this, namer) = (self, &mut tracer.__namer());
                name!($place, namer, $($element: $each),+);
            }

            #[inline]
            fn measure(&self, meter: &mut Meter) {
                let $this = self;
                $(meter.add_buffer_from::<($($allocator,)?)>($owned, $unused);)?
                $(visit!($place, meter.measure_each / measure_nested::<$element>($each));)+
            }
        }

        // SAFETY: only the lifetimes in the elements differ.
        unsafe impl<$($element: Rootable,)+ $($others)*> Rootable for $type {
            type At<'gc> = $at;
        }
    };
    ($name:ident<$($element:ident),+ $(; $hasher:ident)?>, |$this:ident| [$($each:expr),+] $place:ident $(($owned:expr, $unused:expr))?) => {
        container!(
            <$($element),+> [$($hasher: Send + 'static)?]
            $name<$($element),+ $(, $hasher)?>,
            $name<$($element::Static),+ $(, $hasher)?>,
            $name<$($element::At<'gc>),+ $(, $hasher)?>,
            |$this| [$($each),+] $place $(($owned, $unused))?
        );
    };
}

// After the macros, which they use.
mod contained;
mod foreign;
mod probed;

pub(crate) use self::contained::Contained;
pub(crate) use self::probed::probe_containers;
use self::probed::{tree_bytes, tree_slack};

/// Looks into a cell, whatever its borrow flag or lock says: a guard may have been forgotten (rule 4).
fn peek<'a, T>(contents: *const T) -> [&'a T; 1] {
    // SAFETY: only `trace` and `measure` come here. They run while the world is stopped, when no
    // guard is in use, or on a value that the allocator owns.
    [unsafe { &*contents }]
}

/// A hash table has a control byte for each bucket.
fn table_bytes<Entry>(capacity: usize) -> usize {
    capacity.saturating_mul(size_of::<Entry>() + 1)
}

/// One bucket in eight, and at least one, stays empty.
fn table_slack<Entry>(capacity: usize) -> usize {
    table_bytes::<Entry>(capacity / 7 + 1)
}

container!(Option<T>, |this| [this] inline);
container!(Result<T, E>, |this| [this.as_ref().ok(), this.as_ref().err()] inline);
container!(PhantomData<T>, |_this| [None] inline);
container!(Box<T>, |this| [[&**this]] boxed(size_of::<T>(), 0));
container!(<T> [] Box<[T]>, Box<[T::Static]>, Box<[T::At<'gc>]>, |this| [&**this] buffer(size_of_val(&**this), 0));
container!(<T> [const N: usize] [T; N], [T::Static; N], [T::At<'gc>; N], |this| [this] array);

container!(Cell<T>, |this| [peek(this.as_ptr())] inline);
container!(RefCell<T>, |this| [peek(this.as_ptr())] inline);
container!(OnceCell<T>, |this| [this.get()] inline);
container!(OnceLock<T>, |this| [this.get()] inline);

container!(Vec<T>, |this| [this] buffer(this.capacity() * size_of::<T>(), 0));
container!(VecDeque<T>, |this| [this] buffer(this.capacity() * size_of::<T>(), 0));
container!(BinaryHeap<T>, |this| [this] buffer(this.capacity() * size_of::<T>(), 0));
container!(LinkedList<T>, |this| [this] buffer(this.len() * size_of::<(T, [usize; 2])>(), this.len() * size_of::<[usize; 2]>()));
container!(BTreeSet<T>, |this| [this] buffer(tree_bytes::<T, ()>(this, this.len()), tree_slack::<T, ()>(this.len())));
container!(BTreeMap<K, V>, |this| [this.keys(), this.values()] buffer(tree_bytes::<K, V>(this, this.len()), tree_slack::<K, V>(this.len())));
container!(HashSet<T; S>, |this| [this] buffer(table_bytes::<T>(this.capacity()), table_slack::<T>(this.capacity())));
container!(HashMap<K, V; S>, |this| [this.keys(), this.values()] buffer(table_bytes::<(K, V)>(this.capacity()), table_slack::<(K, V)>(this.capacity())));

macro_rules! tuple {
    ($($element:ident $index:tt),+) => {
        container!(
            <$($element),+> [] ($($element,)+), ($($element::Static,)+), ($($element::At<'gc>,)+),
            |this| [$([&this.$index]),+] members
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
tuple!(A 0, B 1, C 2, D 3, E 4, F 5, G 6, H 7, I 8);
tuple!(A 0, B 1, C 2, D 3, E 4, F 5, G 6, H 7, I 8, J 9);
tuple!(A 0, B 1, C 2, D 3, E 4, F 5, G 6, H 7, I 8, J 9, K 10);
tuple!(A 0, B 1, C 2, D 3, E 4, F 5, G 6, H 7, I 8, J 9, K 10, L 11);
