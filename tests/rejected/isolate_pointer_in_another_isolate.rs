// Each scope has a lifetime of its own, which is neither longer nor shorter than another's.
use reprieve::{Gc, GcFn, GcVec, Handle, Isolate, Pool, WeakMap};
use std::cell::Cell;

type Slot<'gc> = Cell<Option<Gc<'gc, u64>>>;

fn into_the_inner(outer: &mut Isolate, inner: &mut Isolate, slot: &Handle<Slot<'static>>) {
    outer.enter(|ours| {
        let pointer = ours.mutator().alloc(1).unwrap();
        inner.enter(|theirs| theirs.get(slot).set(Some(pointer)));
    });
}

fn into_the_outer(outer: &mut Isolate, inner: &mut Isolate, slot: &Handle<Slot<'static>>) {
    outer.enter(|ours| {
        inner.enter(|theirs| ours.get(slot).set(theirs.mutator().alloc(1).ok()));
    });
}

fn into_a_new_handle(outer: &mut Isolate, inner: &mut Isolate) {
    outer.enter(|ours| inner.enter(|theirs| drop(theirs.keep(ours.mutator().alloc(1).unwrap()))));
}

fn into_a_pool(outer: &mut Isolate, inner: &mut Isolate, pool: &Pool<Gc<'static, u64>>) {
    outer.enter(|ours| inner.enter(|theirs| theirs.pool(pool).put(ours.mutator().alloc(1).unwrap())));
}

fn into_a_lease(outer: &mut Isolate, inner: &mut Isolate, pool: &Pool<Gc<'static, u64>>) {
    outer.enter(|ours| {
        inner.enter(|theirs| *theirs.pool(pool).lease().unwrap() = ours.mutator().alloc(1).unwrap());
    });
}

fn as_a_vectors_storage(outer: &mut Isolate, inner: &mut Isolate, vec: &mut Handle<GcVec<'static, u8>>) {
    outer.enter(|ours| inner.enter(|theirs| theirs.get_mut(vec).push(ours.mutator(), 1).unwrap()));
}

fn as_a_weak_key(outer: &mut Isolate, inner: &mut Isolate, map: &mut Handle<WeakMap<'static, u64, u8>>) {
    outer.enter(|ours| inner.enter(|theirs| theirs.get_mut(map).insert(ours.mutator().alloc(1).unwrap(), 1)));
}

fn as_a_weak_pointer(outer: &mut Isolate, inner: &mut Isolate) {
    outer.enter(|ours| {
        let target = ours.mutator().alloc(1).unwrap();
        inner.enter(|theirs| drop(theirs.keep(theirs.mutator().downgrade(target).unwrap())));
    });
}

fn through_a_callback(outer: &mut Isolate, inner: &mut Isolate, callback: &Handle<GcFn<'static, (), ()>>) {
    outer.enter(|ours| inner.enter(|theirs| theirs.get(callback).call(ours.mutator(), &mut ())));
}

fn through_the_others_downcast(outer: &mut Isolate, inner: &mut Isolate) {
    outer.enter(|ours| {
        let erased = Gc::erase(ours.mutator().alloc(Slot::default()).unwrap());
        inner.enter(|theirs| theirs.downcast::<Slot>(erased).is_some());
    });
}

fn main() {}
