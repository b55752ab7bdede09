//! Showing what a pool holds, generation by generation, without changing it.

use crate::keeper::Keeper;
use crate::state::Core;

/// What [`Registry::survey`](crate::Registry::survey) is about to show.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Part<'a> {
    /// The storage of a pool, which may have a name, and then its other parts.
    Pool(Option<&'a str>),
    /// The items that were put since the last cleanup.
    Primary,
    /// The items that have been idle through this many cleanups.
    Victim(usize),
    /// The items that only the floor keeps.
    Floor,
}

/// Hears of a part, and calls the closure once to have the visitor shown what is in it.
pub type Enclose<Visitor> = fn(&mut Visitor, Part<'_>, &mut dyn FnMut(&mut Visitor));

impl<T: Send + 'static, K: Keeper<T>> Core<T, K> {
    /// # Safety
    ///
    /// The caller is the collector, in a pause.
    pub(crate) unsafe fn show_parts(&self, visitor: &mut K::Visitor, enclose: Enclose<K::Visitor>) {
        let state = self.state.lock();
        let victims = self.options.retention.victim_generations();
        let oldest = victims + usize::from(self.options.floor > 0);
        let show_age = |age: usize, visitor: &mut K::Visitor| {
            let all = state
                .shards
                .iter()
                .flat_map(|shard| shard.generations().enumerate());
            // What was doomed and had to stay counts with the oldest.
            for (_, generation) in all.filter(|(place, _)| oldest.min(*place) == age) {
                K::visit_storage(generation.shared.bytes(), visitor);
                if K::VISITS {
                    // SAFETY: the collector owns every generation, and no thief runs.
                    unsafe { generation.for_each(|item| K::visit(item, visitor)) };
                }
            }
        };
        enclose(
            visitor,
            Part::Pool(self.options.name.as_deref()),
            &mut |visitor| {
                K::visit_storage(state.bytes(), visitor);
                for age in 0..=oldest {
                    let part = match age {
                        0 => Part::Primary,
                        _ if age <= victims => Part::Victim(age),
                        _ => Part::Floor,
                    };
                    enclose(visitor, part, &mut |visitor| show_age(age, visitor));
                }
            },
        );
    }
}
