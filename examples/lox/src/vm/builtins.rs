//! The functions that every script has, and the methods of pools and weak references.
//!
//! Each finds its receiver and arguments on the stack, where they are rooted, and leaves its result
//! in the receiver's slot.

use std::cell::RefCell;
use std::ops::RangeInclusive;
use std::sync::LazyLock;
use std::time::Instant;

use reprieve::{Gc, GcVec, Mutator, PoolStats, Runtime};

use super::Vm;
use super::collections::Map;
use super::exit::{Call, Fault};
use super::native::NativeId;
use super::pool::{MAX_REPRIEVES, ScriptPool};
use super::value::Value;
use super::weak::WeakValue;
use crate::error::Error;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Receiver {
    /// A global function.
    None,
    Pool,
    Weak,
}

type Body = fn(&mut Vm, &mut Mutator, Call) -> Result<(), Error>;

pub(super) struct Builtin {
    pub receiver: Receiver,
    pub name: &'static str,
    arity: RangeInclusive<u8>,
    body: Body,
}

#[rustfmt::skip]
pub(super) static BUILTINS: &[Builtin] = &[
    Builtin::new(Receiver::Pool, "get", 0..=0, pool_get),
    Builtin::new(Receiver::Pool, "put", 1..=1, pool_put),
    Builtin::new(Receiver::Pool, "hits", 0..=0, |vm, m, call| count(vm, m, call, PoolStats::taken)),
    Builtin::new(Receiver::Pool, "misses", 0..=0, |vm, m, call| count(vm, m, call, |s| s.missed)),
    Builtin::new(Receiver::Pool, "puts", 0..=0, |vm, m, call| count(vm, m, call, |s| s.puts)),
    Builtin::new(Receiver::Weak, "get", 0..=0, weak_get),
    Builtin::new(Receiver::None, "List", 0..=u8::MAX, new_list),
    Builtin::new(Receiver::None, "Map", 0..=0, new_map),
    Builtin::new(Receiver::None, "Pool", 1..=2, new_pool),
    Builtin::new(Receiver::None, "Weak", 1..=1, new_weak),
    Builtin::new(Receiver::None, "gc", 0..=0, gc),
    Builtin::new(Receiver::None, "gcCount", 0..=0, gc_count),
    // The book's interpreter does not count the arguments of `clock`.
    Builtin::new(Receiver::None, "clock", 0..=u8::MAX, clock),
];

impl Builtin {
    const fn new(
        receiver: Receiver,
        name: &'static str,
        arity: RangeInclusive<u8>,
        body: Body,
    ) -> Self {
        Self {
            receiver,
            name,
            arity,
            body,
        }
    }

    pub fn call(&self, vm: &mut Vm, m: &mut Mutator, call: Call) -> Result<(), Error> {
        let nearest = call.arguments.clamp(*self.arity.start(), *self.arity.end());
        Fault::check_arity(nearest, call.arguments)?;
        (self.body)(vm, m, call)
    }
}

/// The method of a value that is not an instance, or `no_methods` if its type has none.
#[cold]
pub(super) fn method(
    object: Value<'_>,
    name: &str,
    no_methods: fn() -> Fault,
) -> Result<NativeId, Fault> {
    let receiver = match object {
        Value::Pool(_) => Receiver::Pool,
        Value::Weak(_) => Receiver::Weak,
        // The caller has looked among their methods.
        Value::List(_) | Value::Map(_) => return Err(Fault::UndefinedProperty(name.into())),
        _ => return Err(no_methods()),
    };
    let is_it = |native: &Builtin| native.receiver == receiver && native.name == name;
    let position = BUILTINS.iter().position(is_it);
    position
        .map(NativeId)
        .ok_or_else(|| Fault::UndefinedProperty(name.into()))
}

fn answer<'gc>(vm: &mut Vm, m: &'gc Mutator, call: Call, value: Value<'gc>) -> Result<(), Error> {
    vm.state.get_mut(m).stack[call.base] = value;
    Ok(())
}

fn clock(vm: &mut Vm, m: &mut Mutator, call: Call) -> Result<(), Error> {
    static START: LazyLock<Instant> = LazyLock::new(Instant::now);
    answer(vm, m, call, START.elapsed().as_secs_f64().into())
}

fn gc(vm: &mut Vm, m: &mut Mutator, call: Call) -> Result<(), Error> {
    vm.state.get_mut(m).clear_from(call.base);
    m.collect();
    answer(vm, m, call, Value::Nil)
}

fn gc_count(vm: &mut Vm, m: &mut Mutator, call: Call) -> Result<(), Error> {
    let collections = Runtime::global().stats().collections;
    answer(vm, m, call, (collections as f64).into())
}

fn new_list(vm: &mut Vm, m: &mut Mutator, call: Call) -> Result<(), Error> {
    Ok(vm.allocate(m, call.end(), |state, m| {
        let elements = GcVec::from_slice(m, state.stack.arguments(call))?;
        state.stack[call.base] = Value::List(m.alloc(RefCell::new(elements))?);
        Ok(())
    })?)
}

fn new_map(vm: &mut Vm, m: &mut Mutator, call: Call) -> Result<(), Error> {
    Ok(vm.allocate(m, call.end(), |state, m| {
        state.stack[call.base] = Value::Map(m.alloc(Map::default())?);
        Ok(())
    })?)
}

fn new_weak(vm: &mut Vm, m: &mut Mutator, call: Call) -> Result<(), Error> {
    Ok(vm.allocate(m, call.end(), |state, m| {
        let weak = WeakValue::new(m, state.stack[call.base + 1])?;
        state.stack[call.base] = Value::Weak(m.alloc(weak)?);
        Ok(())
    })?)
}

fn weak_get(vm: &mut Vm, m: &mut Mutator, call: Call) -> Result<(), Error> {
    let Value::Weak(weak) = vm.state.get(m).stack[call.base] else {
        unreachable!("a native method is bound to a receiver of its type")
    };
    answer(vm, m, call, weak.upgrade().unwrap_or(Value::Nil))
}

fn new_pool(vm: &mut Vm, m: &mut Mutator, call: Call) -> Result<(), Error> {
    let stack = &vm.state.get(m).stack;
    if !stack[call.base + 1].is_callable() {
        return Err(Error::runtime(
            "A pool's constructor must be a function or a class.",
        ));
    }
    let reprieves = match call.arguments {
        1 => 1,
        _ => (0..=MAX_REPRIEVES)
            .find(|&whole| stack[call.base + 2] == f64::from(whole).into())
            .ok_or_else(|| {
                let range = format!("from 0 to {MAX_REPRIEVES}");
                Error::runtime(format!(
                    "A pool's reprieves must be a whole number {range}."
                ))
            })?,
    };
    // A script could otherwise hoard in a pool, which no quota counts.
    let reprieves = if vm.sandbox.is_some() { 0 } else { reprieves };
    Ok(vm.allocate(m, call.end(), |state, m| {
        let pool = ScriptPool::create(m, state.stack[call.base + 1], reprieves)?;
        state.stack[call.base] = Value::Pool(pool);
        Ok(())
    })?)
}

fn as_pool(receiver: Value<'_>) -> Gc<'_, ScriptPool<'_>> {
    match receiver {
        Value::Pool(pool) => pool,
        _ => unreachable!("a native method is bound to a receiver of its type"),
    }
}

fn pool_get(vm: &mut Vm, m: &mut Mutator, call: Call) -> Result<(), Error> {
    let slot = &mut vm.state.get_mut(m).stack[call.base];
    let pool = as_pool(*slot);
    let item = pool.take(m);
    *slot = item.unwrap_or(pool.constructor);
    match item {
        Some(_) => Ok(()),
        // The slot now holds the constructor, so this same call yields the new item.
        None => vm.enter(m, call),
    }
}

fn pool_put(vm: &mut Vm, m: &mut Mutator, call: Call) -> Result<(), Error> {
    let stack = &vm.state.get(m).stack;
    as_pool(stack[call.base]).put(m, stack[call.base + 1]);
    answer(vm, m, call, Value::Nil)
}

fn count(vm: &mut Vm, m: &Mutator, call: Call, which: fn(&PoolStats) -> u64) -> Result<(), Error> {
    let stats = as_pool(vm.state.get(m).stack[call.base]).stats();
    answer(vm, m, call, (which(&stats) as f64).into())
}
