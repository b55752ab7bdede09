//! Ordinary objects in gc-arena.

use std::time::Instant;

use anyhow::Result;
use gc_arena::metrics::Pacing;
use gc_arena::{Arena, Collect, Gc, Mutation, RefLock, Rootable};

use super::records::{Heap, Map, Symbol, Value, ValueOf, readers, step, weigh};
use crate::protocol::Answer;

type Pointer<'gc> = Gc<'gc, RefLock<Record<'gc>>>;

#[derive(Collect, Default)]
#[collect(no_drop)]
struct Record<'gc> {
    name: String,
    array: Vec<Value<Pointer<'gc>, Gc<'gc, String>>>,
    map: Map<Value<Pointer<'gc>, Gc<'gc, String>>>,
}

#[derive(Clone, Copy)]
struct InArena<'gc>(&'gc Mutation<'gc>);

impl<'gc> Heap for InArena<'gc> {
    type Record = Pointer<'gc>;
    type Text = Gc<'gc, String>;

    fn record(self) -> Result<Self::Record> {
        Ok(Gc::new(self.0, RefLock::default()))
    }

    fn text(self, text: &str) -> Result<Self::Text> {
        Ok(Gc::new(self.0, text.to_owned()))
    }

    fn append(self, record: Self::Record, text: &str) -> Result<()> {
        record.borrow_mut(self.0).name.push_str(text);
        Ok(())
    }

    fn push(self, record: Self::Record, value: ValueOf<Self>) -> Result<()> {
        record.borrow_mut(self.0).array.push(value);
        Ok(())
    }

    fn set(self, record: Self::Record, field: Symbol, value: ValueOf<Self>) -> Result<()> {
        record.borrow_mut(self.0).map.insert(field, value);
        Ok(())
    }

    readers!();
}

/// Runs the workload in an arena that collects all at once, as Reprieve does.
pub fn in_arena(families: u64, steps: u64) -> Result<Answer> {
    let mut arena = Arena::<Rootable![Vec<Pointer<'_>>]>::new(|_| Vec::new());
    arena.metrics().set_pacing(Pacing::STOP_THE_WORLD);
    let (start, mut weight) = (Instant::now(), 0);
    for serial in 0..families + steps {
        weight += arena.mutate_root(|arena, kept| step(InArena(arena), kept, families, serial))?;
        arena.collect_debt();
    }
    weight += arena.mutate(|_, kept| kept.iter().copied().map(weigh::<InArena>).sum::<u64>());
    Ok(Answer::once(start.elapsed(), weight))
}
